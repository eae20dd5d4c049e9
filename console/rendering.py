"""Renders the templates, the pages that report an error among them."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from math import ceil
from pathlib import Path
from typing import Any, Generic, NamedTuple, Protocol, TypeVar
from urllib.parse import urlencode

from flask import Flask, g, request
from jinja2 import FileSystemLoader
from pydantic import ValidationError
from werkzeug.exceptions import HTTPException

from ..consumers.readers import advice
from ..consumers.readers.cash_waits import LAPSES
from ..consumers.readers.deciding import AlreadyDecided, NotAsShown
from ..consumers.readers.nights import NightStatus, night_in_words
from ..engine.totals import by_currency
from ..files.report import environment
from ..schemas.errors import ExdateError, describe
from ..schemas.event import EventKey
from .access import SECRET, Visitor
from .live_view import LiveView
from .slow_answers import StillWorking

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)
Page = Callable[..., str]
"""Renders a template, by name, with some values."""
TEMPLATES = Path(__file__).with_name("templates")
PAGE_SIZE = 50


class Sliceable(Protocol[T_co]):
    """A long list that can give a part of itself."""

    def __len__(self) -> int: ...

    def __getitem__(self, part: slice, /) -> Sequence[T_co]: ...


class Paged(NamedTuple, Generic[T]):
    """One page of a long list."""

    rows: Sequence[T]
    name: str
    """The query parameter that holds its page number."""
    number: int
    pages: int
    total: int


def paged(rows: Sliceable[T], name: str = "page") -> Paged[T]:
    """The page of these rows that the request asks for, in the query parameter `name`."""
    pages = max(1, ceil(len(rows) / PAGE_SIZE))
    number = min(pages, max(1, request.args.get(name, 1, type=int)))
    return Paged(rows[(number - 1) * PAGE_SIZE : number * PAGE_SIZE], name, number, pages, len(rows))


def renderer(view: LiveView, prefix: str, flags: Sequence[str]) -> Page:
    """The function that renders every page."""
    templates = environment(FileSystemLoader(TEMPLATES))
    templates.filters.update(
        command=lambda words: advice.spelt(words, flags),
        by_currency=by_currency,
        moment=_moment,
        sentence=_sentence,
    )
    templates.globals.update(
        advice=advice,
        lapses=LAPSES,
        link=_link,
        night_link=_night_link,
        night_in_words=night_in_words,
        prefix=prefix,
        turned=_link_to_page,
        view=view,
        visitor=lambda: g.get("visitor", Visitor()),
    )
    return lambda name, **values: templates.get_template(name).render(path=request.path, **values)


def add_error_pages(app: Flask, page: Page) -> None:
    """Gives each fault a page that says what happened, and leads back."""

    def error_page(title: str, message: str, status: int) -> tuple[str, int]:
        key = EventKey(request.form.get("venue", ""), request.form.get("id", ""))
        return page("error.html", title=title, message=message, key=key if key.event_id else None), status

    @app.errorhandler(StillWorking)
    def working(_: StillWorking) -> tuple[str, int, dict[str, str]]:
        return page("working.html"), 202, {"Refresh": "1"}

    @app.errorhandler(NotAsShown)
    @app.errorhandler(AlreadyDecided)
    def stale(error: ExdateError) -> tuple[str, int]:
        return error_page("Nothing was decided", _sentence(str(error)), 409)

    @app.errorhandler(ValidationError)
    def invalid(error: ValidationError) -> tuple[str, int]:
        return error_page("Nothing was decided", describe(error), 400)

    @app.errorhandler(ExdateError)
    def unavailable(error: ExdateError) -> tuple[str, int]:
        return error_page("Not available", str(error), 503)

    def refused(error: HTTPException) -> tuple[str, int]:
        return error_page(error.name, error.description or "", error.code or 400)

    for status in (400, 403, 404):
        app.register_error_handler(status, refused)


def _link(path: str, key: EventKey, **more: Any) -> str:
    return f"{path}?{urlencode({'venue': key.venue, 'id': key.event_id, **more})}"


def _night_link(night: NightStatus, **more: Any) -> str:
    return f"/night?{urlencode({'venue': night.night.venue, 'date': night.night.day, **more})}"


def _link_to_page(name: str, number: int) -> str:
    kept = {other: value for other, value in request.args.items() if other != SECRET}
    return f"?{urlencode({**kept, name: number})}#{name}"


def _moment(when: datetime | str) -> str:
    """A time in its own zone. One that a decision has stored is text, which its writer was free to choose."""
    if isinstance(when, str):
        try:
            when = datetime.fromisoformat(when).astimezone(UTC)
        except (ValueError, OverflowError):
            return str(when)
    return when.strftime("%Y-%m-%d %H:%M %Z")


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "?")) else ".")
