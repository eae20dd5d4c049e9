"""Numbers, dates and words as people type them, turned into the one spelling that the models take."""

import re
from collections.abc import Callable, Iterable
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, TypeVar

from ...engine.exact import rounded
from ...schemas.errors import NeedsOptions, quoted
from ...schemas.fields import plain
from .layout import Layout
from .options import ReadOptions
from .sheets import TYPED

T = TypeVar("T")

_BLANKS = {"-", "--", "–", "—", "n/a", "na", "null", "none", "nan", "\\n"}
_INVISIBLE = dict.fromkeys(map(ord, f"\ufeff\u200b\u200e\u200f{TYPED}"))
_MONEY = re.compile(r"^(?:[€$£]|EUR|USD|GBP|CHF)\s*|\s*(?:[€$£]|EUR|USD|GBP|CHF)$")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:([ '’\u00a0\u202f\u2009.,])[0-9]{3})(?:\1[0-9]{3})*")
_EITHER_WAY = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_EXPONENT = re.compile(r"[0-9]([.,][0-9]{1,20})?[eE][+-]?0?[0-9]")
"""A larger exponent is a spreadsheet's rounded display of a long number."""
_CLOCK = re.compile(r"[T ]\s*\d{1,2}:\d\d(:\d\d(\.\d+)?)?\s*([AaPp][Mm])?(?P<zone>Z|[+-]\d\d:?\d\d)?$")
_YEAR_FIRST = re.compile(
    r"(?P<year>\d{4})"
    r"(?:(?P<mark>[-/.])(?P<month>\d{1,2})(?P=mark)(?P<day>\d{1,2})"
    r"|(?P<packed_month>\d\d)(?P<packed_day>\d\d)(?:\.0)?)"
)
_YEAR_LAST = re.compile(r"(?P<first>\d{1,2})(?P<mark>[-/.]) ?(?P<second>\d{1,2})(?P=mark) ?(?P<last>\d{4}|\d\d)")
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th)?"
_MONTH_NAME = r"(?P<month>[^\W\d]{3,9})"
_DAY_THEN_MONTH = re.compile(_WEEKDAY + _DAY + r"[-/. ]*" + _MONTH_NAME + r"[-/., ]*(?P<year>\d{4}|\d\d)")
_MONTH_THEN_DAY = re.compile(_WEEKDAY + _MONTH_NAME + r"[-/. ]*" + _DAY + r"[-/, ]+(?P<year>\d{4})")
_CONTRACT_MONTHS = (
    re.compile(r"(?P<year>(?:19|2[01])\d\d)(?:[-/.]|(?=\d\d$))(?P<month>\d\d?)"),
    re.compile(r"(?P<month>\d\d?)[-/.](?P<year>\d{4})"),
    re.compile(r"(?P<month>[^\W\d]{3,9})[-/.' ]*(?P<year>\d{4}|\d\d)"),
)
_MONTH_NAMES = (
    "january januar januari",
    "february februar februari",
    "march märz mrz maart mrt",
    "april",
    "may mai mei",
    "june juni",
    "july juli",
    "august augustus",
    "september sept",
    "october oktober",
    "november",
    "december dezember",
)
_MONTHS = {
    spelling: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for spelling in (name, name[:3])
}
_FLAGS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "x", "wahr", "waar", "vrai", "ja"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "falsch", "onwaar", "faux", "nein", "nee"), False),
}
_KINDS = {
    **dict.fromkeys(("c", "ce", "call", "calls", "calloption"), "call"),
    **dict.fromkeys(("p", "pe", "put", "puts", "putoption"), "put"),
    **dict.fromkeys(("f", "fut", "future", "futures", "ssf", "xx", "futstk"), "future"),
    **dict.fromkeys(("dividendfuture", "dividendfutures", "divfuture", "divfut", "ssdf"), "dividend_future"),
    "anyfuture": "any future",
}
_SIDES = {
    **dict.fromkeys(("b", "buy", "l", "long", "kauf", "koop", "achat"), "buy"),
    **dict.fromkeys(("s", "sell", "short", "verkauf", "verkoop", "vente"), "sell"),
}
_UNITS = {"contract": "contracts", "lot": "contracts", "share": "shares"}
_CURRENCY_SIGNS = {"€": "EUR", "$": "USD", "£": "GBP"}
_GUARDED = re.compile(r"'+[=+\-@]")
"""Text with an apostrophe in front, to keep a spreadsheet from taking it for a formula."""
_FLOAT32_BITS = 24
_FLOAT32_EXACT_DIGITS = 6


ANY_FUTURE = "any future"
"""The kind that a layout gives if it cannot tell a dividend future from another."""


class Ambiguous(NeedsOptions):
    """A cell has two readings. That is a doubt about the whole file, so it stops the run."""


class Month(NamedTuple):
    """A contract month, which stands for a day once its venue is known."""

    year: int
    month: int


def tidy(cell: str) -> str:
    """Removes invisible characters, and the space around a cell."""
    return cell.translate(_INVISIBLE).strip()


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or says so with a dash, "n/a" or the like."""
    text = tidy(cell)
    return not text or text.lower() in _BLANKS


def squeezed(text: str) -> str:
    """Keeps only the letters and digits, in lower case, so that headings and words can be compared."""
    return "".join(filter(str.isalnum, text.lower()))


def name(cell: str) -> str:
    """Reads free text, such as an account's name. Raises `ValueError` if a spreadsheet has rounded it."""
    text = tidy(cell)
    if re.fullmatch(r"[0-9]([.,][0-9]+)?[eE]\+[0-9]+", text):
        raise ValueError(f"{quoted(text)} is a code that a spreadsheet has rounded; format the column as text")
    return text[1:] if _GUARDED.match(text) else text


def code(cell: str) -> str:
    """Reads a code in capitals, with no spaces. A comma can only be the decimal mark of a package's weight."""
    return re.sub(r"(:[0-9]+),", r"\1.", "".join(tidy(cell).upper().split()))


def currency(cell: str) -> str:
    """Reads a currency's code. GBp, with its small p, is pence."""
    return {"GBp": "GBX", "€": "EUR"}.get(tidy(cell)) or code(cell)


def currency_beside(cell: str) -> str | None:
    """The currency that a number's own sign or code gives it."""
    found = _MONEY.search(tidy(cell).lstrip("-'"))
    if found is None:
        return None
    sign = found[0].strip()
    return _CURRENCY_SIGNS.get(sign, sign)


def flag(cell: str) -> bool:
    """Reads a yes or a no. Raises `ValueError`."""
    return _choice(cell, _FLAGS.get(tidy(cell).lower()), "true or false")


def kind(cell: str) -> str:
    """Reads a kind of contract. Raises `ValueError`."""
    return _choice(cell, _KINDS.get(squeezed(cell)), "call, put, future or dividend_future")


def side(cell: str) -> str:
    """Reads "buy" or "sell". Raises `ValueError`."""
    return _choice(cell, _SIDES.get(squeezed(cell)), "buy or sell")


def unit(cell: str) -> str:
    """Reads what a quantity counts. Raises `ValueError`."""
    return _choice(cell, _UNITS.get(squeezed(cell).removesuffix("s")), "contracts or shares")


def _choice(cell: str, found: T | None, choices: str) -> T:
    if found is None:
        raise ValueError(f"{quoted(tidy(cell))} is not {choices}")
    return found


def from_single_precision(number: str) -> str:
    """The shortest decimal that is stored as the same 32-bit float: 40.02000045776367 was 40.02."""
    value = Fraction(number)
    places = len(number.partition(".")[2])
    if places < _FLOAT32_EXACT_DIGITS or value <= 0:
        return number
    # Scaling up first lets `bit_length` find the binary exponent of a value below 1.
    exponent = int(value * 2**64).bit_length() - 64
    float_spacing = Fraction(2) ** (exponent - _FLOAT32_BITS)
    last_digit = Fraction(1, 10**places)
    reach = (float_spacing + last_digit) / 2
    shortest_first = (rounded(value, decimals) for decimals in range(places + 1))
    return next(plain(near) for near in shortest_first if abs(Fraction(near) - value) <= reach)


def _sign_and_digits(cell: str) -> tuple[str, str]:
    text = _MONEY.sub("", tidy(cell).removeprefix("'").replace("−", "-"))
    if text.startswith("(") and text.endswith(")"):
        return "-", text[1:-1]
    if text.startswith("-") or text.endswith("-"):
        return "-", _MONEY.sub("", text[1:] if text.startswith("-") else text[:-1]).strip()
    return "", text.removeprefix("+")


def _read_as(digits: str, mark: str) -> str | None:
    """The number, if it is well formed with this decimal mark."""
    whole, _, fraction = digits.partition(mark)
    if _GROUPED.fullmatch(whole):
        whole = re.sub(r"\D", "", whole)
    if not re.fullmatch("[0-9]{1,80}", whole + fraction):
        return None
    return f"{whole or 0}.{fraction}" if fraction else whole


class Conventions:
    """How one file writes numbers and dates. Only a cell with two readings makes it look at the other cells."""

    def __init__(
        self,
        options: ReadOptions,
        numbers: Callable[[], Iterable[str]],
        dates: Callable[[], Iterable[str]],
        usual_mark: str | None = None,
        layout: Layout | None = None,
    ) -> None:
        """The layout's habits settle only what the file's own cells leave open: a spreadsheet may have changed them."""
        self._options = options
        self._numbers = numbers
        self._dates = dates
        self._usual_mark = usual_mark
        self._layout_mark = layout.decimal_mark if layout else None
        self._layout_order = layout.date_order if layout else None

    def number(self, cell: str) -> str:
        """Reads a number, and spells it with a decimal point and no grouping. Raises `ValueError` or `Ambiguous`."""
        if cell.isascii() and cell.isdigit():
            return cell
        if cell.startswith(TYPED):
            return plain(Decimal(cell[1:]))
        sign, digits = _sign_and_digits(cell)
        if _EXPONENT.fullmatch(digits):
            return sign + plain(Decimal(digits.replace(",", ".")))
        marks = [".", ","]
        if _EITHER_WAY.fullmatch(digits):
            # The option serves several files, so it settles only what has two readings.
            marks = [self._options.decimal_mark or self._mark(cell)]
        for mark in marks:
            if (number := _read_as(digits, mark)) is not None:
                return sign + number
        raise ValueError(f"{quoted(tidy(cell))} is not a number")

    def whole_number(self, cell: str) -> int:
        """Reads a number that has no fraction. Raises `ValueError` or `Ambiguous`."""
        number = Decimal(self.number(cell))
        if number.adjusted() > 18 or number != int(number):
            raise ValueError(f"{quoted(tidy(cell))} is not a whole number of a usable size")
        return int(number)

    def _mark(self, cell: str) -> str:
        if self._layout_mark and self._layout_mark == self._usual_mark:
            return self._layout_mark
        if len(self._marks_seen) == 1:
            return next(iter(self._marks_seen))
        if not self._marks_seen and self._layout_mark and self._layout_mark in cell:
            return self._layout_mark
        if not self._marks_seen and self._usual_mark and self._usual_mark in cell:
            return self._usual_mark
        raise Ambiguous(
            f"{quoted(tidy(cell))} could have a decimal mark or a thousands separator, and the file's other numbers do "
            "not settle it; pass --decimal-mark point or --decimal-mark comma",
            "--decimal-mark",
            "MARK",
        )

    @cached_property
    def _marks_seen(self) -> set[str]:
        seen = set()
        for cell in self._numbers():
            _, digits = _sign_and_digits(cell)
            fitting = [mark for mark in ".," if _read_as(digits, mark) is not None]
            if len(fitting) == 1 and not cell.startswith(TYPED):
                seen.add(fitting[0])
        return seen

    def expiry(self, cell: str) -> date | Month:
        """Reads a contract month or a day. Raises `ValueError` or `Ambiguous`."""
        text = tidy(cell).removeprefix("'").lower()
        for form in _CONTRACT_MONTHS:
            found = form.fullmatch(text)
            if not found:
                continue
            year = int(found["year"])
            if year < 100:
                year += 2000
            month = int(found["month"]) if found["month"].isdigit() else _MONTHS.get(found["month"])
            if month and month <= 12 and 1970 <= year < 2200:
                return Month(year, month)
        return self.day(cell)

    def day(self, cell: str) -> date:
        """Reads a date in any of the usual forms. Raises `ValueError` or `Ambiguous`."""
        year, month, day = self._year_month_day(cell)
        century = 2000 if len(year) <= 2 else 0
        try:
            return date(century + int(year), int(month), int(day))
        except ValueError:
            raise ValueError(f"{quoted(tidy(cell))} is not a day in the calendar") from None

    def _year_month_day(self, cell: str) -> tuple[str, str, str]:
        text = _without_clock(cell)
        if found := _YEAR_FIRST.fullmatch(text):
            return found["year"], found["month"] or found["packed_month"], found["day"] or found["packed_day"]
        if found := _YEAR_LAST.fullmatch(text):
            parts = dict(zip(self._order(found), found.group("first", "second", "last"), strict=True))
            return parts["y"], parts["m"], parts["d"]
        for form in (_DAY_THEN_MONTH, _MONTH_THEN_DAY):
            found = form.fullmatch(text)
            if found and found["month"] in _MONTHS:
                return found["year"], str(_MONTHS[found["month"]]), found["day"]
        if re.fullmatch(r"\d{5}", text):
            raise ValueError(f"{quoted(text)} looks like a spreadsheet's day number; format the column as dates")
        raise ValueError(f"{quoted(tidy(cell))} is not a date such as 2022-12-19, 19.12.2022 or 19-Dec-22")

    def _order(self, found: re.Match[str]) -> str:
        if self._options.date_order:
            return self._options.date_order
        if found["mark"] == ".":
            return "dmy"
        if found["mark"] == "-" and len(found["last"]) == 2:
            cause = f"{quoted(found[0])} could start or end with its year; pass --date-order dmy, mdy or ymd"
            raise Ambiguous(cause, "--date-order", "ORDER")
        orders = _orders_fitting(found)
        if len(orders) == 1 or int(found["first"]) == int(found["second"]):
            return orders[0]
        if len(self._orders_seen) == 1:
            return next(iter(self._orders_seen))
        if not self._orders_seen and self._layout_order:
            return self._layout_order
        raise Ambiguous(
            f"{quoted(found[0])} could be day first or month first, and the file's other dates do not settle it; "
            "pass --date-order dmy or --date-order mdy",
            "--date-order",
            "ORDER",
        )

    @cached_property
    def _orders_seen(self) -> set[str]:
        matches = (_YEAR_LAST.fullmatch(_without_clock(cell)) for cell in self._dates())
        fitting = (_orders_fitting(found) for found in matches if found and found["mark"] != ".")
        return {orders[0] for orders in fitting if len(orders) == 1}


def _orders_fitting(found: re.Match[str]) -> list[str]:
    if int(found["first"]) > 12:
        return ["dmy"]
    if int(found["second"]) > 12:
        return ["mdy"]
    return ["dmy", "mdy"]


def _without_clock(cell: str) -> str:
    text = " ".join(tidy(cell).removeprefix("'").split())
    clock = _CLOCK.search(text[:60])
    if clock and clock["zone"] and re.search("[1-9]", clock[0].removesuffix(clock["zone"])):
        raise ValueError(f"{quoted(text)} is a moment in a time zone, which may fall on another day; give the date")
    return (text[: clock.start()] if clock else text).strip().lower()
