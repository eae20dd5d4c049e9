"""Serves /metrics, /healthz and /readyz, and keeps the group-wide figures fresh."""

import socket
from collections.abc import Mapping
from datetime import UTC, datetime
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from threading import Event, Thread
from typing import Any, NamedTuple

import structlog
from prometheus_client import CONTENT_TYPE_LATEST, Gauge, generate_latest

from ..log.metrics import Metrics
from ..service.member import Member
from .event_status import Status
from .status import Overview

REFRESH_SECONDS = 10
_REQUEST_SECONDS = 10
_JOIN_SECONDS = 30
logger = structlog.get_logger()


class _Response(NamedTuple):
    status: HTTPStatus
    body: bytes
    content_type: str = "text/plain; charset=utf-8"


def _response_to(path: str, member: Member, metrics: Metrics) -> _Response:
    if path == "/metrics":
        return _Response(HTTPStatus.OK, generate_latest(metrics.registry), CONTENT_TYPE_LATEST)
    checks = {"/healthz": member.is_healthy, "/readyz": member.is_ready}
    if path not in checks:
        return _Response(HTTPStatus.NOT_FOUND, b"try /metrics, /healthz or /readyz\n")
    if checks[path]:
        return _Response(HTTPStatus.OK, b"ok\n")
    return _Response(HTTPStatus.SERVICE_UNAVAILABLE, b"not ok\n")


class Monitor:
    """Reports on a member over HTTP, from when it is made until it is closed.

    It has threads and Kafka clients of its own, so it goes on reporting when the member is stuck.
    """

    def __init__(self, host: str, port: int, member: Member, metrics: Metrics, overview: Overview) -> None:
        self._metrics = metrics
        self._overview = overview
        self._stop = Event()
        self._labels: dict[Gauge, set[tuple[str, ...]]] = {}
        """The labels that each gauge was last given."""

        class Handler(BaseHTTPRequestHandler):
            timeout = _REQUEST_SECONDS

            def do_GET(self) -> None:
                path, _, _ = self.path.partition("?")
                response = _response_to(path, member, metrics)
                self.send_response(response.status)
                self.send_header("Content-Type", response.content_type)
                self.send_header("Content-Length", str(len(response.body)))
                self.end_headers()
                self.wfile.write(response.body)

            def log_message(self, *_: object) -> None:
                """Logs nothing, since a probe every few seconds is no news."""

        class Server(ThreadingHTTPServer):
            address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

            def server_bind(self) -> None:
                TCPServer.server_bind(self)  # The HTTP server's own also looks the host up in DNS.

        self._server = Server((host, port), Handler)
        self._threads = [Thread(target=work, daemon=True) for work in (self._server.serve_forever, self._refresh)]
        for thread in self._threads:
            thread.start()
        logger.info("serving metrics", host=host, port=self._server.server_address[1])

    def close(self) -> None:
        """Stops serving and refreshing, and waits for both threads."""
        self._stop.set()
        self._server.shutdown()
        self._server.server_close()
        for thread in self._threads:
            thread.join(_JOIN_SECONDS)

    def _refresh(self) -> None:
        while True:
            try:
                self._show(self._overview.status(datetime.now(UTC)))
            except Exception as fault:  # The figures then go stale, which has an alert of its own.
                logger.warning("status not refreshed", cause=str(fault))
            if self._stop.wait(REFRESH_SECONDS):
                return

    def _show(self, status: Status) -> None:
        metrics = self._metrics
        overdue = [event for event in status.events if event.is_overdue]
        metrics.events_due.set(len(overdue))
        self._replace(metrics.event_due, {event.key: 1 for event in overdue})
        self._replace(metrics.company_due, {(*event.key, event.latest.company): 1 for event in overdue})
        lags = {(partition.topic, str(partition.number)): lag for partition, lag in status.progress.lag().items()}
        self._replace(metrics.lag, lags)
        self._replace(metrics.open_exceptions, dict(status.open_exceptions))
        self._replace(metrics.hanging, {(each.topic, str(each.number)): 1 for each in status.hanging})
        metrics.awaiting_approval.set(sum(event.awaits_approval and event.is_due for event in status.events))
        red_nights = status.red_nights
        metrics.nights_red.set(len(red_nights))
        self._replace(metrics.night_red, {(each.night.venue, str(each.night.day)): 1 for each in red_nights})
        metrics.status_time.set_to_current_time()

    def _replace(self, gauge: Gauge, values: Mapping[Any, int]) -> None:
        """Gives a gauge these values and no others.

        It never clears first: a scrape in between would end an alert that should go on.
        """
        for labels, value in values.items():
            gauge.labels(*labels).set(value)
        for stale in self._labels.get(gauge, set()) - values.keys():
            gauge.remove(*stale)
        self._labels[gauge] = set(values)
