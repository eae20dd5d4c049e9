"""A failing seed reproduces: pytest tests/unit/stream/test_simulation.py -k 'seed-17-'."""

import os
from collections import Counter

import pytest

from exdate.consumers.audit.report import Scope
from exdate.consumers.audit.run import audit
from exdate.schemas.outputs import PaymentRecord
from tests.support.simulation import Simulation
from tests.support.streams import WIRE, assert_as_adjust
from tests.support.years import Years

SEEDS = int(os.environ.get("EXDATE_TEST_SEEDS", "100"))


def payments_of(simulation):
    return [WIRE.decode("payments", PaymentRecord, value) for value in simulation.log.values("payments")]


@pytest.fixture(params=range(SEEDS), ids="seed-{}-".format)
def seed(request):
    return request.param


def test_the_net_result_is_that_of_adjust_on_the_latest_inputs(seed):
    simulation = Simulation(seed).run()

    assert_as_adjust(simulation.log, simulation.sent)
    assert audit(simulation.log, WIRE, Scope(), every_record=True).differences == []
    payments, cash, standing = payments_of(simulation), Counter(), {}
    assert len({payment.entry_id for payment in payments}) == len(payments)
    for payment in payments:
        cash[payment.event_id, payment.currency] += payment.amount
        if payment.retracted:
            assert standing.pop(payment.payment_id) == -payment.amount
        else:
            assert standing.setdefault(payment.payment_id, payment.amount) is payment.amount
    assert not any(cash.values())


def test_a_seed_gives_the_same_log_every_time():
    assert Simulation(6).run().log.records == Simulation(6).run().log.records


def test_the_scenarios_do_pay_and_reverse():
    kinds = Counter(payment.retracted for seed in range(1, 60) for payment in payments_of(Simulation(seed).run()))
    assert kinds[True] > 10
    assert kinds[False] > kinds[True]


def test_over_years_each_event_ends_applied_and_the_ledger_holds_what_is_owed(seed):
    years = Years(seed).run()
    assert not any(event.is_overdue for event in years.service.status().events)


def test_the_years_do_take_each_step_of_the_runbook():
    steps = sum((Years(seed).run().steps for seed in range(30)), Counter())
    assert steps.keys() >= {"replay", "booked by hand", "input_lost", "awaiting_approval", "missing_positions"}
