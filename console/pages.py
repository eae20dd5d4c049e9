"""The pages, and the tables behind them as CSV."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar
from urllib.parse import urlencode

from flask import Flask, Response, abort, request
from jinja2 import FileSystemLoader

from ..consumers.readers.preview import SeriesChange
from ..consumers.readers.status import EventStatus, Status
from ..consumers.readers.waits import AWAITING_APPROVAL
from ..files.report import environment
from ..files.summary import SeriesRow, cash_words, series_rows
from ..files.writing import money, table
from ..schemas.errors import ExdateError
from ..schemas.event import EventKey
from ..schemas.fields import from_units
from .desk import Desk, EventFile

T = TypeVar("T")
PAGE_SIZE = 50
_STATES = ("due", "upcoming")


class Paged(NamedTuple, Generic[T]):
    rows: Sequence[T]
    name: str
    """The query parameter that holds its page number."""
    number: int
    pages: int
    total: int


class Cause(NamedTuple):
    severity: str
    code: str
    event: EventStatus | None
    number: int
    message: str
    remedy: str


def paged(rows: Sequence[T], name: str = "page") -> Paged[T]:
    pages = max(1, -(-len(rows) // PAGE_SIZE))
    number = min(pages, max(1, request.args.get(name, 1, type=int)))
    return Paged(rows[(number - 1) * PAGE_SIZE : number * PAGE_SIZE], name, number, pages, len(rows))


def add_pages(app: Flask, desk: Desk, prefix: str) -> None:
    templates = environment(FileSystemLoader(Path(__file__).with_name("templates")))
    flag = "" if prefix == "exdate." else f" --topic-prefix {prefix}"
    templates.filters.update(cash_words=cash_words, command=lambda text: text + flag)
    templates.globals.update(link=_link, turned=_turned, desk=desk, prefix=prefix)

    def page(name: str, **values: Any) -> str:
        return templates.get_template(f"{name}.html").render(**values)

    def event_file() -> EventFile:
        try:
            return desk.event_file(_key())
        except KeyError:
            abort(404, "No such event has been planned.")

    @app.get("/")
    def tonight() -> str:
        now = desk.tonight
        states = [each.state for each in now.status.events]
        counts = {state: states.count(state) for state in _STATES}
        return page("tonight", now=now, counts=counts, events=paged(_by_company(now.status.events)))

    @app.get("/event")
    def event() -> str:
        found = event_file()
        series, cash = paged(found.preview.series, "series"), paged(found.preview.cash, "cash")
        totals: dict[str, list[int]] = defaultdict(lambda: [0, 0])
        for each in found.preview.cash:
            totals[each.currency][each.latest < each.in_force] += abs(each.latest - each.in_force)
        values = {"series": series, "series_rows": list(_rows(series.rows)), "cash": cash, "totals": totals}
        findings = paged(list(found.preview.findings.items()), "findings")
        approval = next((wait for wait in found.event.waits if wait.code == AWAITING_APPROVAL), None)
        return page("event", **found._asdict(), **values, findings=findings, approval=approval)

    @app.get("/event/series.csv")
    def series_table() -> Response:
        return _csv("series.csv", table(SeriesRow._fields, _rows(event_file().preview.series)))

    @app.get("/event/cash.csv")
    def cash_table() -> Response:
        def amounts(*units: int) -> Iterator[Decimal]:
            return (money(from_units(each)) for each in units)

        cash = event_file().preview.cash
        rows = ((c.account, c.currency, *amounts(c.in_force, c.latest, c.latest - c.in_force)) for c in cash)
        return _csv("cash.csv", table(("account", "currency", "in_force", "latest", "difference"), rows))

    @app.get("/account")
    def account() -> str:
        name, events = request.args.get("account", "").strip(), desk.tonight.status.events
        chosen = next((each for each in events if each.key == _key()), None)
        story = desk.story(name, chosen.key) if name and chosen else None
        return page("account", account=name, event=chosen, story=story, events=paged(events[::-1]))

    @app.get("/exceptions")
    def exceptions() -> str:
        status = desk.tonight.status
        causes = sorted(_causes(status), key=lambda cause: cause[:2])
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


def _key() -> EventKey:
    return EventKey(request.args.get("venue", ""), request.args.get("id", ""))


def _link(path: str, event: EventStatus, **more: str) -> str:
    return f"{path}?{urlencode({'venue': event.key.venue, 'id': event.key.event_id, **more})}"


def _turned(name: str, number: int) -> str:
    return f"?{urlencode({**request.args, name: number})}#{name}"


def _csv(name: str, lines: Iterator[str]) -> Response:
    return Response(lines, mimetype="text/csv", headers={"Content-Disposition": f"attachment; filename={name}"})


def _rows(changes: Sequence[SeriesChange]) -> Iterator[SeriesRow]:
    return (row for each in changes for row in series_rows(each.old, each.latest, each.positions))


def _by_company(events: list[EventStatus]) -> list[EventStatus]:
    """The due ones, then those to come, then the finished ones from the latest back."""
    waiting = [[each for each in events if each.state == state] for state in _STATES]
    finished = [each for each in reversed(events) if not each.waits]
    finished.sort(key=lambda each: (-each.outline.order[0].toordinal(), each.outline.company))
    waiting[1].sort(key=lambda each: (each.outline.order[0], each.outline.company))
    return [*sorted(waiting[0], key=lambda each: each.outline.company), *waiting[1], *finished]


def _causes(status: Status) -> Iterator[Cause]:
    for source, refused, number in status.refusals:
        message = f"{number:,} in {source}. An export lists each with its cause; mend it and send it again."
        yield Cause(
            "held",
            refused.code,
            None,
            number,
            message,
            f"exdate acknowledge --code {refused.code} --by NAME --reason TEXT",
        )
    for event in reversed(status.events):
        remedies = {wait.code: wait.remedy for wait in event.waits}
        for (severity, code), (number, message) in event.open_exceptions().items():
            yield Cause(severity, code, event, number, message, remedies.get(code, ""))
