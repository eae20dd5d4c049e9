"""Takes one series through the day's events, and checks what comes out."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from functools import cache
from typing import Any

from pydantic import ValidationError

from ..schemas.adjustment import Adjustment, Finding
from ..schemas.errors import describe, quoted
from ..schemas.event import join_event_ids
from ..schemas.fields import M, Model, field_check, to_units, trusted
from ..schemas.memo import Memo
from ..schemas.outputs import AdjustedSeries, PaymentTerms
from ..schemas.position import Series
from . import near_misses, packages
from .contract import Cash, Change, Contract, Held, Rounding
from .methods import adjust_contract
from .methods.published import deliverable_for
from .outcome import Due, Leg, Outcome, finding_on, leg_id, payment_id, series_id
from .scaling import Rate, ShapeScalings

_OLD_SERIES = ("venue", "product", "kind", "expiry", "strike", "version", "flex", "lepo")
_CONTRACT_FIELDS = tuple(name for name in Contract._fields if name != "multiple")
_NEW_TERMS = (*_CONTRACT_FIELDS, "business_date", "ratio")


def following_the_share(one_day: Iterable[Adjustment]) -> Iterator[Adjustment]:
    """Gives a day's events, each naming its share by the ISIN that earlier ones that day have given it."""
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
        self._series = series
        self._adjustments = adjustments
        self._key = series.key
        self._series_id = series_id(self._key)
        self._event_id = join_event_ids(adjustment.event_id for adjustment in adjustments)
        self._dues: list[Due] = []
        self._warnings: list[Finding] = []
        self._working: list[tuple[str, Rounding]] = []

    def outcome(self) -> Outcome:
        if any(adjustment.status == "held" for adjustment in self._adjustments):
            return Outcome(self._key, self._event_id)
        contracts = [Contract.of(self._series)]
        try:
            for adjustment in following_the_share(self._adjustments):
                changes = [self._change(contract, adjustment) for contract in contracts]
                contracts = [contract for change in changes for contract in change.contracts]
            only_change = changes[0] if len(self._adjustments) == 1 else None
            ratio = only_change.ratio if only_change else None
            legs = tuple(self._leg(contract, number, ratio) for number, contract in enumerate(contracts))
        except Held as held:
            return self._held(adjustment, held)
        except ValueError as error:
            cause = describe(error) if isinstance(error, ValidationError) else str(error)
            return self._held(adjustment, Held("out_of_range", f"its new terms are unusable ({cause}); check them"))
        except Exception as error:  # Whatever goes wrong with one series must hold that series alone.
            return self._held(adjustment, Held("unadjustable", f"exdate failed on it ({quoted(error)}); report this"))
        return Outcome(
            self._key,
            self._event_id,
            legs=legs,
            dues=tuple(self._dues),
            findings=tuple(self._warnings),
            working=tuple(self._working),
            scalings=self._scalings(only_change),
        )

    def _scalings(self, only_change: Change | None) -> ShapeScalings | None:
        """Published rows go by the strike, and a future's price is held against the close, so neither has a shape."""
        if only_change is None or self._adjustments[0].event.published or not self._series.is_option:
            return None
        return only_change.scalings

    def _change(self, contract: Contract, adjustment: Adjustment) -> Change:
        if contract.is_closed:
            return Change((contract,))
        self._check(contract, adjustment)
        change = adjust_contract(contract, self._series, adjustment)
        self._working += [(adjustment.event_id, step) for step in change.working]
        if change.cash and (change.cash.per_contract or change.cash.unrounded):
            self._dues.append(self._due(change.cash, contract, adjustment))
        self._warnings += self._warnings_about(change, contract, adjustment)
        return change

    def _warnings_about(self, change: Change, old: Contract, adjustment: Adjustment) -> Iterator[Finding]:
        if change.differences:
            text = f"{self._key}: the exchange's {'; its '.join(change.differences)}; check the terms and the position"
            yield finding_on(adjustment, "warning", "figure_differs", text)
        if adjustment.event.published:
            near_miss = near_misses.published_for_another(adjustment, old, self._series)
            if near_miss:
                yield near_miss
        if change.ratio and change.contracts[0].is_closed and not self._series.is_option:
            text = f"{self._key}: its lot size rounds to zero, so it is closed at its last settlement price"
            yield finding_on(adjustment, "warning", "future_closed", text)

    def _check(self, contract: Contract, adjustment: Adjustment) -> None:
        """Raises `Held` unless the event is complete, and is plainly about this contract."""
        event = adjustment.event
        product = contract.product if contract.product in event.products else self._series.product
        if adjustment.effective_date != self._adjustments[0].effective_date:
            cause = "another event has the same last cum day and another effective date; correct one of them"
            raise Held("conflicting_events", cause, whole_event=True)
        if product != contract.product and event.rename.get(product, contract.product) != contract.product:
            cause = f"it renames {product}, which an earlier event that day has made {contract.product}; list that code"
            raise Held("conflicting_events", cause, whole_event=True)
        if product in event.delisted or product in adjustment.idle_products:
            cause = f"{product} is delisted or has no open interest; correct the position, event or open interest"
            raise Held("open_interest_mismatch", cause)
        self._check_it_is_listed(product, contract, adjustment)
        if adjustment.status == "awaiting_price":
            raise Held("missing_close", f"positions wait for {adjustment.waits_for}; publish it", whole_event=True)
        if adjustment.status == "awaiting_terms":
            cause = f"positions wait for {adjustment.waits_for}; send a higher revision"
            raise Held("missing_terms", cause, whole_event=True)

    def _check_it_is_listed(self, product: str, contract: Contract, adjustment: Adjustment) -> None:
        event = adjustment.event
        kind = "option" if self._series.is_option else self._series.kind
        if adjustment.rules and adjustment.rules.shared_codes:
            is_listed = product in event.products
        else:
            is_listed = event.products.get(product) == kind
        is_on_its_share = event.isin in contract.deliverable.weights
        if is_listed and (is_on_its_share or deliverable_for(event, contract, self._series)):
            return
        bringer = self._bringing_in(event.isin)
        if bringer:
            cause = (
                f"{bringer.event_id} brings its share into the deliverable of {self._series.product} that day. If it "
                "applies to that too, list the new root in it and give it the higher sequence; "
                "if not, give it the lower"
            )
            raise Held("conflicting_events", cause, whole_event=True)
        if not is_listed:
            raise Held("unlisted_product", f"the event lists no {kind} {product}; correct the position or the event")
        cause = f"it is on {contract.underlying} and the event is on {event.isin}; correct one of them"
        raise Held("underlying_mismatch", cause)

    def _bringing_in(self, share: str) -> Adjustment | None:
        for adjustment in self._adjustments:
            if adjustment.method == "deliverable" and packages.joining(adjustment.event) == share:
                return adjustment
        return None

    def _due(self, cash: Cash, contract: Contract, adjustment: Adjustment) -> Due:
        values = {
            "event_id": adjustment.event_id,
            **{name: getattr(self._series, name) for name in _OLD_SERIES},
            "reason": cash.reason,
            "per_contract": cash.per_contract,
            "currency": cash.currency,
            "value_date": adjustment.effective_date,
        }
        terms = _checked(PaymentTerms, values, ("per_contract", "value_date"))
        id_suffix = payment_id(self._series_id, adjustment.event_id, contract.product)
        rate = cash.unrounded or Rate(to_units(cash.per_contract))
        return Due(terms, rate, contract.multiple, id_suffix)

    def _leg(self, contract: Contract, number: int, ratio: Decimal | None) -> Leg:
        series = self._series
        values = series.terms()
        values.update(zip(_CONTRACT_FIELDS, contract, strict=False))
        values.update(
            business_date=self._adjustments[0].effective_date,
            event_id=self._event_id,
            ratio=ratio,
            old_product=series.product,
            old_strike=series.strike,
            old_version=series.version,
            old_lot_size=series.lot_size,
            old_underlying=series.underlying,
        )
        new = _checked(AdjustedSeries, values, _NEW_TERMS)
        return Leg(new, contract.multiple, leg_id(self._series_id, number))

    def _held(self, adjustment: Adjustment, held: Held) -> Outcome:
        if held.whole_event:
            finding = finding_on(adjustment, "held", held.code, f"{adjustment.event_id}: {held}")
            return Outcome(self._key, self._event_id, waits=(finding,))
        finding = finding_on(adjustment, "held", held.code, f"{self._key}: {held}")
        return Outcome(self._key, self._event_id, findings=(finding,))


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
