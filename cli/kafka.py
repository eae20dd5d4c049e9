"""From options to a connection, a wire format and a reader."""

import json
import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from fastavro import parse_schema

from ..consumers.log.kafka_log import KafkaLog
from ..consumers.readers import advice
from ..producers.connection import Connection
from ..producers.properties import read_properties, resolved
from ..schemas.avro_schemas import Schema
from ..schemas.errors import ExdateError, quoted
from ..schemas.wire import Wire

if TYPE_CHECKING:
    from ..producers.registry import SchemaRegistry

_AUTH = "EXDATE_SCHEMA_REGISTRY_AUTH"


def connection_of(options: Namespace) -> Connection:
    """The connection that the options describe, not yet tried."""
    properties, secrets = read_properties(options.kafka_config) if options.kafka_config else ({}, frozenset[str]())
    servers = options.bootstrap_servers or properties.get("bootstrap.servers") or "localhost:9092"
    _, _, password = _registry_credentials().partition(":")
    if password:
        secrets |= {password}
    return Connection(servers, options.topic_prefix, options.partitioner, properties, secrets)


def connection_flags(options: Namespace) -> list[str]:
    """The options that an advised command needs, to reach the same topics as this one."""
    given = {
        "--bootstrap-servers": options.bootstrap_servers,
        "--topic-prefix": options.topic_prefix != "exdate." and options.topic_prefix,
        "--kafka-config": options.kafka_config,
        "--partitioner": options.partitioner != "murmur2" and options.partitioner,
        "--schema-registry-url": options.schema_registry_url,
        "--schema-registry-ca": options.schema_registry_ca,
    }
    flags = [word for flag, value in given.items() if value for word in advice.option(flag, str(value))]
    return flags + [f"--writer-schemas={path}" for path in options.writer_schemas]


def connect(options: Namespace) -> Connection:
    """The connection that the options describe, once a broker has answered."""
    connection = connection_of(options)
    connection.reach()
    return connection


def registry_of(options: Namespace, connection: Connection) -> "SchemaRegistry | None":
    """The schema registry, if the options name one."""
    if not options.schema_registry_url:
        return None
    from ..producers.registry import SchemaRegistry

    return SchemaRegistry(connection, options.schema_registry_url, _registry_credentials(), options.schema_registry_ca)


def wire_of(options: Namespace, connection: Connection) -> Wire:
    """The wire format, with any registry and writer schemas that the options name."""
    paths: list[Path] = []
    for path in options.writer_schemas:
        if path.is_dir():
            paths += sorted(path.glob("*.avsc"))
        else:
            paths.append(path)
    return Wire(registry_of(options, connection), map(_schema_in, paths))


@contextmanager
def reading(options: Namespace) -> Iterator[tuple[KafkaLog, Wire]]:
    """Opens the topics for reading."""
    connection = connect(options)
    with closing(KafkaLog(connection)) as log:
        yield log, wire_of(options, connection)


def _registry_credentials() -> str:
    return resolved(os.environ.get(_AUTH, ""), _AUTH)


def _schema_in(path: Path) -> Schema:
    data = path.read_bytes()
    try:
        return parse_schema(json.loads(data))
    except Exception as error:  # fastavro raises many kinds.
        raise ExdateError(f"{path}: not an Avro schema ({quoted(error)})") from None
