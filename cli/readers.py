"""`exdate export`, `exdate audit` and `exdate explain`. None of them writes to Kafka."""

import json
from argparse import Namespace
from dataclasses import asdict
from datetime import UTC, date, datetime

from ..consumers.audit import run as auditing
from ..consumers.audit.report import AuditReport, Scope
from ..consumers.log.progress import Progress
from ..consumers.readers import explain as explaining
from ..consumers.readers import export as exporting
from ..consumers.readers.status import Overview
from ..files.outputs import output_tables
from ..files.report import report_page
from ..files.writing import write_files
from ..schemas.errors import ExdateError, listed
from ..schemas.topics import ADJUSTED_POSITIONS
from .kafka import reading
from .results import show_events, show_exceptions
from .terminal import counted, harmless, note, progress


def export(options: Namespace) -> bool:
    """Writes the net state of the output topics as files. Returns whether anything is held."""
    with reading(options) as (log, wire), progress() as meter:
        before = Progress.read(log)
        overview = Overview(log, wire)
        results = exporting.export(log, wire, meter, overview)
        decisions = list(exporting.decisions_in_words(overview))
        notes = []
        if not before.is_idle or Progress.read(log) != before:
            notes.append("the group has work in hand, so these files may hold part of it; export again when it is idle")
        due = [each.key.event_id for each in overview.status(datetime.now(UTC)).events if each.is_overdue]
        if due:
            notes.append(f"these events are due and not applied, so their results may be partial: {listed(due)}")
        if any(log.starts(before.partitioning.of(ADJUSTED_POSITIONS)).values()):
            notes.append(
                "older results have aged out, and are not in these files; `exdate status --all` has their totals"
            )
    for each in notes:
        note(each)
    by_event = results.by_event()
    report = report_page(results, by_event, [f"the topics under {options.topic_prefix}"], notes, decisions=decisions)
    write_files(options.out, {**output_tables(results), "report.html": report})
    show_events(by_event)
    show_exceptions(results, options.out)
    print(f"\n{results.held:,} held. See {options.out / 'report.html'}")
    return bool(results.held)


def audit(options: Namespace) -> bool:
    """Checks the published records against the inputs. Returns whether any differ."""
    scope = Scope(options.event, getattr(options, "from") or date.min, options.to or date.max)
    if scope.first_day > scope.last_day:
        raise ExdateError("--from is after --to")
    with reading(options) as (log, wire), progress() as meter:
        report = auditing.audit(log, wire, scope, meter, every_record=options.every_record)
    if options.json:
        _print_json(report)
    else:
        _print_text(report)
    return bool(report.counts)


def _print_json(report: AuditReport) -> None:
    document = {
        "clean": not report.counts,
        "inputs_read": report.inputs_read,
        "outputs_read": report.outputs_read,
        "checked_twice": report.checked_twice,
        "not_yet_handled": report.not_yet_handled,
        "aged_out_days": sorted(map(str, report.aged_out_days)),
        "counts": dict(report.counts),
        "differences": [asdict(difference) for difference in report.differences],
    }
    print(json.dumps(document, indent=2))


def _print_text(report: AuditReport) -> None:
    for difference in report.differences:
        print(harmless(str(difference)))
    total = report.counts.total()
    if total > len(report.differences):
        print(f"… and {total - len(report.differences):,} more")
    if report.aged_out_days:
        print(f"Not checked, as their inputs have aged out: {', '.join(map(str, sorted(report.aged_out_days)))}")
    if report.not_yet_handled:
        print(f"Not checked, as the group has yet to handle them: {counted(report.not_yet_handled, 'offset')}")
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in sorted(report.counts.items()))
    read = f"{counted(report.inputs_read, 'input')} and {counted(report.outputs_read, 'output')}"
    by_kind = f" ({kinds})" if kinds else ""
    print(f"{counted(total, 'difference')}{by_kind} in {read}.")


def explain(options: Namespace) -> None:
    """Prints what one event did to one account."""
    with reading(options) as (log, wire):
        for line in explaining.explain(log, wire, options.account, options.event):
            print(harmless(line))
