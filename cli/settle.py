"""`exdate settle`: works out what adjusted contracts settle to."""

from argparse import Namespace

from ..engine.planning import plan
from ..files.reading.inputs import Read, read_closes, read_dividends, read_settlement_prices
from ..files.reading.positions import read_positions
from ..files.reading.table import BadRow, refuse_bad_rows
from ..files.settle import Request, settle_book
from ..files.writing import write_files
from ..schemas.errors import ExdateError, listed
from .reading import pass_over_partial, read_events, read_options, read_rulebook, unless_passed_over
from .results import show_exceptions
from .terminal import counted, note, progress


def settle(options: Namespace) -> bool:
    """Reads the files and writes margins, final prices and deliveries. Returns whether anything is held."""
    rulebook = read_rulebook(options.rulebook)
    with progress() as meter:
        how = read_options(options, meter, rulebook)
        events = read_events(options.events, how)
        how = how.knowing(events.records)
        closes = read_closes(options.prices, how) if options.prices else Read()
        dividends = read_dividends(options.dividends, how) if options.dividends else Read()
        prices_path = options.settlement_prices
        prices = read_settlement_prices(prices_path, how) if prices_path else Read()
        book = read_positions(
            options.positions, how, allow_collided=True, needs_terms=unless_passed_over(options.pass_over)
        )
    bad_rows = [*events.bad_rows, *closes.bad_rows, *dividends.bad_rows, *prices.bad_rows, *book.bad_rows]
    bad_rows += [BadRow(duplicate.message) for duplicate in book.duplicates]
    refuse_bad_rows(bad_rows, "nothing was settled")
    pass_over_partial(book, options.pass_over, "nothing was settled")
    if strays := set(options.physical) - {key.product for key in book.rows}:
        note(f"--physical {listed(sorted(strays))}: no position is in that product")
    days = [*(close.date for close in closes.records), *(price.date for price in prices.records)]
    day = options.date or max([*days, *(key.business_date for key in book.rows)], default=None)
    if day is None:
        raise ExdateError("there are no positions or prices to take the day from; pass --date")
    request = Request(
        day=day,
        exercise=options.exercise,
        physical=frozenset(options.physical),
        closes=closes.records,
        dividends=dividends.records if options.dividends else None,
        settlement_prices=prices.records if prices_path else None,
        adjustments=plan(events.records, closes.records, rulebook),
        has_events=bool(options.events),
        rulebook=rulebook,
    )
    done = settle_book(book, request)
    inputs = (options.positions, options.prices, options.dividends, prices_path, *options.reference)
    write_files(options.out, done.tables(), inputs=filter(None, inputs))
    if done.applied:
        note(f"positions were carried through {listed(sorted(done.applied))}; `adjust --through` gives their payments")
    show_exceptions(done.results, options.out)
    counts = (
        counted(len(done.margins), "margin"),
        counted(len(done.final_prices), "final price"),
        counted(len(done.deliveries), "delivery line"),
    )
    print(f"As of {day}: {', '.join(counts)}, {done.results.held:,} held. See {options.out}")
    return bool(done.results.held)
