"""`exdate topics create` and `exdate schemas register`."""

from argparse import Namespace

from ..producers.topics import check_topics, create_topics
from ..schemas.errors import ExdateError
from ..schemas.topics import MODELS
from .kafka import connect, connection_of, registry_of
from .terminal import note


def topics_create(options: Namespace) -> None:
    connection = connect(options)
    created = create_topics(connection, options.partitions, options.replicas, options.retention_days)
    for name in map(connection.topic, MODELS):
        print(f"{'created' if name in created else 'exists '} {name}")
    for warning in check_topics(connection):
        note(f"warning: {warning}")


def schemas_register(options: Namespace) -> None:
    connection = connection_of(options)
    registry = registry_of(options, connection)
    if registry is None:
        raise ExdateError("--schema-registry-url is required")
    for topic in MODELS:
        print(f"{connection.topic(topic)}-value is schema {registry.register(topic)}")
