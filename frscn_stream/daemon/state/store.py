"""What the state topic holds.

A sensor's state is its last snapshot, followed by a journal of what it has consumed since. Keys
are JSON lists that end in a piece number, because a value may be over the broker's size limit:

    ["snapshot", sensor, asset, n]   the sensor
    ["previous", sensor, asset, n]   the sensor as it was when its model file was replaced
    ["journal", sequence, n]         what one commit gave this partition's sensors
    ["forgotten", n]                 sensors that were dropped while the journal had steps of theirs
    ["offsets", n]                   a copy of the group's offsets, with the ids of their topics
                                     and the pipeline's signature
"""

import json
from typing import Any, TypeVar

import msgspec

from frscn_stream.daemon.kafka.transactions import Batch
from frscn_stream.daemon.kafka.writing import Record
from frscn_stream.historian.readings import Readings
from frscn_stream.sensor.sensor import Sensor
from frscn_stream.storage import schema
from frscn_stream.storage.envelope import restoring, seal, unseal
from frscn_stream.storage.records import convert
from frscn_stream.tuning.options import TuningOptions

Value = TypeVar("Value")
Key = tuple[str | int, ...]
Pieces = dict[Key, dict[int, bytes]]

_DOCUMENTS: dict[str | int, schema.Document] = {
    "snapshot": schema.SNAPSHOT,
    "previous": schema.SNAPSHOT,
    "journal": schema.JOURNAL,
    "offsets": schema.OFFSETS,
    "forgotten": schema.OFFSETS,
}


class Snapshot(msgspec.Struct):
    sensor: Sensor
    fingerprint: str  # of the model file that it started from
    choices: TuningOptions
    events: int = 0  # how many journal events it has taken in
    heard_at: float = 0.0  # when its inputs last moved on, in seconds since 1970; 0 if unknown
    published: list[tuple[int, int]] = []  # the first and last time of recent runs of rows


class JournalEntry(msgspec.Struct, array_like=True):
    """One sensor's part of a commit. An event is readings, or None for a flush."""

    sensor: str
    asset: str
    first_event: int
    events: list[Readings | None]
    rows: int  # how many rows had been published after it, in all
    heard_at: float


def apply(snapshot: Snapshot, events: list[Readings | None]) -> None:
    for event in events:
        if event is None:
            snapshot.sensor.flush()
        else:
            snapshot.sensor.push(event)
    snapshot.events += len(events)


class StateStore:
    """One partition of the state topic."""

    def __init__(self, topic: str, partition: int, message_bytes: int, pieces: Pieces) -> None:
        self._topic, self._partition = topic, partition
        self._piece_bytes = min(2**18, message_bytes // 4)
        self._counts = {key: max(each) + 1 for key, each in pieces.items() if each}
        self._found = {key: pieces.pop(key) for key in self._counts}

    def keys(self, kind: str) -> list[Any]:
        return sorted(key for key in self._found if key[0] == kind)

    def size(self, key: Key) -> int:
        return sum(map(len, self._found.get(key, {}).values()))

    def take(self, key: Key, kind: type[Value]) -> Value | None:
        """Its bytes are freed, or a restore would have the whole partition in memory twice."""
        if (pieces := self._found.pop(key, None)) is None:
            return None
        data = b"".join(pieces[n] for n in sorted(pieces))
        where = f"{key} in {self._topic}[{self._partition}]"
        record = unseal(data, _DOCUMENTS[key[0]], where)
        with restoring(where):
            return convert(record, kind)

    def restored(self) -> None:
        """Free what was read."""
        self._found = {}

    def put(self, batch: Batch, key: Key, value: object) -> int:
        """Write `value`, or with None delete it. Returns its size."""
        data, size = b"" if value is None else seal(value, _DOCUMENTS[key[0]]), self._piece_bytes
        pieces: list[bytes | None] = [data[at : at + size] for at in range(0, len(data), size)]
        count = len(pieces)
        pieces += [None] * (self._counts.pop(key, 0) - count)
        if count:
            self._counts[key] = count
        for n, piece in enumerate(pieces):
            batch.add(
                Record(self._topic, piece, json.dumps([*key, n]).encode(), None, self._partition)
            )
        batch.state_bytes += len(data)
        return len(data)
