"""Which products a notice delists outright."""

from .draft import Doubt
from .heading import Heading
from .phrases import CODE
from .text import Match, Span, Text

_KIND_WORDS = r"(?P<dividend_future>\bSSDFs?\b|dividend futures?)|(?P<future>\bSSFs?\b|futures?)|(?P<option>options?)"
_ONLY_SOME = r"\b(?:physical|cash|deliver|settle|weekly|daily|american|european|flex|one of|other|first|second)"
_CONDITIONAL = (
    r"\b(?:if|should|in case|in the event|when|once|as soon)\b|\bafter [^,]{0,60}\b(?:expir|matur)"
    r"|\b(?:with no|without|(?:that|which) ha(?:s|ve) no) open interest"
)
_SOME_STAY = r"\b(?:re-?designat|adjust|remain|continu|stay|while\b|whereas|but\b)"


def delisted_products(text: Text, heading: Heading) -> list[str]:
    """The codes of the products that the notice delists, whatever their open interest."""
    products = heading.fields["products"]
    delisted = set[str]()
    for found in text.find_all(r"\bde-?list(?:ed|ing|s)?\b", heading.body):
        sentence = text.sentence_at(found)
        # What depends on the open interest is decided by its own topic.
        if text.find(_CONDITIONAL, sentence) or text.words.endswith(" not be ", 0, found.start()):
            continue
        try:
            if not _is_about_the_share(text, heading, found):
                delisted |= _codes(text, products, found, sentence)
                text.use(found.span(), "delisted")
        except Doubt as doubt:
            if "delisted" not in text.draft.given:
                text.draft.doubt(doubt.cause, text.lines_at(found.span())[0], "--set delisted=CODE,…")
    return [code for code in products if code in delisted]


def _is_about_the_share(text: Text, heading: Heading, found: Match) -> bool:
    sentence = text.sentence_at(found)
    start, end = sentence
    if text.find(rf"\bcontracts?\b|{_KIND_WORDS}", sentence):
        return False
    codes = [code[0] for code in text.find_all(CODE, sentence) if text.unnamed[code.start()] != "_"]
    if any(code in heading.fields["products"] for code in codes):
        return False
    is_the_share = "_" in text.unnamed[start:end] or text.find(r"\b(?:shares?|company)\b", sentence)
    goes_on_trading = text.find(r"take-?over|merger|offer", heading.title) or text.find(" from ", (found.end(), end))
    if not (is_the_share and goes_on_trading):
        text.refuse("it is unclear what is delisted, or an event cannot express it", sentence)
    return True


def _codes(text: Text, products: dict[str, str], found: Match, sentence: Span) -> set[str]:
    if text.find(r"\b(?:not|maturit\w+|series|expir\w+|shares? (?:will|shall))\b", (sentence[0], found.end())):
        text.refuse("an event can delist only whole products", sentence)
    codes = {code[0] for code in text.find_all(CODE, sentence)} & products.keys()
    named = list(text.find_all(_KIND_WORDS, sentence))
    if not named:
        # The sentence speaks of the kind of contract that was last named before it.
        named = list(text.find_all(_KIND_WORDS, (0, sentence[0])))[-1:]
    if not codes:
        kinds = {word.lastgroup for word in named}
        codes = {code for code, kind in products.items() if kind in kinds}
        if len(codes) > len(kinds) and text.find(_ONLY_SOME, sentence):
            codes = set()
    if not codes or (len(codes) > 1 and text.find(_SOME_STAY, sentence)):
        text.refuse("it is unclear which products are delisted", sentence)
    return codes
