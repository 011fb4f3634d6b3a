"""Avro in Confluent's wire format: a zero byte, a schema's id in four bytes, and the record."""

import io
import json
from datetime import date, time
from decimal import Decimal
from time import monotonic
from typing import Any
from urllib.parse import quote
from uuid import UUID

from frscn_stream.daemon.settings import SchemaRegistry
from frscn_stream.daemon.web import ServiceRefused, ask
from frscn_stream.errors import InputError
from frscn_stream.historian.readings import MAX_MESSAGE_BYTES

_UNKNOWN_SCHEMA = 40403  # the registry's own code, which a mere wrong address does not give
_MOST_SCHEMAS = 1_000
_ASK_AGAIN_SECONDS = 10  # for a schema that could not be had, since it may be registered later


class AvroReader:
    """Only a fault of the message is an `InputError`, so an outage makes no dead letters."""

    def __init__(self, registry: SchemaRegistry) -> None:
        try:
            import fastavro
        except ImportError:
            raise InputError(
                'a schema registry needs fastavro; run pip install ".[avro]" in the clone'
            ) from None
        self._fastavro, self._registry = fastavro, registry
        self._login = (registry.username, registry.password()) if registry.username else None
        self._schemas: dict[int, Any] = {}
        self._refused: dict[int, tuple[str, float]] = {}  # why, and until when

    def read(self, data: bytes) -> Any:
        """The record, as it would be had it come as JSON."""
        if len(data) > MAX_MESSAGE_BYTES:
            raise InputError(f"the message is over the limit of {MAX_MESSAGE_BYTES} bytes")
        if len(data) < 5 or data[0] != 0:
            raise InputError("this is not Avro in Confluent's wire format, which starts with 0")
        number, stream = int.from_bytes(data[1:5]), io.BytesIO(data[5:])
        if number not in self._schemas:
            self._fetch(number)
        try:
            record = _as_json(self._fastavro.schemaless_reader(stream, self._schemas[number], None))
        except Exception as error:
            raise InputError(f"this does not fit the schema {number} ({error!r:.200})") from None
        if stream.read(1):
            raise InputError(f"this is longer than a record of the schema {number}")
        return record

    def check(self) -> None:
        """Ask for a schema as the daemon would. No schema has the id 0, as a rule."""
        self._get("schemas/ids/0")

    def _fetch(self, number: int) -> None:
        why, until = self._refused.get(number, ("", 0.0))
        if monotonic() < until:
            raise InputError(why)
        if len(self._schemas) + len(self._refused) >= _MOST_SCHEMAS:
            self._schemas, self._refused = {}, {}
        try:
            self._schemas[number] = self._schema(f"schemas/ids/{number}", {})
        except InputError as error:
            self._refused[number] = str(error), monotonic() + _ASK_AGAIN_SECONDS
            raise

    def _schema(self, path: str, named: dict[str, Any], query: str = "") -> Any:
        if (found := self._get(path + query)) is None:
            raise InputError(f"{self._registry.url} has no {path}; check the sender's registry")
        if (kind := found.get("schemaType", "AVRO")) != "AVRO":
            raise InputError(f"{path} is {kind}, and only Avro can be read")
        for each in found.get("references") or ():
            if each["name"] not in named:
                subject = quote(each["subject"], safe="")
                version = f"subjects/{subject}/versions/{each['version']}"
                self._schema(version, named, "?deleted=true")  # old messages still need it
        try:
            return self._fastavro.parse_schema(json.loads(found["schema"]), named)
        except Exception as error:
            raise InputError(f"{path} is not a usable Avro schema ({error!r:.200})") from None

    def _get(self, path: str) -> dict[str, Any] | None:
        url = f"{self._registry.url.rstrip('/')}/{path}"
        status, answer = ask(url, self._login, self._registry.ca_file)
        if answer.get("error_code") in (_UNKNOWN_SCHEMA, 40401, 40402):
            return None
        if "schema" not in answer:
            remedy = "its username and password" if status in (401, 403) else "its url"
            raise ServiceRefused(f"{url} answers {status}; check schema_registry, and {remedy}")
        return answer


def _as_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_json(each) for key, each in value.items()}
    if isinstance(value, list):
        return [*map(_as_json, value)]
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, Decimal):
        return float(value)
    return str(value) if isinstance(value, UUID) else value
