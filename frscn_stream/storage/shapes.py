"""Check that the arrays and indices of a stored model fit each other.

Compiled code checks no index, so a file with a right checksum could make it read and write any
memory. Each record with arrays has a function here, which is given the sizes that it must fit.
"""

from collections.abc import Sized
from typing import Any

import numpy as np

from frscn_stream.storage import schema

_ROWS = 2**52  # row numbers are kept in floats too
_MOST_VALUES = 50_000_000  # in an array that is made from a stored number
_STATUSES = 5
_NOTE_SIZE = 2 + len(schema.Prediction.__struct_fields__)


def check_shapes(document: object) -> None:
    """Raises a ValueError that names the first field that does not fit."""
    if isinstance(document, schema.ModelFile):
        _model_file(document)
    elif isinstance(document, schema.Snapshot):
        _sensor(document.sensor)
        _choices(document.choices, document.sensor.model)


def _shapes(record: Any, **wanted: int | tuple[int | None, ...]) -> None:
    """For each field, its length or its shape. None stands for any length."""
    for name, shape in wanted.items():
        value: Sized = getattr(record, name)
        found = value.shape if isinstance(value, np.ndarray) else (len(value),)
        shape = shape if isinstance(shape, tuple) else (shape,)
        if len(found) != len(shape) or any(b not in (a, None) for a, b in zip(found, shape)):
            raise ValueError(f"{type(record).__name__}.{name} has the shape {found}, not {shape}")


def _within(name: str, values: Any, low: float, stop: float) -> None:
    """`values` is a number, a list or an array. `stop` is just too high."""
    if isinstance(values, int):
        fits = low <= values < stop
    else:
        values = np.asarray(values)
        fits = not values.size or (low <= values.min() and values.max() < stop)
    if not fits:
        raise ValueError(f"{name} must be at least {low} and below {stop}")


def _model_file(file: schema.ModelFile) -> None:
    if (tuned := file.tuned) is not None:
        _model(tuned.model)
        _choices(tuned.choices, tuned.model)
        _waiting(tuned.waiting, tuned.model)
        if tuned.sensor is not None:
            _plan(tuned.sensor.plan, tuned.model)
            _label_queue(tuned.sensor.labels, tuned.sensor.plan)
    if file.network is not None and file.network.fitted is not None:
        _fitted_network(file.network.fitted)
    if (regressor := file.regressor) is not None and regressor.model is not None:
        _model(regressor.model)
        _waiting(regressor.waiting, regressor.model)


def _network(network: schema.Network) -> tuple[int, int, int]:
    """Returns the number of its inputs, of its features, and of the values in its state."""
    layers = network.layers
    _shapes(layers, inputs=(5, None), bounds=(None,), taps=(None, 3), filters=(None, 4))
    _shapes(layers, links=(None, 3), blend=(None,))
    n_inputs, n_rules = layers.inputs.shape[1], len(layers.bounds) - 1
    _within("the number of inputs and of rules", [n_inputs, n_rules], 1, _MOST_VALUES)
    n_nodes, n_linear = int(layers.bounds[-1]), len(layers.taps) + len(layers.filters)
    seen = n_linear if len(layers.blend) else n_inputs
    _shapes(layers, rules=(2, n_rules, n_inputs), nodes=(seen + 2, n_nodes))
    _shapes(layers, blend=n_linear if len(layers.blend) else 0)
    _shapes(network, shares=n_rules)
    _within("the first rule's first node", int(layers.bounds[0]), 0, 1)
    _within("a rule's number of nodes", np.diff(layers.bounds), 0, n_nodes + 1)
    _within("a link's node", layers.links[:, :2], 0, n_nodes)
    _within("an input", np.append(layers.taps[:, 0], layers.filters[:, 0]), 0, n_inputs)
    lags = np.concatenate([layers.taps[:, 1:].ravel(), layers.filters[:, 1], layers.inputs[4]])
    _within("a lag", lags, 0, _MOST_VALUES // n_inputs)
    _within("a tap's length", layers.taps[:, 2] - layers.taps[:, 1], 0, _MOST_VALUES)
    state = n_nodes + (int(lags.max()) + 2) * n_inputs + 2 * len(layers.filters)
    return n_inputs, 1 + n_linear + n_nodes + n_rules * n_inputs, state


def _fitted_network(fitted: schema.FittedNetwork) -> None:
    n_inputs, n_features, _ = _network(fitted.network)
    n_outputs = len(fitted.output_names)
    _within("the number of outputs", n_outputs, 1, _MOST_VALUES)
    _shapes(fitted, input_names=n_inputs, weights=(n_outputs, n_features), penalty=n_features)
    _shapes(fitted, moments=n_outputs, held_out_error=n_outputs)
    _shapes(fitted.target, mean=n_outputs, unit=n_outputs)
    for moments in fitted.moments:
        _shapes(moments, gram=(n_features, n_features), cross=n_features)


def _model(model: schema.Model) -> None:
    learners, archives = [model.learner], [model.archive]
    _within("the number of outputs", len(model.outputs), 1, _MOST_VALUES)
    if model.limit is not None:
        learners.append(model.limit.fitted)
        _shapes(model.limit, distances=len(model.outputs))
    if (retuner := model.retuner) is not None:
        learners += [each.rival for each in (retuner.trial, retuner.former_champion) if each]
        archives.append(retuner.archive)
        _shapes(retuner, detectors=len(model.outputs))
        _within("Retuner.drifting_output", retuner.drifting_output or 0, 0, len(model.outputs))
        for choices in [retuner.choices] + ([retuner.job.choices] if retuner.job else []):
            _choices(choices, model)
    for learner in learners:
        _learner(learner, model)
    for archive in filter(None, archives):
        _archive(archive, model)


def _learner(learner: schema.Learner, model: schema.Model) -> None:
    n_inputs, n_features, state = _network(learner.network)
    _shapes(learner, state=state, output_models=len(model.outputs))
    if learner.columns is not None:
        _shapes(learner, columns=n_inputs)
    _within("a learner's input", learner.columns or n_inputs - 1, 0, len(model.inputs))
    _within("a learner's row", [learner.rows, learner.settles_at, learner.washout], 0, _ROWS)
    _within("Learner.window", learner.window, 1, _ROWS)
    fed_back = sum(_feedback(each.feedback) for each in learner.output_models)
    votes = sum(_readout(each.readout, n_features + fed_back) for each in learner.output_models)
    if learner.history is not None:
        status_column = fed_back + n_inputs + votes
        width = status_column + 2 + _NOTE_SIZE * len(model.outputs)
        _history(learner.history, learner.rows, width, state)
        _within("a row's status", learner.history.records[:, status_column], 0, _STATUSES)


def _feedback(feedback: schema.Feedback) -> int:
    """Returns the number of its features."""
    _within("Feedback.lags", feedback.lags, 0, _MOST_VALUES // 500)
    _within("Feedback.cycle", feedback.cycle, 0, _MOST_VALUES // 5)
    _shapes(feedback, rows=(None,))
    _shapes(feedback, values=len(feedback.rows))
    room = feedback.lags + feedback.cycle + 4
    _within("the length of Feedback.rows", len(feedback.rows), 0, room + 1)
    _within("Feedback.count", feedback.count, 0, min(len(feedback.rows) + 1, room))
    _within("a label's row", rows := feedback.rows[: feedback.count], -_ROWS, _ROWS)
    _within("the rows between two labels", np.diff(rows), 1, _ROWS)
    return feedback.lags + 3 * bool(feedback.cycle)


def _readout(readout: schema.Mixture | schema.PaperReadout, n_features: int) -> int:
    """Returns the number of its votes."""
    if isinstance(readout, schema.Mixture):
        _within("the number of members", len(readout.members), 1, _MOST_VALUES)
        _shapes(readout, errors=len(readout.members) + 2, signs=(None,))
        for member in readout.members:
            _member(member, len(readout.signs) or n_features)
            _within("a member's feature", member.columns, 0, n_features)
        return len(readout.errors)
    count = len(readout.updaters)
    _shapes(readout, weights=(count, None), errors=count, mix=count)
    _within("the number of a readout's weights", readout.weights.shape[1], 1, n_features + 1)
    _within("PaperReadout.fallback", readout.fallback, 0, count)
    for updater in readout.updaters:
        _updater(updater, readout.weights.shape[1])
    return count


def _columns(record: Any, n_features: int) -> int:
    """Returns how many features it has chosen."""
    _shapes(record, columns=(None,))
    _within(f"the length of {type(record).__name__}.columns", len(record.columns), 1, _MOST_VALUES)
    _within(f"{type(record).__name__}.columns", record.columns, 0, n_features)
    return len(record.columns)


def _member(
    member: schema.KalmanMember | schema.RlsMember | schema.ProjectionMember, n_features: int
) -> None:
    size = _columns(member, n_features)
    _shapes(member, weights=size)
    if isinstance(member, schema.KalmanMember):
        _shapes(member, covariance=(size, size), variances=size, rates=size, label_rows=(None,))
        _shapes(member, influences=(len(member.label_rows), size))
        _within("the length of KalmanMember.label_rows", len(member.label_rows), 1, _MOST_VALUES)
    elif isinstance(member, schema.RlsMember):
        _shapes(member.rls, columns=size)
        _updater(member.rls, size)
    else:
        _shapes(member, metric=size, draws=(size, None))


def _updater(updater: schema.Projection | schema.Rls, n_weights: int) -> None:
    size = _columns(updater, n_weights)
    if isinstance(updater, schema.Rls):
        _shapes(updater, covariance=(size, size), penalty=size)
        _within("Rls.turn", updater.turn, 0, size)
        _within("Rls.forgetting", updater.forgetting, 0.5, 1.001)


def _history(history: schema.History, rows: int, width: int, state: int) -> None:
    _shapes(history, records=(None, width), checkpoints=(None, state))
    _within("History.capacity and spacing", [history.capacity, history.spacing], 1, _ROWS)
    _within("History.end", history.end, rows, rows + 1)
    _within("History.origin", history.origin, 0, rows + 1)
    added, slots = rows - history.origin, history.capacity + history.spacing
    _within("the length of History.records", len(history.records), min(added, slots), slots + 1)
    needed = min(-(-added // history.spacing), slots // history.spacing + 2)
    _within("the length of History.checkpoints", len(history.checkpoints), needed, _ROWS)


def _archive(archive: schema.Archive, model: schema.Model) -> None:
    width, rows = len(model.inputs), len(archive.new_statuses)
    _shapes(archive, labels=(None, 4), new_rows=(None, None))
    if len(archive.new_rows):
        _shapes(archive, new_rows=(None, width))
    _within("the length of Archive.new_statuses", rows, 0, len(archive.new_rows) + 1)
    _within("a row's status", archive.new_statuses, 0, _STATUSES)
    for block in archive.blocks:
        _shapes(block, deviations=(None, width), centres=width, scales=width)
        _shapes(block, lengths=len(block.deviations), statuses=len(block.deviations))
    if archive.blocks:
        lengths = np.concatenate([block.lengths for block in archive.blocks])
        statuses = np.concatenate([block.statuses for block in archive.blocks])
        _within("a segment's length", lengths, 1, _MOST_VALUES)
        _within("a row's status", statuses, 0, _STATUSES)
        rows += int(lengths.sum())
    _within("the number of the archive's rows", rows, 0, 2 * _MOST_VALUES // width)
    _within("Archive.start", archive.start, 0, _ROWS)
    _within("Archive.end", archive.end, archive.start + rows, archive.start + rows + 1)
    outputs = np.append(archive.labels[:, 1], [label[1] for label in archive.new_labels])
    _within("a label's output", outputs, 0, len(model.outputs))


def _choices(choices: schema.TuningOptions, model: schema.Model) -> None:
    """The next tuning makes its arrays from these."""
    inputs = [*choices.signs, *(k for rule in choices.rules or () for k in rule)]
    _within("an input that tuning is told of", inputs, 0, len(model.inputs))
    lags = [*(lag for pair in choices.lags or () for lag in pair), *(choices.dead_times or ())]
    _within("a lag", lags, 0, _MOST_VALUES)
    for name in ("limits", "max_adaptation"):
        if getattr(choices, name):
            _shapes(choices, **{name: len(model.outputs)})


def _waiting(labels: list[tuple[int, int, int, float]], model: schema.Model) -> None:
    _within("a label's output", [output for _, _, output, _ in labels], 0, len(model.outputs))


def _plan(plan: schema.Plan, model: schema.Model) -> None:
    _shapes(plan, inputs=len(model.inputs), targets=len(model.outputs))
    _within("Plan.horizon", plan.horizon, 1, _ROWS)
    _within("Plan.step", plan.step if plan.step is not None else 1, 1, 2**62)
    _within("Plan.step on a grid", plan.step or 0, plan.on_grid, 2**62)


def _label_queue(queue: schema.LabelQueue, plan: schema.Plan) -> None:
    _shapes(queue, times=(None,))
    outputs = [*(each.output for each in queue.waiting), *(each[2] for each in queue.early)]
    _within("a label's output", outputs, 0, len(plan.targets))


def _sensor(sensor: schema.Sensor) -> None:
    model, aligner = sensor.model, sensor.aligner
    _model(model)
    _plan(aligner.plan, model)
    _label_queue(aligner.labels, aligner.plan)
    _shapes(sensor, scores=len(model.outputs))
    for score in sensor.scores:
        _shapes(score, ring=(None, 4))
    for item in sensor.queue:
        if isinstance(item, schema.Row):
            _shapes(item, inputs=len(model.inputs))
        else:
            _within("a label's output", item.output, 0, len(model.outputs))
