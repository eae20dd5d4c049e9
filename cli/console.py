"""`exdate console`: serves the operator's pages."""

import logging
import os
import re
import signal
import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import closing
from functools import partial

from pydantic import TypeAdapter, ValidationError
from waitress.server import create_server

from ..console.access import SECRET, Access, BehindProxy, OneOperator, ReadOnly
from ..console.live_view import LiveView
from ..console.server import PASSWORD, application, is_loopback
from ..consumers.log.kafka_log import KafkaLog
from ..consumers.readers import advice
from ..consumers.readers.status import Overview
from ..producers.connection import Connection
from ..producers.properties import resolved
from ..schemas.errors import ExdateError
from ..schemas.fields import Name
from .decide import record_decision
from .kafka import connect, connection_flags, wire_of
from .reading import read_rulebook
from .run import log_as_json

_MOST_FORM_BYTES = 32_000


def console(options: Namespace) -> None:
    """Connects to Kafka and serves the pages."""
    access = _access(options)
    connection = connect(options)
    serve(options, connection, partial(KafkaLog, connection), access)


def _password() -> str:
    return resolved(os.environ.get(PASSWORD, ""), PASSWORD)


def _access(options: Namespace) -> Access:
    if options.user_header:
        return _behind_proxy(options)
    if options.trusted_proxy or options.approvers:
        raise ExdateError("--trusted-proxy and --approvers go with --user-header")
    if options.decide_as is not None:
        return _one_operator(options)
    if not (is_loopback(options.host) or _password()):
        raise ExdateError(
            f"others can reach {options.host}, and the pages show accounts and cash; set {PASSWORD} first, or put "
            "your sign-on proxy in front with --user-header"
        )
    return ReadOnly()


def _behind_proxy(options: Namespace) -> BehindProxy:
    if options.decide_as is not None:
        raise ExdateError("--decide-as is for one operator, and --user-header for a team; give one of them")
    if not options.trusted_proxy:
        raise ExdateError("anyone can send a header, so --user-header needs the proxy's address in --trusted-proxy")
    if not re.fullmatch("[A-Za-z0-9-]+", options.user_header):
        raise ExdateError("--user-header takes a header's name, in letters, digits and hyphens, as X-Remote-User")
    return BehindProxy(options.user_header, options.trusted_proxy, options.approvers)


def _one_operator(options: Namespace) -> OneOperator:
    if not is_loopback(options.host):
        raise ExdateError(f"--decide-as is for loopback alone, and others can reach {options.host}; see --user-header")
    advice.refuse_placeholder("--decide-as", options.decide_as)
    try:
        return OneOperator(TypeAdapter(Name).validate_python(options.decide_as))
    except ValidationError:
        raise ExdateError("--decide-as takes your name, in 1 to 64 printable characters") from None


def serve(options: Namespace, connection: Connection, new_log: Callable[[], KafkaLog], access: Access) -> None:
    """Serves the pages until it is interrupted."""
    log_as_json(logging.WARNING)
    logging.getLogger("waitress").setLevel(logging.ERROR)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    wire = wire_of(options, connection)
    with closing(new_log()) as log:
        overview = Overview(log, wire, options.due_after, read_rulebook(options.rulebook))
        view = LiveView(log, wire, overview, partial(record_decision, connection))
        with closing(view):
            names = [options.host, *options.allow_host]
            app = application(view, options.topic_prefix, _password(), names, connection_flags(options), access)
            try:
                server = create_server(
                    app, host=options.host, port=options.port, max_request_body_size=_MOST_FORM_BYTES
                )
            except (OSError, ValueError) as error:
                place = f"{options.host}:{options.port}"
                raise ExdateError(f"cannot listen on {place}: {error}; choose another --port") from None
            print(_where(options, access), flush=True)
            server.run()


def _where(options: Namespace, access: Access) -> str:
    host = f"[{options.host}]" if ":" in options.host else options.host
    address = f"http://{host}:{options.port}/"
    if isinstance(access, OneOperator):
        address += f"?{SECRET}={access.secret}"
        return f"The console is at {address}\nThat address decides as {access.name}. Ctrl-C stops it."
    return f"The console is at {address}. Ctrl-C stops it."
