"""The topics, by their names after the prefix, and the record that each carries."""

from typing import NamedTuple

from .adjustment import AdjustmentRecord
from .controls import Control
from .decisions import Decision
from .event import Event
from .fields import Model
from .journal import JournalEntry
from .manifest import Manifest
from .market import MarketData
from .outputs import AdjustedPositionRecord, CancellationRecord, ExceptionRecord, PaymentRecord
from .position import Order, Position
from .posting import Posting


class Partition(NamedTuple):
    """One partition of a topic, which is named without its prefix."""

    topic: str
    number: int

    def __str__(self) -> str:
        return f"{self.topic}[{self.number}]"


EVENTS = "events"
PRICES = "prices"
POSITIONS = "positions"
ORDERS = "orders"
ADJUSTMENTS = "adjustments"
EXCEPTIONS = "exceptions"
ADJUSTED_POSITIONS = "adjusted-positions"
PAYMENTS = "payments"
CANCELLATIONS = "order-cancellations"
SNAPSHOTS = "snapshots"
DECISIONS = "decisions"
JOURNAL = "journal"
POSTINGS = "postings"
OPENING_BALANCE = "opening-balance"
CONTROLS = "controls"

MODELS: dict[str, type[Model]] = {
    EVENTS: Event,
    PRICES: MarketData,
    POSITIONS: Position,
    ORDERS: Order,
    SNAPSHOTS: Manifest,
    DECISIONS: Decision,
    ADJUSTMENTS: AdjustmentRecord,
    ADJUSTED_POSITIONS: AdjustedPositionRecord,
    PAYMENTS: PaymentRecord,
    CANCELLATIONS: CancellationRecord,
    EXCEPTIONS: ExceptionRecord,
    JOURNAL: JournalEntry,
    POSTINGS: Posting,
    OPENING_BALANCE: Posting,
    CONTROLS: Control,
}
INPUTS = (EVENTS, PRICES, POSITIONS, ORDERS, SNAPSHOTS, DECISIONS)
OUTPUTS = tuple(topic for topic in MODELS if topic not in INPUTS)
UNPARTITIONED = (EVENTS, PRICES, SNAPSHOTS, DECISIONS, ADJUSTMENTS, POSTINGS, OPENING_BALANCE, CONTROLS)
"""These have one partition. All the others have the same number, and an output goes to its input's partition."""
RESULTS_OF = {EVENTS: (ADJUSTMENTS,), POSITIONS: (ADJUSTED_POSITIONS, PAYMENTS), ORDERS: (CANCELLATIONS,)}
"""The topics that the group shares out, and what each one's owner writes, besides exceptions and the journal."""
WITHOUT_REGISTRY = (SNAPSHOTS, DECISIONS, JOURNAL, OPENING_BALANCE, CONTROLS)
"""exdate always writes these in single-object framing, so that no registry stands between it and its own state."""
EARLIER_FORMATS = {EVENTS: (1, 2, 3), ADJUSTMENTS: (1, 2, 3), SNAPSHOTS: (2, 3), DECISIONS: (2, 3), JOURNAL: (2, 3)}
"""The topics whose schemas have grown, with the formats that each had before today's."""
KEPT_FOR_EVER = (ADJUSTMENTS, DECISIONS, JOURNAL, POSTINGS, OPENING_BALANCE, CONTROLS)
"""These say what has been paid, decided and checked."""
EVENT_LOG = Partition(EVENTS, 0)
PRICE_LOG = Partition(PRICES, 0)
SNAPSHOT_LOG = Partition(SNAPSHOTS, 0)
DECISION_LOG = Partition(DECISIONS, 0)
ADJUSTMENT_LOG = Partition(ADJUSTMENTS, 0)
POSTING_LOG = Partition(POSTINGS, 0)
OPENING_LOG = Partition(OPENING_BALANCE, 0)
CONTROL_LOG = Partition(CONTROLS, 0)

MAX_INPUT_BYTES = 1_000_000
MAX_MESSAGE_BYTES = 8 * 1024 * 1024
"""Managed brokers take no more."""
MAX_RECORD_BYTES = MAX_MESSAGE_BYTES - 64 * 1024
LARGE = (SNAPSHOTS, DECISIONS, ADJUSTMENTS, JOURNAL, CONTROLS)
"""A record of these topics may have up to `MAX_RECORD_BYTES`."""


def schema_names(topic: str) -> list[str]:
    """The names of all the schemas that a topic has had, oldest first. Today's is the topic's own name."""
    return [*(f"format-{number}/{topic}" for number in EARLIER_FORMATS.get(topic, ())), topic]


def topic_of_schema(name: str) -> str:
    """The topic that a schema is for."""
    return name.rpartition("/")[2]
