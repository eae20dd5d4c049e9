"""The exchange's figures as they are read, before they become an event's published rows."""

from typing import Any, NamedTuple


class StatedFigures(NamedTuple):
    """One line of the exchange's figures, as a result post or a table gives it."""

    place: str
    text: str
    values: dict[str, Any]
    """A `PublishedRow`'s fields. It may lack the product, and have the old `settlement_price` or the `ratio`."""
