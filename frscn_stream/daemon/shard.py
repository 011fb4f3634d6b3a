"""The sensors whose assets hash to one partition, and the upkeep of their stored state."""

import functools
import logging
import time
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from kafka.partitioner import murmur2

from frscn_stream.daemon.catalogue import Catalogue, Kind
from frscn_stream.daemon.seat import Seat, Totals
from frscn_stream.daemon.state import Snapshot, Step, Store
from frscn_stream.daemon.transactions import Batch, Record
from frscn_stream.historian.alignment import Aligner
from frscn_stream.historian.readings import Readings

log = logging.getLogger(__name__)

# A snapshot is due once its journal is this share of its size. That fixes both the bytes written
# per event and the work of a restore, whatever the uptime.
_JOURNAL_SHARE = 0.5
_MOST_JOURNAL_RECORDS = 2_000
_SNAPSHOT_BYTES_PER_COMMIT = 2 * 2**20


class Sink(NamedTuple):
    topic: str
    partitions: int


@functools.lru_cache(2**16)
def shard_of(asset: str, partitions: int) -> int:
    """As Kafka's default partitioner would place the key."""
    return int(murmur2(asset.encode()) & 0x7FFFFFFF) % partitions


def restore_seats(
    store: Store, beat: Callable[[], None], only: tuple[str, str] | None = None
) -> dict[tuple[str, str], Seat]:
    """Each stored sensor as it was at the last commit. One that cannot be read fails alone."""
    seats: dict[tuple[str, str], Seat] = {}

    def seat_of(name: str, asset: str) -> Seat:
        if (name, asset) not in seats:
            seat = seats[name, asset] = Seat(name, asset, None, None)
            seat.snapshot_bytes = store.size(("snapshot", name, asset))
            try:
                seat.snapshot = store.get(("snapshot", name, asset), Snapshot)
                if seat.snapshot is None:
                    raise LookupError("its snapshot is missing")
            except Exception as error:
                seat.fail(error)
        return seats[name, asset]

    for name, asset in [only] if only else [key[1:] for key in store.keys("snapshot")]:
        seat_of(name, asset)
    for key in store.keys("journal"):
        steps = store.get(key, list[Step]) or []
        for step, share in zip(steps, _shares(steps, store.size(key))):
            if only in (None, (step.sensor, step.asset)):
                seat = seat_of(step.sensor, step.asset)
                if seat.replay(step):
                    seat.journal.append(key[1])
                    seat.journal_bytes += share
        beat()
    return seats


class Shard:
    def __init__(
        self, store: Store, catalogue: Catalogue, sink: Sink, batch: Batch, beat: Callable[[], None]
    ) -> None:
        """Restore. If a model file has changed, the switch goes into `batch`."""
        self._store, self._sink = store, sink
        self.seats = restore_seats(store, beat)
        self.offsets = store.get(("offsets",), dict[str, int]) or {}
        self._offsets_changed = False
        self._needed = Counter(n for seat in self.seats.values() for n in seat.journal)
        self._sequence = max((key[1] for key in store.keys("journal")), default=0)
        self._active: dict[Seat, None] = {}
        self._due: dict[Seat, None] = {}
        for seat in self.seats.values():
            kind = catalogue.kinds.get(seat.name)
            seat.kind = kind if kind and kind.covers(seat.asset) else None
            if seat.snapshot is not None:
                self._resume(seat, seat.snapshot, batch)
        store.restored()

    def seat(self, kind: Kind, asset: str) -> Seat:
        if (kind.name, asset) not in self.seats:
            self.seats[kind.name, asset] = Seat(kind.name, asset, kind, _fresh(kind))
        return self.seats[kind.name, asset]

    def give(self, seat: Seat, event: Readings | None) -> None:
        seat.inbox.append(event)
        self._active[seat] = None

    def note_offset(self, topic: str, partition: int, offset: int) -> None:
        self.offsets[f"{topic}:{partition}"], self._offsets_changed = offset, True

    def flush_quiet(self, now: float) -> None:
        for seat in self.seats.values():
            quiet = seat.kind is not None and now - seat.heard > seat.kind.flush_after
            if (
                quiet
                and seat.snapshot
                and seat.snapshot.sensor.aligner.has_open_rows
                and not seat.inbox
            ):
                self.give(seat, None)

    def work(self, batch: Batch, reject: Callable[[Seat, Readings], None]) -> None:
        """Run the sensors on what they were given, and add the outcome to `batch`."""
        steps, now = [], time.monotonic()
        active, self._active = self._active, {}
        for seat in active:
            if any(seat.inbox):
                seat.heard = now
            if step := self._run(seat, batch):
                steps.append((seat, step))
            if seat.snapshot is None:
                for readings in filter(None, seat.inbox):
                    reject(seat, readings)
                seat.inbox = []
            elif seat.snapshot.sensor.queue:  # it waits for its challenger
                self._active[seat] = None
        self._journal(batch, steps)
        while self._due and batch.state_bytes < _SNAPSHOT_BYTES_PER_COMMIT:
            self._snapshot(next(iter(self._due)), batch)
        if self._offsets_changed:
            self._store.put(batch, ("offsets",), self.offsets)
            self._offsets_changed = False

    def _run(self, seat: Seat, batch: Batch, finish: bool = False) -> Step | None:
        if seat.snapshot is None:
            return None
        try:
            step, messages = seat.work(finish)
        except Exception as error:
            seat.fail(error)
            return None
        topic, partition = self._sink.topic, shard_of(seat.asset, self._sink.partitions)
        batch.records += [Record(topic, each, seat.key, None, partition) for each in messages]
        return step

    def _journal(self, batch: Batch, steps: list[tuple[Seat, Step]]) -> None:
        # A new sensor starts with a snapshot, so that its journal never needs the model file.
        new = [seat for seat, _ in steps if not seat.snapshot_bytes]
        steps = [(seat, step) for seat, step in steps if seat.snapshot_bytes]
        for seat in new:
            self._snapshot(seat, batch)
        if not steps:
            return
        self._sequence += 1
        written = [step for _, step in steps]
        size = self._store.put(batch, ("journal", self._sequence), written)
        self._needed[self._sequence] = len(steps)
        for (seat, _), share in zip(steps, _shares(written, size)):
            seat.journal.append(self._sequence)
            seat.journal_bytes += share
            if seat.journal_bytes > _JOURNAL_SHARE * seat.snapshot_bytes:
                self._due[seat] = None
        # A sensor that has gone quiet must not keep old records, and others' steps in them, alive.
        if len(self._needed) > _MOST_JOURNAL_RECORDS and not self._due:
            working = [seat for seat in self.seats.values() if seat.snapshot and seat.journal]
            laggard = min(working, key=lambda seat: seat.journal[0])
            if laggard.journal[0] <= self._sequence - _MOST_JOURNAL_RECORDS:
                self._due[laggard] = None

    def _snapshot(self, seat: Seat, batch: Batch) -> None:
        self._due.pop(seat, None)
        if seat.snapshot is None:
            return
        seat.snapshot_bytes = self._store.put(
            batch, ("snapshot", seat.name, seat.asset), seat.snapshot
        )
        for sequence in seat.journal:
            self._needed[sequence] -= 1
            if not self._needed[sequence]:
                del self._needed[sequence]
                self._store.put(batch, ("journal", sequence), None)
        seat.journal, seat.journal_bytes = [], 0.0

    def _resume(self, seat: Seat, snapshot: Snapshot, batch: Batch) -> None:
        kind = seat.kind
        if kind is not None and snapshot.fingerprint != kind.blueprint.fingerprint:
            snapshot = self._switch_model(seat, snapshot, kind, batch)
        if kind is not None and kind.plan.on_grid and not snapshot.sensor.aligner.plan.on_grid:
            snapshot.sensor.aligner, seat.snapshot_bytes = Aligner(kind.plan), 0
        if kind is not None and kind.regrow != (snapshot.sensor.model.regrowth is not None):
            snapshot.sensor.model.regrow(snapshot.choices if kind.regrow else None)
            seat.snapshot_bytes = 0
        if not seat.snapshot_bytes:
            self._snapshot(seat, batch)
        seat.totals_before = Totals.of(snapshot.sensor)
        if snapshot.sensor.queue:
            self._active[seat] = None

    def _switch_model(self, seat: Seat, old: Snapshot, kind: Kind, batch: Batch) -> Snapshot:
        """Finish the old sensor's rows and set it aside whole, in case its file comes back."""
        seat.inbox = [None]
        self._run(seat, batch, finish=True)
        if seat.snapshot is None:
            return old
        key = ("previous", seat.name, seat.asset)
        new = self._store.get(key, Snapshot)
        returning = new is not None and new.fingerprint == kind.blueprint.fingerprint
        new = new if new is not None and returning else _fresh(kind)
        self._store.put(batch, key, old)
        # Counts run on, so that no step in the old sensor's journal can pass for one of the new.
        new.events, new.sensor.rows = old.events, old.sensor.rows
        new.sensor.aligner.take_over_from(old.sensor.aligner)
        seat.snapshot, seat.snapshot_bytes = new, 0
        outcome = "resumes what it had learned with that file" if returning else "starts from it"
        log.warning("%s has another model file, and %s", seat, outcome, extra=seat.context)
        return new


def _fresh(kind: Kind) -> Snapshot:
    return Snapshot(kind.start(), kind.blueprint.fingerprint, kind.blueprint.choices)


def _shares(steps: list[Step], size: int) -> list[float]:
    """A journal record's bytes, split between its steps."""
    total = sum(len(step.events) + 1 for step in steps)
    return [size * (len(step.events) + 1) / total for step in steps]
