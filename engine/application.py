"""Takes one series through the day's events, and checks what comes out."""

from collections.abc import Iterable, Iterator
from functools import cache
from operator import attrgetter
from typing import Any

from pydantic import ValidationError

from ..schemas.adjustment import Adjustment, Finding
from ..schemas.deliverable import Deliverable
from ..schemas.errors import describe, quoted
from ..schemas.fields import M, Model, field_check, to_units, trusted
from ..schemas.memo import Memo
from ..schemas.outputs import AdjustedSeries, PaymentTerms
from ..schemas.position import Series
from . import near_misses, packages
from .contract import Cash, Change, Contract, Held, Rounding
from .methods import ARITHMETIC
from .outcome import Due, Leg, Outcome, digest, finding_on, series_id


def following_the_share(one_day: Iterable[Adjustment]) -> Iterator[Adjustment]:
    """A later event may name the share by the ISIN that an earlier one that day has just replaced."""
    became: dict[str, str] = {}
    for adjustment in one_day:
        event = adjustment.event
        if event.isin in became:
            yield adjustment.model_copy(update={"event": event.model_copy(update={"isin": became[event.isin]})})
        else:
            yield adjustment
        if event.new_isin:
            became[event.isin] = event.new_isin


class Application:
    """One series on its way through the day's events. If any event holds it, none applies."""

    def __init__(self, series: Series, adjustments: list[Adjustment]) -> None:
        self.series, self.adjustments, self.key = series, adjustments, series.key
        self.series_id = series_id(self.key)
        self.event_id = "+".join(adjustment.event_id for adjustment in adjustments)
        self.dues: list[Due] = []
        self.warnings: list[Finding] = []
        self.working: list[tuple[str, Rounding]] = []

    def outcome(self) -> Outcome:
        series = self.series
        if any(adjustment.status == "held" for adjustment in self.adjustments):
            return Outcome(self.key, self.event_id)
        contracts = [Contract(*_terms_of(series))]
        try:
            for adjustment in following_the_share(self.adjustments):
                changes = [self._change(contract, adjustment) for contract in contracts]
                contracts = [contract for change in changes for contract in change.contracts]
            ratio = changes[0].ratio if len(self.adjustments) == 1 else None
            legs = tuple(self._leg(contract, number, ratio) for number, contract in enumerate(contracts))
        except Held as held:
            return self._held(adjustment, held)
        except ValueError as error:
            cause = describe(error) if isinstance(error, ValidationError) else str(error)
            return self._held(adjustment, Held("out_of_range", f"its new terms are unusable ({cause}); check them"))
        except Exception as error:  # Whatever goes wrong with one series must hold that series alone.
            return self._held(adjustment, Held("unadjustable", f"exdate failed on it ({quoted(error)}); report this"))
        return Outcome(self.key, self.event_id, legs, tuple(self.dues), tuple(self.warnings), (), tuple(self.working))

    def _change(self, contract: Contract, adjustment: Adjustment) -> Change:
        if not contract.multiple:
            return Change((contract,))
        self._check(contract, adjustment)
        change = ARITHMETIC[adjustment.arithmetic](contract, self.series, adjustment)
        self.working += [(adjustment.event_id, step) for step in change.working]
        if change.cash and change.cash.per_contract:
            self.dues.append(self._due(change.cash, contract, adjustment))
        if change.differences:
            text = f"{self.key}: the exchange's {'; its '.join(change.differences)}; check the terms and the position"
            self.warnings.append(finding_on(adjustment, "warning", "figure_differs", text))
        if adjustment.event.published and (
            miss := near_misses.published_for_another(adjustment, contract, self.series)
        ):
            self.warnings.append(miss)
        if change.ratio and not change.contracts[0].multiple and not self.series.is_option:
            text = f"{self.key}: its lot size rounds to zero, so it is closed at its last settlement price"
            self.warnings.append(finding_on(adjustment, "warning", "future_closed", text))
        return change

    def _check(self, contract: Contract, adjustment: Adjustment) -> None:
        event, series = adjustment.event, self.series
        product = contract.product if contract.product in event.products else series.product
        if adjustment.effective_date != self.adjustments[0].effective_date:
            cause = "another event has the same last cum day and another effective date; correct one of them"
            raise Held("conflicting_events", cause, whole_event=True)
        if product != contract.product and event.rename.get(product, contract.product) != contract.product:
            cause = f"it renames {product}, which an earlier event that day has made {contract.product}; list that code"
            raise Held("conflicting_events", cause, whole_event=True)
        if product in event.delisted or (adjustment.open_interest and product in adjustment.idle_products):
            cause = f"{product} is delisted or has no open interest; correct the position, event or open interest"
            raise Held("open_interest_mismatch", cause)
        kind = "option" if series.is_option else series.kind
        is_listed = event.products.get(product) == kind or (
            product in event.products and adjustment.rules and adjustment.rules.shared_codes
        )
        is_on_it = event.isin in Deliverable.parse(contract.underlying).weights
        if not (is_listed and is_on_it) and (first := self._bringing_in(event.isin)):
            cause = (
                f"{first.event_id} brings its share into the deliverable of {series.product} that day. If it applies "
                "to that too, list the new root in it and give it the higher sequence; if not, give it the lower"
            )
            raise Held("conflicting_events", cause, whole_event=True)
        if not is_listed:
            raise Held("unlisted_product", f"the event lists no {kind} {product}; correct the position or the event")
        if not is_on_it:
            cause = f"it is on {contract.underlying} and the event is on {event.isin}; correct one of them"
            raise Held("underlying_mismatch", cause)
        if adjustment.status == "awaiting_price":
            raise Held("missing_close", f"positions wait for {adjustment.waits_for}; publish it", whole_event=True)
        if adjustment.status == "awaiting_terms":
            cause = f"positions wait for {adjustment.waits_for}; send a higher revision"
            raise Held("missing_terms", cause, whole_event=True)

    def _bringing_in(self, share: str) -> Adjustment | None:
        found = (each for each in self.adjustments if each.method == "deliverable")
        return next((each for each in found if packages.joining(each.event) == share), None)

    def _due(self, cash: Cash, contract: Contract, adjustment: Adjustment) -> Due:
        old = self.series.__dict__
        values = {"event_id": adjustment.event_id, **{name: old[name] for name in _OLD_SERIES}}
        values.update(reason=cash.reason, per_contract=cash.per_contract, currency=cash.currency)
        values["value_date"] = adjustment.effective_date
        terms = _checked(PaymentTerms, values, ("per_contract", "value_date"))
        suffix = digest(self.series_id, adjustment.event_id, contract.product)
        return Due(terms, to_units(cash.per_contract), contract.multiple, suffix)

    def _leg(self, contract: Contract, number: int, ratio: object) -> Leg:
        series = self.series
        values = series.terms()
        values.update(zip(_CONTRACT_FIELDS, contract, strict=False))
        values.update(
            business_date=self.adjustments[0].effective_date,
            event_id=self.event_id,
            ratio=ratio,
            old_product=series.product,
            old_strike=series.strike,
            old_version=series.version,
            old_lot_size=series.lot_size,
            old_underlying=series.underlying,
        )
        new = _checked(AdjustedSeries, values, _NEW_TERMS)
        return Leg(new, contract.multiple, f"{self.series_id}.{number}")

    def _held(self, adjustment: Adjustment, held: Held) -> Outcome:
        subject = adjustment.event_id if held.whole_event else self.key
        found = (finding_on(adjustment, "held", held.code, f"{subject}: {held}"),)
        return Outcome(
            self.key, self.event_id, findings=() if held.whole_event else found, waits=found * held.whole_event
        )


_OLD_SERIES = ("venue", "product", "kind", "expiry", "strike", "version", "flex", "lepo")
_CONTRACT_FIELDS = Contract._fields[:-1]
_terms_of = attrgetter(*_CONTRACT_FIELDS)
_NEW_TERMS = (*_CONTRACT_FIELDS, "business_date", "ratio")


@cache
def _checks(model: type[Model], names: tuple[str, ...]) -> list[tuple[str, Memo[Any, Any]]]:
    return [(name, Memo(field_check(model, name), 20_000)) for name in names]


def _checked(model: type[M], values: dict[str, Any], new_fields: tuple[str, ...]) -> M:
    """Only the new fields need checking, and each of their values only once. Raises `ValidationError`."""
    try:
        for name, check in _checks(model, new_fields):
            values[name] = check[values[name]]
    except ValidationError:
        return model.model_validate(values)  # It names the field.
    return trusted(model, values)
