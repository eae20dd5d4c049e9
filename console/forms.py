"""Takes approvals and acknowledgements. Each is one plain form, which names what the person was shown."""

from collections.abc import Callable
from datetime import date
from urllib.parse import urlencode

from flask import Flask, abort, g, redirect, request
from werkzeug.wrappers import Response

from ..consumers.log.controls import Night
from ..consumers.readers.advice import PLACEHOLDERS
from ..consumers.readers.bookings import Figures, figure_in, figures_from
from ..consumers.readers.deciding import AlreadyDecided, Decider, Request
from ..schemas.decisions import Decided
from ..schemas.errors import ExdateError
from ..schemas.event import EventKey
from .live_view import LiveView


def add_forms(app: Flask, view: LiveView) -> None:
    """Adds the routes that decide."""

    def decide(name: str, decision: Callable[[Decider], Decided | None]) -> None:
        """A second click decides nothing. A second person is told of the first."""
        try:
            view.decide(decision, name)
        except AlreadyDecided as earlier:
            if earlier.record.by != name:
                raise

    @app.post("/approve")
    def approve() -> Response:
        name = _decider()
        key = _event_key()
        decide(name, lambda decider: decider.approval(key, request.form.get("digest", "")))
        return _back_to(key)

    @app.post("/acknowledge")
    def acknowledge() -> Response:
        name = _decider()
        asked = _request()
        key = _event_key() if request.form.get("id") else None
        decide(name, lambda decider: decider.acknowledgement(key, asked) if key else decider.of_refused(asked))
        return _back_to(key)

    @app.post("/sign-off")
    def sign_off() -> Response:
        name = _decider()
        asked = _request()
        try:
            night = Night(date.fromisoformat(request.form.get("date", "")), request.form.get("night_venue", ""))
        except ValueError:
            abort(400, "The form names no night. Nothing was signed off.")
        decide(name, lambda decider: decider.sign_off(night, None, asked))
        return redirect(f"/night?{urlencode({'venue': night.venue, 'date': night.day})}", 303)


def _request() -> Request:
    reason = " ".join(request.form.get("reason", "").split())
    if not reason or reason in PLACEHOLDERS:
        abort(400, "Say how it was dealt with. Nothing was acknowledged.")
    if not request.form.get("seen"):
        abort(400, "The form does not say what was shown. Nothing was acknowledged.")
    return Request(reason, request.form.get("code"), request.form["seen"], _figures("booked"), _figures("rest"))


def _figures(name: str) -> Figures:
    lines = filter(None, map(str.strip, request.form.get(name, "").splitlines()))
    try:
        return figures_from(figure_in(line, request.form.get("currency", "").strip()) for line in lines)
    except ExdateError as refusal:
        abort(400, f"Nothing was acknowledged: {refusal}.")


def _decider() -> str:
    if g.visitor.refusal:
        abort(403, g.visitor.refusal)
    name: str = g.visitor.name
    return name


def _event_key() -> EventKey:
    return EventKey(request.form.get("venue", ""), request.form.get("id", ""))


def _back_to(key: EventKey | None) -> Response:
    """With a redirect, loading the page again does not send the form again."""
    return redirect(f"/event?{urlencode({'venue': key.venue, 'id': key.event_id})}" if key else "/exceptions", 303)
