"""Puts the pages behind their guards: the host name, any password, and who is asking."""

from collections.abc import Collection, Sequence
from hmac import compare_digest
from ipaddress import ip_address
from urllib.parse import urlsplit

from flask import Flask, Response, g, request
from werkzeug.exceptions import Forbidden

from .access import Access, ReadOnly, refuse_other_sites
from .forms import add_forms
from .live_view import LiveView
from .pages import add_pages
from .rendering import add_error_pages, renderer

PASSWORD = "EXDATE_CONSOLE_PASSWORD"
_LOOPBACK_NAMES = {"localhost", "127.0.0.1", "::1"}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; script-src 'self'; connect-src 'self'; form-action 'self'; "
        "base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    # Under "no-referrer" a browser would hide the origin of our own forms.
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach a server that listens there."""
    try:
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


def application(
    view: LiveView,
    prefix: str,
    password: str = "",
    host_names: Collection[str] = (),
    flags: Sequence[str] = (),
    access: Access | None = None,
) -> Flask:
    """The web application. `flags` go into each command that a page advises."""
    app = Flask(__name__, static_folder=None)
    public_names = {name.lower().strip("[]") for name in host_names} - _LOOPBACK_NAMES
    who = access or ReadOnly()

    @app.before_request
    def guard() -> Response | None:
        # Another site could point its own name at this address, and so read the pages through a browser here.
        if _name_in(request.headers.get("Host", "")) not in public_names | _LOOPBACK_NAMES:
            return _plain("This host name is not allowed; see --allow-host.", 400)
        given = (request.authorization.password if request.authorization else None) or ""
        if password and not compare_digest(given.encode(), password.encode()):
            challenge = _plain("Give any name, and the console's password.", 401)
            challenge.headers["WWW-Authenticate"] = 'Basic realm="exdate", charset="UTF-8"'
            return challenge
        try:
            g.visitor = who.visitor(request)
            if request.method == "POST":
                refuse_other_sites(request, public_names)
        except Forbidden as refusal:
            return _plain(refusal.description, 403)
        return None

    @app.after_request
    def harden(response: Response) -> Response:
        response.headers.update(_HEADERS)
        who.remember(request, response)
        return response

    page = renderer(view, prefix, flags)
    add_pages(app, view, page)
    add_forms(app, view)
    add_error_pages(app, page)
    return app


def _plain(text: str, status: int) -> Response:
    return Response(f"{text}\n", status, mimetype="text/plain")


def _name_in(host: str) -> str | None:
    try:
        return None if "@" in host else urlsplit(f"//{host}").hostname
    except ValueError:
        return None
