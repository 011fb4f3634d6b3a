"""One sensor for one asset, inside the daemon."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import NamedTuple

import msgspec

from frscn_stream.daemon.catalogue import SensorDefinition
from frscn_stream.daemon.state.store import JournalEntry, Snapshot, apply
from frscn_stream.historian.readings import Readings
from frscn_stream.historian.rows.label_queue import MissedLabel
from frscn_stream.historian.times import as_datetime, format_time
from frscn_stream.model.outlook import Answers
from frscn_stream.sensor.sensor import QUALITY_NAMES, PredictedRow, Sensor

log = logging.getLogger(__name__)

_MOST_RUNS = 16
_REPLAYED_AT_ONCE = 32


class Published(msgspec.Struct, gc=False):
    """A message of the sink topic."""

    time: datetime
    asset: str
    sensor: str
    values: dict[str, float]
    lower: dict[str, float]
    upper: dict[str, float]
    quality: str
    reasons: list[str]
    model: str = ""  # a topic may still hold messages from before these two were added
    revision: int = 0
    answers: dict[str, Answers] | msgspec.UnsetType = (
        msgspec.UNSET
    )  # by output, if any were asked for

    def answers_of(self, output: str) -> Answers:
        return {} if self.answers is msgspec.UNSET else self.answers.get(output, {})


class Totals(NamedTuple):
    good: int = 0
    uncertain: int = 0
    bad: int = 0
    accepted: int = 0
    held: int = 0
    unmatched: int = 0
    late: int = 0
    rejected: int = 0
    promotions: int = 0
    retunes: int = 0

    @classmethod
    def of(cls, sensor: Sensor) -> "Totals":
        counts, aligner = sensor.counts, sensor.aligner
        good, uncertain, bad = counts.rows
        unmatched = aligner.labels.unmatched + counts.expired
        return cls(
            good, uncertain, bad, counts.labels, counts.held, unmatched,
            aligner.late, aligner.clock.rejected, sensor.model.promotions, sensor.model.retunes,
        )  # fmt: skip


class AssetSensor:
    """`snapshot` is None once the sensor has failed. Its stored state is then left as it is."""

    def __init__(
        self, name: str, asset: str, definition: SensorDefinition | None, snapshot: Snapshot | None
    ) -> None:
        self.name, self.asset, self.definition, self.snapshot = name, asset, definition, snapshot
        self.key = asset.encode()
        self.failure = ""
        self.inbox: list[Readings | None] = []
        self.heard = time.monotonic()  # for flushing, so never from before this instance had it
        self.successor: Snapshot | None = None  # what it had learned with a file that is back
        self.journal: list[int] = []  # the records that a restore would replay
        self.journal_bytes = 0.0
        self.snapshot_bytes = 0  # 0 while a snapshot has yet to be written
        self._replayed_rows = -1  # how many it had published after the steps that wait, if any do
        self.totals_before = Totals()
        self.context = {"sensor": name, "asset": asset}

    @property
    def outdated(self) -> bool:
        """Whether its definition has another model file than the one that it started from."""
        snapshot, definition = self.snapshot, self.definition
        return bool(
            snapshot and definition and snapshot.fingerprint != definition.fitted.fingerprint
        )

    @property
    def waiting(self) -> int:
        """Rows and labels that wait for a network to be trained, or for room in a batch."""
        return len(self.snapshot.sensor.queue) if self.snapshot else 0

    def work(self, most_rows: int | None) -> tuple[JournalEntry | None, list[bytes]]:
        """Take in the inbox. Returns what to journal, if anything, and the messages to publish.

        With no `most_rows` it finishes every row, even if it must wait for a network.
        """
        snapshot = self.snapshot
        assert snapshot is not None
        sensor, first_event = snapshot.sensor, snapshot.events
        aligner, before = sensor.aligner, sensor.aligner.position
        events = [each and aligner.own(each) for each in self.inbox]
        if any(each and aligner.has_inputs(each) for each in events):
            self.heard = time.monotonic()
        apply(snapshot, events)
        # A lab result, or a reading with an old or a wrong time, is no sign of a live gateway.
        if aligner.position != before:
            snapshot.heard_at = time.time()
        rows = sensor.drain() if most_rows is None else sensor.drain(False, sensor.rows + most_rows)
        messages = [
            self._message(snapshot, row) for row in rows if _is_first_at(snapshot, row.time)
        ]
        if repeated := len(rows) - len(messages):
            text = "%s has gone back over %d rows, which are not published again"
            log.warning(text, self, repeated, extra=self.context)
        for notice in sensor.notices:
            level = logging.WARNING if notice.kind == "held" else logging.INFO
            log.log(
                level, "%s, %s: %s", self, format_time(notice.time), notice.text, extra=self.context
            )
        sensor.notices.clear()
        while aligner.labels.missed:
            self._log_missed(sensor, aligner.labels.missed.popleft())
        self.inbox = []
        entry = JournalEntry(
            self.name, self.asset, first_event, events, sensor.rows, snapshot.heard_at
        )
        return entry if events or rows else None, messages

    def replay(self, entry: JournalEntry) -> bool:
        """Redo a journalled step without publishing. False if the snapshot already has it.

        Rows are far cheaper in blocks, so they wait for more steps, or for `finish_replay`.
        """
        if (snapshot := self.snapshot) is None:
            return True
        rows = max(snapshot.sensor.rows, self._replayed_rows)
        if (entry.first_event + len(entry.events), entry.rows) <= (snapshot.events, rows):
            return False
        with self._failing_alone():
            if entry.first_event != snapshot.events:
                raise LookupError(f"its journal lacks event {snapshot.events}")
            apply(snapshot, entry.events)
            snapshot.heard_at, self._replayed_rows = entry.heard_at, entry.rows
        if self.waiting >= _REPLAYED_AT_ONCE:
            self.finish_replay()
        return True

    def finish_replay(self) -> None:
        rows, self._replayed_rows = self._replayed_rows, -1
        if (snapshot := self.snapshot) is None or rows < 0:
            return
        with self._failing_alone():
            for row in snapshot.sensor.drain(until_rows=rows):
                _is_first_at(snapshot, row.time)
        snapshot.sensor.notices.clear()
        snapshot.sensor.aligner.labels.missed.clear()

    @contextmanager
    def _failing_alone(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.fail(error)

    def fail(self, error: Exception) -> None:
        self.snapshot, self.failure = None, f"{self} has failed: {error}"
        log.error(
            "%s. Its readings go to the dead letters until a restart or a reset",
            self.failure,
            exc_info=error,
            extra=self.context,
        )

    def __str__(self) -> str:
        return f"sensor {self.name} on {self.asset}"

    def _log_missed(self, sensor: Sensor, label: MissedLabel) -> None:
        retuner = None if sensor.model.frozen else sensor.model.retuner
        if label.row is None:
            outcome = "is dropped, since no row is near its time; check its sample time and zone"
        elif retuner and label.row >= retuner.archive.start:
            outcome = "is later than --label-horizon, so it only counts from the next retune"
        else:
            outcome = "is later than --label-horizon and is dropped; refit with a longer one"
        log.warning(
            "%s, %s: %s = %g %s", self, format_time(label.sampled_at),
            sensor.aligner.plan.targets[label.output], label.value, outcome, extra=self.context,
        )  # fmt: skip

    def _message(self, snapshot: Snapshot, row: PredictedRow) -> bytes:
        values, lower, upper = {}, {}, {}
        for name, prediction in zip(snapshot.sensor.model.outputs, row.predictions):
            values[name] = prediction.value
            lower[name], upper[name] = prediction.interval
        answers = {name: own for name, own in zip(values, row.answers) if own}
        return msgspec.json.encode(
            Published(
                as_datetime(row.time), self.asset, self.name, values, lower, upper,
                QUALITY_NAMES[row.quality], row.reasons, snapshot.fingerprint, row.revision,
                answers or msgspec.UNSET,
            )
        )  # fmt: skip


def _is_first_at(snapshot: Snapshot, time: int) -> bool:
    """Note a row's time. A gateway's buffer can take the clock back to before published rows."""
    aligner, runs = snapshot.sensor.aligner, snapshot.published
    plan = aligner.plan
    if (longest_step := plan.step if plan.on_grid else plan.max_gap) is None:
        return True
    for first, last in runs:
        if first <= time <= last:
            aligner.late += 1
            return False
    if runs and 0 < time - runs[-1][1] <= longest_step:
        runs[-1] = (runs[-1][0], time)
    else:
        runs[:] = [*runs[1 - _MOST_RUNS :], (time, time)]
    return True
