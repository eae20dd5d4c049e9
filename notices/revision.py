"""Puts the exchange's figures on an event, once each has been checked against the ratio."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any

from pydantic import ValidationError

from ..engine.exact import rounded
from ..engine.ratios import Implausible, MissingClose, MissingTerms, Price, computed_ratio
from ..engine.rulebook import Rulebook
from ..schemas.errors import describe
from ..schemas.event import FIGURES, Event, PublishedRow
from ..schemas.fields import plain
from ..schemas.stated_figures import StatedFigures
from .draft import Draft
from .result_post import ResultPost
from .source import Line

_MATCHED_ON = tuple(name for name in PublishedRow.model_fields if name not in FIGURES)
_LOT_TOLERANCE = Fraction(2, 10_000)
_ROUNDING_TOLERANCE = Fraction(51, 100)
"""In units of a figure's last digit: just over a half."""
_RATIO_PLACES = 8
_STRIKE_PLACES = 10
_WRONG_SIGN = "this payment's sign does not fit the rounding of the lot"
_PRICE_PLACES = 3

_TOTAL = re.compile(r"(?i)(grand |sub-? ?)?(totals?|totaal|totale|summe|gesamt|sum):?")


def ratio_from_terms(event: Event, post: ResultPost) -> Decimal | None:
    """Our own ratio, from the event's terms and the post's close. None if they give none."""
    rules = Rulebook.standard().rules(event.venue, event.effective_date or date.max)
    close = Price(Fraction(post.close), post.currency) if post.close and post.currency else None
    if rules is None:
        return None
    with suppress(Implausible, MissingClose, MissingTerms):
        exact = computed_ratio(event, close, rules).value
        return rounded(exact, rules.ratio_decimals) if exact else None
    return None


def with_figures(event: Event, post: ResultPost, draft: Draft) -> dict[str, Any]:
    """The event's `ratio` and `published` from now on. A result can come in parts, so earlier rows stay."""
    ours = ratio_from_terms(event, post)
    ratio = post.ratio or event.ratio
    line = post.lines.get("ratio")
    if line and ours and post.ratio and abs(ours - post.ratio) > _unit(post.ratio, _RATIO_PLACES):
        cause = f"the R-factor disagrees with the event's terms, which give {plain(ours)}; is this its result?"
        draft.doubt(cause, line)
    earlier = event.published
    if earlier and event.ratio not in (None, ratio):
        draft.warnings.append("the ratio has changed, so the figures published before are dropped")
        earlier = ()
    stated = list(for_products(post, event.products, draft))
    all_values = [dict(row) for row in earlier] + [row.values for row in stated]
    checker = _Checker(ratio or ours, post, draft, all_values)
    rows = {_identity(row): row for row in earlier}
    fresh: dict[tuple[object, ...], PublishedRow] = {}
    for each in stated:
        try:
            values = checker.checked(each)
            if not values:
                continue
            new = PublishedRow(**values)
        except ValidationError as error:
            draft.ask(describe(error), "correct the line", [_line_of(each)])
            continue
        if fresh.setdefault(_identity(new), new) != new:
            draft.ask("it gives one series two different figures", "correct one of them", [_line_of(each)])
    if checker.left_out:
        places = ", ".join(dict.fromkeys(checker.left_out))
        draft.warnings.append(
            f"{places}: these cannot be checked against the ratio or tied to one series, so ours stand"
        )
    return {"ratio": ratio, "published": [*(rows | fresh).values()]}


def for_products(post: ResultPost, products: Mapping[str, str], draft: Draft | None = None) -> Iterator[StatedFigures]:
    """The post's rows for these products.

    A row that names no product is for all of its kind. A row that names another product is doubted.
    """
    for row in post.rows:
        code = _as_the_event_spells_it(row.values.get("product"), products)
        if code and code not in products and _TOTAL.fullmatch(code):
            continue
        if not code:
            yield from _for_each_of_its_kind(row, post, products, draft)
        elif code not in products:
            if draft:
                draft.doubt(f"{code} is not among the event's products, so its figures are left out", _line_of(row))
        elif products[code] != "option" and _has_a_strike(row):
            if draft:
                draft.doubt(f"{code} is no option, so these figures of an option are left out", _line_of(row))
        else:
            yield row._replace(values=row.values | {"product": code})


def _as_the_event_spells_it(code: str | None, products: Mapping[str, str]) -> str | None:
    if code is None or code in products:
        return code
    alike = [product for product in products if product.casefold() == code.casefold()]
    return alike[0] if len(alike) == 1 else code


def _for_each_of_its_kind(
    row: StatedFigures, post: ResultPost, products: Mapping[str, str], draft: Draft | None
) -> Iterator[StatedFigures]:
    """Repeats a row that names no product for each adjusted product that its figures could be for."""
    is_of_options = _has_a_strike(row) or row.values.get("version") is not None
    is_of_futures = "new_settlement_price" in row.values and not row.values.get("strike")
    fitting = []
    for code, kind in products.items():
        is_of_another_kind = is_of_futures if kind == "option" else is_of_options
        if not is_of_another_kind and code not in post.not_adjusted:
            fitting.append(code)
    if draft and is_of_futures and len(fitting) > 1:
        draft.warnings.append(f"{row.place} does not say which future it is for, so our own figure stands")
    elif draft and not fitting:
        draft.warnings.append(f"{row.place} is for none of the event's products, so it is left out")
    else:
        for code in fitting:
            yield row._replace(values=row.values | {"product": code, "is_for_any": True})


def _has_a_strike(row: StatedFigures) -> bool:
    return bool(row.values.get("strike") or row.values.get("lepo"))


def _line_of(row: StatedFigures) -> Line:
    return Line(row.place, row.text)


def _identity(row: PublishedRow) -> tuple[object, ...]:
    """The series that a row matches, and which figures it gives. A later row with the same identity replaces it."""
    series = [getattr(row, name) for name in _MATCHED_ON]
    missing_figures = [getattr(row, name) is None for name in FIGURES]
    return *series, *missing_figures


def _unit(number: Decimal, most_places: int) -> Decimal:
    """One unit of the number's last printed digit, counting at most so many decimals."""
    return Decimal(1).scaleb(max(int(number.as_tuple().exponent), -most_places))


class _Checker:
    """Checks the exchange's figures against the ratio.

    Each check returns the fault that it finds, "" if the figure is right, or None if it cannot be checked.
    """

    def __init__(self, ratio: Decimal | None, post: ResultPost, draft: Draft, rows: list[dict[str, Any]]) -> None:
        self._ratio = Fraction(ratio) if ratio else None
        self._post = post
        self._draft = draft
        self.left_out: list[str] = []
        self._versions: dict[tuple[str, object], set[int | None]] = defaultdict(set)
        self._sizes: dict[tuple[object, ...], set[tuple[Decimal | None, Decimal]]] = defaultdict(set)
        for row in rows:
            if row.get("new_strike"):
                self._versions[row["product"], row.get("strike")].add(row.get("version"))
            if row.get("new_lot_size"):
                self._sizes[self._class_of(row)].add((row.get("lot_size"), row["new_lot_size"]))

    def checked(self, stated: StatedFigures) -> dict[str, Any] | None:
        """The row to book, if there is one."""
        values = {name: value for name, value in stated.values.items() if value is not None}
        is_for_any = values.pop("is_for_any", False)
        old_price = values.pop("settlement_price", None)
        lepo = values.get("lepo")
        new_price = values.get("new_settlement_price")
        faults = [
            self._scaled("strike", values.get("strike"), values.get("new_strike"), _STRIKE_PLACES, lepo),
            self._scaled("settlement price", old_price, new_price, _PRICE_PLACES, lepo),
            self._lot(values) if "new_lot_size" in values else "",
        ]
        if self._post.is_a_table and not self._post.ratio:
            faults = []  # It has no ratio of its own. Where ours differ, that is warned of as they are booked.
        if "per_contract" in values:
            faults.append(self._payment(values))
        is_a_loose_price = new_price is not None and not (old_price and "expiry" in values)
        if None in faults or (is_a_loose_price and not self._post.is_a_table):
            self.left_out.append(stated.place)
            return None
        if fault := next(filter(None, faults), None):
            otherwise = "--set payment_sign=reversed" if fault == _WRONG_SIGN else ""
            self._draft.doubt(f"{fault}; if the line is accepted, our own figure stands", _line_of(stated), otherwise)
            return None
        # By its version alone, a position with another lot than the exchange's is warned of, and not passed over.
        is_one_class = "version" in values and not is_for_any and len(self._sizes[self._class_of(values)]) == 1
        if is_one_class:
            values.pop("lot_size", None)
        return values

    @staticmethod
    def _class_of(row: Mapping[str, Any]) -> tuple[object, ...]:
        return row["product"], row.get("version"), bool(row.get("lepo"))

    def _scaled(self, name: str, old: Decimal | None, new: Decimal | None, places: int, lepo: object) -> str:
        if old is None or new is None or self._ratio is None or lepo:
            return ""
        exact = Fraction(old) * self._ratio
        if abs(exact - Fraction(new)) <= Fraction(_unit(new, places)) * _ROUNDING_TOLERANCE:
            return ""
        return f"the {name} {plain(old)} times the ratio is {plain(rounded(exact, 4))}, and not {plain(new)}"

    def _lot(self, values: dict[str, Any]) -> str | None:
        """Checks a new lot size, and fills in the old one where the new one implies it."""
        factor = self._factor(values)
        new = Fraction(values["new_lot_size"])
        if factor is None:
            return "" if "lot_size" in values or "version" in values or self._ratio is None else None
        if "lot_size" not in values:
            # It gives only the new size, so the old one must come out as a standard, whole lot.
            standard = round(new * factor)
            is_whole = new.denominator == 1
            tolerance = Fraction(1, 2) if is_whole else _LOT_TOLERANCE
            if standard and abs(standard / factor - new) <= tolerance:
                if not is_whole and "strike" not in values:
                    values["lot_size"] = Decimal(standard)
                return ""
            return "" if "strike" in values else None
        exact = Fraction(values["lot_size"]) / factor
        is_kept = values["lot_size"] == values["new_lot_size"] and not self._post.lines
        if is_kept or abs(exact - new) <= _LOT_TOLERANCE or new == rounded(exact, 0):
            return ""
        return (
            f"the lot {plain(values['lot_size'])} over the ratio is {plain(rounded(exact, 4))}, "
            f"and not {plain(values['new_lot_size'])}"
        )

    def _factor(self, values: Mapping[str, Any]) -> Fraction | None:
        """What the lot is divided by: the ratio, or for a LEPO the change in its intrinsic value."""
        if not values.get("lepo") or self._ratio is None:
            return self._ratio
        strike = Fraction(self._post.lepo_strike)
        close = Fraction(self._post.close or 0)
        adjusted_close = close * self._ratio
        if min(close, adjusted_close) <= strike:
            return None
        return (adjusted_close - strike) / (close - strike)

    def _payment(self, values: dict[str, Any]) -> str | None:
        """Checks a payment against the rounding of the lot. It also fills in the version and applies `payment_sign`."""
        if self._draft.given.get("payment_sign") == "reversed":
            values["per_contract"] = -values["per_contract"]
        versions = self._versions.get((values["product"], values.get("strike")), set())
        if "version" not in values and len(versions) > 1:
            return None
        if "version" not in values and versions - {None}:
            (values["version"],) = versions
        if self._versions and not versions and "strike" in values and not values.get("lepo") and self._post.lines:
            return f"the strike {plain(values['strike'])} is not among the old strikes"
        sizes = self._sizes[self._class_of(values)] or self._sizes[self._class_of(values | {"version": None})]
        factor = self._factor(values)
        lost = {Fraction(old) - Fraction(new) * factor for old, new in sizes if old and factor}
        if len(lost) != 1 or not values["per_contract"]:
            return ""
        shares = lost.pop()
        paid = Fraction(values["per_contract"])
        if shares * paid <= 0:
            return _WRONG_SIGN
        most_per_share = 2 * Fraction(max(self._post.close or 0, values.get("strike", 0)))
        if self._post.close and paid / shares > most_per_share:
            return "this payment is too large for the rounding of the lot"
        return ""
