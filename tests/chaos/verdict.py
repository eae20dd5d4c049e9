"""Counts what a downstream reader has lost, got twice or got wrong."""

from collections import Counter
from dataclasses import dataclass
from decimal import Decimal

from exdate.producers.templates import writer_of
from exdate.schemas.fields import from_units


@dataclass
class Verdict:
    faults: Counter
    counts: Counter
    records: int
    audit: dict
    peak_megabytes: int
    longest_stall: float

    @property
    def passed(self):
        return not self.counts.total() and self.audit["clean"] and not self.audit["not_yet_handled"]


def expected_records(results):
    payments = {
        f"{account}/{suffix}": (from_units(units), tail)
        for terms, suffix, rows in results.payments
        for tail in [writer_of("payments").tail(terms.__dict__)]
        for account, _, units in rows
    }
    positions = Counter(
        (account, (long, short), tail)
        for series, rows in results.positions
        for tail in [writer_of("adjusted-positions").tail(series.__dict__)]
        for account, long, short in rows
    )
    cancellations = {
        each.cancellation_id: (None, writer_of("order-cancellations").tail(each.__dict__))
        for each in results.cancellations
    }
    return positions, {"payments": payments, "order-cancellations": cancellations}


def compare(reader, results):
    counts = Counter(reader.faults)
    positions, by_id = expected_records(results)
    found = Counter((name.split("/")[0], *record) for name, record in reader.standing["adjusted-positions"].items())
    counts["lost"] += (positions - found).total()
    counts["wrong"] += (found - positions).total()
    for topic, expected in by_id.items():
        counts["lost"] += len(expected.keys() - reader.standing[topic].keys())
        counts["wrong"] += sum(expected.get(name) != record for name, record in reader.standing[topic].items())
    assert positions and all(by_id.values()), "the storm left nothing to compare"
    return counts


def compare_postings(lines, results):
    """The runs must add up to what each account is owed for each event."""
    owed, posted = Counter(), Counter()
    for terms, _, rows in results.payments:
        for account, _, units in rows:
            owed[terms.event_id, account] += from_units(units)
    for line in lines:
        posted[line["event_id"], line["account"]] += Decimal(line["amount"])
    return Counter(wrong=sum(owed[name] != posted[name] for name in owed.keys() | posted.keys()))
