"""Whether an ordinary dividend goes ex with the special one. Only then does it enter the ratio."""

from datetime import date

from .formula import Printed
from .phrases import DATE, MONTH, Money, date_in
from .text import Text

_SAME_DAY = r"\bsame (?:day|date|ex)|\bboth (?:\w+ ){0,3}ex\b"
_ANOTHER_DAY = (
    r"\b(?:(?:was|been) (?:already )?(?:paid|detached)|went ex|(?:different|another|later|earlier) ex"
    r"|not (?:be )?(?:taken into account|considered))"
)
_PERHAPS_ANOTHER_DAY = (
    r"\b(?:separately|later|earlier|previous|already|(?:last|next) year"
    rf"|in (?:the )?(?:{MONTH}\b|spring|summer|autumn))"
)
_ALONG_WITH = r"\b(?:in addition|additionally|also|together|along|total|at the same time|simultaneous|that day)"


def goes_ex_together(text: Text, ordinary: Money, special: Money, day: date | None, printed: Printed) -> bool:
    """If the prose says yes and the printed formula no, that is for the check of the formula to refuse."""
    sentence, is_deducted = text.sentence_at(ordinary.span), printed.mentions("ordinary", ordinary.amount)
    dated = text.find(rf"\b(?:ex\b|paid|detached).{{0,30}}?({DATE})", (ordinary.span[1], sentence[1]))
    if (dated and date_in(text, dated) == day) or text.find(_SAME_DAY, sentence):
        return True
    if dated or text.find(_ANOTHER_DAY, sentence):
        if is_deducted and not text.find(_SAME_DAY):
            text.refuse("the formula deducts an ordinary dividend that has another date", ordinary.span)
        return is_deducted
    is_doubtful = text.find(_PERHAPS_ANOTHER_DAY, sentence)
    if any(formula.constant is None for formula in printed.ratios):
        return is_deducted or not is_doubtful
    is_beside = sentence[0] <= special.span[0] < sentence[1] or text.find(_ALONG_WITH, sentence)
    if (is_doubtful or not is_beside) and not text.find(_SAME_DAY):
        text.refuse("it is unclear whether the ordinary dividend goes ex on the same day", ordinary.span)
    return True
