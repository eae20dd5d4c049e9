"""What `status` keeps of an event's versions, so that years of them are not decoded again at every asking."""

from datetime import date, datetime, timedelta
from typing import NamedTuple

from ...engine.digests import effect_digest, terms_digest
from ...engine.doubts import is_off
from ...engine.planning import in_order_of_effect
from ...engine.schedule import products_of
from ...schemas.adjustment import Adjustment, Finding
from ...schemas.event import EventKey
from ...schemas.fields import plain
from ..log.history import Version

_LONGEST_WEEKEND = 4


class VersionSummary(NamedTuple):
    """One version of an event."""

    version: Version
    key: EventKey
    revision: int
    order: tuple[date, int, EventKey]
    company: str
    action: str
    status: str
    is_off: bool
    waits_for: str
    cum_price: str
    """In words; empty if it has none."""
    findings: tuple[Finding, ...]
    products: frozenset[str]
    shares: frozenset[str]
    supersedes: tuple[str, ...]
    effective_date: date | None
    due_from: datetime | None
    day: date | None
    """The snapshot that it applies to; None if it is off, undated or held."""
    has_rival_closes: bool
    """It names no market, and several have a close."""
    effect: str
    terms: str
    terms_with_close: str

    @property
    def eves(self) -> list[date]:
        """The days that may be its last cum day, if it is held for want of a calendar that would say which."""
        if self.status != "held" or self.version.days or self.effective_date is None:
            return []
        return [self.effective_date - timedelta(number) for number in range(1, _LONGEST_WEEKEND + 2)]

    @staticmethod
    def of(version: Version, adjustment: Adjustment, due_from: datetime | None) -> "VersionSummary":
        event = adjustment.event
        return VersionSummary(
            version=version,
            key=adjustment.key,
            revision=adjustment.revision,
            order=in_order_of_effect(adjustment),
            company=event.company or adjustment.isin,
            action=event.action.type,
            status=adjustment.status,
            is_off=is_off(adjustment),
            waits_for=adjustment.waits_for,
            cum_price=f"{plain(adjustment.cum_price)} {adjustment.cum_currency}" if adjustment.cum_price else "",
            findings=adjustment.findings,
            products=frozenset(products_of(adjustment)),
            shares=frozenset(text.isin for text in adjustment.texts),
            supersedes=event.supersedes,
            effective_date=adjustment.effective_date,
            due_from=due_from,
            day=None if adjustment.status == "held" else adjustment.last_cum_date,
            has_rival_closes=event.price_market is None and len({each.market for each in adjustment.closes}) > 1,
            effect=effect_digest(adjustment),
            terms=terms_digest(adjustment, has_lepos=False),
            terms_with_close=terms_digest(adjustment, has_lepos=True),
        )
