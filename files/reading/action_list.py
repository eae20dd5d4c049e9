"""Makes events at NSE from NSE's or BSE's own list of corporate actions."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from ...schemas.errors import ExdateError, Fault, listed, quoted, tallied
from ...schemas.event import Event
from .columns import LISTED_ACTIONS
from .inputs import Read
from .options import ReadOptions
from .purposes import Dividend, Purpose, read_purpose
from .reference import Reference
from .spelling import squeezed
from .table import BadCells, BadRow, Table, validated

VENUE = "XNSE"
_CURRENCY = "INR"
_UNREAD: dict[str, Any] = {"type": "other"}
"""With no ratio, this waits for terms."""
_MOST_WORDS = 1900


class _Row(NamedTuple):
    line: int
    day: date | None
    words: str
    purpose: Purpose
    company: str | None
    face_value: Decimal | None
    """Today's."""


def read_action_list(path: Path, options: ReadOptions) -> Read[Event]:
    """One event for each share and ex-date, and a second if that day has both a dividend and another action."""
    table = Table(path, LISTED_ACTIONS, options.quietly())
    reference = Reference(options.quietly())
    if not (options.tickers or options.references):
        raise ExdateError(f"{table.name} names its shares by ticker; give a --reference table of ticker and isin")
    events: list[Event] = []
    for ticker, rows in _rows_by_ticker(table, reference).items():
        isin = options.tickers.get(ticker) or reference.share_of(ticker)
        by_day: dict[date | None, list[_Row]] = defaultdict(list)
        for row in rows:
            by_day[row.day].append(row)
        for day, some in by_day.items():
            try:
                if not isin:
                    raise BadCells(Fault("ticker", f"the reference gives {ticker} two ISINs; keep one"))
                events += _events(ticker, isin, some, _face_value_on(day, rows), options)
            except BadCells as bad:
                causes = "; ".join(f"{column}: {cause}" for column, cause in bad.found)
                table.bad_rows.append(BadRow(f"{table.name} line {some[0].line}, {causes}"))
    passed = f"; passed over {tallied(table.passed_over)}" if table.passed_over else ""
    options.note(f"{table.name}: read as an exchange's list; events at {VENUE}: {len(events):,}{passed}")
    return Read(events, table.bad_rows, table.rows_read, is_a_list=True)


def _rows_by_ticker(table: Table, reference: Reference) -> dict[str, list[_Row]]:
    """The rows that announce something for a share that the reference names. A repeated row counts once."""
    rows: dict[str, dict[tuple[date | None, str], _Row]] = defaultdict(dict)
    whose = table.projection({"ticker"})
    for line, cells in table.rows():
        try:
            ticker = whose.values(whose.key(cells)).get("ticker")
            if ticker is None:
                raise BadCells(Fault("ticker", "it is blank"))
            if ticker not in table.options.tickers and not reference.share_of(ticker):
                table.passed_over["rows of shares that no --reference names"] += 1
                continue
            values = table.row_values(cells)
        except BadCells as bad:
            table.reject(cells, bad)
            continue
        words, company = (" ".join(values.get(name, "").split()) for name in ("purpose", "company"))
        face_value = Decimal(values["face_value"]) if "face_value" in values else None
        row = _Row(line, values.get("ex_date"), words, read_purpose(words), company or None, face_value)
        if row.purpose.changes_shares or row.purpose.dividends:
            rows[ticker].setdefault((row.day, squeezed(words) + str(row.purpose)), row)
        else:
            table.passed_over["meetings and the like"] += 1
    return {ticker: list(found.values()) for ticker, found in rows.items()}


def _face_value_on(day: date | None, rows: list[_Row]) -> Decimal | None:
    """The list has today's face values, so a later split says what it was. One on that very day leaves it unsure."""
    splits = sorted(
        (row.day, old) for row in rows for old, _ in row.purpose.face_values if day and row.day and row.day >= day
    )
    if splits:
        next_day, before_it = splits[0]
        return None if next_day == day else before_it
    return next((row.face_value for row in rows if row.day == day), None)


def _events(
    ticker: str, isin: str, rows: list[_Row], face_value: Decimal | None, options: ReadOptions
) -> Iterator[Event]:
    day = rows[0].day
    name = f"{ticker}-{day or 'undated'}"
    on_shares = [row for row in rows if row.purpose.changes_shares]
    in_cash = [row for row in rows if row.purpose.dividends]
    parts: list[tuple[str, list[_Row], dict[str, Any]]] = []
    if in_cash:
        threshold = options.rulebook.practice(VENUE, day or date.max).dividend_threshold
        dividend = {"type": "special_dividend", "amount": _total(in_cash, face_value), "currency": _CURRENCY}
        parts.append((f"{name}-dividend" if on_shares else name, in_cash, dividend | {"threshold": threshold}))
    if on_shares:
        parts.append((name, on_shares, _action([row.purpose for row in on_shares], face_value)))
    for sequence, (event_id, some, action) in enumerate(parts, 1):
        words = "; ".join(sorted(row.words for row in some))[:_MOST_WORDS]
        is_unsure = action is _UNREAD or None in action.values()
        if is_unsure:
            lines = listed(str(row.line) for row in some)
            options.note(f"CHECK {event_id} waits for its terms, as line {lines} says only {quoted(words)}")
        share = {"venue": VENUE, "isin": isin, "price_market": VENUE, "products": {ticker: "option"}}
        fields = {"event_id": event_id, "effective_date": day, "action": action, "company": rows[0].company}
        origin = {"listed": {"event_id": event_id, "purpose": words}, "sequence": sequence if len(parts) > 1 else None}
        yield validated(Event, share | fields | origin)


def _total(rows: list[_Row], face_value: Decimal | None) -> Decimal | None:
    """A day's dividends are added up. Where two rows may be one dividend, the total is unknown."""
    dividends: list[Dividend] = [each for row in rows for each in row.purpose.dividends]
    is_revised = any("revised" in row.words.lower() for row in rows)
    is_repeated = len({each for row in rows for each in row.purpose.dividends}) < sum(
        len(set(row.purpose.dividends)) for row in rows
    )
    if len(rows) > 1 and (is_revised or (is_repeated and sum("special" in row.words.lower() for row in rows) != 1)):
        return None
    total = Decimal(0)
    for amount, is_percent in dividends:
        if amount is None or (is_percent and not face_value):
            return None
        total += amount * face_value / 100 if is_percent and face_value else amount
    return total


def _action(purposes: list[Purpose], face_value: Decimal | None) -> dict[str, Any]:
    """A bonus and a split on one day are one split, since NSE rounds once. No other two actions are combined."""
    splits = {each for purpose in purposes for each in purpose.face_values}
    bonuses = {each for purpose in purposes for each in purpose.bonuses}
    rights = {each for purpose in purposes for each in purpose.rights}
    is_demerger = any(purpose.is_demerger for purpose in purposes)
    kinds = bool(splits or bonuses) + bool(rights) + is_demerger
    if (
        kinds != 1
        or max(len(splits), len(bonuses), len(rights)) > 1
        or not all(each.is_understood for each in purposes)
    ):
        return _UNREAD
    if is_demerger:
        return {"type": "spin_off", "isin": None, "new": None, "held": None}
    if rights:
        ((shares, premium),) = rights
        price = None if premium is None or face_value is None else premium + face_value
        return {"type": "rights_issue", **shares._asdict(), "subscription_price": price, "currency": _CURRENCY}
    if not splits:
        return {"type": "bonus_issue", **bonuses.pop()._asdict()}
    before, after = splits.pop()
    shares_for_one = Fraction(before) / Fraction(after)
    for new, held in bonuses:
        shares_for_one *= 1 + Fraction(new or 0) / Fraction(held or 1)
    kind = "split" if shares_for_one > 1 else "reverse_split"
    return {"type": kind, "old": shares_for_one.denominator, "new": shares_for_one.numerator}
