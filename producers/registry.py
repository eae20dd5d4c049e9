"""A Confluent-compatible schema registry, through confluent-kafka's own client."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import urlsplit

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError
from fastavro import parse_schema

from ..schemas import avro_schemas
from ..schemas.errors import ExdateError, Unavailable, UnknownSchema
from ..schemas.memo import Memo
from ..schemas.topics import schema_names
from .connection import Connection

_SCHEMA_NOT_FOUND = 40403
_SUBJECT_NOT_FOUND = 40401
_REFUSAL_STATUSES = (401, 403, 409, 422)
"""The HTTP answers that asking again will not change."""
_SECONDS = 5


class SchemaRegistry:
    """A registry's schemas and ids, cached. Subjects are named `<topic>-value`, and nothing registers by itself."""

    def __init__(self, connection: Connection, url: str, credentials: str | None, ca_file: str | None) -> None:
        if "@" in urlsplit(url).netloc:
            raise ExdateError("put the registry's user and password in EXDATE_SCHEMA_REGISTRY_AUTH, not in its URL")
        settings = {"url": url, "timeout": _SECONDS, "max.retries": 0}
        if credentials:
            settings["basic.auth.user.info"] = credentials
        if ca_file:
            settings["ssl.ca.location"] = ca_file
        try:
            self._client = SchemaRegistryClient(settings)
        except (ValueError, TypeError, OSError) as error:
            raise ExdateError(connection.redacted(f"the schema registry settings are not valid: {error}")) from None
        self._connection = connection
        self._url = url
        self._ids = Memo(self._look_up, 100)
        self._schemas = Memo(self._fetch, 1000)

    def register(self, topic: str) -> int:
        """Registers a topic's schema and returns its id. An older schema goes first, to keep the versions in order."""
        with self._explaining(f"register {self._subject(topic)}"):
            subject = self._subject(topic)
            ids = [int(self._client.register_schema(subject, self._ours(name))) for name in schema_names(topic)]
        return ids[-1]

    def id_of(self, name: str) -> int | None:
        """The id under which one of our schemas is registered, if it is."""
        return self._ids[name]

    def schema(self, schema_id: int) -> avro_schemas.Schema:
        """A parsed writer schema. Raises `UnknownSchema` if the registry has no such Avro schema."""
        return self._schemas[schema_id]

    def _look_up(self, topic: str) -> int | None:
        subject = self._subject(topic)
        with self._explaining(f"look up {subject}"):
            try:
                return int(self._client.lookup_schema(subject, self._ours(topic)).schema_id or 0)
            except SchemaRegistryError as error:
                if error.error_code not in (_SCHEMA_NOT_FOUND, _SUBJECT_NOT_FOUND):
                    raise
        return None

    def _fetch(self, schema_id: int) -> avro_schemas.Schema:
        with self._explaining(f"fetch schema {schema_id}"):
            try:
                found = self._client.get_schema(schema_id)
            except SchemaRegistryError as error:
                # A bare 404 can come from a proxy during an outage. Only the registry's own code is a verdict.
                if error.error_code != _SCHEMA_NOT_FOUND:
                    raise
                raise UnknownSchema(f"the registry has no schema {schema_id}") from None
        try:
            return parse_schema(json.loads(found.schema_str or ""))
        except Exception:
            raise UnknownSchema(f"schema {schema_id} is not a self-contained Avro schema") from None

    def _subject(self, topic: str) -> str:
        return f"{self._connection.topic(topic.rpartition('/')[2])}-value"

    @staticmethod
    def _ours(topic: str) -> Schema:
        return Schema(avro_schemas.schema_text(topic), "AVRO")

    @contextmanager
    def _explaining(self, doing: str) -> Iterator[None]:
        try:
            yield
        except ExdateError:
            raise
        except Exception as error:  # The client passes on its HTTP library's errors as they are.
            message = self._connection.redacted(f"could not {doing} at {self._url}: {str(error)[:200]}")
            if isinstance(error, SchemaRegistryError) and error.http_status_code in _REFUSAL_STATUSES:
                raise ExdateError(message) from None
            raise Unavailable(message) from None
