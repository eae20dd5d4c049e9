"""`exdate console`: serves the operator's pages."""

import logging
import os
import signal
import sys
from argparse import Namespace
from contextlib import closing

from waitress.server import create_server

from ..console.live_view import LiveView
from ..console.server import PASSWORD, application, check_exposure
from ..consumers.log.interface import Log
from ..consumers.readers.status import Overview
from ..producers.properties import resolved
from ..schemas.errors import ExdateError
from ..schemas.wire import Wire
from .kafka import connection_flags, reading
from .reading import read_rulebook
from .run import log_as_json


def console(options: Namespace) -> None:
    """Connects to Kafka and serves the pages."""
    check_exposure(options.host, _password())
    with reading(options) as (log, wire):
        serve(options, log, wire)


def _password() -> str:
    return resolved(os.environ.get(PASSWORD, ""), PASSWORD)


def serve(options: Namespace, log: Log, wire: Wire) -> None:
    """Serves the pages from an open log, until it is interrupted."""
    log_as_json(logging.WARNING)
    logging.getLogger("waitress").setLevel(logging.ERROR)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    overview = Overview(log, wire, options.due_after, read_rulebook(options.rulebook))
    with closing(LiveView(log, wire, overview)) as view:
        app = application(
            view, options.topic_prefix, _password(), [options.host, *options.allow_host], connection_flags(options)
        )
        try:
            server = create_server(app, host=options.host, port=options.port, max_request_body_size=1024)
        except (OSError, ValueError) as error:
            raise ExdateError(
                f"cannot listen on {options.host}:{options.port}: {error}; choose another --port"
            ) from None
        host = f"[{options.host}]" if ":" in options.host else options.host
        print(f"The console is at http://{host}:{options.port}/. Ctrl-C stops it.", flush=True)
        server.run()
