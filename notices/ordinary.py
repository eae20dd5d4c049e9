"""Whether an ordinary dividend goes ex with the special one. Only then does it enter the ratio."""

from datetime import date

from .formula import Printed
from .phrases import DATE, MONTH, Money, date_in
from .text import Span, Text

_SAME_DAY = r"\bsame (?:day|date|ex)|\bboth (?:\w+ ){0,3}ex\b"
_ANOTHER_DAY = (
    r"\b(?:(?:was|been) (?:already )?(?:paid|detached)|went ex|(?:different|another|later|earlier) ex"
    r"|not (?:be )?(?:taken into account|considered))"
)
_PERHAPS_ANOTHER_DAY = (
    r"\b(?:separately|later|(?:earlier|previous(?:ly)?|already)\b(?! (?:announced|proposed|declared))"
    rf"|(?:last|next) year|in (?:the )?(?:{MONTH}\b|spring|summer|autumn))"
)
_ALONG_WITH = r"\b(?:in addition|additionally|also|together|along|total|at the same time|simultaneous|that day)"


def check_none_goes_ex_together(text: Text, body: Span, printed: Printed) -> None:
    """Refuses a notice that hints at an ordinary dividend on the same day, and gives no amount for it."""
    has_formula = any(formula.constant is None for formula in printed.ratios)
    for found in text.find_all(r"\bthe (?:ordinary|regular) (?:cash )?dividend\b", body):
        sentence = text.sentence_at(found)
        is_beside = not has_formula and text.find(_ALONG_WITH, sentence) and not text.find(_ANOTHER_DAY, sentence)
        if is_beside or text.find(_SAME_DAY, sentence):
            text.refuse("an ordinary dividend may go ex on the same day, and its amount is not given", sentence)


def goes_ex_together(text: Text, ordinary: Money, special: Money, day: date | None, printed: Printed) -> bool:
    """Whether the ordinary dividend goes ex on the special dividend's day.

    If the prose says yes and the printed formula no, that is for the check of the formula to refuse.
    """
    sentence = text.sentence_at(ordinary.span)
    is_deducted = printed.mentions("ordinary", ordinary.amount)
    rest = ordinary.span[1], sentence[1]
    dated = text.find(rf"\b(?:ex\b|detached).{{0,30}}?({DATE})", rest)
    # A dividend is paid after it goes ex, so only an early payment says anything of that day.
    paid = text.find(rf"\b(?:paid|payable).{{0,30}}?({DATE})", rest)
    if not dated and paid and day and date_in(text, paid) < day:
        dated = paid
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
