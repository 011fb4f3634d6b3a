"""From an export to training examples, through the alignment that production uses."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from frscn_stream.arrays import Indices
from frscn_stream.errors import InputError
from frscn_stream.historian.files.export import Export
from frscn_stream.historian.rows.aligner import Aligner, Item
from frscn_stream.historian.rows.from_export import CHUNK, aligned
from frscn_stream.historian.rows.label_queue import LabelQueue
from frscn_stream.historian.rows.plan import Plan
from frscn_stream.learning.examples import Examples
from frscn_stream.model.model import Model
from frscn_stream.sensor.fitted_sensor import FittedSensor
from frscn_stream.sensor.row_table import Recording, RowTable
from frscn_stream.tuning.options import TuningOptions

Steps = Iterable[list[Item]]
Track = Callable[[Steps, int], Steps]
"""Wraps the steps through an export, given their number, to show progress."""


class ExportStream:
    """An export's rows and labels, in the order that a sensor would get them."""

    def __init__(
        self,
        export: Export,
        plan: Plan,
        track: Track | None = None,
        optional: Iterable[str] = (),
        aligner: Aligner | None = None,
    ) -> None:
        """The export need not have the targets, nor the `optional` tags. With a sensor's
        `aligner`, the rows go on from those of its model."""
        self.plan, self.aligner = plan, aligner or Aligner(plan)
        optional = [*optional, *plan.targets]
        tags = [export.find(tag) for tag in plan.tags if tag not in optional]
        tags += export.present(optional)
        steps = aligned(export, tags, self.aligner)
        self._steps = iter(track(steps, len(export.times(tags)) // CHUNK + 2) if track else steps)
        self._rows = self.aligner.labels.rows
        self._ahead: list[RowTable] = []

    def __iter__(self) -> Iterator[RowTable]:
        while self._ahead:
            yield self._ahead.pop()
        for items in self._steps:
            table = RowTable.of(items, self._rows, len(self.plan.inputs))
            self._rows += len(table.times)
            yield table

    def training(self, n_rows: int | None, until: int | None = None) -> "Training":
        """Take the first rows, or those before a time, with the labels known before the next."""
        recording, rows, last_time = Recording(self.plan, np.float64), 0, 0
        times: list[int] = []
        for table in self:
            count = len(table.times) if until is None else bisect_left(table.times, until)
            count = count if n_rows is None else min(count, n_rows - rows)
            taken, left = table.split(count)
            recording.add(taken.inputs, taken.statuses, taken.label_table)
            rows, last_time = rows + count, taken.times[-1] if count else last_time
            times += taken.times
            if left.times:
                self._ahead.append(left)
                break
        if n_rows is not None and rows < n_rows:
            raise InputError(f"--train-rows is {n_rows:,}, but the data has only {rows:,} rows")
        plan = replace(self.plan, trained_until=last_time if self.plan.step else None)
        unused = [label for table in self._ahead for label in table.labels]
        labels = self.aligner.labels.for_file(plan, rows, last_time, unused)
        return Training(recording.examples(), np.array(times, np.int64), plan, labels)


@dataclass(frozen=True)
class Training:
    examples: Examples
    times: Indices
    plan: Plan
    labels: LabelQueue  # those that are not yet due when the examples end

    def fitted(self, choices: TuningOptions, regrow: bool) -> FittedSensor:
        plan = self.plan
        model = Model.tuned([*plan.inputs], [*plan.targets], self.examples, choices, plan.horizon)
        return FittedSensor.stopped_at(model, plan, self.labels, choices, regrow)
