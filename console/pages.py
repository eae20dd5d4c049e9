"""The pages, and the tables behind them as CSV."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from math import ceil
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar
from urllib.parse import urlencode

from flask import Flask, Response, abort, request
from jinja2 import FileSystemLoader

from ..consumers.readers import advice
from ..consumers.readers.preview import Preview, SeriesChange
from ..consumers.readers.status import EventStatus, Status
from ..consumers.readers.waits import AWAITING_APPROVAL
from ..files.report import environment
from ..files.summary import SeriesRow, cash_words, series_rows
from ..files.writing import money, table
from ..schemas.errors import ExdateError
from ..schemas.event import EventKey
from ..schemas.fields import from_units
from .live_view import EventDetail, LiveView

T = TypeVar("T")
PAGE_SIZE = 50
_STATES = ("due", "upcoming")


class Paged(NamedTuple, Generic[T]):
    """One page of a long list."""

    rows: Sequence[T]
    name: str
    """The query parameter that holds its page number."""
    number: int
    pages: int
    total: int


class Cause(NamedTuple):
    """The open exceptions of one code, on one event or on refused input."""

    severity: str
    code: str
    event: EventStatus | None
    number: int
    message: str
    remedy: str


class CashMoved(NamedTuple):
    """What an approval would move in one currency, in the smallest units."""

    to_accounts: int
    from_accounts: int


def paged(rows: Sequence[T], name: str = "page") -> Paged[T]:
    """The page of these rows that the request asks for, in the query parameter `name`."""
    pages = max(1, ceil(len(rows) / PAGE_SIZE))
    number = min(pages, max(1, request.args.get(name, 1, type=int)))
    return Paged(rows[(number - 1) * PAGE_SIZE : number * PAGE_SIZE], name, number, pages, len(rows))


def add_pages(app: Flask, view: LiveView, prefix: str, flags: Sequence[str]) -> None:
    """Adds every route and error page to the application."""
    templates = environment(FileSystemLoader(Path(__file__).with_name("templates")))
    templates.filters.update(cash_words=cash_words, command=lambda words: advice.spelt(words, flags))
    templates.globals.update(link=_link, turned=_link_to_page, view=view, flags=flags, prefix=prefix)

    def page(name: str, **values: Any) -> str:
        return templates.get_template(f"{name}.html").render(**values)

    def event_detail() -> EventDetail:
        try:
            return view.event_detail(_requested_key())
        except KeyError:
            abort(404, "No such event has been planned.")

    @app.get("/")
    def tonight() -> str:
        now = view.tonight
        states = [each.state for each in now.status.events]
        counts = {state: states.count(state) for state in _STATES}
        return page("tonight", now=now, counts=counts, events=paged(_in_page_order(now.status.events)))

    @app.get("/event")
    def event() -> str:
        found = event_detail()
        series = paged(found.preview.series, "series")
        cash = paged(found.preview.cash, "cash")
        findings = paged(list(found.preview.findings.items()), "findings")
        approval = next((wait for wait in found.event.waits if wait.code == AWAITING_APPROVAL), None)
        return page(
            "event",
            **found._asdict(),
            series=series,
            series_rows=list(_rows(series.rows)),
            cash=cash,
            totals=_cash_moved(found.preview),
            findings=findings,
            approval=approval,
        )

    @app.get("/event/series.csv")
    def series_table() -> Response:
        return _csv("series.csv", table(SeriesRow._fields, _rows(event_detail().preview.series)))

    @app.get("/event/cash.csv")
    def cash_table() -> Response:
        def amounts(*units: int) -> Iterator[Decimal]:
            return (money(from_units(each)) for each in units)

        cash = event_detail().preview.cash
        rows = (
            (each.account, each.currency, *amounts(each.in_force, each.latest, each.latest - each.in_force))
            for each in cash
        )
        return _csv("cash.csv", table(("account", "currency", "in_force", "latest", "difference"), rows))

    @app.get("/account")
    def account() -> str:
        name = request.args.get("account", "").strip()
        events = view.tonight.status.events
        chosen = next((each for each in events if each.key == _requested_key()), None)
        story = view.story(name, chosen.key) if name and chosen else None
        return page("account", account=name, event=chosen, story=story, events=paged(events[::-1]))

    @app.get("/exceptions")
    def exceptions() -> str:
        status = view.tonight.status
        causes = sorted(_causes(status, flags), key=lambda cause: (cause.severity, cause.code))
        return page("exceptions", counts=status.open_exceptions, causes=paged(causes))

    @app.get("/style.css")
    def style() -> Response:
        return Response(templates.get_template("style.css").render(), mimetype="text/css")

    @app.errorhandler(ExdateError)
    def unavailable(error: ExdateError) -> tuple[str, int]:
        return page("error", message=str(error)), 503

    @app.errorhandler(404)
    def not_found(error: Any) -> tuple[str, int]:
        return page("error", message=error.description), 404


def _requested_key() -> EventKey:
    return EventKey(request.args.get("venue", ""), request.args.get("id", ""))


def _link(path: str, event: EventStatus, **more: str) -> str:
    return f"{path}?{urlencode({'venue': event.key.venue, 'id': event.key.event_id, **more})}"


def _link_to_page(name: str, number: int) -> str:
    return f"?{urlencode({**request.args, name: number})}#{name}"


def _csv(name: str, lines: Iterator[str]) -> Response:
    return Response(lines, mimetype="text/csv", headers={"Content-Disposition": f"attachment; filename={name}"})


def _rows(changes: Sequence[SeriesChange]) -> Iterator[SeriesRow]:
    return (row for each in changes for row in series_rows(each.old, each.latest, each.positions))


def _cash_moved(preview: Preview) -> dict[str, CashMoved]:
    totals: dict[str, CashMoved] = {}
    for each in preview.cash:
        to_accounts, from_accounts = totals.get(each.currency, CashMoved(0, 0))
        if each.latest < each.in_force:
            from_accounts += each.in_force - each.latest
        else:
            to_accounts += each.latest - each.in_force
        totals[each.currency] = CashMoved(to_accounts, from_accounts)
    return totals


def _in_page_order(events: list[EventStatus]) -> list[EventStatus]:
    """The due events, then those to come, then the finished ones from the latest back. Ties go by company."""
    due = [each for each in events if each.state == "due"]
    due.sort(key=lambda each: each.latest.company)
    upcoming = [each for each in events if each.state == "upcoming"]
    upcoming.sort(key=lambda each: (_effective_day_number(each), each.latest.company))
    finished = [each for each in reversed(events) if not each.waits]
    finished.sort(key=lambda each: (-_effective_day_number(each), each.latest.company))
    return [*due, *upcoming, *finished]


def _effective_day_number(event: EventStatus) -> int:
    effective_date, _, _ = event.latest.order
    return effective_date.toordinal()


def _causes(status: Status, flags: Sequence[str]) -> Iterator[Cause]:
    for source, refused, number in status.refusals:
        message = f"{number:,} in {source}. An export lists each with its cause; mend it and send it again."
        remedy = advice.spelt(advice.acknowledge(refused.code), flags)
        yield Cause("held", refused.code, event=None, number=number, message=message, remedy=remedy)
    for event in reversed(status.events):
        remedies = {wait.code: wait.remedy(flags) for wait in event.waits}
        for (severity, code), (number, message) in event.open_exceptions().items():
            yield Cause(severity, code, event, number, message, remedies.get(code, ""))
