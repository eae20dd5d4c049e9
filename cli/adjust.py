"""`exdate adjust`."""

from argparse import Namespace
from collections.abc import Iterator
from datetime import date

from pydantic import ValidationError

from ..engine.exact import fixed_rate
from ..engine.planning import plan
from ..files.full_book import fill_book
from ..files.inputs import Read, read_closes, read_open_interest, read_table
from ..files.job import adjust_book
from ..files.layouts import ORDERS
from ..files.outputs import output_tables
from ..files.positions import Book, read_positions
from ..files.report import report_page
from ..files.summary import summarise
from ..files.writing import write_files
from ..schemas.adjustment import Adjustment, Finding
from ..schemas.errors import ExdateError, describe, quoted
from ..schemas.fields import MAX_COUNT, plain
from ..schemas.market import Close, MarketFact
from ..schemas.position import Order
from .reading import read_events, read_options, read_rulebook, refuse_bad_rows
from .results import show_events, show_exceptions
from .terminal import note, progress


def adjust(options: Namespace) -> bool:
    rulebook, events = read_rulebook(options.rulebook), read_events(options.events, options.encoding)
    if options.full_book:
        refuse_bad_rows(events.bad_rows, "--full-book would carry that event's positions forward unadjusted")
    sources = [*options.events, options.prices, options.open_interest, options.positions, options.orders]
    with progress() as meter:
        how = read_options(options, meter)
        closes = read_closes(options.prices, how) if options.prices else Read()
        interest = read_open_interest(options.open_interest, how) if options.open_interest else Read()
        orders = read_table(options.orders, ORDERS, Order, how) if options.orders else Read()
        book = read_positions(options.positions, how)
    facts: list[MarketFact] = [*closes.records, *interest.records]
    adjustments = plan(events.records, facts, rulebook)
    assumed = [close for text in options.assume_close for close in _assumed_closes(text, adjustments, book)]
    if assumed:
        adjustments = plan(events.records, [*facts, *assumed], rulebook)
    bad_rows = [*events.bad_rows, *closes.bad_rows, *interest.bad_rows, *orders.bad_rows]
    job = adjust_book(adjustments, book, orders.records, bad_rows)
    if options.full_book:
        fill_book(job, rulebook)
    summaries = summarise(job.results)
    guesses = sorted({f"{close.isin} at {plain(close.close)} {close.currency} on {close.date}" for close in assumed})
    for guess in guesses:
        message = f"these results are an ESTIMATE that assumes a close of {guess}; do not book them"
        job.results.exceptions.append((Finding(severity="warning", code="estimate", message=message), ""))
    names = [path.name for path in sources if path]
    contents = {**output_tables(job.results), "report.html": report_page(job, summaries, names, guesses)}
    write_files(options.out, contents, inputs=[path for path in sources if path])
    show_events(summaries)
    _note_missing_snapshots(adjustments, book)
    show_exceptions(job.results, options.out)
    print(f"\n{'ESTIMATE. ' if assumed else ''}{job.results.held:,} held. See {options.out / 'report.html'}")
    return bool(job.results.held)


def _note_missing_snapshots(adjustments: list[Adjustment], book: Book) -> None:
    days = {key.business_date for key in book.rows}
    if (wanted := {a.last_cum_date for a in adjustments if a.last_cum_date}) and not wanted & days:
        note(
            f"no position is dated on a last cum day ({', '.join(map(str, sorted(wanted)[:5]))}), so none was adjusted"
        )


def _assumed_closes(text: str, adjustments: list[Adjustment], book: Book) -> Iterator[Close]:
    isin, _, price = (part.strip() for part in text.partition("="))
    users = [a for a in adjustments if a.price_dates and isin in (a.isin, getattr(a.event.action, "bidder_isin", None))]
    if not users or not price:
        raise ExdateError(f"--assume-close {quoted(text)}: expected ISIN=PRICE, for the share of a dated event")
    # Other days' events on the share keep their real closes.
    dates = {a.last_cum_date or date.min for a in users}
    tonight = max(dates & {key.business_date for key in book.rows} or dates)
    users = [a for a in users if a.last_cum_date == tonight]
    named = next((a.event.price_market for a in users if a.event.price_market), users[0].venue)
    for adjustment in users:
        real = [close for close in adjustment.closes if close.isin == isin]
        held = (series.currency for series, _ in book.by_series() if adjustment.isin in series.underlying)
        currency = next(held, getattr(adjustment.event.action, "currency", None) or "EUR")
        if real and fixed_rate(real[0].currency, currency) is None:
            currency = real[0].currency
        market = adjustment.event.price_market or (real[0].market if real else named)
        values = {"date": adjustment.price_dates[0], "isin": isin, "market": market, "close": price}
        try:
            yield Close.model_validate({**values, "currency": currency, "revision": MAX_COUNT})
        except ValidationError as error:
            raise ExdateError(f"--assume-close {isin}, {describe(error)}") from None
