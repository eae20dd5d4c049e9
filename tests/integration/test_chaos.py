"""The short form of `make chaos`: one broker, and each kind of fault once."""

import pytest

from tests.chaos.run import chaos


@pytest.mark.local_broker
@pytest.mark.timeout(600)
def test_nothing_is_lost_duplicated_or_wrong(java):
    verdict = chaos(1, brokers=1, positions=10_000, faults=8)

    assert not +verdict.counts
    assert verdict.audit["differences"] == []
    assert verdict.passed
