"""`exdate status`: shows what each event waits for, its totals, and the group's lag."""

import json
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

from ..consumers.log.wait_kinds import AWAITING_APPROVAL
from ..consumers.readers import advice
from ..consumers.readers.event_status import EventStatus, Status
from ..consumers.readers.nights import NightStatus, night_in_words
from ..consumers.readers.status import Overview
from ..consumers.readers.wait import Wait
from ..files.summary import cash_words
from ..files.writing import money
from ..schemas.errors import listed
from ..schemas.fields import plain
from ..schemas.journal import MAX_NAMED_ACCOUNTS, Cash
from .kafka import connection_flags, reading
from .reading import read_rulebook
from .results import effect
from .terminal import harmless, print_table

_LATEST_FINISHED = 20
_NEXT_TO_COME = 5
_MOST_SAID = 5
_HOW_TO_BOOK = "  If you book cash by hand, add: --booked ACCOUNT=AMOUNT --currency CURRENCY"


def status(options: Namespace) -> bool:
    """Prints the status, as text or JSON. Returns whether anything needs attention."""
    with reading(options) as (log, wire):
        found = Overview(log, wire, options.due_after, read_rulebook(options.rulebook)).status(datetime.now(UTC))
    finished = [event.key for event in found.events if not event.waits]
    hidden = set() if options.all else set(finished[:-_LATEST_FINISHED])
    if not (options.all or options.json):
        hidden.update([event.key for event in found.events if event.state == "upcoming"][_NEXT_TO_COME:])
    events = [event for event in found.events if event.key not in hidden]
    show = _print_json if options.json else _print_text
    show(found, events, connection_flags(options), with_totals=not options.no_totals)
    return found.needs_attention


def _described(event: EventStatus, flags: list[str], with_totals: bool) -> dict[str, Any]:
    adjustment = event.adjustment()
    values = adjustment.model_dump(mode="json", include={"event_id", "revision", "venue", "isin", "status", "method"})
    values |= {
        "effective_date": adjustment.effective_date,
        "last_cum_date": adjustment.last_cum_date,
        "ratio": plain(adjustment.ratio) if adjustment.ratio else None,
        "company": adjustment.event.company,
        "conditions": adjustment.event.conditions,
        "state": event.state,
        "waits_for": event.waits_for,
        "remedies": [wait.remedy(flags) for wait in event.waits],
        "waits": [described_wait(wait, flags) for wait in event.waits],
        "warnings": [described_wait(wait, flags) for wait in event.warnings],
        "frozen": event.latest.version.state.is_frozen,
        "digest": event.digest,
        "awaits_approval": event.awaits_approval,
        "acknowledged": event.acknowledged,
    }
    if with_totals:
        totals = event.totals
        values["positions"] = totals.positions
        values["cancelled_orders"] = totals.cancelled_orders
        values["cash"] = described_cash(event.cash)
    return values


def described_cash(cash: Iterable[Cash]) -> dict[str, dict[str, str]]:
    """By currency, for JSON."""
    return {
        each.currency: {"to_accounts": _as_money(each.to_accounts), "from_accounts": _as_money(each.from_accounts)}
        for each in cash
    }


def described_wait(wait: Wait, flags: list[str]) -> dict[str, Any]:
    """One wait, for JSON."""
    return {
        "code": wait.code,
        "text": wait.text,
        "detail": wait.detail,
        "accounts": wait.accounts,
        "cure": advice.spelt(wait.cure, flags) if wait.cure else None,
        "acknowledge": advice.spelt(wait.acknowledge, flags) if wait.acknowledge else None,
    }


def described_night(night: NightStatus, flags: list[str]) -> dict[str, Any]:
    """One night, for JSON."""
    check = night.check
    return {
        "venue": check.venue,
        "date": check.business_date,
        "state": check.state,
        "red": night.is_red,
        "text": night_in_words(check),
        "next_date": check.next_date,
        "gap": check.has_gap,
        "missing_sources": check.missing_sources,
        "breaks": [each.model_dump(exclude={"digest"}) for each in night.breaks],
        "acknowledge": advice.spelt(night.sign_off, flags) if night.sign_off else None,
    }


def _as_money(amount: str) -> str:
    return f"{money(Decimal(amount)):f}"


def _print_json(found: Status, events: list[EventStatus], flags: list[str], with_totals: bool) -> None:
    document = {
        "due_and_not_applied": [event.key.event_id for event in found.events if event.is_overdue],
        "idle": found.progress.is_idle,
        "problems": found.problems,
        "hanging_transactions": [
            {"topic": partition.topic, "partition": partition.number, "offset": offset}
            for partition, offset in sorted(found.hanging.items())
        ],
        "events": [_described(event, flags, with_totals) for event in events],
        "nights": [described_night(each, flags) for each in found.nights if not each.is_settled],
        "open_exceptions": [
            {"severity": severity, "code": code, "count": count}
            for (severity, code), count in sorted(found.open_exceptions.items())
        ],
        "lag": [
            {"topic": partition.topic, "partition": partition.number, "lag": lag}
            for partition, lag in sorted(found.progress.lag().items())
        ],
    }
    print(json.dumps(document, indent=2, default=str))


def _row(event: EventStatus, with_totals: bool) -> list[str]:
    adjustment = event.adjustment()
    waits = [f"approval of {event.digest}" if wait.code == AWAITING_APPROVAL else wait.text for wait in event.waits]
    if adjustment.event.conditions:
        waits.append(f"conditions: {adjustment.event.conditions}")
    cells = [
        "\n".join(filter(None, (f"{adjustment.event_id} at {event.key.venue}", adjustment.event.company))),
        str(adjustment.effective_date or "TBA"),
        event.state.replace("due", "DUE"),
        effect(adjustment),
        "\n".join(waits),
    ]
    if with_totals:
        totals = event.totals
        cells += [f"{totals.positions:,}", "\n".join(map(cash_words, event.cash)), f"{totals.cancelled_orders:,}"]
    return cells


def _print_text(found: Status, events: list[EventStatus], flags: list[str], with_totals: bool) -> None:
    for problem in found.problems:
        print(f"PROBLEM: {harmless(problem)}")
    overdue = sum(event.is_overdue for event in found.events)
    none = "none known" if found.problems else "none"
    red_nights = f"Red nights: {len(found.red_nights)}\n" if found.red_nights else ""
    print(f"Due and not applied: {overdue or none}\n{red_nights}")
    headings = ["Event", "Effective", "State", "Effect", "Waits for"]
    if with_totals:
        headings += ["Positions>", "Cash>", "Orders>"]
    print_table(headings, (_row(event, with_totals) for event in events))
    shown = {event.key for event in events}
    hidden = Counter(bool(event.waits) for event in found.events if event.key not in shown)
    if hidden[False]:
        print(f"… and {hidden[False]:,} earlier; --all shows them")
    if hidden[True]:
        print(f"… and {hidden[True]:,} more to come; `exdate upcoming` shows them")
    said: set[str] = set()
    for event in events:
        if event.is_overdue:
            _print_advice(event, flags, said)
    for night in found.red_nights:
        _print_night(night, flags)
    acknowledged = [f"{event.key.event_id}: {text}" for event in events for text in event.acknowledged[-_MOST_SAID:]]
    if acknowledged:
        print("", *map(harmless, acknowledged), sep="\n")
    lag: Counter[str] = Counter()
    for partition, offsets in found.progress.lag().items():
        lag[partition.topic] += offsets
    exceptions = [f"{count:,} {code} ({severity})" for (severity, code), count in sorted(found.open_exceptions.items())]
    print(f"\nOpen exceptions: {', '.join(exceptions) or 'none'}")
    print(f"Lag: {', '.join(f'{topic} {offsets:,}' for topic, offsets in sorted(lag.items()))}")


def _print_advice(event: EventStatus, flags: list[str], said: set[str]) -> None:
    """A command or a hint that has been `said` for an earlier wait is not repeated."""
    for wait in event.waits:
        lines = [f"{event.key.event_id} waits for {wait.text}."]
        if wait.detail:
            lines.append(f"  {wait.detail}")
        if wait.held and wait.accounts:
            more = " …" if len(wait.accounts) == MAX_NAMED_ACCOUNTS else ""
            lines.append(f"  Accounts: {listed(wait.accounts)}{more}")
        if wait.cure:
            cure = f"    {advice.spelt(wait.cure, flags)}"
            lines += [] if cure in said else [cure]
        if wait.acknowledge and (acknowledge := f"    {advice.spelt(wait.acknowledge, flags)}") not in said:
            if wait.cure:
                lines.append(f"  {wait.before_acknowledging}, then:")
            lines.append(acknowledge)
        if wait.may_be_booked and _HOW_TO_BOOK not in said:
            lines.append(_HOW_TO_BOOK)
        said.update(lines)
        print("", *map(harmless, lines), sep="\n")


def _print_night(night: NightStatus, flags: list[str]) -> None:
    lines = [f"The {night.night} is red. {night_in_words(night.check)}."]
    for each in night.breaks[:_MOST_SAID]:
        more = (
            f" and {each.account_count - len(each.accounts):,} more" if each.account_count > len(each.accounts) else ""
        )
        lines.append(f"  {each.code}, {each.message} Accounts: {listed(each.accounts)}{more}.")
    if len(night.breaks) > _MOST_SAID:
        lines.append(f"  … and {len(night.breaks) - _MOST_SAID:,} more; `exdate verify` lists them")
    lines += [
        "  Book no cash by hand for this: send the input that it lacks. If no input can cure it, sign it off:",
        f"    {advice.spelt(night.sign_off, flags)}",
    ]
    print("", *map(harmless, lines), sep="\n")
