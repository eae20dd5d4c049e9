"""What a report can say of results that were read back from the topics, with none of their inputs."""

from collections import defaultdict
from contextlib import suppress
from fractions import Fraction

from ..engine.contract import Contract, Held, Rounding
from ..engine.methods.published import AS_PUBLISHED, NAMES, figures_for
from ..engine.outcome import Due, Leg, Outcome
from ..schemas.event import Event, EventKey
from ..schemas.fields import to_units
from ..schemas.outputs import AdjustedSeries, PaymentTerms
from ..schemas.position import Series
from ..schemas.results import Results
from .job import AdjustedGroup, Job
from .totals import ControlTotals

_OLD = ("product", "strike", "version", "lot_size", "underlying")


def job_behind(results: Results) -> Job:
    """An adjusted position carries its old terms, but not its old price."""
    job = Job(results, ControlTotals("Positions", "adjusted", 0), ControlTotals("Orders", "cancelled", 0))
    events, dues = {each.key: each.event for each in results.adjustments}, defaultdict[object, list[Due]](list)
    for terms, suffix, _ in results.payments:
        dues[_name(terms)].append(Due(terms, to_units(terms.per_contract), 1, suffix))
    for new, rows in results.positions:
        if isinstance(new, AdjustedSeries):
            old_terms = {name: getattr(new, f"old_{name}") for name in _OLD} | {"settlement_price": None}
            old = Series.model_construct(None, **new.terms() | old_terms)
            leg = Leg(new, int(any(long or short for _, long, short in rows)), "")
            paid = tuple(due for due in dues[_name(old)] if due.terms.event_id in new.event_id.split("+"))
            outcome = Outcome(old.key, new.event_id, (leg,), paid, working=_published(old, new.event_id, events))
            job.changes.append(AdjustedGroup(old, outcome, rows))
    job.has_matches = bool(job.changes or results.exceptions)
    return job


def _name(series: Series | PaymentTerms) -> object:
    return (
        series.venue,
        series.product,
        series.kind,
        series.expiry,
        series.strike,
        series.version,
        series.flex,
        series.lepo,
    )


def _published(old: Series, event_ids: str, events: dict[EventKey, Event]) -> tuple[tuple[str, Rounding], ...]:
    event = events.get(EventKey(old.key.venue, event_ids.partition("+")[0]))
    contract = Contract(old.product, old.underlying, old.strike, old.version, old.lot_size, None, old.expiry)
    with suppress(Held):
        figures = figures_for(event, contract, old) if event else {}
        steps = (Rounding(NAMES[name], "", (), Fraction(each), each, 0, AS_PUBLISHED) for name, each in figures.items())
        return tuple((event_ids, step) for step in steps)
    return ()
