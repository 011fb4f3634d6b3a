"""Readings in, predictions out. Backtest, replay and daemon all drive this. It reads no clock."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from frscn_stream.historian.quality import BAD, GOOD, UNCERTAIN
from frscn_stream.historian.readings import Readings
from frscn_stream.historian.rows.aligner import Aligner, Row
from frscn_stream.historian.rows.label_queue import Label
from frscn_stream.instruments.faults import Fault
from frscn_stream.learning.block import Block
from frscn_stream.learning.learner import Learner
from frscn_stream.learning.prediction import FLAGS, HALF_WIDTH, Flag, Prediction
from frscn_stream.model.model import Model, Part
from frscn_stream.model.outlook import Answers
from frscn_stream.model.quality import (
    ABOUT_INPUTS,
    MAKE_BAD,
    NOT_RUNNING,
    Flags,
    input_reasons,
    out_of_range,
    output_reasons,
)
from frscn_stream.sensor.row_table import RowTable
from frscn_stream.sensor.scores import Score

QUALITY_NAMES = ("good", "uncertain", "bad")

Doubt = tuple[int, list[str]]
"""A row's quality, and the reasons for it."""


class PredictedRow(msgspec.Struct, gc=False):
    time: int
    predictions: list[Prediction]
    quality: int
    reasons: list[str]
    revision: int  # how many times the network had been replaced since the model file's
    answers: list[Answers] = []  # for each output, if the sensor was asked for any


class PredictedBlock(NamedTuple):
    times: list[int]
    block: Block
    doubts: dict[int, Doubt]  # by position; the other rows are good
    revision: int

    def rows(self, start: int = 0) -> list[PredictedRow]:
        return [
            PredictedRow(
                self.times[at],
                [*map(Prediction._make, outputs)],
                *(self.doubts.get(at) or (GOOD, [])),
                self.revision,
                self.block.answers[at] if self.block.answers else [],
            )
            for at, outputs in enumerate(self.block.predictions[start:].tolist(), start)
        ]


class Notice(NamedTuple):
    """Something that a person should hear of."""

    kind: str  # "held", "retuned" or "promoted"
    time: int
    text: str


class Counts(msgspec.Struct):
    rows: list[int] = msgspec.field(default_factory=lambda: [0, 0, 0])  # by quality
    labels: int = 0
    held: int = 0
    expired: int = 0


class Sensor(msgspec.Struct, dict=True):
    """`push` only queues rows and labels; `drain` works through them.

    They are separate so that the daemon can leave a sensor that waits for its challenger, and get
    on with others.
    """

    model: Model
    aligner: Aligner
    scores: list[Score] = []
    queue: list[Row | Label] = []
    counts: Counts = msgspec.field(default_factory=Counts)
    rows: int = 0  # how many it has predicted
    latest: PredictedRow | None = None
    fire: list[float] = []

    def __post_init__(self) -> None:
        self.scores = self.scores or [Score() for _ in self.model.outputs]
        self.notices: list[Notice] = []

    @property
    def unused_tags(self) -> set[str]:
        """Those that are only kept in case the sensor finds a use for them when it tunes again."""
        return self._unused_by(self.model.learner)

    @property
    def revision(self) -> int:
        """How many times its network has been replaced since it started from its model file."""
        return self.model.retunes + self.model.promotions

    def push(self, readings: Readings) -> None:
        self.queue += self.aligner.push(readings)

    def flush(self, ended: bool = False) -> None:
        self.queue += self.aligner.flush(ended)

    def drain(self, wait: bool = True, until_rows: float = math.inf) -> list[PredictedRow]:
        """Without `wait`, stop at a row whose challenger is not ready. The result is the same."""
        items, room = self.queue, until_rows - self.rows
        if not wait and self.model.would_wait():
            room = 0
        if room < len(items):
            places = (at for at, item in enumerate(items) if isinstance(item, Row))
            items = items[: next((at for n, at in enumerate(places) if n >= room), None)]
        rows, done = [], 0
        table = RowTable.of(items, self.model.rows, len(self.model.inputs))
        for predicted in self.run(table, wait):
            rows += predicted.rows()
            done += len(predicted.times) + len(predicted.block.labels)
        del self.queue[:done]
        return rows

    def run(self, table: RowTable, wait: bool = True) -> Iterator[PredictedBlock]:
        whole = Block.of(table.inputs, len(self.model.outputs), table.statuses, table.label_table)
        row = label = 0
        for part in self.model.parts(whole, wait):
            block = part.block
            times = table.times[row : row + len(block.inputs)]
            doubts = self._doubts(part, table.faulty, row) if times else {}
            predicted = PredictedBlock(times, block, doubts, self.revision - part.promoted)
            if times:
                self._count_rows(predicted, part.learner)
            if part.retuned:
                self._announce("retuned", times[0], "tuned again on all the labels so far")
            if len(block.labels):
                self._count_labels(block, table.labels[label : label + len(block.labels)])
            if part.promoted and self.latest is not None:
                text = "another network has predicted better, and takes over"
                self._announce("promoted", self.latest.time, text)
            row, label = row + len(times), label + len(block.labels)
            yield predicted

    def _doubts(self, part: Part, faulty: dict[int, Row], first: int) -> dict[int, Doubt]:
        """`first` is the position in `faulty` of the part's first row."""
        model, block, learner = self.model, part.block, part.learner
        flags, count = block.predictions[:, :, FLAGS], len(block.inputs)
        throughout = model.frozen or part.moved_input is not None
        if not (faulty or throughout or np.count_nonzero(flags)):
            return {}
        places = {*(range(count) if throughout else flags.nonzero()[0].tolist())}
        places.update(at for at in range(count if faulty else 0) if first + at in faulty)
        unused = self._unused_by(learner) if faulty and learner.columns is not None else set()
        all_flags = flags.astype(int).tolist()
        doubts: dict[int, Doubt] = {}
        worded: dict[tuple[Flags, bool], list[str]] = {}
        for at in places:
            own, row = tuple(all_flags[at]), faulty.get(first + at)
            running = not own[0] & Flag.STOPPED and (row is None or row.running)
            quality, reasons = int(GOOD), []
            if row is not None:
                row = row.disregarding(unused)
                quality, reasons = self._quality_with_stand_ins(row, learner), row.reasons
            if not running:
                excluded = row is not None and self.aligner.plan.excludes(row.time)
                quality, reasons = BAD, [*reasons, "excluded" if excluded else NOT_RUNNING]
            if (own, running) not in worded:
                worded[own, running] = output_reasons(model.outputs, own, model.frozen, running)
            if own[0] & Flag.FAULTY_TAG:
                reasons = reasons + self._fault_reasons(block, at, reasons)
            reasons = reasons + worded[own, running]
            if own[0] & ABOUT_INPUTS:
                values = block.believed[at, learner.used]
                if learner.batches is not None:  # that is its code, and the network had its age
                    values[learner.layers.age_input] = math.nan
                reasons += input_reasons(learner, model.inputs_of(learner), values) or [
                    "out of range"
                ]
            if part.moved_input is not None and running:
                reasons = [*dict.fromkeys([*reasons, out_of_range(model.inputs[part.moved_input])])]
            if reasons:
                doubts[at] = max(quality, BAD if own[0] & MAKE_BAD else UNCERTAIN), reasons
        return doubts

    def _quality_with_stand_ins(self, row: Row, learner: Learner) -> int:
        """The checks say if enough is left without a tag, unless the run condition needs it."""
        run_when = self.aligner.plan.run_when
        if learner.checks is None or row.quality != BAD:
            return row.quality
        needed = run_when and row.disregarding({*self.aligner.plan.inputs} - {run_when.tag})
        return BAD if needed and needed.quality == BAD else UNCERTAIN

    def _fault_reasons(self, block: Block, at: int, given: list[str]) -> list[str]:
        """The aligner knows better why a tag is missing."""
        faults, tags = block.faults[at], self.model.inputs
        return [
            Fault(faults[k]).reason(tags[k])
            for k in faults.nonzero()[0].tolist()
            if faults[k] != Fault.MISSING or not _names(given, tags[k])
        ]

    def _count_rows(self, predicted: PredictedBlock, learner: Learner) -> None:
        count = len(predicted.times)
        finite = np.isfinite(predicted.block.predictions[:, :, : HALF_WIDTH + 1])
        if np.count_nonzero(finite) < finite.size:  # quicker than `all` for a row or two
            raise ArithmeticError(f"a prediction from row {self.rows} on is not finite")
        self.rows += count
        self.counts.rows[GOOD] += count - len(predicted.doubts)
        for quality, _ in predicted.doubts.values():
            self.counts.rows[quality] += 1
        (self.latest,), self.fire = predicted.rows(count - 1), learner.sample.fire.tolist()

    def _count_labels(self, block: Block, labels: list[Label]) -> None:
        self.counts.labels += block.n_scored
        self.counts.held += len(block.held)
        self.counts.expired += block.expired
        for scored in block.scored():
            if scored.row >= self.model.rows - self.rows:  # a training row was never published
                self.scores[scored.output].add(scored)
            self.scores[scored.output].last_label = scored.label
        for at, expected in block.held:
            label = labels[at]
            text = (
                f"{self.model.outputs[label.output]} = {label.value:g} is held back until later "
                f"results confirm it, since {expected:.4g} was expected"
            )
            self.notices.append(Notice("held", label.time, text))

    def _unused_by(self, learner: Learner) -> set[str]:
        plan, used = self.aligner.plan, [*self.model.inputs_of(learner), *self.aligner.plan.names]
        return {*plan.inputs, *plan.tags} - {*used, *plan.tags_for(used)}

    def _announce(self, kind: str, time: int, text: str) -> None:
        inputs = ", ".join(self.model.used_inputs)
        self.notices.append(Notice(kind, time, f"{text} (inputs: {inputs})"))


def _names(reasons: list[str], tag: str) -> bool:
    return any(reason.partition(" tag: ")[2] == tag for reason in reasons)
