"""What a learner does with one row: check its instruments, run the network, and predict."""

import copy
import math

from frscn_stream.arrays import Vector
from frscn_stream.compilation.kernels import compiled
from frscn_stream.instruments.checks import SUSPECT, InstrumentChecks
from frscn_stream.instruments.faults import Fault
from frscn_stream.learning.block import Block, RowStatus
from frscn_stream.learning.learner import Learner
from frscn_stream.learning.prediction import Flag, Prediction
from frscn_stream.learning.row_buffer import RowBuffer
from frscn_stream.network.kernels import SPIKED, UNFAMILIAR, copy_into, step

_UNUSABLE = Flag.TOO_LITTLE_LEFT.value | Flag.INCOMPLETE_BATCH.value
_ESTIMATED = 0.05  # of the longest batch's rows, that may have had a stand-in


def look(learner: Learner, block: Block) -> None:
    """Predict a block's one row as the next, with no change to the state."""
    if (checks := learner.checks) is not None:
        block.prepare_for_checks()
        learner.trial_checks = learner.trial_checks or copy.deepcopy(checks)
        if checks.stopped and not checks.finds_stopped(block.inputs[0]):
            return _look_after_stop(learner, checks, block)
    return _look(learner, block)


def _look_after_stop(learner: Learner, checks: InstrumentChecks, block: Block) -> None:
    """The row would start a washout, so one is started and then taken back."""
    settles_at, faults = learner.settles_at, checks.signals.faults.copy()
    runs = [(each.feedback.since, each.feedback.count) for each in learner.output_models]
    learner.start_washout(False)
    _look(learner, block)
    learner.settles_at, checks.signals.faults[:], learner.looked_ahead = settles_at, faults, False
    for output_model, run in zip(learner.output_models, runs):
        output_model.feedback.since, output_model.feedback.count = run


@compiled
def _look(learner: Learner, block: Block) -> None:
    checks, trial, stopped = learner.checks, learner.trial_checks, False
    if checks is not None and trial is not None:
        trial.copy_state(checks)
        stopped = trial.finds_stopped(block.inputs[0])
    _predict_row(learner, trial, block, 0, stopped, False)
    learner.sample_row, learner.looked_ahead = -1, True


@compiled
def advance(learner: Learner, block: Block, at: int) -> None:
    """Move on by one of the block's rows, and predict it."""
    sample, history, status = learner.sample, learner.history, _status(learner, block, at)
    if status >= RowStatus.AFTER_BREAK:
        learner.start_washout(status == RowStatus.NEW_RUN)
    flags = _predict_row(learner, learner.checks, block, at, status == RowStatus.STOPPED, True)
    if status < RowStatus.STOPPED and flags & _UNUSABLE:
        status = RowStatus.INCOMPLETE.value
    elif status == RowStatus.INCOMPLETE and 2 * _missing(sample.inputs) < len(sample.inputs):
        status = RowStatus.USABLE.value
    sample.record[sample.status_column] = block.statuses[at] = status
    if history is not None:
        history.append(sample.record, learner.state)
    copy_into(learner.state, learner.next_state)
    learner.sample_row, learner.looked_ahead = learner.rows, False
    learner.rows += 1


@compiled
def _status(learner: Learner, block: Block, at: int) -> int:
    """The row's own, unless the tags show a stop, or a batch starts and so needs no washout."""
    status, checks, batches = int(block.statuses[at]), learner.checks, learner.batches
    if checks is not None:
        was_stopped, checks.stopped = checks.stopped, checks.finds_stopped(block.inputs[at])
        if checks.stopped:
            return RowStatus.STOPPED.value
        if was_stopped and status < RowStatus.STOPPED:
            status = RowStatus.AFTER_BREAK.value
    if batches is None or status == RowStatus.STOPPED:
        return status
    if not batches.starts_at(block.inputs[at, batches.column]):
        return status
    learner.settles_at = min(learner.settles_at, learner.rows)
    return status if status < RowStatus.STOPPED else RowStatus.USABLE.value


@compiled
def _predict_row(
    learner: Learner, checks: InstrumentChecks | None, block: Block, at: int, stopped: bool,
    advancing: bool,
) -> int:  # fmt: skip
    """Returns the flags that the inputs raise before the network sees them."""
    sample, batches, lag = learner.sample, learner.batches, learner.grade_lag
    unchanged = learner.looked_ahead and not len(block.bounds) and lag is None
    values, flags, rate = block.inputs[at], 0, 1.0
    starting = batches is not None and not stopped and batches.starts_at(values[batches.column])
    if checks is not None:
        if starting or (lag is not None and lag.changes_at(values[lag.column])):
            checks.restart(starting)
        flags = _check(learner, checks, block, at, stopped)
        values, rate = checks.values, checks.error_rate
    for k, column in enumerate(learner.used):
        unchanged &= sample.inputs[k] == values[column]
        sample.inputs[k] = values[column]
    if batches is not None:
        age = 0 if starting else batches.age + 1
        sample.inputs[learner.layers.age_input] = age
        estimated = batches.estimated_rows * (age > 0) + (flags & Flag.STAND_IN.value > 0)
        incomplete = batches.is_unlike_a_start(sample.inputs) if age == 0 else batches.incomplete
        incomplete |= age > 0 and learner.rows < learner.settles_at  # after a gap or a stop
        incomplete |= estimated * learner.layers.inputs[1, learner.layers.age_input] > _ESTIMATED
        flags, unchanged = flags | Flag.INCOMPLETE_BATCH.value * incomplete, False
        if advancing:
            batches.age, batches.incomplete, batches.estimated_rows = age, incomplete, estimated
            batches.code = block.inputs[at, batches.column] if starting else batches.code
    if lag is not None:
        lag.write_next(block.inputs[at, lag.column], sample.inputs, sample.grades, advancing)
    if not unchanged:
        _predict(learner, block, at, flags, rate)
    for output in range(len(learner.output_models)):
        copy_into(block.predictions[at, output], sample.notes[output, 2:])
    return flags


@compiled
def _check(learner: Learner, checks: InstrumentChecks, block: Block, at: int, stopped: bool) -> int:
    believed, kept = block.believed[at], learner.sample.checked
    if stopped:  # a stopped plant's readings are kept out of the network and the archive
        believed[:], checks.values[:], kept[:], kept[SUSPECT] = math.nan, math.nan, 0.0, -1
        return Flag.STOPPED.value
    named = checks.run(block.inputs[at], learner.rows, learner.rows >= learner.settles_at, kept)
    copy_into(believed, block.inputs[at])
    copy_into(believed, checks.readings)
    if not named:
        return 0
    flags, block.faults[at] = Flag.FAULTY_TAG.value, 0
    for k, fault in enumerate(checks.faults):
        block.faults[at, k] = fault
        if fault >= Fault.STEPPED.value:
            believed[k] = checks.values[k]
        elif fault:
            believed[k] = math.nan
            flags |= Flag.STAND_IN.value | Flag.MISSING_INPUT.value * (fault == Fault.MISSING.value)
    for output in range(len(learner.output_models)):
        flags |= Flag.TOO_LITTLE_LEFT.value * checks.leaves_too_little(output)
    return flags


@compiled
def _predict(learner: Learner, block: Block, at: int, flags: int, rate: float) -> None:
    sample, warming_up = learner.sample, learner.rows < learner.settles_at
    strangeness = step(
        learner.layers, learner.state, sample.inputs, learner.next_state, sample.features,
        sample.fire,
    )  # fmt: skip
    flags |= (
        Flag.WARMING_UP.value * warming_up
        + Flag.OUT_OF_RANGE.value * (strangeness == UNFAMILIAR)
        + Flag.SPIKE.value * (strangeness == SPIKED)
        + Flag.MISSING_INPUT.value * (_missing(sample.inputs) > 0)
    )
    sample.record[sample.status_column + 1] = not warming_up and strangeness != SPIKED
    for output in range(len(learner.output_models)):
        bounds = (-math.inf, math.inf)
        if len(block.bounds):
            bounds = (block.bounds[at, output, 0], block.bounds[at, output, 1])
        made = read_out(learner, sample, output, learner.rows, bounds, flags, rate)
        sample.write_note(output, made)


@compiled
def read_out(
    learner: Learner, row: RowBuffer, output: int, number: int, bounds: tuple[float, float],
    flags: int, rate: float,
) -> Prediction:  # fmt: skip
    """One output's prediction from the network's features, with the labels known now."""
    output_model = learner.output_models[output]
    fed_back = row.record[row.fed_back_at[output] : row.fed_back_at[output + 1]]
    output_model.feedback.write_features(number, fed_back)
    return output_model.predict(
        number, row.features, row.votes(output), row.grades, row.settled(), bounds, flags,
        row.spread(output), rate,
    )  # fmt: skip


@compiled
def _missing(inputs: Vector) -> int:
    count = 0
    for value in inputs:
        count += not math.isfinite(value)
    return count
