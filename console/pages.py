"""The pages, and the tables behind them as CSV."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from flask import Flask, Response, abort, request

from ..consumers.log.controls import Night
from ..consumers.readers.event_status import EventStatus, Status
from ..consumers.readers.nights import NightStatus
from ..consumers.readers.preview import MOST_HELD, Preview, SeriesChange
from ..consumers.readers.wait import Wait
from ..files.summary import SeriesRow, series_rows
from ..files.writing import money, table
from ..producers.balances import Balances
from ..schemas.controls import Run
from ..schemas.event import EventKey
from ..schemas.fields import from_units
from .calendar import weeks_of
from .checklist import Checklist
from .details import EventDetail
from .live_view import LiveView, Tonight
from .rendering import PAGE_SIZE, TEMPLATES, Page, paged

_LATEST_FINISHED = 5
_MOST_CAUSES = 10
_PATIENCE_SECONDS = 1.0


class Cause(NamedTuple):
    """The open exceptions of one code on one event."""

    severity: str
    code: str
    event: EventStatus
    number: int
    message: str
    waits: list[Wait]


def add_pages(app: Flask, view: LiveView, page: Page) -> None:
    """Adds every route that only reads."""

    def event_detail(patience: float | None = None) -> EventDetail:
        try:
            return view.event_detail(_requested_key(), patience)
        except KeyError:
            abort(404, "No such event has been planned.")

    @app.get("/")
    def tonight() -> str:
        now = view.tonight
        checklists = _checklists(now)
        return page(
            "tonight.html",
            now=now,
            due=sum(each.is_overdue for each in now.status.events),
            upcoming=sum(each.state == "upcoming" for each in now.status.events),
            needing=paged([each for each in checklists if each.needs_a_person]),
            waiting=paged([each for each in checklists if each.event.waits and not each.needs_a_person], "waiting"),
            finished=[each for each in checklists if not (each.event.waits or each.needs_a_person)][:_LATEST_FINISHED],
            red_nights=paged(now.status.red_nights, "nights"),
            latest_nights=_latest_nights(now.status),
        )

    @app.get("/upcoming")
    def coming_weeks() -> str:
        coming = paged(view.upcoming(_patience()))
        books = sorted({(each.event.key.venue, each.basis.book) for each in coming.rows if each.basis})
        return page("upcoming.html", events=coming, weeks=weeks_of(coming.rows), books=books)

    @app.get("/events")
    def events() -> str:
        words = request.args.get("q", "").casefold().split()
        first_day = _requested_day("from") or date.min
        last_day = _requested_day("to") or date.max
        found = [each for each in view.tonight.status.events[::-1] if _matches(each, words, first_day, last_day)]
        return page("events.html", events=paged(found), asked=request.args)

    @app.get("/event")
    def event() -> str:
        found = event_detail(_patience())
        waits = found.event.waits
        approval = next((wait for wait in waits if wait.is_approval), None)
        series = paged(found.preview.series, "series")
        checklist = view.tonight.checklist(found.event)
        if found.preview.held and found.event.latest.version.state.awaits_approval and not found.preview.estimate:
            checklist = checklist.with_holds_to_come(len(found.preview.held))
        return page(
            "event.html",
            detail=found,
            checklist=checklist,
            approval=approval,
            other_waits=[wait for wait in waits if wait is not approval],
            run=paged(found.preview.run, "run"),
            run_totals=found.preview.run.totals(),
            bookings=paged(found.preview.bookings, "bookings"),
            series=series,
            series_rows=list(_rows(series.rows)),
            cash=paged(found.preview.cash, "cash"),
            held=paged(found.preview.held, "held"),
            held_for=[each for each in found.preview.findings if each.severity == "held"][:_MOST_CAUSES],
            has_more_held=len(found.preview.held) == MOST_HELD,
            warnings=paged([each for each in found.preview.findings if each.severity == "warning"], "warnings"),
            orders=paged(found.orders, "orders"),
        )

    @app.get("/event/series.csv")
    def series_table() -> Response:
        found = event_detail().preview
        return _csv(_download_name("series", found), table(SeriesRow._fields, _rows(found.series)))

    @app.get("/event/cash.csv")
    def cash_table() -> Response:
        def amounts(*units: int) -> Iterator[Decimal]:
            return (money(from_units(each)) for each in units)

        found = event_detail().preview
        rows = (
            (each.account, each.currency, *amounts(each.in_force, each.latest, each.difference)) for each in found.cash
        )
        return _csv(
            _download_name("cash", found), table(("account", "currency", "in_force", "latest", "difference"), rows)
        )

    @app.get("/event/run.csv")
    def next_run_table() -> Response:
        return _csv("next-run.csv", _lines_table(event_detail().preview.run))

    @app.get("/night")
    def night() -> str:
        found = view.tonight.nights.get(Night(_requested_day("date") or date.min, request.args.get("venue", "")))
        if found is None:
            abort(404, "There is no record of such a night.")
        account = request.args.get("account", "").strip()
        positions = view.positions_around(found, account, _patience()) if account else []
        breaks = paged(found.check.breaks, "breaks")
        return page("night.html", night=found, breaks=breaks, account=account, positions=paged(positions, "positions"))

    @app.get("/runs")
    def runs() -> str:
        return page("runs.html", runs=paged(view.tonight.runs[::-1]), has_approval=view.tonight.approvers is not None)

    @app.get("/run")
    def run() -> str:
        found = requested_run()
        return page("run.html", run=found, lines=paged(view.run_lines(found, _patience()), "lines"))

    @app.get("/run.csv")
    def run_table() -> Response:
        found = requested_run()
        return _csv(f"run-{found.number}.csv", _lines_table(view.run_lines(found, None)))

    def requested_run() -> Run:
        made = view.tonight.runs
        number = request.args.get("number", 0, type=int)
        if not 1 <= number <= len(made):
            abort(404, "No such payment run has been made.")
        return made[number - 1]

    @app.get("/account")
    def account() -> str:
        name = request.args.get("account", "").strip()
        key = next((each.key for each in view.tonight.status.events if each.key == _requested_key()), None)
        found = view.account_detail(name, key, _patience()) if name else None
        known = {each.key: each for each in view.tonight.status.events}
        touching = found.events if found else []
        unfinished = [each for each in known.values() if each.waits and each.key not in touching][:PAGE_SIZE]
        return page(
            "account.html", account=name, detail=found, known=known, events=paged(touching), unfinished=unfinished
        )

    @app.get("/exceptions")
    def exceptions() -> str:
        now = view.tonight
        refused: Counter[str] = Counter()
        for each in now.status.refusals:
            refused[each.refused.code] += each.number
        return page(
            "exceptions.html",
            now=now,
            refused=refused,
            refused_causes=view.refused_records(_patience()) if refused else {},
            causes=paged(sorted(_causes(now.status), key=lambda cause: (cause.severity, cause.code))),
        )

    @app.get("/style.css")
    def style() -> Response:
        return Response(page("style.css") + page("console.css"), mimetype="text/css")

    @app.get("/console.js")
    def script() -> Response:
        return Response((TEMPLATES / "console.js").read_bytes(), mimetype="text/javascript")


def _patience() -> float | None:
    """A browser is told that the page is on its way. A program is simply made to wait for it."""
    return _PATIENCE_SECONDS if "text/html" in request.headers.get("Accept", "") else None


def _download_name(what: str, preview: Preview) -> str:
    return f"{what}-estimate.csv" if preview.estimate else f"{what}.csv"


def _requested_key() -> EventKey:
    return EventKey(request.args.get("venue", ""), request.args.get("id", ""))


def _requested_day(name: str) -> date | None:
    text = request.args.get(name, "").strip()
    try:
        return date.fromisoformat(text) if text else None
    except ValueError:
        abort(400, f'The "{name}" date must look like 2024-09-30.')


def _matches(event: EventStatus, words: list[str], first_day: date, last_day: date) -> bool:
    latest = event.latest
    is_dated_within = first_day <= latest.effective_date <= last_day if latest.effective_date else last_day == date.max
    if not (is_dated_within and words):
        return is_dated_within
    names = *event.key, latest.company, latest.action.replace("_", " "), *latest.shares, *latest.products
    text = f"{' '.join(names)} {latest.effective_date}".casefold()
    return all(word in text for word in words)


def _checklists(now: Tonight) -> list[Checklist]:
    """The unfinished events, by when they fall due, and then the latest finished ones and those of a red night."""
    events = now.status.events
    unfinished = sorted((each for each in events if each.waits), key=lambda each: (not each.is_due, each.latest.order))
    finished = [each for each in reversed(events) if not each.waits]
    red_days = {each.night.day for each in now.status.red_nights}
    with_a_red_night = [each for each in finished[_LATEST_FINISHED:] if not red_days.isdisjoint(each.days)]
    return [now.checklist(each) for each in (*unfinished, *finished[:_LATEST_FINISHED], *with_a_red_night)]


def _latest_nights(status: Status) -> list[NightStatus]:
    """Each venue's latest night that has had a next book, whole or not."""
    return sorted(
        {each.night.venue: each for each in status.nights if each.check.next_date}.values(), key=lambda each: each.night
    )


def _csv(name: str, lines: Iterator[str]) -> Response:
    return Response(lines, mimetype="text/csv", headers={"Content-Disposition": f"attachment; filename={name}"})


def _lines_table(lines: Balances) -> Iterator[str]:
    rows = (
        (kind.event.event_id, account, kind.currency, money(from_units(units)), kind.value_date)
        for kind, account, units in lines.lines()
    )
    return table(("event_id", "account", "currency", "amount", "value_date"), rows)


def _rows(changes: Sequence[SeriesChange]) -> Iterator[SeriesRow]:
    return (row for each in changes for row in series_rows(each.old, each.latest, each.positions))


def _causes(status: Status) -> Iterator[Cause]:
    for event in reversed(status.events):
        for (severity, code), (number, message) in event.open_exceptions().items():
            yield Cause(
                severity,
                code,
                event,
                number,
                message,
                [wait for wait in (*event.waits, *event.warnings) if wait.code == code],
            )
