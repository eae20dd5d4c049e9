"""Reads the figures in a Eurex result post, a line at a time. A line with a figure that it cannot place is a doubt.

Posts write strikes without their decimal mark, mix the two marks, and sign a payment as the short side sees it.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from statistics import median
from typing import Any

from ..engine import calendars
from ..engine.rulebook import Rulebook
from ..schemas.errors import quoted
from ..schemas.stated_figures import StatedFigures
from .draft import Draft
from .phrases import CODE, MONTH, month_number, patterns
from .source import Line

_WORDS = patterns("result")
_NUMBER = r"(?<![\w.,])\d{1,12}(?:[.,']\d{1,10}){0,3}(?![\w])"
_STRIKES = rf"({_NUMBER}) (\d\d?) ?> ?({_NUMBER}) (\d\d?)\b"
_EXPIRY = rf"\b({MONTH}) ?(?:20)?(\d\d)\b"
_PAYMENT = rf"({CODE}) {_EXPIRY} ({_NUMBER}) ([CP])(?: (?:v|version )(\d\d?))? ?[=:] ?([-+]?)({_NUMBER})"
_CURRENCY = r"(?-i:\b(?:EUR|CHF|USD|GB[PpX]|SEK|NOK|DKK|PLN|CAD))|\beuro\b|€"
_VERSION = r"\bversion:? ?(\d\d?)\b(?![.,]\d)"
_SHORT_LIST = r"\b(?P<stem>[A-Z]{3})(?:(?P<digits>\d(?:,\d)+)|(?P<years>\d\d(?:/\d\d)+))\b"
"""As in DBW1,2,4 and DEC22/23."""
_LEPO_STRIKE = Decimal("0.01")
_LEPO_STRIKE_IN_PENCE = Decimal(1)
_FAR_FROM_THE_CLOSE = 8
"""Strikes whose median is this many times above or below the close have their decimal mark in the wrong place."""


@dataclass
class ResultPost:
    """The figures that the exchange publishes after the close: the ratio, the cum price and the adjusted terms."""

    ratio: Decimal | None = None
    close: Decimal | None = None
    currency: str | None = None
    rows: list[StatedFigures] = field(default_factory=list)
    kinds: dict[str, str | None] = field(default_factory=dict)
    """The product codes that it names, with their kind where it shows that."""
    not_adjusted: set[str] = field(default_factory=set)
    is_a_table: bool = False
    lines: dict[str, Line] = field(default_factory=dict)
    """Where the ratio and the close stand."""

    @property
    def lepo_strike(self) -> Decimal:
        """The strike of a low exercise price option, in the post's currency."""
        return _LEPO_STRIKE_IN_PENCE if self.currency == "GBX" else _LEPO_STRIKE

    def warnings_about(self, products: Collection[str]) -> list[str]:
        """A warning for each of these products that the post says is not adjusted."""
        left_alone = sorted(self.not_adjusted.intersection(products))
        return [f"it says that {code} is not adjusted; give its open interest as 0" for code in left_alone]


def kinds_named(lines: list[Line]) -> dict[str, str | None]:
    """The product codes in a result, each with its kind where the result shows that."""
    return read_result_post(lines, Draft(""), ()).kinds


def read_result_post(lines: list[Line], draft: Draft, products: Collection[str], in_pence: bool = False) -> ResultPost:
    """Reads a result's lines, and adds a question to the draft for each that it cannot place."""
    reader = _Reader(draft, products)
    for line in lines:
        reader.take(line)
    reader.scale_strikes(in_pence)
    return reader.post


def _number(text: str) -> Decimal:
    """Reads a number with either decimal mark.

    Posts group no thousands unless they show decimals too, so the last mark is the decimal one.
    """
    whole, mark, decimals = re.sub(r"[.,](?=\d+$)", "#", text).partition("#")
    return Decimal(re.sub(r"\D", "", whole) + (f".{decimals}" if mark else ""))


def _written_out(found: re.Match[str]) -> str:
    return " ".join(found["stem"] + each for each in re.findall(r"\d+", found["digits"] or found["years"]))


def _expiry(month: str, year: str) -> date:
    friday = calendars.third_friday(2000 + int(year), month_number(month))
    rules = Rulebook.standard().rules("XEUR", friday)
    assert rules is not None
    if calendars.is_trading_day(friday, rules) is False:
        return calendars.previous_trading_day(friday, rules) or friday
    return friday


def _plain_words(line: Line) -> str:
    """The line without markup, with every arrow as ">" and every short list written out."""
    text = re.sub(r"[|*#]", " ", line.text)
    text = re.sub(r"[-–=]+>|→|-+&gt;", " > ", text)
    text = " ".join(text.replace("−", "-").split())
    return re.sub(_SHORT_LIST, _written_out, text)


def _find(pattern: str, text: str) -> Iterator[re.Match[str]]:
    return re.finditer(pattern, text, re.IGNORECASE)


def _has(pattern: str, text: str) -> bool:
    return bool(re.search(pattern, text, re.IGNORECASE))


def _without(pattern: str, text: str) -> str:
    return re.sub(pattern, " ", text, flags=re.IGNORECASE)


class _Reader:
    """Reads a post from top to bottom, and remembers which products and topic the headings so far have named."""

    def __init__(self, draft: Draft, products: Collection[str]) -> None:
        self._draft = draft
        self._products = products
        self.post = ResultPost()
        self._kind: str | None = None
        self._codes: list[str] = []
        self._topic = ""
        self._is_under_futures = False
        self._is_under_lepos = False
        self._strikes: list[StatedFigures] = []

    def take(self, line: Line) -> None:
        """Reads the next line."""
        self._line = line
        text = _plain_words(line)
        if part := next(_find(_WORDS["part"], text), None):
            self._draft.warnings.append(f"{line.place} says {part[0]!r}; see that every part is read")
        if _has(_WORDS["title"], text) and ">" not in text and not _has(_WORDS["close"] + "|" + _WORDS["ratio"], text):
            return
        text = self._take_ratio_and_close(_without(_WORDS["part"], text))
        if _has(_WORDS["not_adjusted"], text):
            codes = self._codes_in(_without(_WORDS["not_adjusted"], text))
            self.post.not_adjusted.update(codes)
            self._name(codes, self._kind_in(text) or self._kind_of_section())
            return
        for found in _find(_PAYMENT, text):
            self._take_payment(found)
        text = _without(_PAYMENT, text)
        self._follow_headings(text)
        if not _has(r"version|size", text):
            for found in _find(_STRIKES, text):
                self._take_strike(found)
                text = text.replace(found[0], " ", 1)
        if not self._take_figures(text):
            self._draft.doubt(f"the reader cannot place a figure or a term here ({quoted(line.text.strip())})", line)

    def scale_strikes(self, in_pence: bool) -> None:
        """Puts the decimal mark into the strikes that were written without one, and checks them against the close."""
        post = self.post
        given = str(self._draft.given.get("strike_decimals", ""))
        in_pence = post.currency in ("GBX", "GBP") or (in_pence and not post.currency)
        usual_places = 0 if in_pence else 2
        places = int(given) if re.fullmatch(r"\d", given) else usual_places
        for row in self._strikes:
            row.values.update({name: row.values[name].scaleb(-places) for name in ("strike", "new_strike")})
        if self._strikes and post.close and not given:
            close = post.close * 100 if post.currency == "GBP" else post.close
            middle_strike = median(row.values["strike"] for row in self._strikes)
            if not close / _FAR_FROM_THE_CLOSE < middle_strike < close * _FAR_FROM_THE_CLOSE:
                cause = f"with {places} decimals, its strikes are far from the close of {post.close}"
                self._draft.ask(cause, "--set strike_decimals=N", [post.lines["close"]])

    def _take_ratio_and_close(self, text: str) -> str:
        """Notes the line's ratio and close, and returns the rest of it."""
        post = self.post
        for found in _find(rf"(?:{_WORDS['ratio']})[ :=]*({_NUMBER})", text):
            ratio = _number(found[1])
            if post.ratio not in (None, ratio) or not ratio:
                cause = "it prints two different ratios, or one of zero"
                self._draft.ask(cause, "give one result at a time", [self._line])
            post.ratio = ratio or None
            post.lines["ratio"] = self._line
            text = text.replace(found[0], " ")
        amount = rf"({_CURRENCY}):? ?({_NUMBER})|({_NUMBER}) ?({_CURRENCY})|({_NUMBER})$"
        for found in _find(rf"(?:{_WORDS['close']}).{{0,80}}?(?:{amount})", text):
            currency = found[1] or found[4] or ""
            close = _number(found[2] or found[3] or found[5])
            if post.close not in (None, close):
                self._draft.doubt("it prints a second close", self._line)
            else:
                post.close = close
                post.lines["close"] = self._line
                post.currency = {"GBp": "GBX", "€": "EUR"}.get(currency, currency.upper()[:3]) or None
            text = text.replace(found[0], " ")
        return text

    def _codes_in(self, text: str) -> list[str]:
        text = _without(
            rf"{_EXPIRY}|{_CURRENCY}|{_WORDS['no_codes']}", re.sub(r"(?<=size)(?=[A-Z0-9]{3,4}\b)", " ", text)
        )
        return [found[0] for found in _find(CODE, text) if found[0] in self._products or len(found[0]) > 2]

    def _kind_in(self, text: str) -> str | None:
        others = _without(_WORDS["dividend_future"], text)
        kinds = [kind for kind in ("future", "option") if _has(_WORDS[kind], others)]
        if len(kinds) == 1:
            return kinds[0]
        names_a_dividend_future = others != text
        return "dividend_future" if names_a_dividend_future and not kinds else None

    def _kind_of_section(self) -> str | None:
        return "future" if self._is_under_futures else None

    def _name(self, codes: list[str], kind: str | None) -> None:
        """Notes that the post names these products. The first kind shown for one stands."""
        for code in codes:
            # Dividend futures stand under "Futures" too. Their codes have a digit in second place, but so may others.
            is_open = kind == "future" and code[1].isdigit()
            self.post.kinds[code] = self.post.kinds.get(code) or (None if is_open else kind)

    def _follow_headings(self, text: str) -> None:
        """Notes the products, the kind and the topic that this line sets for the figures from here on."""
        topic = next((name for name in ("size", "price", "strikes", "payments") if _has(_WORDS[name], text)), None)
        codes = self._codes_in(text)
        kind = self._kind_in(text)
        if kind and len(text.split()) == 1:
            self._is_under_futures = kind == "future"
        has_figures = _has(_NUMBER, _without(CODE, text))
        if codes or not has_figures:
            self._is_under_lepos = _has("LEPO", text) and not has_figures
        if kind and kind != self._kind:
            self._kind = kind
            self._codes = []
        is_of_options = topic in ("strikes", "payments") or _has(rf"{_VERSION}|LEPO", text)
        were_options = self._topic != "price" and any(self.post.kinds.get(code) == "option" for code in self._codes)
        self._topic = topic or self._topic
        self._codes = codes or self._codes
        if not codes and topic == "strikes" and not were_options:
            self._codes = []
        if topic == "price" and not is_of_options and kind != "option":
            # An earlier line may have named a future beside an option's version.
            self.post.kinds.update({code: None for code in codes if self.post.kinds.get(code) == "option"})
        if is_of_options:
            shown: str | None = "option"
        elif _has(_EXPIRY, text) or topic == "price":
            shown = "future"
        else:
            shown = kind or self._kind_of_section()
        if codes:
            self._name(codes, shown)
        elif is_of_options and len(self._codes) == 1:
            self._name(self._codes, shown)

    def _add(self, codes: list[str], **values: Any) -> list[StatedFigures]:
        """Adds a row of figures for each product, or one row for no product in particular."""
        place, text = self._line
        if codes:
            rows = [StatedFigures(place, text, {"product": code, **values}) for code in codes]
        else:
            rows = [StatedFigures(place, text, values)]
        self.post.rows += rows
        return rows

    def _take_strike(self, found: re.Match[str]) -> None:
        codes = [code for code in self._codes if self.post.kinds.get(code) == "option"]
        old, version, new, _ = found.groups()
        if old == new == "1":
            return  # A LEPO keeps its strike.
        rows = self._add(codes, strike=_number(old), version=int(version), new_strike=_number(new))
        if old.isdigit() and new.isdigit():
            self._strikes += rows

    def _take_payment(self, found: re.Match[str]) -> None:
        code, month, year, strike, kind, version, sign, amount = found.groups()
        self._name([code], "option")
        series = {"kind": "call" if kind.upper() == "C" else "put", "expiry": _expiry(month, year)}
        # The post signs a payment as the short side sees it.
        received = _number(amount) * (1 if sign == "-" else -1)
        is_lepo = kind.upper() == "C" and _number(strike) == self.post.lepo_strike
        self._add(
            [code],
            **series,
            strike=_number(strike),
            version=int(version) if version else None,
            lepo=is_lepo,
            per_contract=received,
        )

    def _take_figures(self, text: str) -> bool:
        """Takes the line's lot size or settlement price.

        False if the line has figures or terms that are no lot size and no price.
        """
        expiries = [_expiry(*found.groups()) for found in _find(_EXPIRY, text)]
        is_lepo = self._is_under_lepos or _has("LEPO", text)
        before, arrow, after = _without(CODE, _without(_EXPIRY, text)).partition(">")
        versions = [int(found[1]) for found in _find(_VERSION, before)]
        if versions and any(int(found[1]) != versions[0] + 1 for found in _find(_VERSION, after)):
            return False  # An adjustment raises the version by one, so one of the two is misprinted.
        before = _without(_WORDS["filler"], _without(_VERSION, before))
        after = _without(_WORDS["filler"], _without(_VERSION, after))
        old = [_number(found[0]) for found in _find(_NUMBER, before)]
        new = [_number(found[0]) for found in _find(_NUMBER, after)]
        if not _has(r"\d", before + after):
            return not _has(_WORDS["remarks"], text)
        if not arrow:
            # A figure on its own is the new one.
            new = old
            old = []
        has_other_words = _has(r"[a-z\d]", _without(_NUMBER, f"{before} {after}"))
        if len(old) > 1 or len(new) != 1 or len(versions) > 1 or has_other_words:
            return False
        was = old[0] if old else None
        if expiries:
            for expiry in expiries:
                self._add(self._codes, expiry=expiry, settlement_price=was, new_settlement_price=new[0])
        elif self._topic == "price" and not versions:
            self._add(self._codes, expiry=None, settlement_price=was, new_settlement_price=new[0])
        elif self._topic == "size" or versions or is_lepo:
            self._add(self._codes, lot_size=was, new_lot_size=new[0], version=next(iter(versions), None), lepo=is_lepo)
        else:
            return False
        return True
