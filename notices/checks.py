"""A notice says most things twice. These checks doubt one that disagrees with itself, or that has words left over."""

import re
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction

from ..engine import calendars
from ..engine.exact import fixed_rate, rounded
from ..engine.ratios import Implausible, MissingClose, MissingTerms, Price, computed_ratio
from ..engine.terms import method_of
from ..schemas.event import Event
from ..schemas.rules import Rules
from .formula import Formula, Printed
from .heading import Heading
from .phrases import CODE, COUNT, DIGITS, ISIN, MONEY, Money, date_in, expanded, number_in, patterns
from .source import Line
from .text import Match, Span, Text
from .vocabulary import wordings

Worth = Callable[[Money], Fraction]
_CANNOT_EXPRESS = patterns("cannot_express")
_WRONG_FOR = patterns("departures")
_METHOD_NAMES = patterns("methods")
_STANDARD_LOT = 100
_FIGURE = rf"(?<![\w.,])(?:{DIGITS})(?!\w)|(?!one\b|\d){COUNT}(?= (?:\w+ )?shares\b)|\b\w+ decimal(?<!of decimal)"
_PART_OF_A_FORMULA = r"(?-i:\bS[2-9]\b)|(?:\b(?:minus|less)| -) (?:the )?(?:ordinary|regular) dividend"
_WORDS_OF_A_LANGUAGE = 8
_EXPRESSED_BY = {
    "a withdrawal or a postponement": ("withdrawn", "true"),
    "a settlement at fair value": ("action.type", "cash_settlement"),
    "a currency conversion": ("fx_rate", ""),
    "a special lot treatment": ("lot_treatment", ""),
    "a new product code": ("rename", ""),
}
"""The field that a person can set for such a term, with its value if there is only one."""


def _numbers_in(event: Event) -> dict[str, Fraction]:
    """The action's terms that are numbers, by name."""
    return {name: Fraction(value) for name, value in event.action if isinstance(value, Decimal)}


def agrees(event: Event, printed: Printed, formula: Formula, rules: Rules, close: Money | None) -> bool | None:
    """Whether a printed formula gives the ratio that the terms do. None if the terms alone give no ratio."""
    currency = getattr(event.action, "currency", None) or "EUR"
    numbers = _numbers_in(event)
    amounts = [numbers[name] for name in ("amount", "subscription_price", "value", "cash") if name in numbers]
    amount = amounts[0] if amounts else None

    def worth(money: Money) -> Fraction:
        rate = fixed_rate(money.currency, currency)
        if rate is None:
            raise ValueError
        return Fraction(money.amount) * rate

    constant = formula.constant
    if constant is not None and amount is not None and close is None:
        very_high = Price((amount + 1) * 10**12, currency)
        return None if _is_possible(constant, event, very_high, rules) else False
    if close and fixed_rate(close.currency, currency) is None:
        return None
    if close and formula.is_all_figures:
        prices = [worth(close)]
    else:
        # The formula must hold at any close. Try two arbitrary ones, well above every amount in the terms.
        scale = sum(numbers.values(), Fraction(1))
        prices = [scale * 7, scale * 23]
    for price in prices:
        try:
            ours = computed_ratio(event, Price(price, currency), rules).value or Fraction(1)
        except (MissingTerms, Implausible):
            return None
        if constant is not None:
            places = -int(constant.as_tuple().exponent)
            return constant == ours or (places >= 4 and rounded(ours, places) == constant)
        names = {
            "price": price,
            "ordinary": numbers.get("ordinary_dividend"),
            "amount": amount,
            "old": numbers.get("old") or numbers.get("held"),
            "new": numbers.get("new"),
        }
        if not any(ours in _worked_out(formula, printed, each, worth) for each in _namings(names, event)):
            return False
    return True


def _is_possible(ratio: Decimal, event: Event, very_high: Price, rules: Rules) -> bool:
    """Whether some close gives this ratio. As the close rises, a rights issue's ratio falls and all others rise."""
    try:
        limit = rounded(computed_ratio(event, very_high, rules).value or Fraction(1), rules.ratio_decimals)
    except (MissingTerms, Implausible):
        return True
    return limit <= ratio <= 1 if event.action.type == "rights_issue" else ratio <= limit


def _namings(names: dict[str, Fraction | None], event: Event) -> list[dict[str, Fraction]]:
    """The values that a formula's names may stand for.

    Eurex's "number of new shares" is the total after an issue; Euronext's is the shares added.
    """
    known = {name: value for name, value in names.items() if value is not None}
    if "held" in dict(event.action) and "old" in known:
        return [known, known | {"new": known["new"] + known["old"]}]
    return [known]


def _worked_out(formula: Formula, printed: Printed, names: dict[str, Fraction], worth: Worth) -> set[Fraction]:
    readings = [names]
    for name, definition in printed.definitions.items():
        readings = [known | {name: value} for known in readings for value in definition.values(known, worth)]
    return {value for known in readings for value in formula.values(known, worth)}


def published_ratio(event: Event, printed: Printed, rules: Rules) -> Decimal | None:
    """The last ratio that the notice prints as a figure. None if there is none, or if it is just ours."""
    constants = [formula.constant for formula in printed.ratios if formula.constant is not None]
    if constants and constants[-1] != _ratio_without_a_close(event, rules):
        return constants[-1]
    return None


def _ratio_without_a_close(event: Event, rules: Rules) -> Decimal | None:
    try:
        exact = computed_ratio(event, None, rules).value
    except (MissingClose, MissingTerms):
        return None
    return rounded(exact, rules.ratio_decimals) if exact else None


def check_language(text: Text) -> None:
    """Refuses a notice that is not in English."""
    counts = {name: sum(1 for _ in text.find_all(words)) for name, words in patterns("languages").items()}
    language = max(counts, key=counts.__getitem__)
    if language != "English" and counts[language] >= _WORDS_OF_A_LANGUAGE:
        text.refuse(f"it is in {language}, and only English is read", None, "give the exchange's English version")


def check_method(text: Text, heading: Heading, event: Event) -> None:
    """Doubts a notice that names another method than the event's, names none, or departs from it."""
    method = method_of(event)
    for name, pattern in _METHOD_NAMES.items():
        found = text.find(pattern, heading.body)
        if found and name != method:
            text.doubt(f"this method does not fit a {event.action.type.replace('_', ' ')}", found)
        if name == method and not found and not heading.is_web_page:
            text.doubt(f"it does not name the {name} method, so it may be incomplete", heading.title)
    departure = text.find(_WRONG_FOR[method], heading.body) if method in _WRONG_FOR else None
    if departure:
        text.doubt(f"this departs from the {method} method in a way that an event cannot express", departure)


def check_settlement_value(text: Text, lines: list[Line], event: Event) -> None:
    """Warns where a cash settlement needs the exchange's fair values.

    An offer's price goes into a fair value, which has time value on top.
    """
    said = [line for line in lines if re.search(r"(?i)\bfair[- ]value", line.text)]
    if event.action.type == "cash_settlement" and getattr(event.action, "share_price", None) is None:
        text.draft.warnings.append("its positions will wait until you add the exchange's fair_values to the action")
    if said and getattr(event.action, "share_price", None) is not None:
        text.draft.warnings.append(
            f"{said[0].place} speaks of fair value, but action.share_price closes the series at intrinsic value; "
            "if they close at fair value, leave it out and add the exchange's fair_values"
        )


def check_no_basket_is_lost(text: Text, result: list[Line], event: Event) -> None:
    """Asks about a spin-off read by the ratio method whose result speaks of a basket.

    A basket can have an R-factor of its own, which is no sign of the ratio method.
    """
    baskets = [line for line in result if re.search(patterns("result")["basket"], line.text, re.IGNORECASE)]
    is_by_ratio = event.action.type == "spin_off" and method_of(event) == "ratio"
    if baskets and is_by_ratio and "action.method" not in text.draft.given:
        answer = "--set action.method=ratio for the products that get no basket; write the others' event as JSON"
        text.draft.ask("it has both an R-factor and a basket", answer, baskets)


def check_dates(text: Text, heading: Heading, event: Event, rules: Rules) -> None:
    """Doubts each effective date or last cum day in the prose that differs from the event's."""
    effective = event.effective_date
    last_cum = effective and calendars.previous_trading_day(effective, rules)
    for name, day in (("effective date", effective), ("last cum day", event.last_cum_date or last_cum)):
        for found in text.find_all(patterns("days")[name], heading.body):
            if date_in(text, found) != day and not _is_an_ordinary_ex_date(text, found):
                source = "--set" if "effective_date" in text.draft.given else "the heading"
                text.doubt(f"this disagrees with {source}, by which the {name} is {day or 'to be announced'}", found)
    today = text.find(r"close of business today", heading.body)
    if today and heading.issued != last_cum:
        text.doubt(f"it was issued on {heading.issued}, but the heading makes the last cum day {last_cum}", today)


def _is_an_ordinary_ex_date(text: Text, found: Match) -> bool:
    before = text.sentence_at(found)[0], found.start()
    kinds = list(text.find_all(r"\b(?:(?P<ordinary>ordinary|regular|final|interim)|special|extra-?ordinary)\b", before))
    is_ordinary = kinds and kinds[-1]["ordinary"]
    return bool(is_ordinary and re.search(r"\bex\b", found[0]))


def check_complete(text: Text, heading: Heading) -> None:
    """Doubts a notice that seems to be cut short.

    Euronext's delistings, fee waivers and index come late in a notice, so one that is cut short would lose them.
    """
    if not heading.closing or re.search(heading.closing, text.with_furniture, re.IGNORECASE):
        return
    end = len(text.words.rstrip())
    ends_a_sentence = text.words[end - 1] in ".)" or text.is_used((end - 1, end))
    options = text.find(r"(?-i:Options):", heading.body)
    has_futures = set(heading.fields.get("products", {}).values()) != {"option"}
    lacks_its_futures = options and has_futures and not text.find(r"futures?\b", (options.end(), end))
    if not ends_a_sentence or lacks_its_futures:
        text.doubt("it seems to be cut short, and terms could be missing", (max(end - 40, 0), end))


def check_one_event_will_do(text: Text, heading: Heading) -> None:
    """Refuses a notice that needs several events.

    A person who sets the terms has chosen which of the events this is.
    """
    for what, pattern in patterns("several_events").items():
        found = text.find(pattern, heading.body)
        if found and "sequence" not in text.draft.given:
            answer = "make an event for each, with --set sequence=N event_id=… action.isin=… action.new=… action.held=…"
            text.refuse(f"it gives {what}, which one event cannot express", found, answer)


def products_left_alone(text: Text, heading: Heading) -> set[str]:
    """The products of which the prose says that they are not adjusted."""
    said = text.find_all(patterns("result")["not_adjusted"], heading.body)
    codes = {code[0] for found in said for code in text.find_all(CODE, text.sentence_at(found))}
    return codes & set(heading.fields.get("products", ()))


def check_expressible(text: Text, heading: Heading) -> None:
    """Doubts each term that an event cannot express, or that a person must set."""
    for what, pattern in _CANNOT_EXPRESS.items():
        for found in re.compile(pattern, re.IGNORECASE).finditer(text.unnamed, *heading.body):
            if not text.is_used(found.span()):
                field, value = _EXPRESSED_BY.get(what, ("", ""))
                if field not in text.draft.given or value not in ("", text.draft.given[field]):
                    otherwise = f"--set {field}={value or '…'}" if field else ""
                    cause = "that the reader cannot read" if field else "that an event cannot express"
                    text.doubt(f"it has a term {cause}: {what}", found, text.sentence_at(found), otherwise)
                text.use(found.span())


def check_nothing_is_left(text: Text, heading: Heading, event: Event, rules: Rules) -> None:
    """Doubts any figure that no field accounts for, as it may be a term that would be lost."""
    for wording in wordings("no_terms")["harmless"]:
        for found in text.find_all(expanded(wording), heading.body):
            text.use(found.span())
    _use_adjusted_lots(text, heading.body, event, rules)
    _check_share_counts(text, heading.body, event)
    _doubt_unused_figures(text, heading.body, event)
    _doubt_unread_formulas(text, heading.body, event)


def _use_adjusted_lots(text: Text, body: Span, event: Event, rules: Rules) -> None:
    """Accounts for a printed lot size that is just the standard lot over the ratio."""
    ratio = event.ratio or _ratio_without_a_close(event, rules)
    for lot in text.find_all(rf"(?:adjusted|new) (?:lot|contract) size (?:will be|is|of|:) ({DIGITS})", body):
        if ratio and number_in(text, lot, 1) == rounded(_STANDARD_LOT / Fraction(ratio), rules.option_lot_decimals):
            text.use(lot.span())


def _check_share_counts(text: Text, body: Span, event: Event) -> None:
    terms = _numbers_in(event)
    namings = _namings({"old": terms.get("old") or terms.get("held"), "new": terms.get("new")}, event)
    for count in text.find_all(rf"Number of (?:existing|old|(new)) shares ?[:=]? ({DIGITS})", body):
        name = "new" if count[1] else "old"
        if Fraction(number_in(text, count, 2)) not in [naming.get(name) for naming in namings]:
            text.doubt("this disagrees with the ratio of shares in the prose", count)
        text.use(count.span(), "action, checked against")


def _doubt_unused_figures(text: Text, body: Span, event: Event) -> None:
    event_json = event.model_dump_json()
    given = {value for name, value in event.action if f"action.{name}" in text.draft.given}
    if "ratio" in text.draft.given:
        given.add(event.ratio)
    for found in text.find_all(rf"{ISIN}|{MONEY}|{_FIGURE}", body):
        if re.fullmatch(ISIN, found[0]):
            is_known = found[0] in event_json
        else:
            numbers = {Decimal(number) for number in re.findall(r"\d+(?:\.\d+)?", found[0].replace(",", "."))}
            is_known = bool(numbers) and numbers <= given
        if not is_known and not text.is_used(found.span()):
            context = found.start(), min(body[1], found.end() + 40)
            cause = "it has a figure that is unclear, or a term that an event cannot express"
            text.doubt(cause, found, context, _answer_for_figure(text, found, event))


def _answer_for_figure(text: Text, found: Match, event: Event) -> str:
    """The `--set` that would place an unused figure, if there is a likely one."""
    if event.action.type == "takeover" and "new" not in _numbers_in(event):
        return "--set action.new=… action.held=… action.bidder_isin=… if it is the exchange ratio"
    lacks_an_ordinary = getattr(event.action, "ordinary_dividend", True) is None
    is_money = re.fullmatch(MONEY, found[0], re.IGNORECASE)
    if lacks_an_ordinary and is_money and text.find("dividend", text.sentence_at(found)):
        return "--set action.ordinary_dividend=AMOUNT if it is one that goes ex that day"
    return ""


def _doubt_unread_formulas(text: Text, body: Span, event: Event) -> None:
    if _numbers_in(event).get("ordinary_dividend"):
        return
    for found in text.find_all(_PART_OF_A_FORMULA, body):
        if not text.is_used((found.end() - 1, found.end())):
            answer = "--set action.ordinary_dividend=AMOUNT" if "dividend" in found[0] else ""
            text.doubt("this is part of a formula that the reader could not check", found, None, answer)
