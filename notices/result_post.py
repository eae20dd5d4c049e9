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
from ..schemas.results import StatedFigures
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
_LEPO_STRIKES = (Decimal("0.01"), Decimal(1))


@dataclass
class ResultPost:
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

    def warnings_about(self, products: Collection[str]) -> list[str]:
        left_alone = sorted(self.not_adjusted.intersection(products))
        return [f"it says that {code} is not adjusted; give its open interest as 0" for code in left_alone]


def kinds_named(lines: list[Line]) -> dict[str, str | None]:
    return read_result_post(lines, Draft(""), ()).kinds


def read_result_post(lines: list[Line], draft: Draft, products: Collection[str], in_pence: bool = False) -> ResultPost:
    reader = _Reader(draft, products)
    for line in lines:
        reader.take(line)
    reader.scale_strikes(in_pence)
    return reader.post


def _number(text: str) -> Decimal:
    """Posts group no thousands unless they show decimals too, so the last mark is the decimal one."""
    whole, mark, decimals = re.sub(r"[.,](?=\d+$)", "#", text).partition("#")
    return Decimal(re.sub(r"\D", "", whole) + (f".{decimals}" if mark else ""))


def _written_out(found: re.Match[str]) -> str:
    return " ".join(found["stem"] + each for each in re.findall(r"\d+", found["digits"] or found["years"]))


def _expiry(month: str, year: str) -> date:
    friday = calendars.third_friday(2000 + int(year), month_number(month))
    rules = Rulebook.standard().rules("XEUR", friday)
    assert rules is not None
    is_shut = calendars.is_trading_day(friday, rules.calendar, rules.also_closed) is False
    return (is_shut and calendars.previous_trading_day(friday, rules.calendar, rules.also_closed)) or friday


def _find(pattern: str, text: str) -> Iterator[re.Match[str]]:
    return re.finditer(pattern, text, re.IGNORECASE)


def _has(pattern: str, text: str) -> bool:
    return bool(re.search(pattern, text, re.IGNORECASE))


def _without(pattern: str, text: str) -> str:
    return re.sub(pattern, " ", text, flags=re.IGNORECASE)


class _Reader:
    def __init__(self, draft: Draft, products: Collection[str]) -> None:
        self._draft, self._products, self.post = draft, products, ResultPost()
        self._kind: str | None = None
        self._codes: list[str] = []
        self._topic, self._is_under_futures, self._is_under_lepos = "", False, False
        self._strikes: list[StatedFigures] = []

    def take(self, line: Line) -> None:
        text = " ".join(re.sub(r"[-–=]+>|→|-+&gt;", " > ", re.sub(r"[|*#]", " ", line.text)).replace("−", "-").split())
        text, self._line = re.sub(_SHORT_LIST, _written_out, text), line
        if part := next(_find(_WORDS["part"], text), None):
            self._draft.warnings.append(f"{line.place} says {part[0]!r}; see that every part is read")
        if _has(_WORDS["title"], text) and ">" not in text and not _has(_WORDS["close"] + "|" + _WORDS["ratio"], text):
            return
        text = self._take_ratio_and_close(_without(_WORDS["part"], text))
        if _has(_WORDS["not_adjusted"], text):
            codes = self._codes_in(_without(_WORDS["not_adjusted"], text))
            self.post.not_adjusted.update(codes)
            self._name(codes, self._kind_in(text) or ("future" if self._is_under_futures else None))
            return
        for found in _find(_PAYMENT, text):
            self._take_payment(found)
        text = _without(_PAYMENT, text)
        self._follow_headings(text)
        for found in _find(_STRIKES, text) if not _has(r"version|size", text) else ():
            self._take_strike(found)
            text = text.replace(found[0], " ", 1)
        if not self._take_figures(text):
            self._draft.doubt(f"the reader cannot place a figure or a term here ({quoted(line.text.strip())})", line)

    def scale_strikes(self, in_pence: bool) -> None:
        post, given = self.post, str(self._draft.given.get("strike_decimals", ""))
        in_pence = post.currency in ("GBX", "GBP") or (in_pence and not post.currency)
        places = int(given) if re.fullmatch(r"\d", given) else 0 if in_pence else 2
        for row in self._strikes:
            row.values.update({name: row.values[name].scaleb(-places) for name in ("strike", "new_strike")})
        if self._strikes and post.close and not given:
            close = post.close * (100 if post.currency == "GBP" else 1)
            if not close / 8 < median(row.values["strike"] for row in self._strikes) < close * 8:
                cause = f"with {places} decimals, its strikes are far from the close of {post.close}"
                self._draft.ask(cause, "--set strike_decimals=N", [post.lines["close"]])

    def _take_ratio_and_close(self, text: str) -> str:
        post = self.post
        for found in _find(rf"(?:{_WORDS['ratio']})[ :=]*({_NUMBER})", text):
            if post.ratio not in (None, _number(found[1])) or not _number(found[1]):
                self._draft.ask(
                    "it prints two different ratios, or one of zero", "give one result at a time", [self._line]
                )
            post.ratio, post.lines["ratio"] = _number(found[1]) or None, self._line
            text = text.replace(found[0], " ")
        amount = rf"({_CURRENCY}):? ?({_NUMBER})|({_NUMBER}) ?({_CURRENCY})|({_NUMBER})$"
        for found in _find(rf"(?:{_WORDS['close']}).{{0,80}}?(?:{amount})", text):
            currency = found[1] or found[4] or ""
            if post.close not in (None, close := _number(found[2] or found[3] or found[5])):
                self._draft.doubt("it prints a second close", self._line)
            else:
                post.close, post.lines["close"] = close, self._line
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
        return kinds[0] if len(kinds) == 1 else "dividend_future" if others != text and not kinds else None

    def _name(self, codes: list[str], kind: str | None) -> None:
        for code in codes:
            # Dividend futures stand under "Futures" too. Their codes have a digit in second place, but so may others.
            is_open = kind == "future" and code[1].isdigit()
            self.post.kinds[code] = self.post.kinds.get(code) or (None if is_open else kind)

    def _follow_headings(self, text: str) -> None:
        topic = next((name for name in ("size", "price", "strikes", "payments") if _has(_WORDS[name], text)), None)
        codes, kind = self._codes_in(text), self._kind_in(text)
        if kind and len(text.split()) == 1:
            self._is_under_futures = kind == "future"
        if not _has(_NUMBER, _without(CODE, text)) or codes:
            self._is_under_lepos = _has("LEPO", text) and not _has(_NUMBER, _without(CODE, text))
        if kind and kind != self._kind:
            self._kind, self._codes = kind, []
        is_of_options = topic in ("strikes", "payments") or _has(rf"{_VERSION}|LEPO", text)
        were_options = self._topic != "price" and any(self.post.kinds.get(code) == "option" for code in self._codes)
        self._topic, self._codes = topic or self._topic, codes or self._codes
        if not codes and topic == "strikes" and not were_options:
            self._codes = []
        if topic == "price" and not is_of_options and kind != "option":
            # An earlier line may have named a future beside an option's version.
            self.post.kinds.update({code: None for code in codes if self.post.kinds.get(code) == "option"})
        shown = (
            "option"
            if is_of_options
            else "future"
            if _has(_EXPIRY, text) or topic == "price"
            else kind or ("future" if self._is_under_futures else None)
        )
        self._name(codes or (self._codes if is_of_options and len(self._codes) == 1 else []), shown)

    def _add(self, codes: list[str], **values: Any) -> list[StatedFigures]:
        rows = [StatedFigures(*self._line, {"product": code, **values}) for code in codes] or [
            StatedFigures(*self._line, values)
        ]
        self.post.rows += rows
        return rows

    def _take_strike(self, found: re.Match[str]) -> None:
        codes = [code for code in self._codes if self.post.kinds.get(code) == "option"]
        if found[1] == found[3] == "1":
            return  # A LEPO keeps its strike.
        rows = self._add(codes, strike=_number(found[1]), version=int(found[2]), new_strike=_number(found[3]))
        self._strikes += rows if (found[1] + found[3]).isdigit() else []

    def _take_payment(self, found: re.Match[str]) -> None:
        code, month, year, strike, kind, version, sign, amount = found.groups()
        self._name([code], "option")
        series = {"kind": "call" if kind.upper() == "C" else "put", "expiry": _expiry(month, year)}
        received = _number(amount) * (1 if sign == "-" else -1)
        is_lepo = kind.upper() == "C" and _number(strike) == _LEPO_STRIKES[self.post.currency == "GBX"]
        self._add(
            [code],
            **series,
            strike=_number(strike),
            version=version and int(version),
            lepo=is_lepo,
            per_contract=received,
        )

    def _take_figures(self, text: str) -> bool:
        """False if the line has figures or terms that are no lot size and no price."""
        expiries = [_expiry(*found.groups()) for found in _find(_EXPIRY, text)]
        is_lepo = self._is_under_lepos or _has("LEPO", text)
        before, arrow, after = _without(CODE, _without(_EXPIRY, text)).partition(">")
        versions = [int(found[1]) for found in _find(_VERSION, before)]
        if versions and any(int(found[1]) != versions[0] + 1 for found in _find(_VERSION, after)):
            return False  # An adjustment raises the version by one, so one of the two is misprinted.
        before, after = (_without(_WORDS["filler"], _without(_VERSION, part)) for part in (before, after))
        old, new = ([_number(found[0]) for found in _find(_NUMBER, part)] for part in (before, after))
        if not _has(r"\d", before + after):
            return not _has(_WORDS["remarks"], text)
        old, new = (old, new) if arrow else ([], old)
        if (
            len(old) > 1
            or len(new) != 1
            or len(versions) > 1
            or _has(r"[a-z\d]", _without(_NUMBER, f"{before} {after}"))
        ):
            return False
        was = old[0] if old else None
        if expiries or (self._topic == "price" and not versions):
            for expiry in [*expiries] or (None,):
                self._add(self._codes, expiry=expiry, settlement_price=was, new_settlement_price=new[0])
        elif self._topic == "size" or versions or is_lepo:
            self._add(self._codes, lot_size=was, new_lot_size=new[0], version=next(iter(versions), None), lepo=is_lepo)
        else:
            return False
        return True
