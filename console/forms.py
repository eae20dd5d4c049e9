"""Takes approvals and acknowledgements. Each is one plain form, which names what the person was shown."""

from urllib.parse import urlencode

from flask import Flask, abort, g, redirect, request
from werkzeug.wrappers import Response

from ..consumers.readers.advice import PLACEHOLDERS
from ..schemas.event import EventKey
from .live_view import LiveView


def add_forms(app: Flask, view: LiveView) -> None:
    """Adds the routes that decide."""

    @app.post("/approve")
    def approve() -> Response:
        name = _decider()
        key = _event_key()
        with view.deciding() as decider:
            decider.approve(key, request.form.get("digest", ""), name)
        return _back_to(key)

    @app.post("/acknowledge")
    def acknowledge() -> Response:
        name = _decider()
        reason = " ".join(request.form.get("reason", "").split())
        if not reason or reason in PLACEHOLDERS:
            abort(400, "Say how it was dealt with. Nothing was acknowledged.")
        key = _event_key() if request.form.get("id") else None
        code = request.form.get("code", "")
        with view.deciding() as decider:
            decider.acknowledge(key, code, request.form.get("seen", ""), name, reason)
        return _back_to(key)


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
