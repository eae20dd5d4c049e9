"""Who is at the page, and whether they may decide. The console keeps no accounts of its own."""

from collections.abc import Collection
from dataclasses import dataclass, field
from hmac import compare_digest
from ipaddress import IPv4Network, IPv6Network, ip_address
from secrets import token_urlsafe
from typing import NamedTuple, Protocol
from urllib.parse import urlsplit

from flask import Request, Response
from werkzeug.exceptions import Forbidden

SECRET = "secret"
"""The name of the query parameter, and of the form field, that carries `OneOperator`'s secret."""


class Visitor(NamedTuple):
    """Whoever has asked for a page."""

    name: str = ""
    refusal: str = ""
    """Why they may not decide; empty if they may."""
    secret: str = ""
    """What their forms must send back."""


class Access(Protocol):
    """One way of telling who is at the page."""

    def visitor(self, request: Request) -> Visitor:
        """Raises `Forbidden` if the request may not even read."""

    def remember(self, request: Request, response: Response) -> None:
        """Adds to a response whatever the next request must show."""


class ReadOnly:
    """Nobody is known, so nobody decides."""

    def visitor(self, request: Request) -> Visitor:
        return Visitor(refusal="This console only reads. To decide here, start it with --decide-as or --user-header.")

    def remember(self, request: Request, response: Response) -> None:
        """There is nothing to remember."""


@dataclass(frozen=True)
class OneOperator:
    """Whoever has the secret in the printed address is the operator. Other users of the machine can only read."""

    name: str
    secret: str = field(default_factory=lambda: token_urlsafe(24))

    def visitor(self, request: Request) -> Visitor:
        # A browser sends its cookies whichever page has asked it to, so a decision must carry the secret itself.
        remembered = "" if request.method == "POST" else request.cookies.get(_cookie_name(request), "")
        if self._is_secret(request.values.get(SECRET, "")) or self._is_secret(remembered):
            return Visitor(self.name, secret=self.secret)
        return Visitor(refusal="To decide here, open the address that the console printed when it started.")

    def remember(self, request: Request, response: Response) -> None:
        if self._is_secret(request.args.get(SECRET, "")):
            response.set_cookie(_cookie_name(request), self.secret, httponly=True, samesite="Strict")

    def _is_secret(self, text: str) -> bool:
        return compare_digest(text.encode(), self.secret.encode())


@dataclass(frozen=True)
class BehindProxy:
    """The firm's sign-on proxy names the person in a header."""

    header: str
    proxies: Collection[IPv4Network | IPv6Network]
    approvers: Collection[str] = ()
    """If there are none, all who sign in may decide."""

    def visitor(self, request: Request) -> Visitor:
        if not self._is_proxy(request.remote_addr or ""):
            raise Forbidden(f"This console takes requests from its proxy alone, and {request.remote_addr} is not that.")
        name = _as_utf8(request.headers.get(self.header, "")).strip()
        if not name:
            raise Forbidden(f"The proxy did not say who you are; it must set the header {self.header}.")
        if self.approvers and name not in self.approvers:
            return Visitor(name, refusal=f"You are signed in as {name}, who may not approve or acknowledge.")
        return Visitor(name)

    def remember(self, request: Request, response: Response) -> None:
        """The proxy does that."""

    def _is_proxy(self, text: str) -> bool:
        try:
            address = ip_address(text)
        except ValueError:
            return False
        address = getattr(address, "ipv4_mapped", None) or address
        return any(address in network for network in self.proxies)


def refuse_other_sites(request: Request, public_names: Collection[str]) -> None:
    """Refuses a form that a page of another site has sent. Browsers say where a form is from, and pages cannot lie."""
    site = request.headers.get("Sec-Fetch-Site", "same-origin")
    origin = request.headers.get("Origin") or request.headers.get("Referer")
    if site not in ("same-origin", "none") or (origin and not _is_own(origin, request.host, public_names)):
        raise Forbidden(
            "That form came from another site, so nothing was decided. If it came through your proxy, have the proxy "
            "pass on the Host header as it is."
        )


def _is_own(origin: str, host: str, public_names: Collection[str]) -> bool:
    try:
        address = urlsplit(origin).netloc.lower()
    except ValueError:
        return False
    return address == host.lower() or address in public_names


def _cookie_name(request: Request) -> str:
    """Browsers do not keep cookies apart by port, and two consoles may run on one machine."""
    return f"exdate-{request.environ['SERVER_PORT']}"


def _as_utf8(header: str) -> str:
    """A server hands over a header's bytes as if they were Latin-1."""
    try:
        return header.encode("latin-1").decode()
    except UnicodeError:
        return header
