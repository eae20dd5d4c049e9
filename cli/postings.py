"""`exdate postings`: prints the payment runs as CSV, for a ledger."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from datetime import date
from io import TextIOWrapper

from ..consumers.log.controls import Controls
from ..consumers.log.interface import PATIENCE_SECONDS, await_stable
from ..consumers.log.postings import Piece, damaged, in_order, pieces_in
from ..files.writing import cell, cells, money_from_units
from ..schemas.errors import ExdateError
from ..schemas.topics import POSTING_LOG
from .kafka import reading
from .terminal import counted, note

COLUMNS = "run,line,lines,event_id,venue,account,currency,amount,value_date,approved_by,approved_at"


def postings(options: Namespace) -> None:
    """Prints the lines in order. It fails, after those that it has printed, if any is missing."""
    first_day = getattr(options, "from") or date.min
    last_day = options.to or date.max
    if first_day > last_day:
        raise ExdateError("--from is after --to")
    if isinstance(sys.stdout, TextIOWrapper):  # A ledger must get each name as it is, whatever the locale.
        sys.stdout.reconfigure(encoding="utf-8", errors="strict")
    with reading(options) as (log, wire):
        runs = Controls(log, wire).load().runs
        ends = log.ends([POSTING_LOG])
        await_stable(log, ends, PATIENCE_SECONDS)
        start = runs[min(options.after, len(runs) - 1)].first_offset if runs else 0
        print(COLUMNS)
        last_run = options.after
        for piece in in_order(pieces_in(log, wire, POSTING_LOG, start, ends[POSTING_LOG]), options.after + 1):
            first = piece.first
            last_run = first.run
            if options.event in (None, first.event_id) and first_day <= first.value_date <= last_day:
                sys.stdout.writelines(_lines(piece))
    if last_run < len(runs):
        raise damaged(f"the members have recorded {len(runs):,} runs, and the postings end with run {last_run}")
    if options.after > len(runs):
        note(f"CHECK --after is {options.after:,}, and these topics have had {counted(len(runs), 'run')}")


def _lines(piece: Piece) -> Iterator[str]:
    first = piece.first
    event = cells((first.lines, first.event_id, first.venue))
    end = cells((first.value_date, first.approved_by, first.approved_at))
    amounts = zip(piece.nets.accounts.tolist(), piece.nets.units.tolist(), strict=True)
    for line, (account, units) in enumerate(amounts, first.line):
        yield f"{first.run},{line},{event},{cell(account.decode())},{first.currency},{money_from_units(units)},{end}\n"
