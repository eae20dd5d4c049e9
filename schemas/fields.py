"""The value types that records share, each checked when made."""

import re
from collections.abc import Callable
from datetime import date, datetime
from decimal import Context, Decimal, InvalidOperation
from functools import cache, lru_cache, partial
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    StringConstraints,
    TypeAdapter,
)
from stdnum.isin import calc_check_digit

from .errors import quoted

PRECISION = 38
SCALE = 10
"""Every decimal travels as Avro decimal(38, 10)."""
NUMBER_DIGITS = 12
"""Digits before the point in a price, strike, lot or ratio."""
MAX_COUNT = 10**12
FIRST_DATE = date(1970, 1, 1)
LAST_DATE = date(2199, 12, 31)

_WIDE = Context(prec=200, traps=[InvalidOperation])
_ONE = Decimal(1)
_NUMBER = re.compile(r"[+-]?([0-9]{1,40}(\.[0-9]{0,40})?|\.[0-9]{1,40})([eE][+-]?[0-9]{1,3})?")
_VENUE_SYNONYMS = {"XAMS": "XEUE", "XPAR": "XMON", "XBRU": "XBRD", "OCC": "OPRA"}


class Model(BaseModel):
    """An immutable record that refuses fields it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


M = TypeVar("M", bound=Model)


def trusted(model: type[M], values: dict[str, Any]) -> M:
    """A model from all of its fields' values, each checked before. It takes a tenth of `model_construct`'s time."""
    record = object.__new__(model)
    object.__setattr__(record, "__dict__", values)
    object.__setattr__(record, "__pydantic_fields_set__", _field_names(model))
    object.__setattr__(record, "__pydantic_extra__", None)
    object.__setattr__(record, "__pydantic_private__", None)
    return record


@cache
def _field_names(model: type[Model]) -> set[str]:
    return set(model.model_fields)


@cache
def field_check(model: type[Model], name: str) -> Callable[[Any], Any]:
    """What the model does to one field alone. It raises `ValidationError`."""
    return TypeAdapter(model.model_fields[name].rebuild_annotation()).validator.validate_python


def plain(number: Decimal) -> str:
    """A decimal as people write it, never with an exponent."""
    return format(number, "f")


@lru_cache(maxsize=50_000)
def as_text(value: date | Decimal) -> str:
    """A date or a number as text. It is cached, as dates and strikes recur in every series' name."""
    return plain(trimmed(value)) if isinstance(value, Decimal) else str(value)


def from_units(units: int, places: int = SCALE) -> Decimal:
    """`units` × 10^-places, without trailing zeros."""
    return trimmed(Decimal(units).scaleb(-places, _WIDE))


def to_units(number: Decimal) -> int:
    """A decimal as a whole number of the smallest units that a record can carry."""
    return int(number.scaleb(SCALE, _WIDE))


def trimmed(number: Decimal) -> Decimal:
    """A number without trailing zeros, so that 1.20 from a file and 1.2000000000 from Avro give the same output."""
    if not number:
        return Decimal(0)
    if number == _WIDE.to_integral_value(number):
        return _WIDE.quantize(number, _ONE)
    return _WIDE.normalize(number)


def _exact(value: object, digits: int) -> Decimal:
    if isinstance(value, Decimal):
        number = value
    elif type(value) is int or (isinstance(value, str) and _NUMBER.fullmatch(value)):
        number = Decimal(value)
    elif isinstance(value, float):
        raise ValueError(f"{value} is a float; give a Decimal or a string")
    else:
        raise ValueError(f"{quoted(value)} is not a number")
    if not number.is_finite():
        raise ValueError(f"{quoted(value)} is not a number")
    return _within_limits(number, digits)


@lru_cache(maxsize=20_000)
def _within_limits(number: Decimal, digits: int) -> Decimal:
    if number and number.adjusted() >= digits:
        raise ValueError(f"{quoted(number)} has more than {digits} digits before the decimal point")
    scaled = number.scaleb(SCALE, _WIDE)
    has_underflowed = number != 0 and scaled == 0
    if scaled != _WIDE.to_integral_value(scaled) or has_underflowed:
        raise ValueError(f"{quoted(number)} has more than {SCALE} decimals")
    return trimmed(number)


def _number(value: object) -> Decimal:
    return _exact(value, NUMBER_DIGITS)


def check_positive(value: object) -> Decimal:
    """A value as a decimal above zero. Raises `ValueError`."""
    number = _number(value)
    if number <= 0:
        raise ValueError(f"{plain(number)} must be above zero")
    return number


def _not_negative(value: object) -> Decimal:
    number = _number(value)
    if number < 0:
        raise ValueError(f"{plain(number)} must not be negative")
    return number


def _day(value: object) -> date:
    if isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value):
        try:
            value = date.fromisoformat(value)
        except ValueError:
            raise ValueError(f"{quoted(value)} is not a day in the calendar") from None
    if not isinstance(value, date) or isinstance(value, datetime):
        raise ValueError(f"{quoted(value)} is not a date such as 2024-09-30")
    if not FIRST_DATE <= value <= LAST_DATE:
        raise ValueError(f"{value} is not between {FIRST_DATE.year} and {LAST_DATE.year}")
    return value


def _not_a_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"{quoted(value)} is not a whole number")
    return value


@lru_cache(maxsize=20_000)
def check_isin(text: str) -> str:
    """The text itself, if it is an ISIN with the right check digit. Raises `ValueError`."""
    if not re.fullmatch(r"[A-Z]{2}[A-Z0-9]{9}[0-9]", text):
        raise ValueError(f"{quoted(text)} is not an ISIN")
    if calc_check_digit(text[:-1]) != text[-1]:
        raise ValueError(f"{quoted(text)} has a wrong ISIN check digit")
    return text


def venue_of(code: str) -> str:
    """A venue's one standard code.

    Euronext's derivatives markets are often written as the share market beside them, and OPRA as OCC.
    """
    return _VENUE_SYNONYMS.get(code, code)


def _spelled(text: str, pattern: re.Pattern[str], what: str) -> str:
    if not pattern.fullmatch(text):
        raise ValueError(f"{quoted(text)} is not {what}")
    return text


def _spelling(pattern: str, what: str) -> AfterValidator:
    compiled = re.compile(pattern)
    return AfterValidator(lambda text: _spelled(text, compiled, what))


_AS_TEXT = PlainSerializer(plain, when_used="json")
Number = Annotated[Decimal, BeforeValidator(_number), _AS_TEXT]
Positive = Annotated[Decimal, BeforeValidator(check_positive), _AS_TEXT]
NotNegative = Annotated[Decimal, BeforeValidator(_not_negative), _AS_TEXT]
Amount = Annotated[Decimal, BeforeValidator(partial(_exact, digits=PRECISION - SCALE)), _AS_TEXT]
Day = Annotated[date, BeforeValidator(_day)]
Count = Annotated[int, Field(ge=0, le=MAX_COUNT), BeforeValidator(_not_a_flag)]
Places = Annotated[int, Field(ge=0, le=SCALE), BeforeValidator(_not_a_flag)]
Isin = Annotated[str, AfterValidator(check_isin)]
Market = Annotated[str, _spelling("[A-Z0-9]{4}|OCC", "a market identifier code of four capitals or digits")]
Currency = Annotated[str, _spelling("[A-Z]{3}", "a currency code of three capitals")]
MonthDay = Annotated[str, _spelling("(0[1-9]|1[0-2])-(0[1-9]|[12][0-9]|3[01])", "a month and day such as 12-24")]
# No control or invisible characters, and no space at either end.
Name = Annotated[
    str, StringConstraints(max_length=64, pattern=r"^[^\p{Cc}\p{Cf}\s]([^\p{Cc}\p{Cf}]*[^\p{Cc}\p{Cf}\s])?$")
]
EventId = Annotated[Name, _spelling("[^+]+", 'an event id: "+" is kept for joining ids')]
Prose = Annotated[str, StringConstraints(max_length=2000, pattern=r"^[^\p{Cc}]*$")]
Kind = Literal["call", "put", "future", "dividend_future"]
ProductKind = Literal["option", "future", "dividend_future"]
LotTreatment = Literal["single", "o_class", "keep_standard", "multiply_positions"]
