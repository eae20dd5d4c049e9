"""Serves the pages: on loopback, or behind a password."""

from collections.abc import Collection, Sequence
from hmac import compare_digest
from ipaddress import ip_address
from urllib.parse import urlsplit

from flask import Flask, Response, request

from ..schemas.errors import ExdateError
from .live_view import LiveView
from .pages import add_pages

PASSWORD = "EXDATE_CONSOLE_PASSWORD"
_LOOPBACK_NAMES = ("localhost", "127.0.0.1", "::1")
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def check_exposure(host: str, password: str) -> None:
    """Refuses to listen beyond loopback without a password."""
    try:
        is_loopback = host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        is_loopback = False
    if not (is_loopback or password):
        raise ExdateError(f"others can reach {host}, and the pages show accounts and cash; set {PASSWORD} first")


def application(
    view: LiveView, prefix: str, password: str = "", host_names: Collection[str] = (), flags: Sequence[str] = ()
) -> Flask:
    """The web application: the pages, behind a check of the host name and of any password."""
    app = Flask(__name__, static_folder=None)
    names = {name.lower().strip("[]") for name in (*_LOOPBACK_NAMES, *host_names)}

    @app.before_request
    def guard() -> Response | None:
        # Another site could point its own name at this address, and so read the pages through a browser here.
        if _name_in(request.headers.get("Host", "")) not in names:
            return Response("This host name is not allowed; see --allow-host.\n", 400, mimetype="text/plain")
        given = (request.authorization.password if request.authorization else None) or ""
        if password and not compare_digest(given.encode(), password.encode()):
            challenge = {"WWW-Authenticate": 'Basic realm="exdate", charset="UTF-8"'}
            return Response("Give any name, and the console's password.\n", 401, challenge, mimetype="text/plain")
        return None

    @app.after_request
    def harden(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    add_pages(app, view, prefix, flags)
    return app


def _name_in(host: str) -> str | None:
    try:
        return None if "@" in host else urlsplit(f"//{host}").hostname
    except ValueError:
        return None
