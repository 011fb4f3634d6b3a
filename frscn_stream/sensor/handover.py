"""A sensor takes over another's stream, and warms up on the rows that the other has stored."""

import copy
import itertools
import math
from collections.abc import Iterator

import numpy as np

from frscn_stream.arrays import Matrix
from frscn_stream.historian.readings import Readings, fold
from frscn_stream.instruments.faults import Fault
from frscn_stream.learning.block import RowStatus
from frscn_stream.learning.prediction import Flag
from frscn_stream.sensor.sensor import Sensor


def take_over(new: Sensor, old: Sensor, with_labels: bool = True) -> int:
    """`old` must have finished its rows. Returns how many rows `new` has warmed up on."""
    rows, scores = new.rows, copy.deepcopy(new.scores)
    if _stores_enough(old, new) and (recent := list(_readings(old, new, with_labels))):
        for readings in recent:
            new.push(readings)
        new.flush()
        new.drain()
        new.scores = scores  # those predictions were never published
        new.notices.clear()
        new.aligner.labels.missed.clear()
    new.aligner.take_over_from(old.aligner)
    ramp = new.model.outlook and new.model.outlook.ramp
    if ramp and old.latest and old.model.outputs == new.model.outputs:
        ramp.go_on_from(np.array([each.value for each in old.latest.predictions]))
    return new.rows - rows


def _stores_enough(old: Sensor, new: Sensor) -> bool:
    """Whether its rows have each tag that `new` predicts from, as often, and know of its stops."""
    before, plan = old.aligner.plan, new.aligner.plan
    stored = old.model.inputs if old.model.retuner else old.model.used_inputs
    read = {*map(fold, stored)} - {fold(each.name) for each in before.calculations}
    needed = {*map(fold, plan.tags_for(new.model.used_inputs))}
    if plan.run_when and plan.run_when == before.run_when:
        needed -= {fold(plan.run_when.tag)} - {*map(fold, new.model.used_inputs)}
    often_enough = not before.on_grid or (before.step or 0) <= (plan.step or 0)
    # A noisy tag is stored as its smooth stand-in, after which the noise would pass for a while.
    noisy = Fault.NOISY in (old.model.learner.faults_at(old.model.rows - 1) or {}).values()
    return old.aligner.labels.started and often_enough and needed <= read and not noisy


def _readings(old: Sensor, new: Sensor, with_labels: bool) -> Iterator[Readings]:
    """Those behind the rows that `new` needs, in the order of their times."""
    learner, queue, before = old.model.learner, old.aligner.labels, old.aligner.plan
    times = _recent_times(old, new)
    if not times:
        return
    rows = range(learner.rows - len(times), learner.rows)
    for row, time, inputs in zip(rows, times, _inputs(old, rows).tolist()):
        yield Readings(time, dict(zip(old.model.inputs, inputs)))
        for output, target in enumerate(before.targets if with_labels else ()):
            if not math.isnan(label := learner.label_of(row, output)):
                yield Readings(time - before.label_shift, {target: label})
    waiting = [(each.time, each.output, each.value) for each in queue.remaining()]
    waiting += [(time, output, value) for time, _, output, value in sorted(queue.early)]
    for time, output, label in waiting:
        if time >= times[0]:
            yield Readings(time - before.label_shift, {before.targets[output]: label})


def _recent_times(old: Sensor, new: Sensor) -> list[int]:
    """Of the last rows: enough to settle `new` before the last label, but none from before the
    last break or stop, and none that `new` has already had."""
    learner, plan, before = old.model.learner, new.aligner.plan, old.aligner.plan
    stretch = plan.step / before.step if plan.on_grid and plan.step and before.step else 1.0
    since_label = learner.rows - min(each.last_row for each in learner.output_models)
    wanted = math.ceil(stretch * (new.model.learner.washout + plan.label_delay_rows + 2))
    wanted = max(wanted + since_label, learner.batches.age + 1 if learner.batches else 0)
    archive = old.model.retuner and old.model.retuner.archive
    times = old.aligner.labels.last_times(before, wanted)
    count = 0
    while count < len(times) and learner.knows(row := learner.rows - 1 - count):
        status = learner.published(row).status()
        if status == RowStatus.STOPPED or (archive and row < archive.start):
            break
        count += 1
        if status >= RowStatus.AFTER_BREAK:
            break
    times = times[len(times) - count :]
    had = new.aligner.labels.latest if new.aligner.labels.started else plan.trained_until
    return [time for time in times if had is None or time > had or times[-1] < had]


def _inputs(old: Sensor, rows: range) -> Matrix:
    """The archive has every input, at 16 bits. The history has those in use, exactly."""
    learner, retuner = old.model.learner, old.model.retuner

    def has_a_fault(row: int) -> bool:
        return bool(int(learner.published(row).prediction(0).flags) & Flag.FAULTY_TAG)

    inputs = np.full((len(rows), len(old.model.inputs)), np.nan)
    if retuner:
        inputs = retuner.archive.rows(rows.start, rows.stop)[0]
    measured = np.arange(len(learner.used)) != learner.layers.age_input
    for at, row in enumerate(rows):
        inputs[at, learner.used[measured]] = learner.published(row).inputs[measured]
    # A faulty tag is stored as its stand-in, which would hide a frozen one from the new checks.
    held = dict(zip(old.aligner.plan.tags, old.aligner.held.values))
    for column, fault in (learner.faults_at(rows[-1]) or {}).items():
        if fault == Fault.FROZEN and (reading := held.get(old.model.inputs[column])) is not None:
            for row in itertools.takewhile(has_a_fault, reversed(rows)):
                inputs[row - rows.start, column] = reading
    return inputs
