"""`exdate adjust`: does the whole job on files, with no broker."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from datetime import UTC, date, datetime

from pydantic import ValidationError

from ..engine.exact import fixed_rate
from ..engine.planning import plan
from ..engine.results import Raised
from ..files.book import Book, PartialSeries
from ..files.estimate import estimate_book
from ..files.full_book import fill_book
from ..files.job import Job, adjust_book
from ..files.outputs import output_tables
from ..files.reading.inputs import Read, read_closes, read_open_interest, read_orders
from ..files.reading.options import ReadOptions
from ..files.reading.positions import read_positions
from ..files.reading.reference import Reference
from ..files.reading.table import BadRow, refuse_bad_rows
from ..files.remarks import later_events, remarks
from ..files.report import report_page
from ..files.stale_rows import (
    EventIndex,
    doubtful_cum_days,
    rewritten_closes,
    stale_orders,
    stale_positions,
    withdrawn_events,
)
from ..files.through import carry_book, fill_book_through
from ..files.writing import write_files
from ..schemas.adjustment import Adjustment, Finding
from ..schemas.deliverable import Deliverable
from ..schemas.errors import ExdateError, describe, quoted
from ..schemas.fields import MAX_COUNT, plain
from ..schemas.market import Close, MarketFact
from ..schemas.position import Order
from .reading import read_events, read_options, read_rulebook
from .results import show_events, show_exceptions
from .terminal import note, progress


def adjust(options: Namespace) -> bool:
    """Reads the files, adjusts the book and writes the results. Returns whether anything is held."""
    if options.estimate and (options.through or options.full_book):
        raise ExdateError("an estimate is no book to go on from, so --estimate takes neither --through nor --full-book")
    rulebook = read_rulebook(options.rulebook)
    notes: list[str] = []

    def say(message: str) -> None:
        note(message)
        notes.append(message)

    tables = options.prices, options.open_interest, options.positions, options.orders
    sources = [*options.events, *filter(None, tables), *options.reference]
    with progress() as meter:
        how = read_options(options, meter, rulebook, say)
        events = read_events(options.events, how)
        if options.full_book or options.through:
            flag = "--through" if options.through else "--full-book"
            refuse_bad_rows(events.bad_rows, f"{flag} would carry that event's positions forward unadjusted")
        how = how.knowing(events.records)
        closes = read_closes(options.prices, how) if options.prices else Read()
        interest = read_open_interest(options.open_interest, how) if options.open_interest else Read()
        orders = read_orders(options.orders, how) if options.orders else Read()
        facts: list[MarketFact] = [*closes.records, *interest.records]
        adjustments = plan(events.records, facts, rulebook)
        index = EventIndex(adjustments, is_for_later_days=bool(options.through or options.estimate))
        book = read_positions(options.positions, how, needs_terms=lambda series: bool(index.touching(series)))
    assumed = [close for text in options.assume_close for close in _assumed_closes(text, adjustments, book)]
    if assumed:
        adjustments = plan(events.records, [*facts, *assumed], rulebook)
    bad_rows = [*events.bad_rows, *closes.bad_rows, *interest.bad_rows]
    guesses = sorted(
        {f"a close of {each.isin} at {plain(each.close)} {each.currency} on {each.date}" for each in assumed}
    )
    without_terms: list[PartialSeries] = []
    if options.estimate:
        job, rests_on = estimate_book(adjustments, [*closes.records, *assumed], book, orders, bad_rows)
        guesses = [*rests_on, *guesses]
        say(f"ESTIMATE, on {'; '.join(guesses)}")
    else:
        job, without_terms = _job(options, how, adjustments, book, orders, bad_rows, say)
    exceptions = job.results.exceptions
    exceptions += rewritten_closes(adjustments, closes)
    by_event = job.results.by_event()
    for guess in guesses:
        message = f"these results are an ESTIMATE that assumes {guess}; do not book them"
        exceptions.append(Raised(Finding(severity="warning", code="estimate", message=message)))
    assert job.positions.adds_up and job.orders.adds_up, "a row is unaccounted for"
    report = report_page(job.results, by_event, [path.name for path in sources], notes, job=job, assumed=guesses)
    write_files(options.out, {**output_tables(job.results, without_terms), "report.html": report}, inputs=sources)
    show_events(by_event)
    show_exceptions(job.results, options.out)
    print()
    print(job.positions)
    if options.orders:
        print(job.orders)
    counts = f"{job.results.held:,} held"
    warnings = len(exceptions) - job.results.held
    if warnings:
        counts += f", {warnings:,} warned of"
    print(f"{'ESTIMATE. ' if guesses else ''}{counts}. See {options.out / 'report.html'}")
    return bool(job.results.held)


def _job(
    options: Namespace,
    how: ReadOptions,
    adjustments: list[Adjustment],
    book: Book,
    orders: Read[Order],
    bad_rows: list[BadRow],
    say: Callable[[str], None],
) -> tuple[Job, list[PartialSeries]]:
    """The results for one night or for many, and the contracts without terms that a full book has."""
    without_terms = []
    if options.through:
        price_on = Reference(how.quietly()).price_on
        job = carry_book(adjustments, book, options.through, price_on, orders, bad_rows)
        said = list(remarks(job, book, orders.records))
        if options.full_book:
            without_terms = fill_book_through(job, options.through, price_on)
    else:
        job = adjust_book(adjustments, book, orders, bad_rows)
        job.results.exceptions += stale_positions(adjustments, book)
        said = [*remarks(job, book, orders.records), *later_events(job, book, datetime.now(UTC).date())]
        if options.full_book:
            without_terms = fill_book(job, how.rulebook)
    job.results.exceptions += stale_orders(adjustments, orders.records)
    job.results.exceptions += [*doubtful_cum_days(adjustments, book), *withdrawn_events(adjustments, book)]
    for remark in said:
        say(remark)
    return job, without_terms


def _may_use_close(adjustment: Adjustment, isin: str) -> bool:
    bidder = getattr(adjustment.event.action, "bidder_isin", None)
    return bool(adjustment.price_dates) and isin in (adjustment.isin, bidder)


def _likely_currency(adjustment: Adjustment, book: Book) -> str:
    """The currency of the book's first series on the event's share, else of the action, else euros."""
    for series, _ in book.by_series():
        if adjustment.isin in Deliverable.parse(series.underlying).shares:
            return series.currency
    return getattr(adjustment.event.action, "currency", None) or "EUR"


def _assumed_closes(text: str, adjustments: list[Adjustment], book: Book) -> Iterator[Close]:
    """The closes that one `--assume-close ISIN=PRICE` stands for, at a revision that beats any real one."""
    isin, _, price = (part.strip() for part in text.partition("="))
    on_share = [each for each in adjustments if _may_use_close(each, isin)]
    if not on_share or not price:
        raise ExdateError(f"--assume-close {quoted(text)}: expected ISIN=PRICE, for the share of a dated event")
    # Other days' events on the share keep their real closes.
    cum_dates = {each.last_cum_date or date.min for each in on_share}
    cum_dates_in_book = cum_dates & {key.business_date for key in book.rows}
    tonight = max(cum_dates_in_book or cum_dates)
    tonights = [each for each in on_share if each.last_cum_date == tonight]
    named_markets = [each.event.price_market for each in tonights if each.event.price_market]
    usual_market = named_markets[0] if named_markets else tonights[0].venue
    for adjustment in tonights:
        real = next((close for close in adjustment.closes if close.isin == isin), None)
        currency = _likely_currency(adjustment, book)
        if real and fixed_rate(real.currency, currency) is None:
            currency = real.currency
        market = adjustment.event.price_market or (real.market if real else usual_market)
        values = {"date": adjustment.price_dates[0], "isin": isin, "market": market, "close": price}
        try:
            yield Close.model_validate({**values, "currency": currency, "revision": MAX_COUNT})
        except ValidationError as error:
            raise ExdateError(f"--assume-close {isin}, {describe(error)}") from None
