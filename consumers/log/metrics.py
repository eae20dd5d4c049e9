"""Every metric that a member serves."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

_SECONDS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 60)


class Metrics:
    """One member's Prometheus metrics, in a registry of their own."""

    def __init__(self) -> None:
        registry = CollectorRegistry()
        self.registry = registry
        ProcessCollector(registry=registry)

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(f"exdate_{name}", text, labels, registry=registry)

        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(f"exdate_{name}", text, labels, registry=registry)

        # This member's own work.
        self.records_in = counter("records_in_total", "Input records handled and committed.", "topic")
        self.records_out = counter("records_out_total", "Output records committed.", "topic")
        self.records_reread = counter("records_reread_total", "Input records read again, to correct or restate.")
        self.invalid_records = counter("invalid_records_total", "Input records sent to the exceptions topic.")
        self.aborts = counter("transaction_aborts_total", "Transactions that failed, or whose result was unknown.")
        self.pauses = counter("pauses_total", "Times that work stopped because Kafka or the registry failed.")
        self.transaction_seconds = Histogram(
            "exdate_transaction_seconds", "Time to write and commit a transaction.", buckets=_SECONDS, registry=registry
        )
        self.partitions = gauge("partitions_owned", "Input partitions that this member owns.")
        self.paused_seconds = gauge("paused_seconds", "How long this member has been unable to work.")
        # The whole group, as every member sees it.
        self.events_due = gauge("events_due_unapplied", "Events that are due and not yet applied.")
        self.event_due = gauge("event_due_unapplied", "1 for each such event.", "venue", "event_id")
        self.company_due = gauge("company_due_unapplied", "The same, with its company.", "venue", "event_id", "company")
        self.nights_red = gauge("nights_red", "Nights with a break, or left unchecked, that nobody has signed off.")
        self.night_red = gauge("night_red", "1 for each such night.", "venue", "date")
        self.lag = gauge("lag_records", "Offsets not yet handled.", "topic", "partition")
        self.open_exceptions = gauge(
            "open_exceptions", "Exceptions neither cleared nor acknowledged.", "severity", "code"
        )
        self.hanging = gauge("hanging_transaction", "1 where readers wait on an open one.", "topic", "partition")
        self.awaiting_approval = gauge(
            "events_awaiting_approval", "Events whose version or next payment run needs an approval."
        )
        self.status_time = gauge("status_timestamp_seconds", "When the group's figures were last refreshed.")
