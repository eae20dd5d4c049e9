"""`exdate adjust`: does the whole job on files, with no broker."""

from argparse import Namespace
from collections.abc import Iterator
from datetime import date

from pydantic import ValidationError

from ..engine.exact import fixed_rate
from ..engine.planning import plan
from ..engine.results import Raised
from ..files.book import Book
from ..files.full_book import fill_book
from ..files.job import adjust_book
from ..files.outputs import output_tables
from ..files.reading.inputs import Read, read_closes, read_open_interest, read_orders
from ..files.reading.positions import read_positions
from ..files.reading.table import refuse_bad_rows
from ..files.remarks import remarks
from ..files.report import report_page
from ..files.stale_rows import EventIndex, stale_orders, stale_positions, withdrawn_events
from ..files.writing import write_files
from ..schemas.adjustment import Adjustment, Finding
from ..schemas.deliverable import Deliverable
from ..schemas.errors import ExdateError, describe, quoted
from ..schemas.fields import MAX_COUNT, plain
from ..schemas.market import Close, MarketFact
from .reading import read_events, read_options, read_rulebook
from .results import show_events, show_exceptions
from .terminal import note, progress


def adjust(options: Namespace) -> bool:
    """Reads the files, adjusts the book and writes the results. Returns whether anything is held."""
    rulebook = read_rulebook(options.rulebook)
    events = read_events(options.events, options.encoding, rulebook)
    notes: list[str] = []
    if options.full_book:
        refuse_bad_rows(events.bad_rows, "--full-book would carry that event's positions forward unadjusted")

    def say(message: str) -> None:
        note(message)
        notes.append(message)

    tables = options.prices, options.open_interest, options.positions, options.orders
    sources = [*options.events, *filter(None, tables), *options.reference]
    with progress() as meter:
        how = read_options(options, meter, rulebook, events.records, say)
        closes = read_closes(options.prices, how) if options.prices else Read()
        interest = read_open_interest(options.open_interest, how) if options.open_interest else Read()
        orders = read_orders(options.orders, how) if options.orders else Read()
        facts: list[MarketFact] = [*closes.records, *interest.records]
        adjustments = plan(events.records, facts, rulebook)
        index = EventIndex(adjustments)
        book = read_positions(options.positions, how, needs_terms=lambda series: bool(index.touching(series)))
    assumed = [close for text in options.assume_close for close in _assumed_closes(text, adjustments, book)]
    if assumed:
        adjustments = plan(events.records, [*facts, *assumed], rulebook)
    job = adjust_book(adjustments, book, orders, [*events.bad_rows, *closes.bad_rows, *interest.bad_rows])
    exceptions = job.results.exceptions
    exceptions += [*stale_positions(adjustments, book), *stale_orders(adjustments, orders.records)]
    exceptions += withdrawn_events(adjustments, book)
    without_terms = fill_book(job, rulebook) if options.full_book else []
    by_event = job.results.by_event()
    guesses = sorted({f"{close.isin} at {plain(close.close)} {close.currency} on {close.date}" for close in assumed})
    for guess in guesses:
        message = f"these results are an ESTIMATE that assumes a close of {guess}; do not book them"
        exceptions.append(Raised(Finding(severity="warning", code="estimate", message=message)))
    assert job.positions.adds_up and job.orders.adds_up, "a row is unaccounted for"
    for remark in remarks(job, book, orders.records):
        say(remark)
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
    print(f"{'ESTIMATE. ' if assumed else ''}{counts}. See {options.out / 'report.html'}")
    return bool(job.results.held)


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
