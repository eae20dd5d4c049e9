"""Records to bytes and back, in Avro's single-object framing or Confluent's."""

from collections.abc import Iterable
from contextlib import suppress
from io import BytesIO
from typing import Protocol

from fastavro import schemaless_reader
from pydantic import ValidationError

from .avro_schemas import (
    HEADER_SIZE,
    SINGLE_OBJECT,
    Schema,
    header_of,
    logical_types,
    schema_of,
    single_object_header,
    write_avro,
)
from .errors import ExdateError, InvalidRecord, UnknownSchema, describe
from .fields import M, Model
from .memo import Memo
from .mismatch import mismatch
from .topics import (
    INPUTS,
    JOURNAL,
    LARGE,
    MAX_INPUT_BYTES,
    MODELS,
    SNAPSHOTS,
    WITHOUT_REGISTRY,
    schema_names,
    topic_of_schema,
)

CONFLUENT = b"\x00"
CONFLUENT_HEADER_SIZE = 5
REGISTERED = tuple(topic for topic in MODELS if topic not in WITHOUT_REGISTRY or topic == SNAPSHOTS)
_MAX_KNOWN_HEADERS = 1000


class Registry(Protocol):
    """A schema registry. Both calls raise `Unavailable` while it is down."""

    def id_of(self, name: str) -> int | None:
        """The id under which one of our schemas is registered, if it is."""

    def schema(self, schema_id: int) -> Schema:
        """A parsed writer schema. Raises `UnknownSchema` if the registry has no such Avro schema."""


def read_avro(model: type[M], body: bytes, writer: Schema, reader: Schema = None) -> M:
    """Decodes and validates a record's body. Raises `InvalidRecord`."""
    buffer = BytesIO(body)
    try:
        values = schemaless_reader(buffer, writer, reader)
    except Exception as error:  # Damaged bytes surface as almost any built-in error.
        # Some name the buffer by its address, and one input must always give one output.
        cause = str(error).replace(repr(buffer), "the record")[:200]
        raise InvalidRecord(f"its bytes do not follow the schema ({type(error).__name__}: {cause})") from None
    if extra := len(body) - buffer.tell():
        raise InvalidRecord(f"{extra} bytes follow the end of the record")
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise InvalidRecord(describe(error)) from None


def header_in(value: bytes) -> bytes:
    """The bytes of a record that name its schema."""
    return value[: CONFLUENT_HEADER_SIZE if value.startswith(CONFLUENT) else HEADER_SIZE]


class Wire:
    """Writes one framing and reads both, resolving any writer schema that it can find."""

    def __init__(self, registry: Registry | None = None, writer_schemas: Iterable[Schema] = ()) -> None:
        self._registry = registry
        self._writers = {header_of(name): schema_of(name) for topic in MODELS for name in schema_names(topic)}
        self._native: dict[tuple[str, bytes], bool] = {}
        self._mismatches = Memo(self._mismatch, _MAX_KNOWN_HEADERS)
        for schema in writer_schemas:
            twin = self._writers.setdefault(single_object_header(schema), schema)
            if logical_types(twin) != logical_types(schema):
                raise ExdateError(
                    f"two writer schemas for {schema['name']} differ only in a logical type or a decimal scale, which "
                    "a single-object fingerprint cannot tell apart; use scale 10, or a schema registry"
                )

    def header(self, name: str) -> bytes:
        """What goes before each record that we write under one of our schemas."""
        topic = topic_of_schema(name)
        if self._registry is None or topic in WITHOUT_REGISTRY:
            return header_of(name)
        schema_id = self._registry.id_of(name)
        if schema_id is not None:
            return CONFLUENT + schema_id.to_bytes(4, "big")
        if name != schema_names(topic)[0]:
            return header_of(name)  # One event that needs a newer schema must not stop the others.
        raise ExdateError(f"our schema for {topic} is not registered; run `exdate schemas register`")

    def encode(self, topic: str, record: Model) -> bytes:
        """A record with its header, in the oldest schema that loses nothing. Only exdate reads the journal."""
        values = record.model_dump()
        earlier = [] if topic == JOURNAL else schema_names(topic)[:-1]
        for name in earlier:
            with suppress(ValueError, TypeError, InvalidRecord):
                body = write_avro(schema_of(name), values)
                if read_avro(type(record), body, schema_of(name)) == record:
                    return self.header(name) + body
        return self.header(topic) + write_avro(schema_of(topic), values)

    def decode(self, topic: str, model: type[M], value: bytes | None) -> M:
        """A validated record, whichever known schema it was written in. Raises `InvalidRecord`."""
        if not value:
            raise InvalidRecord("the record has no value")
        if len(value) > MAX_INPUT_BYTES and topic in INPUTS and topic not in LARGE:
            raise InvalidRecord(f"the record has {len(value):,} bytes; the limit is {MAX_INPUT_BYTES:,}")
        header = header_in(value)
        body = value[len(header) :]
        for name in schema_names(topic):
            if self.is_native(name, header):
                return read_avro(model, body, schema_of(name))
        writer = self.writer(header)
        try:
            return read_avro(model, body, writer, schema_of(topic))
        except InvalidRecord:
            cause = self._mismatches[topic, header]
            if cause:
                raise InvalidRecord(cause) from None
            raise

    def _mismatch(self, topic_and_header: tuple[str, bytes]) -> str:
        topic, header = topic_and_header
        return mismatch(self.writer(header), schema_of(topic))

    def is_native(self, topic: str, header: bytes) -> bool:
        """Whether a body behind this header is laid out exactly as ours."""
        native = self._native.get((topic, header))
        if native is None:
            writer = self.writer(header)
            same_layout = single_object_header(writer) == header_of(topic)
            native = same_layout and logical_types(writer) == logical_types(schema_of(topic))
            if len(self._native) >= _MAX_KNOWN_HEADERS:
                self._native.clear()
            self._native[topic, header] = native
        return native

    def writer(self, header: bytes) -> Schema:
        """The schema that a header names. Raises `InvalidRecord`, or `UnknownSchema` if it may be known later."""
        if header.startswith(SINGLE_OBJECT) and len(header) == HEADER_SIZE:
            if header not in self._writers:
                raise UnknownSchema(
                    f"its schema fingerprint {header[2:].hex()} is unknown; pass the writer's .avsc file with "
                    "--writer-schemas and send the record again"
                )
            return self._writers[header]
        if header.startswith(CONFLUENT) and len(header) == CONFLUENT_HEADER_SIZE:
            if self._registry is None:
                raise UnknownSchema("it has Confluent framing; set --schema-registry-url and send the record again")
            if header[1] >= 0x80:  # Some registries answer such an id as they would in an outage.
                raise InvalidRecord("it starts like Confluent framing, but no schema id is that large")
            return self._registry.schema(int.from_bytes(header[1:], "big"))
        raise InvalidRecord("it is not Avro in single-object or Confluent framing")
