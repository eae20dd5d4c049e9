"""Puts the exchange's figures on an event, once each has been checked against the ratio."""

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
from ..schemas.results import StatedFigures
from .draft import Draft
from .result_post import ResultPost
from .source import Line

_MATCHED_ON = tuple(name for name in PublishedRow.model_fields if name not in FIGURES)


def ratio_from_terms(event: Event, post: ResultPost) -> Decimal | None:
    rules = Rulebook.standard().rules(event.venue, event.effective_date or date.max)
    close = Price(Fraction(post.close), post.currency) if post.close and post.currency else None
    with suppress(Implausible, MissingClose, MissingTerms):
        exact = rules and computed_ratio(event, close, rules).value
        return rounded(exact, rules.ratio_decimals) if rules and exact else None
    return None


def with_figures(event: Event, post: ResultPost, draft: Draft) -> dict[str, Any]:
    """The event's `ratio` and `published` from now on. A result can come in parts, so earlier rows stay."""
    ours = ratio_from_terms(event, post)
    ratio, line = post.ratio or event.ratio, post.lines.get("ratio")
    if line and ours and post.ratio and abs(ours - post.ratio) > _unit(post.ratio, 8):
        cause = f"the R-factor disagrees with the event's terms, which give {plain(ours)}; is this its result?"
        draft.doubt(cause, line)
    earlier = event.published
    if earlier and event.ratio not in (None, ratio):
        draft.warnings.append("the ratio has changed, so the figures published before are dropped")
        earlier = ()
    stated = list(for_products(post, event.products, draft))
    checker, rows = (
        _Checker(ratio or ours, post, draft, [*(dict(row) for row in earlier), *(s.values for s in stated)]),
        {},
    )
    for row in earlier:
        rows[_identity(row)] = row
    fresh: dict[object, PublishedRow] = {}
    for each in stated:
        try:
            new = (values := checker.checked(each)) and PublishedRow(**values)
        except ValidationError as error:
            draft.ask(describe(error), "correct the line", [Line(each.place, each.text)])
            continue
        if new and fresh.setdefault(_identity(new), new) != new:
            draft.ask("it gives one series two different figures", "correct one of them", [Line(each.place, each.text)])
    if checker.left_out:
        places = ", ".join(dict.fromkeys(checker.left_out))
        draft.warnings.append(
            f"{places}: these cannot be checked against the ratio or tied to one series, so ours stand"
        )
    return {"ratio": ratio, "published": [*(rows | fresh).values()]}


def for_products(post: ResultPost, products: Mapping[str, str], draft: Draft | None = None) -> Iterator[StatedFigures]:
    """A row that names no product is for all of its kind. A row that names another product is doubted."""
    for row in post.rows:
        values = row.values
        is_of_options = any(values.get(name) for name in ("strike", "lepo")) or values.get("version") is not None
        is_of_futures = "new_settlement_price" in values and not values.get("strike")
        if (code := values.get("product", "")) in products:
            if not (is_of_options and products[code] != "option" and (values.get("strike") or values.get("lepo"))):
                yield row
            elif draft:
                draft.doubt(f"{code} is no option, so these figures of an option are left out", Line(*row[:2]))
        elif code and draft:
            draft.doubt(f"{code} is not among the event's products, so its figures are left out", Line(*row[:2]))
        elif not code:
            fitting = [
                each for each, kind in products.items() if not (is_of_futures if kind == "option" else is_of_options)
            ]
            fitting = [each for each in fitting if each not in post.not_adjusted]
            if draft and is_of_futures and len(fitting) > 1:
                draft.warnings.append(f"{row.place} does not say which future it is for, so our own figure stands")
            elif draft and not fitting:
                draft.warnings.append(f"{row.place} is for none of the event's products, so it is left out")
            else:
                yield from (row._replace(values=values | {"product": each, "is_for_any": True}) for each in fitting)


def _identity(row: PublishedRow) -> tuple[object, ...]:
    return *(getattr(row, name) for name in _MATCHED_ON), *(getattr(row, name) is None for name in FIGURES)


def _unit(number: Decimal, most_places: int) -> Decimal:
    """Of its last printed digit."""
    return Decimal(1).scaleb(max(int(number.as_tuple().exponent), -most_places))


class _Checker:
    def __init__(self, ratio: Decimal | None, post: ResultPost, draft: Draft, rows: list[dict[str, Any]]) -> None:
        self._ratio, self._post, self._draft = Fraction(ratio) if ratio else None, post, draft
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
        is_for_any, old_price = values.pop("is_for_any", False), values.pop("settlement_price", None)
        faults = [
            self._scaled("strike", values.get("strike"), values.get("new_strike"), 10, values.get("lepo")),
            self._scaled("settlement price", old_price, values.get("new_settlement_price"), 3, values.get("lepo")),
            self._lot(values) if "new_lot_size" in values else "",
            self._payment(values) if "per_contract" in values else "",
        ]
        if self._post.is_a_table and not self._post.ratio:
            faults[:3] = []  # It has no ratio of its own. Where ours differ, that is warned of as they are booked.
        elif not self._post.is_a_table and "new_settlement_price" in values and not (old_price and "expiry" in values):
            faults.append(None)
        if None in faults:
            self.left_out.append(stated.place)
            return None
        if fault := next(filter(None, faults), None):
            cause, line = f"{fault}; if the line is accepted, our own figure stands", Line(stated.place, stated.text)
            self._draft.doubt(cause, line, "--set payment_sign=reversed" * ("sign" in fault))
            return None
        # By its version alone, a position with another lot than the exchange's is warned of, and not passed over.
        is_one_class = "version" in values and not is_for_any and len(self._sizes[self._class_of(values)]) == 1
        return {name: value for name, value in values.items() if name != "lot_size" or not is_one_class}

    @staticmethod
    def _class_of(row: Mapping[str, Any]) -> tuple[object, ...]:
        return row["product"], row.get("version"), bool(row.get("lepo"))

    def _scaled(self, name: str, old: Decimal | None, new: Decimal | None, places: int, lepo: object) -> str:
        if old is None or new is None or self._ratio is None or lepo:
            return ""
        exact = Fraction(old) * self._ratio
        if abs(exact - Fraction(new)) <= Fraction(_unit(new, places)) * Fraction(51, 100):
            return ""
        return f"the {name} {plain(old)} times the ratio is {plain(rounded(exact, 4))}, and not {plain(new)}"

    def _lot(self, values: dict[str, Any]) -> str | None:
        factor, new = self._factor(values), Fraction(values["new_lot_size"])
        if factor is None:
            return "" if "lot_size" in values or "version" in values or self._ratio is None else None
        if "lot_size" not in values:
            # It gives only the new size, so the old one must come out as a standard, whole lot.
            standard = round(new * factor)
            if standard and abs(standard / factor - new) <= (Fraction(1, 2) if new.denominator == 1 else _CLOSE):
                is_plain = new.denominator > 1 or "strike" in values
                values.update({"lot_size": Decimal(standard)} if is_plain and "strike" not in values else {})
                return ""
            return "" if "strike" in values else None
        exact = Fraction(values["lot_size"]) / factor
        is_kept = values["lot_size"] == values["new_lot_size"] and not self._post.lines
        if is_kept or abs(exact - new) <= _CLOSE or new == rounded(exact, 0):
            return ""
        figures = values["lot_size"], rounded(exact, 4), values["new_lot_size"]
        return "the lot {} over the ratio is {}, and not {}".format(*map(plain, figures))

    def _factor(self, values: Mapping[str, Any]) -> Fraction | None:
        if not values.get("lepo") or self._ratio is None:
            return self._ratio
        strike, close = Fraction(1, 1 if self._post.currency == "GBX" else 100), Fraction(self._post.close or 0)
        return (close * self._ratio - strike) / (close - strike) if min(close, close * self._ratio) > strike else None

    def _payment(self, values: dict[str, Any]) -> str | None:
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
        shares, paid = lost.pop(), Fraction(values["per_contract"])
        if shares * paid <= 0:
            return "this payment's sign does not fit the rounding of the lot"
        most = 2 * Fraction(max(self._post.close or 0, values.get("strike", 0)))
        return (
            "this payment is too large for the rounding of the lot" if self._post.close and paid / shares > most else ""
        )


_CLOSE = Fraction(2, 10_000)
