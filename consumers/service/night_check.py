"""Checks nights against their next books. The members record the results, and `verify` only prints them."""

from collections import Counter, defaultdict
from collections.abc import Collection, Generator, Iterator, Mapping
from datetime import date, timedelta
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ...engine.morning.verdict import Break, Verdict
from ...engine.outcome import digest
from ...producers.rows import Rows
from ...schemas.checksums import row_hashes
from ...schemas.controls import NightBreak, NightCheck
from ...schemas.errors import Unavailable
from ...schemas.journal import MAX_NAMED_ACCOUNTS
from ..log.controls import Night
from ..log.history import History
from .nights import LONGEST_WAIT, Books, adjustments_nearby, adjustments_to_check, digest_of_events
from .standing_input import StandingInput
from .two_books import TwoBooks

MOST_BREAKS = 2000
"""A night's record lists so many, and one more that stands for the rest."""
_ROWS_PER_SLICE = 100_000
_MAX_MESSAGE = 2000


class Result(NamedTuple):
    """A night's record, and all that the comparison found if there was one."""

    check: NightCheck
    verdict: Verdict | None = None


class NightChecks:
    """Nights that have the same two days share one reading of those books."""

    def __init__(
        self,
        standing: StandingInput,
        history: History,
        books: Books,
        recorded: Mapping[Night, NightCheck],
        longest_wait: timedelta = LONGEST_WAIT,
    ) -> None:
        self._standing = standing
        self._history = history
        self._books = books
        self._recorded = recorded
        self._longest_wait = longest_wait
        self._short: dict[tuple[str, date], tuple[str, ...]] = {}
        """By venue and day: the sources whose snapshots were found to lack positions."""

    def is_up_to_date(self, night: Night) -> bool:
        check = self._recorded.get(night)
        if check is None or check.events != digest_of_events(self._history, night, check.next_date):
            return False
        if check.state != "waiting" and self._books.has_aged_out(night.day):
            return True
        return check.books in (self._books.digest(night, check.next_date), self._books.digest(night, None))

    def results(self, nights: Collection[Night]) -> Iterator[list[Result] | None]:
        """Gives the results a few nights at a time, and None between pieces of work."""
        waiting = list(nights)
        while waiting:
            by_days: dict[tuple[date, date | None], list[Night]] = defaultdict(list)
            for night in waiting:
                by_days[night.day, self._next_whole_book(night)].append(night)
            waiting = []
            not_compared = [night for (_, next_day), some in by_days.items() if next_day is None for night in some]
            yield [Result(self._not_compared(night)) for night in not_compared]
            for (day, next_day), some in by_days.items():
                if next_day:
                    results = yield from self._compared(day, next_day, some)
                    waiting += [night for night in some if night not in results]
                    yield list(results.values())

    def _missing_sources(self, venue: str, day: date) -> tuple[str, ...]:
        return self._books.missing_sources(venue, day) or self._short.get((venue, day), ())

    def _next_whole_book(self, night: Night) -> date | None:
        following = self._books.following(night, self._longest_wait)
        whole = next((day for day in following if not self._missing_sources(night.venue, day)), None)
        return None if whole is None or any(map(self._books.has_aged_out, (night.day, whole))) else whole

    def _not_compared(self, night: Night) -> NightCheck:
        """A break stays until a comparison cures it, and a result outlives its books unless its events change."""
        books = self._books
        earlier = self._recorded.get(night)
        following = books.following(night, self._longest_wait)
        has_aged_out = any(map(books.has_aged_out, (night.day, *following[:1])))
        if earlier and (earlier.state == "break" or (earlier.state != "waiting" and has_aged_out)):
            events = digest_of_events(self._history, night, earlier.next_date)
            check = earlier.model_copy(update={"books": books.digest(night, None), "events": events})
            if earlier.state != "confirmed" or earlier.events == events:
                return check
            return check.model_copy(update={"state": "unchecked", "confirmed_events": ()})
        known_next_day = earlier.next_date if earlier and has_aged_out else None
        next_day = following[0] if following else known_next_day
        return NightCheck(
            venue=night.venue,
            business_date=night.day,
            state="unchecked" if has_aged_out or books.is_too_late(night) else "waiting",
            next_date=next_day,
            missing_sources=self._missing_sources(night.venue, following[0]) if following else (),
            books=books.digest(night, None),
            events=digest_of_events(self._history, night, next_day),
        )

    def _compared(self, day: date, next_day: date, nights: list[Night]) -> Generator[None, None, dict[Night, Result]]:
        """Leaves out the nights whose next book turns out not to be whole."""
        events = {night: digest_of_events(self._history, night, next_day) for night in nights}
        pairs = yield from self._read(day, next_day, [night.venue for night in nights])
        if any(map(self._standing.has_aged_out, (day, next_day))):
            raise Unavailable(f"positions of {day} aged out while they were being checked")
        results = {}
        for night in nights:
            pair = pairs.pop(night.venue)
            short = self._short_sources(night.venue, next_day, pair.positions_next)
            if short:
                self._short[night.venue, next_day] = short
                continue
            verdict = yield from pair.verdict()
            results[night] = Result(self._record(night, next_day, verdict, events[night]), verdict)
        return results

    def _read(self, day: date, next_day: date, venues: list[str]) -> Generator[None, None, dict[str, TwoBooks]]:
        """A book with no version column says 0 everywhere, so versions count only at a venue where one is higher."""
        adjustments = adjustments_to_check(self._history, day, next_day)
        nearby = cache(partial(adjustments_nearby, self._history, day, next_day))
        with_versions: set[str] = set()
        while True:
            pairs: dict[str, TwoBooks] = {}
            for both_days in self._standing.all_rows_of((day, next_day)):
                if both_days is None:
                    yield
                    continue
                first, second = (rows.open() for rows in both_days)
                del both_days
                found = _venues_with_versions(first, second).intersection(venues) - with_versions
                with_versions |= found
                if found & pairs.keys():
                    break
                for venue in venues:
                    if venue not in pairs:
                        pairs[venue] = TwoBooks(adjustments, day, next_day, nearby, has_versions=venue in with_versions)
                    for some in _slices(_at(venue, first), _at(venue, second)):
                        yield from pairs[venue].add(*some)
                del first, second
            else:
                return pairs

    def _short_sources(self, venue: str, day: date, positions: Counter[str]) -> tuple[str, ...]:
        """A firm's own producer may send a manifest before its positions."""
        manifests = [each for (_, at), each in self._standing.sources(day).latest.items() if at == venue]
        stated: Counter[str] = Counter()
        for manifest in manifests:
            stated.update({each.product: each.positions for each in manifest.products})
        short = stated - positions
        return tuple(sorted(each.source for each in manifests if any(part.product in short for part in each.products)))

    def _record(self, night: Night, next_day: date, verdict: Verdict, events: str) -> NightCheck:
        earlier = self._recorded.get(night)
        not_cured = (
            [each for each in earlier.breaks if (night.venue, each.product) in verdict.not_judged] if earlier else []
        )
        new = list(map(_night_break, verdict.breaks))
        breaks = _bounded([*new, *(each for each in not_cured if each.product not in {other.product for other in new})])
        return NightCheck(
            venue=night.venue,
            business_date=night.day,
            state="break" if breaks else "confirmed",
            next_date=next_day,
            has_gap=self._books.has_gap(night, next_day),
            breaks=breaks,
            judged=len(verdict.judged),
            not_judged=len(verdict.not_judged),
            confirmed_events=tuple(sorted(name for _, name in verdict.confirmed)),
            books=self._books.digest(night, next_day),
            events=events,
        )


def _night_break(found: Break) -> NightBreak:
    return NightBreak(
        code=found.code,
        product=found.product,
        event_id=found.event_id,
        message=f"{found.product}: {found.evidence}. {found.advice}."[:_MAX_MESSAGE],
        accounts=found.accounts[:MAX_NAMED_ACCOUNTS],
        account_count=len(found.accounts),
        digest=digest(found.code, found.product, found.event_id, found.evidence, found.accounts),
    )


def _bounded(breaks: list[NightBreak]) -> tuple[NightBreak, ...]:
    rest = breaks[MOST_BREAKS:]
    if len(rest) <= 1:
        return tuple(breaks)
    message = f"{len(rest):,} more breaks, from {rest[0].product} on. `exdate verify --date` lists them."
    the_rest = rest[0].model_copy(update={"message": message, "digest": digest([each.digest for each in rest])})
    return (*breaks[:MOST_BREAKS], the_rest)


def _venues_with_versions(*books: Rows) -> set[str]:
    shapes = {terms.shape for rows in books for terms in set(rows.terms.tolist())}
    return {shape.venue for shape in shapes if shape.has_a_version}


def _at(venue: str, rows: Rows) -> Rows:
    all_terms = rows.terms.tolist()
    elsewhere = {terms for terms in set(all_terms) if terms.shape.venue != venue}
    if not elsewhere:
        return rows
    return rows.take(~np.fromiter(map(elsewhere.__contains__, all_terms), np.bool_, len(rows)))


def _slices(first: Rows, second: Rows) -> Iterator[tuple[Rows, Rows]]:
    """Both days' rows of some accounts at a time."""
    count = np.uint64(max(len(first), len(second)) // _ROWS_PER_SLICE + 1)
    of_first, of_second = (row_hashes(rows.account) % count for rows in (first, second))
    for number in range(count):
        yield first.take(of_first == number), second.take(of_second == number)
