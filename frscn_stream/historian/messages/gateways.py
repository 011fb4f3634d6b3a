"""The JSON that gateways send. Each function turns one document into `(time, tag, value, quality)`.

They assume the documented shape. `Decoder` reports whatever breaks that assumption.
"""

import functools
import re
from collections.abc import Iterator
from typing import Any

from frscn_stream.errors import InputError
from frscn_stream.historian.messages.memory import Sender
from frscn_stream.historian.messages.origins import Origin, Part, Use
from frscn_stream.historian.names import Written
from frscn_stream.historian.quality import BAD, GOOD, UNCERTAIN, Quality, quality_of
from frscn_stream.historian.readings import MAX_TAGS

Raw = tuple[Any, Any, Any, Quality]

_ABOUT_THE_VALUE = ("Quality", "quality", "DataType")
_CHANGES_WITH_TIME = re.compile(
    r"(?i)(host|agent|batch|lot|order|shift|operator|recipe|grade|product|version|state|mode)"
    r"_?(id|no|name)?"
)


def telegraf(metric: dict[str, Any], sender: Sender) -> Iterator[Raw]:
    """One metric of the JSON serializer. The OPC UA inputs add a `Quality` field."""
    fields, tags = dict(metric["fields"]), metric.get("tags") or {}
    code = fields.pop("Quality", tags.get("Quality"))
    if code is None and isinstance(fields.get("quality", tags.get("quality")), str):
        word = fields.pop("quality", tags.get("quality"))
        code = word if re.search(r"(?i)good|bad|uncertain|0x", word) else None
    quality = quality_of(code, "opc-ua")
    fields.pop("DataType", None)
    usual = sender.usual_fields(fields.keys())
    if code is not None and not fields:
        # A node that cannot be read has no field, and so no name but that of its earlier values.
        node = str(tags.get("id", "")).partition(";s=")[2]
        fields = dict.fromkeys(sorted(usual) or [node or "value"])
    for field, value in fields.items():
        yield metric["timestamp"], metric["name"] if field == "value" else field, value, quality


def telegraf_origin(metric: dict[str, Any]) -> Origin:
    return _origin(metric.get("name", ""), *(metric.get("tags") or {}).items())


@functools.lru_cache(maxsize=2 * MAX_TAGS)
def _origin(measurement: object, *tags: tuple[str, object]) -> Origin:
    parts = [Part("measurement", str(measurement))]
    for key, value in sorted(tags):
        if key not in _ABOUT_THE_VALUE:
            use = Use.IF_CONCURRENT if _CHANGES_WITH_TIME.fullmatch(key) else Use.IF_VARIED
            parts.append(Part(key, str(value), Use.IF_NEEDED if key == "id" else use))
    return tuple(parts)


def kepware(document: dict[str, Any]) -> Iterator[Raw]:
    """The IoT Gateway's standard template, or its REST server's reply to a read.

    `t` is the tag's time; `timestamp` is not.
    """
    if "readResults" not in document:
        for item in document["values"]:
            yield item["t"], item["id"], item.get("v"), quality_of(item.get("q"), "opc-da")
        return
    newest = max((item.get("t") or 0 for item in document["readResults"]), default=0)
    for item in document["readResults"]:
        quality = quality_of(item["s"], "one-good")
        if time := item["t"] if quality == GOOD else item.get("t") or newest:
            yield time, item["id"], item.get("v"), quality


def pi_web_api(stream: dict[str, Any], key: str | None) -> Iterator[Raw]:
    """One stream's recorded or interpolated `Items`, or its current `Value`.

    Outside a stream set it has no name, and takes that of its message's key or its file.
    """
    if stream.get("Errors"):
        raise InputError(f"PI Web API reported {stream['Errors']!r:.200}; request the data again")
    name = stream.get("Name") or re.split(r"[\\|]", stream.get("Path", ""))[-1] or key
    if not name:
        raise InputError("the stream has no name; request a stream set, or key it by its tag")
    for item in stream["Items"] if "Items" in stream else [stream["Value"]]:
        value = item.get("Value")
        quality = UNCERTAIN if item.get("Questionable") else GOOD
        if isinstance(value, dict):  # a digital state; a system state's number is not a reading
            value = None if value.get("IsSystem") else _state(value)
        if item.get("Good") is False or item.get("Errors"):
            quality = BAD
        yield item["Timestamp"], name, value, quality


def _state(state: dict[str, Any]) -> Any:
    """As a grade, it goes by the name that PI's other exports show."""
    number, name = state.get("Value"), state.get("Name")
    return (
        Written.of(number, name) if type(number) is int and abs(number) < 2**53 and name else number
    )


def pi_streams(document: dict[str, Any]) -> list[dict[str, Any]]:
    items = document.get("Items")
    alone = "Name" in document or items is None or any("Timestamp" in each for each in items[:1])
    return [document] if alone else list(items or ())


def pi_origin(stream: dict[str, Any]) -> Origin:
    steps = [step for step in re.split(r"[\\|]", stream.get("Path") or "") if step][:-1]
    parts = tuple(Part(f"path {depth}", step) for depth, step in enumerate(steps, 1))
    if parts or "WebId" not in stream:
        return parts
    return (Part("WebId", str(stream["WebId"]), Use.IF_NEEDED),)


def umh(payload: dict[str, Any], path: list[str]) -> Iterator[Raw]:
    """`path` is what follows the data contract in the topic. UMH Core ends it with the tag."""
    fields = {name: value for name, value in payload.items() if name != "timestamp_ms"}
    if path and set(fields) == {"value"}:
        yield payload["timestamp_ms"], ".".join(path), fields["value"], GOOD
        return
    for name, value in flatten(fields, path):
        yield payload["timestamp_ms"], name, value, GOOD


def umh_address(topic: str, key: str | None) -> tuple[str | None, list[str]]:
    """The location and the tag's path, from `umh.v1.<location>._<contract>.<path>`.

    UMH Core has that in the key. UMH Classic splits it between the topic and the key.
    """
    whole = key if key and key.startswith("umh.v1.") else ".".join(filter(None, [topic, key]))
    parts = whole.split(".")
    contract = next((at for at, part in enumerate(parts) if part.startswith("_")), None)
    if parts[:2] != ["umh", "v1"] or contract is None:
        return None, []
    return ".".join(parts[2:contract]), parts[contract + 1 :]


def flatten(fields: dict[str, Any], path: list[str]) -> Iterator[tuple[str, Any]]:
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from flatten(value, [*path, name])
        else:
            yield ".".join([*path, name]), value
