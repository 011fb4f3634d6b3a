"""The sensors whose assets hash to one partition, and the upkeep of their stored state."""

import functools
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import chain
from typing import NamedTuple

from kafka.partitioner import murmur2
from msgspec.structs import replace

from frscn_stream.daemon.catalogue import Catalogue, SensorDefinition
from frscn_stream.daemon.kafka.transactions import Batch
from frscn_stream.daemon.kafka.writing import Record
from frscn_stream.daemon.state.asset_sensor import AssetSensor, Totals
from frscn_stream.daemon.state.commands import Command
from frscn_stream.daemon.state.restoring import (
    forgotten_key,
    restore_sensors,
    shares,
    take_forgotten,
)
from frscn_stream.daemon.state.store import JournalEntry, Snapshot, StateStore
from frscn_stream.errors import InputError
from frscn_stream.historian.readings import Readings
from frscn_stream.historian.rows.aligner import Aligner
from frscn_stream.historian.rows.label_queue import LabelQueue
from frscn_stream.historian.times import format_time
from frscn_stream.sensor.handover import take_over

log = logging.getLogger(__name__)

# A snapshot is due once its journal is this share of its size. That fixes both the bytes written
# per event and the work of a restore, whatever the uptime.
_JOURNAL_SHARE = 0.5
# With time to spare, a snapshot is also due once the journal has gone this far since its first step
# in it. That keeps a fleet's restore short. A record counts as its events and a few more.
_LONGEST_JOURNAL, _RECORD_COST = 50_000, 2
_PREDICTION_BYTES = 250


class Sink(NamedTuple):
    topic: str
    partitions: int


@functools.lru_cache(2**16)
def shard_of(asset: str, partitions: int) -> int:
    """As Kafka's default partitioner would place the key."""
    return int(murmur2(asset.encode()) & 0x7FFFFFFF) % partitions


class Shard:
    """Restoring writes nothing. An asset's snapshot waits for its next readings, so that however
    many are needed, they come no faster than batches have room for them."""

    sink: Sink

    def __init__(
        self, store: StateStore, catalogue: Catalogue, heartbeat: Callable[[], None]
    ) -> None:
        self._store, self._forgotten = store, take_forgotten(store)
        self._sequence = max([0, *self._forgotten.values(), *(k[1] for k in store.keys("journal"))])

        def loaded(asset_sensor: AssetSensor) -> None:
            heartbeat()
            asset_sensor.definition = catalogue.definition(asset_sensor.name, asset_sensor.asset)
            if asset_sensor.definition and asset_sensor.snapshot:
                asset_sensor.definition.share_archive(asset_sensor.snapshot.sensor)

        self.sensors = restore_sensors(store, self._forgotten, loaded, heartbeat)
        self.offsets = store.take(("offsets",), dict[str, int]) or {}
        self._offsets_changed, self.waiting = False, 0
        self._needed = Counter(sorted(n for each in self.sensors.values() for n in each.journal))
        self._active: dict[AssetSensor, None] = {}
        self._due: dict[AssetSensor, None] = {}
        for asset_sensor in self.sensors.values():
            if (snapshot := asset_sensor.snapshot) is None:
                continue
            snapshot.heard_at = snapshot.heard_at or time.time()
            if (definition := asset_sensor.definition) and asset_sensor.outdated:
                catalogue.keep_serving(definition, snapshot.sensor.aligner.plan)
                self._find_successor(asset_sensor, definition)
            self._resume(asset_sensor, snapshot)
        store.restored()

    def give(
        self, batch: Batch, definition: SensorDefinition, asset: str, readings: Readings, sent: int
    ) -> None:
        """`sent` is the Kafka timestamp of their message, which decides between model files."""
        if (asset_sensor := self.sensors.get((definition.name, asset))) is None:
            asset_sensor = AssetSensor(definition.name, asset, definition, _fresh(definition))
            self.sensors[definition.name, asset] = asset_sensor
        elif asset_sensor.outdated and definition.takes_over_at(readings, sent):
            self._switch_model(asset_sensor, definition, batch)
        self._queue(batch, asset_sensor, readings)
        batch.size += 8 * len(readings.values)

    def carry_out(self, batch: Batch, command: Command) -> None:
        """A reset of a sensor that the pipeline no longer has for the asset forgets it."""
        for (name, asset), asset_sensor in list(self.sensors.items()):
            if asset != command.asset or command.sensor not in (None, name):
                continue
            old = self._drop(asset_sensor, batch)
            if command.action == "reset" and (definition := asset_sensor.definition):
                self.sensors[name, asset] = successor = AssetSensor(name, asset, definition, None)
                self._start_after(successor, _fresh(definition), old, with_labels=False)
                self._snapshot(successor, batch)
            outcome = "starts again from its file" if (name, asset) in self.sensors else "is gone"
            log.warning("%s %s, as was asked", asset_sensor, outcome, extra=asset_sensor.context)

    def note_offsets(self, notes: dict[str, int]) -> None:
        self.offsets |= notes
        self._offsets_changed = True

    def flush_quiet(self, batch: Batch, moment: float) -> None:
        """All that had come by `moment`, on the monotonic clock, must have been given."""
        for asset_sensor in self.sensors.values():
            definition, snapshot = asset_sensor.definition, asset_sensor.snapshot
            if (
                definition
                and snapshot
                and moment - asset_sensor.heard > definition.flush_after
                and snapshot.sensor.aligner.has_open_rows
                and not (asset_sensor.inbox or batch.full)
            ):
                self._queue(batch, asset_sensor, None)

    def work(self, batch: Batch, reject: Callable[[AssetSensor, Readings], None]) -> None:
        """Run the sensors on what they were given, and add the outcome to `batch`."""
        entries, backlog = [], batch.backlog
        active, self._active = self._active, {}
        for asset_sensor in active:
            if not asset_sensor.snapshot_bytes:
                self._snapshot(asset_sensor, batch)
            if entry := self._run(asset_sensor, batch):
                entries.append((asset_sensor, entry))
            if asset_sensor.snapshot is None:
                for readings in filter(None, asset_sensor.inbox):
                    reject(asset_sensor, readings)
                asset_sensor.inbox = []
            elif asset_sensor.waiting:
                self._active[asset_sensor] = None
        self.waiting = sum(each.waiting for each in self._active)
        self._journal(batch, entries)
        while batch.state_bytes < batch.limit and (due := self._next_due(backlog)):
            self._snapshot(due, batch)
        if self._offsets_changed:
            self._store.put(batch, ("offsets",), self.offsets)
            self._offsets_changed = False

    def _queue(self, batch: Batch, asset_sensor: AssetSensor, event: Readings | None) -> None:
        # A new sensor starts with a snapshot, so that its journal never needs the model file.
        if not asset_sensor.snapshot_bytes:
            self._snapshot(asset_sensor, batch)
        asset_sensor.inbox.append(event)
        self._active[asset_sensor] = None
        batch.size += _PREDICTION_BYTES

    def _run(
        self, asset_sensor: AssetSensor, batch: Batch, finish: bool = False
    ) -> JournalEntry | None:
        if asset_sensor.snapshot is None:
            return None
        # The batch has counted a row for each event. Rows that had to wait need room of their own.
        counted, room = len(asset_sensor.inbox), max(2 * batch.limit - batch.size, 0)
        try:
            entry, messages = asset_sensor.work(
                None if finish else counted + room // _PREDICTION_BYTES
            )
        except Exception as error:
            asset_sensor.fail(error)
            return None
        batch.size += _PREDICTION_BYTES * max(len(messages) - counted, 0)
        topic, partition = self.sink.topic, shard_of(asset_sensor.asset, self.sink.partitions)
        batch.records += [
            Record(topic, each, asset_sensor.key, None, partition) for each in messages
        ]
        return entry

    def _journal(self, batch: Batch, entries: list[tuple[AssetSensor, JournalEntry]]) -> None:
        if not entries:
            return
        written = [entry for _, entry in entries]
        self._sequence += _RECORD_COST + sum(len(entry.events) for entry in written)
        size = self._store.put(batch, ("journal", self._sequence), written)
        self._needed[self._sequence] = len(entries)
        for (asset_sensor, _), share in zip(entries, shares(written, size)):
            asset_sensor.journal.append(self._sequence)
            asset_sensor.journal_bytes += share
            if asset_sensor.journal_bytes > _JOURNAL_SHARE * asset_sensor.snapshot_bytes:
                self._due[asset_sensor] = None

    def _next_due(self, backlog: bool) -> AssetSensor | None:
        """Never one with rows waiting, whose snapshot would hold them all."""
        due: Iterable[AssetSensor] = self._due
        stale = self._sequence - _LONGEST_JOURNAL
        if not backlog and next(iter(self._needed), self._sequence) <= stale:
            working = (each for each in self.sensors.values() if each.snapshot and each.journal)
            due = chain(due, (each for each in working if each.journal[0] <= stale))
        return next((each for each in due if not each.waiting), None)

    def _snapshot(self, asset_sensor: AssetSensor, batch: Batch) -> None:
        self._due.pop(asset_sensor, None)
        if asset_sensor.snapshot is None:
            return
        asset_sensor.snapshot_bytes = self._store.put(
            batch, ("snapshot", asset_sensor.name, asset_sensor.asset), asset_sensor.snapshot
        )
        self._release_journal(asset_sensor, batch)

    def _release_journal(self, asset_sensor: AssetSensor, batch: Batch) -> None:
        for sequence in asset_sensor.journal:
            self._needed[sequence] -= 1
            if not self._needed[sequence]:
                del self._needed[sequence]
                self._store.put(batch, ("journal", sequence), None)
        asset_sensor.journal, asset_sensor.journal_bytes = [], 0.0

    def _resume(self, asset_sensor: AssetSensor, snapshot: Snapshot) -> None:
        """Bring it in line with the settings."""
        definition, sensor = asset_sensor.definition, snapshot.sensor
        if definition is not None and not asset_sensor.outdated:
            if definition.plan.on_grid and not sensor.aligner.plan.on_grid:
                old = sensor.aligner.labels
                labels = LabelQueue.after(old.rows, old.remaining())
                sensor.aligner = Aligner(
                    replace(definition.plan, trained_until=None), labels=labels
                )
                asset_sensor.snapshot_bytes = 0
            if definition.regrow != (sensor.model.retuner is not None):
                sensor.model.retune_with(snapshot.choices if definition.regrow else None)
                asset_sensor.snapshot_bytes = 0
            if definition.frozen != sensor.model.frozen:
                sensor.model.frozen, asset_sensor.snapshot_bytes = definition.frozen, 0
        asset_sensor.totals_before = Totals.of(sensor)
        if sensor.queue:
            self._active[asset_sensor] = None

    def _find_successor(self, asset_sensor: AssetSensor, definition: SensorDefinition) -> None:
        try:
            kept = self._store.take(("previous", asset_sensor.name, asset_sensor.asset), Snapshot)
        except InputError as error:
            asset_sensor.fail(error)
            return
        outcome = "starts from it"
        if kept is not None and kept.fingerprint == definition.fitted.fingerprint:
            asset_sensor.successor, outcome = kept, "resumes what it had learned with that file"
        log.warning(
            "%s has another model file, and %s at its first message sent after %s that has one of "
            "the tags %.300s",
            asset_sensor, outcome, format_time(1000 * definition.since),
            ", ".join(definition.plan.tags), extra=asset_sensor.context,
        )  # fmt: skip

    def _switch_model(
        self, asset_sensor: AssetSensor, definition: SensorDefinition, batch: Batch
    ) -> None:
        """Finish the old sensor's rows and set it aside whole, in case its file comes back."""
        if (old := self._finish(asset_sensor, batch)) is None:
            return
        new, asset_sensor.successor = asset_sensor.successor or _fresh(definition), None
        self._store.put(batch, ("previous", asset_sensor.name, asset_sensor.asset), old)
        self._start_after(asset_sensor, new, old, with_labels=True)

    def _finish(self, asset_sensor: AssetSensor, batch: Batch) -> Snapshot | None:
        """Publish its open rows. The step is not journalled, so its state must be replaced."""
        asset_sensor.inbox.append(None)
        self._run(asset_sensor, batch, finish=True)
        return asset_sensor.snapshot

    def _start_after(
        self, asset_sensor: AssetSensor, new: Snapshot, old: Snapshot | None, with_labels: bool
    ) -> None:
        asset_sensor.snapshot, asset_sensor.snapshot_bytes = new, 0
        if old is not None:
            try:
                rows = take_over(new.sensor, old.sensor, with_labels)
            except Exception as error:
                asset_sensor.fail(error)
                return
            text = "%s changes to the model %s, which has warmed up on %d stored rows"
            log.info(text, asset_sensor, new.fingerprint, rows, extra=asset_sensor.context)
            # Counts run on, so that no step in the old one's journal can pass for one of the new.
            new.events, new.sensor.rows, new.published = old.events, old.sensor.rows, old.published
            new.heard_at = old.heard_at
        self._resume(asset_sensor, new)

    def _drop(self, asset_sensor: AssetSensor, batch: Batch) -> Snapshot | None:
        """Delete all its state, and return what that was. A journal record that it shares stays."""
        key, old = (asset_sensor.name, asset_sensor.asset), self._finish(asset_sensor, batch)
        asset_sensor.snapshot = None
        del self.sensors[key]
        self._release_journal(asset_sensor, batch)
        for kind in ("snapshot", "previous"):
            self._store.put(batch, (kind, *key), None)
        oldest = min(self._needed, default=self._sequence + 1)
        forgotten = self._forgotten | {forgotten_key(*key): self._sequence}
        self._forgotten = {name: last for name, last in forgotten.items() if last >= oldest}
        self._store.put(batch, ("forgotten",), self._forgotten or None)
        return old


def _fresh(definition: SensorDefinition) -> Snapshot:
    fitted = definition.fitted
    return Snapshot(definition.start(), fitted.fingerprint, fitted.choices, heard_at=time.time())
