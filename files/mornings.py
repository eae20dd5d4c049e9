"""Checks one positions file and the events against the next day's file."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal

from ..engine.morning.books import DayBook, Holders, Listed, Make, Size, Terms, in_one_order
from ..engine.morning.verdict import Verdict, verify
from ..engine.results import Holding
from ..schemas.adjustment import Adjustment
from ..schemas.deliverable import Deliverable
from ..schemas.errors import ExdateError, listed
from ..schemas.fields import venue_of
from .book import Book, PartialSeries
from .writing import table

Books = dict[str, dict[date, DayBook]]
"""By venue and day. Rows with no venue are under the empty name."""


def day_books(book: Book) -> Books:
    """A file's series, in a tenth of the memory that its rows take."""
    books: Books = defaultdict(dict)
    sizes: dict[Size, Size] = {}

    def add(day: date, terms: Terms, rows: list[Holding], **more: object) -> None:
        holders: Holders = {}
        for account, long, short in rows:
            if account in holders:  # An adjustment has brought two of its series here.
                long += holders[account][0]
                short += holders[account][1]
            if long or short:
                holders[account] = sizes.setdefault((long, short), (long, short))
        if "version" not in book.columns:
            terms = terms.without_version()
        day_book = books[terms.venue].setdefault(day, DayBook(day, is_whole_market=book.is_whole_market))
        if holders or book.is_whole_market:
            day_book.series.append(Listed(terms, holders, **more))  # type: ignore[arg-type]

    for series, rows in book.by_series(with_empty=True):
        add(series.business_date, Terms.of(series), rows, series=series, price=series.settlement_price)
    for each in book.partial:
        if not each.is_index and each.values.keys() >= {"kind", "expiry"}:
            price = _decimal(each.values.get("settlement_price"))
            add(each.values["business_date"], _terms_of(each), each.rows, price=price)
    return books


def _terms_of(series: PartialSeries) -> Terms:
    values = series.values
    try:
        underlying = in_one_order(str(Deliverable.parse(values["underlying"]))) if "underlying" in values else None
    except ValueError:
        underlying = None
    make = Make(series.product, values.get("version", 0), _decimal(values.get("lot_size")), underlying)
    venue = venue_of(values.get("venue") or "")
    return Terms(venue, values["kind"], values["expiry"], _decimal(values.get("strike")), make)


def _decimal(value: str | Decimal | None) -> Decimal | None:
    return None if value is None else Decimal(value)


def verify_books(adjustments: Sequence[Adjustment], first: Books, second: Books) -> Verdict:
    """Holds each venue's last day in the first file against its first day after that in the second."""
    _give_venues(first, second)
    _give_venues(second, first)
    verdict = Verdict()
    for venue, by_day in sorted(first.items()):
        for day, today in sorted(by_day.items()):
            later = [other for other in second.get(venue, ()) if other > day]
            if second.get(venue) and not later:
                raise ExdateError(
                    f"--next is dated {listed(sorted(second[venue]))}, which is not after {day}; give the earlier book "
                    "as --positions and the later one as --next"
                )
            verdict.add(verify(adjustments, today, second[venue][min(later)] if later else DayBook(day)))
    return verdict


def days_compared(first: Books, second: Books) -> Iterator[tuple[str, date, date]]:
    """Each venue and day of the first file that `verify_books` has held against a later one, with that one."""
    for venue, by_day in sorted(first.items()):
        for day in sorted(by_day):
            later = [other for other in second.get(venue, ()) if other > day]
            if later:
                yield venue, day, min(later)


def _give_venues(books: Books, others: Books) -> None:
    """A row with no venue is at the one where the other file has its product."""
    if "" not in books:
        return
    venues: dict[str, set[str]] = defaultdict(set)
    for venue, by_day in others.items():
        for product in {each.terms.make.product for book in by_day.values() for each in book.series}:
            venues[product].add(venue)
    for day, book in books.pop("").items():
        for each in book.series:
            known = venues[each.terms.make.product]
            venue = min(known) if len(known) == 1 else ""
            target = books[venue].setdefault(day, DayBook(day, is_whole_market=book.is_whole_market))
            target.series.append(each._replace(terms=each.terms._replace(venue=venue)))


def breaks_table(verdict: Verdict) -> Iterator[str]:
    """Yields the lines of breaks.csv."""
    rows = ((each.code, each.venue, each.product, each.event_id, each.message) for each in verdict.breaks)
    return table(("code", "venue", "product", "event_id", "message"), rows)


def accounts_table(verdict: Verdict) -> Iterator[str]:
    """Yields the lines of break-accounts.csv, since a message names only the first few."""
    rows = ((each.code, each.venue, each.product, account) for each in verdict.breaks for account in each.accounts)
    return table(("code", "venue", "product", "account"), rows)
