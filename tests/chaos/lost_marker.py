"""Loses a commit marker on purpose, on real Kafka.

A broker that loses one leaves the transaction open on that partition, and Kafka's tool can only abort it there. The
records are then gone from that one partition, though the offsets and all other partitions have committed. This gets
the same by having the tool abort it on `payments` just before the member commits.
"""

from unittest.mock import patch

from exdate.cli.run import joined
from exdate.engine import Rulebook
from exdate.producers.publisher import Publisher
from tests.chaos.operator import kafka_transactions
from tests.support.streams import WIRE


def work_and_lose_a_commit_marker(kafka):
    """Runs a member until it is idle. Its first transaction with payments loses them; False if it had none."""
    servers, payments, commit = kafka.connection.bootstrap_servers, kafka.partitioning.of("payments"), Publisher._commit
    before, lost = kafka.log.ends(payments), []

    def commit_after_an_abort(publisher, producer):
        producer.flush(30)
        ours = "member-loser" in publisher._id and not lost
        for partition, end in kafka.log.ends(payments).items() if ours else ():
            start = kafka.log.stable_ends([partition])[partition]
            if before[partition] <= start < end:
                place = "--topic", kafka.connection.topic("payments"), "--partition", partition.number
                lost.append(kafka_transactions(servers, "abort", *place, "--start-offset", start))
        commit(publisher, producer)

    with (
        patch.object(Publisher, "_commit", commit_after_an_abort),
        joined(kafka.connection, WIRE, Rulebook.standard(), "loser") as member,
    ):
        member.run(until=member.group_is_idle)
    return bool(lost)
