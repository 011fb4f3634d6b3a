"""One message, from Kafka or from a file, to readings."""

import json
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields
from datetime import UTC, tzinfo
from itertools import accumulate
from typing import Any, Literal, NamedTuple

import msgspec

from frscn_stream.errors import InputError
from frscn_stream.historian.messages import gateways, opc_ua
from frscn_stream.historian.messages.gateways import Raw
from frscn_stream.historian.messages.mapping import FieldMapping, mapped, value_at
from frscn_stream.historian.messages.memory import Senders
from frscn_stream.historian.messages.origins import Origin
from frscn_stream.historian.names import Written
from frscn_stream.historian.quality import BAD, GOOD, UNCERTAIN, quality_of
from frscn_stream.historian.readings import (
    MAX_MESSAGE_BYTES,
    MAX_NESTING,
    MAX_TAGS,
    Readings,
    checked_name,
)
from frscn_stream.historian.times import format_time, parse_time

Format = Literal["native", "telegraf", "kepware", "opc-ua", "pi-web-api", "umh", "mapped"]

_STRING = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


class Decoded(NamedTuple):
    """A heartbeat sends old values again, and a keep-alive implies them. Neither is a label."""

    readings: Readings
    origin: Origin = ()
    kind: Literal["new", "heartbeat", "keep-alive"] = "new"


@dataclass(frozen=True)
class Decoder:
    """For one topic or one file, whose messages it is given in their order."""

    format: Format = "native"
    zone: tzinfo = UTC
    time_unit: str | None = None
    missing: frozenset[float] = frozenset()
    asset_field: str | None = None
    mapping: FieldMapping | None = None
    tag_pattern: re.Pattern[str] | None = None
    asset_from_key: bool = False
    _senders: Senders = field(default_factory=Senders, init=False, compare=False)

    def keeping_names(self) -> "Decoder":
        """A new one, whose values are `Written` unless they were sent as floats."""
        return _NameKeeper(**{f.name: getattr(self, f.name) for f in fields(self) if f.init})

    def decode(self, data: bytes, topic: str = "", key: str | None = None) -> list[Readings]:
        """The readings alone, under the names that the message gives them."""
        return [each.readings for each in self.decode_document(parse_message(data), topic, key)]

    def decode_document(
        self, document: Any, topic: str = "", key: str | None = None
    ) -> list[Decoded]:
        """All of the document's readings, oldest first, or else an error."""
        try:
            is_plain = self.asset_field is None and self.tag_pattern is None
            if self.format == "native" and type(document) is dict and is_plain:
                return [Decoded(self._native(document, document.get("asset")))]
            found = [
                decoded
                for part in (document if isinstance(document, list) else [document])
                for item in self._items(part)
                for decoded in self._item(item, part, topic, key)
            ]
        except KeyError as error:
            raise InputError(f"a {self.format} message needs the field {error}") from None
        except InputError:
            raise
        except (TypeError, AttributeError, ValueError):
            raise InputError(f"this is not the shape of a {self.format} message") from None
        if len(found) == 1 and len(found[0].readings.values) <= MAX_TAGS and not self.tag_pattern:
            return found
        if len({tag for each in found for tag in each.readings.values}) > MAX_TAGS:
            raise InputError(f"the message is over the limit of {MAX_TAGS} tags")
        if self.tag_pattern is not None:
            found = [
                each._replace(readings=part)
                for each in found
                for part in _by_pattern(self.tag_pattern, each.readings)
            ]
        return sorted(found, key=lambda each: each.readings.time)

    def _items(self, document: dict[str, Any]) -> Iterable[dict[str, Any]]:
        if self.format == "opc-ua":
            return opc_ua.data_set_messages(document)
        if self.format == "pi-web-api":
            return gateways.pi_streams(document)
        batch = self.mapping.items if self.mapping else self.format == "telegraf" and "metrics"
        items: Iterable[dict[str, Any]] | None = value_at(batch, document) if batch else None
        return [document] if items is None else items

    def _item(
        self, item: dict[str, Any], document: dict[str, Any], topic: str, key: str | None
    ) -> Iterable[Decoded]:
        asset = value_at(self.asset_field, item, document) if self.asset_field else None
        if self.asset_field and asset is None:
            if self.format == "opc-ua" and not item["Payload"]:
                return []
            raise KeyError(self.asset_field)
        if self.format == "native":
            return [Decoded(self._native(item, item.get("asset") if asset is None else asset))]
        about = key if self.asset_from_key else _asset(asset)
        if self.format == "opc-ua":
            return self._data_set(item, document, asset, about)
        origin: Origin = ()
        if self.mapping is not None:
            raw = mapped(self.mapping, item, document)
        elif self.format == "umh":
            location, path = gateways.umh_address(topic, key)
            raw, asset = gateways.umh(item, path), asset or location
        elif self.format == "telegraf":
            origin = gateways.telegraf_origin(item)
            raw = gateways.telegraf(item, self._senders[about, origin])
        elif self.format == "pi-web-api":
            origin = gateways.pi_origin(item)
            raw = gateways.pi_web_api(item, None if self.asset_from_key else key)
        else:
            raw = gateways.kepware(item)
        return [Decoded(readings, origin) for readings in self._grouped(raw, asset)]

    def _data_set(
        self, message: dict[str, Any], document: dict[str, Any], asset: Any, about: str | None
    ) -> Iterator[Decoded]:
        origin, is_keep_alive = opc_ua.origin(message, document), not message["Payload"]
        sender, stamp = self._senders[about, origin], opc_ua.time_sent(message, document)
        found = list(self._grouped(opc_ua.readings(message, stamp), asset))
        if stamp is None and not sender.last:  # a writer that can send no heartbeat
            yield from (Decoded(readings, origin) for readings in found)
            return
        sender.follow(message.get("SequenceNumber"), is_keep_alive)
        sent = 0 if stamp is None else parse_time(stamp, self.zone, self.time_unit)
        steady = sender.unchanged(sent) if is_keep_alive else sender.resent(found, sent)
        steady.asset = _asset(asset)
        yield from (Decoded(readings, origin) for readings in found if readings.values)
        if steady.values and not (is_keep_alive and opc_ua.status_of(message) != GOOD):
            yield Decoded(steady, origin, "keep-alive" if is_keep_alive else "heartbeat")

    def _native(self, message: dict[str, Any], asset: Any) -> Readings:
        values, uncertain = message["values"], []
        if len(values) > MAX_TAGS:
            raise InputError(f"the message is over the limit of {MAX_TAGS} tags")
        for tag, value in values.items():
            if type(value) is not float or value - value != 0 or value in self.missing:
                values[tag] = self._number(value)
        for tag, code in _by_tag(message.get("quality"), values):
            if (quality := quality_of(code, None)) == BAD:
                values[tag] = math.nan
            elif quality == UNCERTAIN:
                uncertain.append(tag)
        time = parse_time(message["time"], self.zone, self.time_unit)
        return Readings(time, values, tuple(uncertain), _asset(asset))

    def _grouped(self, raw: Iterable[Raw], asset: Any) -> Iterable[Readings]:
        by_time: dict[int, Readings] = {}
        last, time = object(), 0
        for stamp, name, value, quality in raw:
            if stamp != last:
                time, last = parse_time(stamp, self.zone, self.time_unit), stamp
            tag = checked_name(name, "tag")
            if time not in by_time:
                by_time[time] = Readings(time, {}, (), _asset(asset))
            # Quality overrides the value: gateways resend the last good number with a bad status.
            by_time[time].values[tag] = math.nan if quality == BAD else self._number(value)
            if quality == UNCERTAIN:
                by_time[time].uncertain += (tag,)
        return by_time.values()

    def _number(self, value: Any) -> float:
        try:
            number = float(value)
        except (TypeError, ValueError, OverflowError):
            return math.nan
        return number if math.isfinite(number) and number not in self.missing else math.nan


class _NameKeeper(Decoder):
    def _number(self, value: Any) -> float:
        number = super()._number(value)
        if isinstance(value, Written):
            return Written.of(number, value.written)
        return Written.of(number, value) if isinstance(value, str | int) else number


def parse_message(data: bytes) -> Any:
    if len(data) > MAX_MESSAGE_BYTES:
        raise InputError(f"the message is over the limit of {MAX_MESSAGE_BYTES} bytes")
    return parse_json(data)


def parse_json(data: bytes) -> Any:
    if data.count(b"[") + data.count(b"{") > MAX_NESTING:
        brackets = _STRING.sub(b"", data).translate(None, _NOT_BRACKETS)
        depths = accumulate(1 if bracket in b"[{" else -1 for bracket in brackets)
        if any(depth > MAX_NESTING for depth in depths):
            raise InputError(f"the JSON is nested deeper than the limit of {MAX_NESTING}")
    try:
        return msgspec.json.decode(data)
    except (msgspec.DecodeError, UnicodeError):
        pass
    try:  # Python and some gateways write a bare NaN or Infinity, or start with a byte-order mark
        document = json.loads(data)
        json.dumps(document, ensure_ascii=False).encode()  # half a surrogate pair is not text
    except ValueError as error:
        raise InputError(f"this is not JSON ({error})") from None
    return document


def detect_format(document: Any) -> Format | None:
    """The format that a file's first document is in, if it is one of the known ones."""
    first = document[0] if isinstance(document, list) and document else document
    if not isinstance(first, dict):
        return None
    if "fields" in first or "metrics" in first:
        return "telegraf"
    if opc_ua.is_opc_ua(first):
        return "opc-ua"
    if "Items" in first:
        return "pi-web-api"
    if isinstance(first.get("values", first.get("readResults")), list):
        return "kepware"
    return "native" if isinstance(first.get("values"), dict) else None


def native_message(readings: Readings, asset: str) -> bytes:
    """The inverse of decoding. A bad reading is null."""
    message = {"time": format_time(readings.time), "asset": asset, "values": readings.values}
    if readings.uncertain:
        message["quality"] = dict.fromkeys(readings.uncertain, "uncertain")
    return msgspec.json.encode(message)


def _asset(name: Any) -> str | None:
    return None if name is None else checked_name(name, "asset")


def _by_tag(quality: Any, values: dict[str, Any]) -> Iterable[tuple[str, Any]]:
    """A native message's quality is one for all its values, or an object by tag."""
    if quality is None:
        return ()
    if isinstance(quality, dict):
        return [(tag, code) for tag, code in quality.items() if tag in values]
    return [(tag, quality) for tag in values]


def _by_pattern(pattern: re.Pattern[str], readings: Readings) -> list[Readings]:
    """Rename tags such as `column-1.TI101`, and split them by asset. Other tags are not ours."""
    by_asset: dict[str | None, Readings] = {}
    for name, value in readings.values.items():
        if (match := pattern.fullmatch(name)) and match["tag"]:
            asset = (
                checked_name(match["asset"], "asset")
                if "asset" in pattern.groupindex
                else readings.asset
            )
            part = by_asset.setdefault(asset, Readings(readings.time, {}, (), asset))
            part.values[match["tag"]] = value
            part.uncertain += (match["tag"],) * (name in readings.uncertain)
    return list(by_asset.values())
