"""The records that take a reader from one position's old results to its new ones."""

from typing import NamedTuple

from ..engine.outcome import new_contracts, owed
from .templates import Template, Templates


class Holder(NamedTuple):
    """A position's contracts, and its series' templates. One long contract stands for any, unless `depends_on_size`."""

    templates: Templates
    long: int = 1
    short: int = 0


class Correction(NamedTuple):
    retract: Templates
    publish: Templates


def correction(old: Holder, new: Holder) -> Correction:
    """Works out what to retract and what to publish.

    A reader keeps the latest position, cancellation or exception with each id, so one that changes is only published
    again. A reader adds up payments, so one that changes is reversed first.
    """
    before = old.templates
    after = new.templates
    still_raised = {each.id_suffix for each in after.findings}
    retract = Templates(
        positions=_gone(before.positions, after.positions),
        payments=_payments_only_in(old, new),
        cancellations=_gone(before.cancellations, after.cancellations),
        findings=tuple(each for each in before.findings if each.id_suffix not in still_raised),
    )
    publish = Templates(
        positions=_positions_only_in(new, old),
        payments=_payments_only_in(new, old),
        cancellations=tuple(each for each in after.cancellations if each not in before.cancellations),
        findings=tuple(each for each in after.findings if each not in before.findings),
    )
    return Correction(retract, publish)


def depends_on_size(before: Templates, after: Templates) -> bool:
    """Whether a payment keeps its terms at another rate, so that it changes for some positions and not for others."""
    rates = {(each.id_end, each.tail): each.rate for each in before.payments}
    return any(rates.get((each.id_end, each.tail), each.rate) != each.rate for each in after.payments)


def _gone(before: tuple[Template, ...], after: tuple[Template, ...]) -> tuple[Template, ...]:
    ids = {each.id_end for each in after}
    return tuple(each for each in before if each.id_end not in ids)


def _positions_only_in(one: Holder, other: Holder) -> tuple[Template, ...]:
    def record(template: Template, holder: Holder) -> object:
        return template.id_end, template.tail, new_contracts(template.multiple, holder.long, holder.short)

    others = [record(each, other) for each in other.templates.positions]
    return tuple(each for each in one.templates.positions if record(each, one) not in others)


def _payments_only_in(one: Holder, other: Holder) -> tuple[Template, ...]:
    def record(template: Template, holder: Holder) -> object:
        return template.id_end, template.tail, owed(template.rate, template.multiple, holder.long, holder.short)

    others = [record(each, other) for each in other.templates.payments]
    return tuple(each for each in one.templates.payments if record(each, one) not in others)
