"""What the state topic holds, and how to read it back.

A sensor's state is its last snapshot, followed by a journal of what it has consumed since. Keys
are JSON lists that end in a piece number, because a value may be over the broker's size limit:

    ["snapshot", sensor, asset, n]   the sensor
    ["previous", sensor, asset, n]   the sensor as it was when its model file was replaced
    ["journal", sequence, n]         what one commit gave this partition's sensors
    ["offsets", n]                   a copy of the group's offsets, which Kafka lets expire
"""

import json
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import msgspec
from kafka import KafkaAdminClient, KafkaConsumer, OffsetSpec, TopicPartition
from kafka.errors import KafkaTimeoutError

from frscn_stream.daemon.clients import Stopped
from frscn_stream.daemon.transactions import Batch, Record
from frscn_stream.historian.readings import Readings
from frscn_stream.online import codec
from frscn_stream.online.choices import Choices
from frscn_stream.sensor.sensor import Sensor

Value = TypeVar("Value")
Key = tuple[str | int, ...]
Pieces = dict[Key, dict[int, bytes]]

MAGIC = b"\x89FRSTA\r\n"

_STALL_SECONDS = 120


class Snapshot(msgspec.Struct):
    sensor: Sensor
    fingerprint: str  # of the model file that it started from
    choices: Choices
    events: int = 0  # how many journal events it has taken in


class Step(msgspec.Struct, array_like=True):
    """One sensor's part of a commit. An event is readings, or None for a flush."""

    sensor: str
    asset: str
    first_event: int
    events: list[Readings | None]
    rows: int  # how many rows had been published after it, in all


def apply(snapshot: Snapshot, events: list[Readings | None]) -> None:
    for event in events:
        if event is None:
            snapshot.sensor.flush()
        else:
            snapshot.sensor.push(event)
    snapshot.events += len(events)


class Store:
    """One partition of the state topic."""

    def __init__(self, topic: str, partition: int, message_bytes: int, pieces: Pieces) -> None:
        self._topic, self._partition = topic, partition
        self._piece_bytes = min(2**18, message_bytes // 4)
        self._found = {
            key: b"".join(each[n] for n in sorted(each)) for key, each in pieces.items() if each
        }
        self._counts = {key: max(each) + 1 for key, each in pieces.items() if each}

    def keys(self, kind: str) -> list[Any]:
        return sorted(key for key in self._found if key[0] == kind)

    def size(self, key: Key) -> int:
        return len(self._found.get(key, b""))

    def get(self, key: Key, kind: type[Value]) -> Value | None:
        if key not in self._found:
            return None
        return codec.unseal(
            self._found[key], MAGIC, kind, f"{key} in {self._topic}[{self._partition}]"
        )

    def restored(self) -> None:
        """Free what was read."""
        self._found = {}

    def put(self, batch: Batch, key: Key, value: object) -> int:
        """Write `value`, or with None delete it. Returns its size."""
        data, size = b"" if value is None else codec.seal(value, MAGIC), self._piece_bytes
        pieces: list[bytes | None] = [data[at : at + size] for at in range(0, len(data), size)]
        count = len(pieces)
        pieces += [None] * (self._counts.pop(key, 0) - count)
        if count:
            self._counts[key] = count
        for n, piece in enumerate(pieces):
            batch.records.append(
                Record(self._topic, piece, json.dumps([*key, n]).encode(), None, self._partition)
            )
        batch.state_bytes += len(data)
        return len(data)


def log_ends(
    admin: KafkaAdminClient, places: Iterable[TopicPartition]
) -> dict[TopicPartition, int]:
    """Counting open transactions, so that reading up to there waits for their outcome."""
    wanted = dict.fromkeys(places, OffsetSpec.LATEST)
    return (
        {place: found.offset for place, found in admin.list_partition_offsets(wanted).items()}
        if wanted
        else {}
    )


def read_state(
    consumer: KafkaConsumer,
    ends: dict[TopicPartition, int],
    stop: threading.Event,
    beat: Callable[[], None],
) -> dict[int, Pieces]:
    """The latest committed value of every key, by partition. `beat` is called on progress."""
    found: dict[int, Pieces] = {place.partition: defaultdict(dict) for place in ends}
    unread = [place for place, end in ends.items() if end > 0]
    if unread:
        consumer.assign(unread)
        consumer.seek_to_beginning(*unread)
    deadline = time.monotonic() + _STALL_SECONDS
    # Offsets have gaps, so it is the position that must pass the end, not any one record.
    while any((consumer.position(place, timeout_ms=1000) or 0) < ends[place] for place in unread):
        if stop.is_set():
            raise Stopped
        if time.monotonic() > deadline:
            raise KafkaTimeoutError("reading the state has stalled")
        for place, records in consumer.poll(timeout_ms=100).items():
            deadline = time.monotonic() + _STALL_SECONDS
            for record in records:
                *key, n = json.loads(record.key)
                pieces = found[place.partition]
                pieces[tuple(key)][n] = record.value
                if record.value is None:
                    del pieces[tuple(key)][n]
                    if not pieces[tuple(key)]:
                        del pieces[tuple(key)]
            beat()
    return found
