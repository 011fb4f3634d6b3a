"""Check that the arrays and indices of a stored model fit each other.

Compiled code checks no index, so a file with a right checksum could make it read and write any
memory. Each record with arrays has a function here, which is given the sizes that it must fit.
"""

from typing import Any

import numpy as np

from frscn_stream.storage import schema
from frscn_stream.storage.input_shapes import check_input_stages
from frscn_stream.storage.shape_rules import MOST_VALUES, ROWS, require_shapes, require_within

_STATUSES = 5
_NOTE_SIZE = 2 + len(schema.Prediction.__struct_fields__)


def check_shapes(document: object) -> None:
    """Raises a ValueError that names the first field that does not fit."""
    if isinstance(document, schema.ModelFile):
        _model_file(document)
    elif isinstance(document, schema.Snapshot):
        _sensor(document.sensor)
        _choices(document.choices, document.sensor.model)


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
    require_shapes(layers, inputs=(5, None), bounds=(None,), taps=(None, 3), filters=(None, 4))
    require_shapes(layers, links=(None, 3), blend=(None,))
    n_inputs, n_rules = layers.inputs.shape[1], len(layers.bounds) - 1
    require_within("the number of inputs and of rules", [n_inputs, n_rules], 1, MOST_VALUES)
    n_nodes, n_linear = int(layers.bounds[-1]), len(layers.taps) + len(layers.filters)
    seen = n_linear if len(layers.blend) else n_inputs
    require_shapes(layers, rules=(2, n_rules, n_inputs), nodes=(seen + 2, n_nodes))
    require_shapes(layers, blend=n_linear if len(layers.blend) else 0)
    require_shapes(network, shares=n_rules)
    require_within("the first rule's first node", int(layers.bounds[0]), 0, 1)
    require_within("a rule's number of nodes", np.diff(layers.bounds), 0, n_nodes + 1)
    require_within("a link's node", layers.links[:, :2], 0, n_nodes)
    require_within("an input", np.append(layers.taps[:, 0], layers.filters[:, 0]), 0, n_inputs)
    lags = np.concatenate([layers.taps[:, 1:].ravel(), layers.filters[:, 1], layers.inputs[4]])
    require_within("a lag", lags, 0, MOST_VALUES // n_inputs)
    require_within("a tap's length", layers.taps[:, 2] - layers.taps[:, 1], 0, MOST_VALUES)
    require_within(
        "the input of an age or a flow", [layers.age_input, layers.flow_input], -1, n_inputs
    )
    paced = layers.flow_input >= 0
    state = n_nodes + (int(lags.max()) + 2 + paced) * n_inputs + 2 * (len(layers.filters) + paced)
    return n_inputs, 1 + n_linear + n_nodes + n_rules * n_inputs, state


def _fitted_network(fitted: schema.FittedNetwork) -> None:
    n_inputs, n_features, _ = _network(fitted.network)
    n_outputs = len(fitted.output_names)
    require_within("the number of outputs", n_outputs, 1, MOST_VALUES)
    require_shapes(
        fitted, input_names=n_inputs, weights=(n_outputs, n_features), penalty=n_features
    )
    require_shapes(fitted, moments=n_outputs, held_out_error=n_outputs)
    require_shapes(fitted.target, mean=n_outputs, unit=n_outputs)
    for moments in fitted.moments:
        require_shapes(moments, gram=(n_features, n_features), cross=n_features)


def _model(model: schema.Model) -> None:
    learners, archives = [model.learner], [model.archive]
    require_within("the number of outputs", len(model.outputs), 1, MOST_VALUES)
    if model.limit is not None:
        learners.append(model.limit.fitted)
        require_shapes(model.limit, distances=len(model.outputs))
    if (retuner := model.retuner) is not None:
        learners += [each.rival for each in (retuner.trial, retuner.former_champion) if each]
        archives.append(retuner.archive)
        require_shapes(retuner, detectors=len(model.outputs))
        require_within(
            "Retuner.drifting_output", retuner.drifting_output or 0, 0, len(model.outputs)
        )
        for choices in [retuner.choices] + ([retuner.job.choices] if retuner.job else []):
            _choices(choices, model)
    if (outlook := model.outlook) is not None:
        count = len(model.outputs)
        require_within("a spec's output", [each[1] for each in outlook.specs], 0, count)
        if outlook.forecast is not None:
            require_shapes(outlook.forecast, made=(None, count), variances=count)
        if outlook.ramp is not None:
            require_shapes(outlook.ramp, jumps=(None, count), values=count, bounds=(None, 2))
            require_shapes(outlook.ramp, coming=(None, count))
    for learner in learners:
        _learner(learner, model)
    for archive in filter(None, archives):
        _archive(archive, model)


def _learner(learner: schema.Learner, model: schema.Model) -> None:
    n_inputs, n_features, state = _network(learner.network)
    require_shapes(learner, state=state, output_models=len(model.outputs))
    if learner.columns is not None:
        require_shapes(learner, columns=n_inputs)
    require_within("a learner's input", learner.columns or n_inputs - 1, 0, len(model.inputs))
    require_within("a learner's row", [learner.rows, learner.settles_at, learner.washout], 0, ROWS)
    require_within("Learner.window", learner.window, 1, ROWS)
    fed_back = sum(_feedback(each.feedback) for each in learner.output_models)
    votes = sum(_readout(each.readout, n_features + fed_back) for each in learner.output_models)
    stages = check_input_stages(learner, n_inputs, len(model.inputs))
    if learner.history is not None:
        status_column = fed_back + n_inputs + votes + stages
        if learner.checks is not None:
            suspects = learner.history.records[:, status_column - stages :][:, :1]
            require_within("a row's suspect", suspects, -1, max(len(learner.checks.tags), 1))
        width = status_column + 2 + _NOTE_SIZE * len(model.outputs)
        _history(learner.history, learner.rows, width, state)
        require_within("a row's status", learner.history.records[:, status_column], 0, _STATUSES)


def _feedback(feedback: schema.Feedback) -> int:
    """Returns the number of its features."""
    require_within("Feedback.lags", feedback.lags, 0, MOST_VALUES // 500)
    require_within("Feedback.cycle", feedback.cycle, 0, MOST_VALUES // 5)
    require_shapes(feedback, rows=(None,))
    require_shapes(feedback, values=len(feedback.rows))
    room = feedback.lags + feedback.cycle + 4
    require_within("the length of Feedback.rows", len(feedback.rows), 0, room + 1)
    require_within("Feedback.count", feedback.count, 0, min(len(feedback.rows) + 1, room))
    require_within("a label's row", rows := feedback.rows[: feedback.count], -ROWS, ROWS)
    require_within("the rows between two labels", np.diff(rows), 1, ROWS)
    return feedback.lags + 3 * bool(feedback.cycle)


def _readout(readout: schema.Mixture | schema.PaperReadout, n_features: int) -> int:
    """Returns the number of its votes."""
    if isinstance(readout, schema.Mixture):
        require_within("the number of members", len(readout.members), 1, MOST_VALUES)
        require_shapes(readout, errors=len(readout.members) + 2, signs=(None,))
        for member in readout.members:
            _member(member, len(readout.signs) or n_features)
            require_within("a member's feature", member.columns, 0, n_features)
        return len(readout.errors)
    count = len(readout.updaters)
    require_shapes(readout, weights=(count, None), errors=count, mix=count)
    require_within("the number of a readout's weights", readout.weights.shape[1], 1, n_features + 1)
    require_within("PaperReadout.fallback", readout.fallback, 0, count)
    for updater in readout.updaters:
        _updater(updater, readout.weights.shape[1])
    return count


def _columns(record: Any, n_features: int) -> int:
    """Returns how many features it has chosen."""
    require_shapes(record, columns=(None,))
    require_within(
        f"the length of {type(record).__name__}.columns", len(record.columns), 1, MOST_VALUES
    )
    require_within(f"{type(record).__name__}.columns", record.columns, 0, n_features)
    return len(record.columns)


def _member(
    member: schema.KalmanMember | schema.RlsMember | schema.ProjectionMember, n_features: int
) -> None:
    size = _columns(member, n_features)
    require_shapes(member, weights=size)
    if not isinstance(member, schema.RlsMember):
        require_within("a member's age_column", member.age_column, -1, n_features)
    if isinstance(member, schema.KalmanMember):
        require_shapes(
            member, covariance=(size, size), variances=size, rates=size, label_rows=(None,)
        )
        require_shapes(member, influences=(len(member.label_rows), size))
        require_within(
            "the length of KalmanMember.label_rows", len(member.label_rows), 1, MOST_VALUES
        )
    elif isinstance(member, schema.RlsMember):
        require_shapes(member.rls, columns=size)
        _updater(member.rls, size)
    else:
        require_shapes(member, metric=size, draws=(size, None))


def _updater(updater: schema.Projection | schema.Rls, n_weights: int) -> None:
    size = _columns(updater, n_weights)
    if isinstance(updater, schema.Rls):
        require_shapes(updater, covariance=(size, size), penalty=size)
        require_within("Rls.turn", updater.turn, 0, size)
        require_within("Rls.forgetting", updater.forgetting, 0.5, 1.001)


def _history(history: schema.History, rows: int, width: int, state: int) -> None:
    require_shapes(history, records=(None, width), checkpoints=(None, state))
    require_within("History.capacity and spacing", [history.capacity, history.spacing], 1, ROWS)
    require_within("History.end", history.end, rows, rows + 1)
    require_within("History.origin", history.origin, 0, rows + 1)
    added, slots = rows - history.origin, history.capacity + history.spacing
    require_within(
        "the length of History.records", len(history.records), min(added, slots), slots + 1
    )
    needed = min(-(-added // history.spacing), slots // history.spacing + 2)
    require_within("the length of History.checkpoints", len(history.checkpoints), needed, ROWS)


def _archive(archive: schema.Archive, model: schema.Model) -> None:
    width, rows = len(model.inputs), len(archive.new_statuses)
    require_shapes(archive, labels=(None, 4), new_rows=(None, None))
    if len(archive.new_rows):
        require_shapes(archive, new_rows=(None, width))
    require_within("the length of Archive.new_statuses", rows, 0, len(archive.new_rows) + 1)
    require_within("a row's status", archive.new_statuses, 0, _STATUSES)
    require_within("an input that holds names", [*archive.changes], 0, width)
    for block in archive.blocks:
        count = len(block.deviations)
        require_shapes(block, deviations=(count, width), lengths=count, statuses=count)
        require_shapes(block, centres=width, scales=width)
    if archive.blocks:
        lengths = np.concatenate([block.lengths for block in archive.blocks])
        statuses = np.concatenate([block.statuses for block in archive.blocks])
        require_within("a segment's length", lengths, 1, MOST_VALUES)
        require_within("a row's status", statuses, 0, _STATUSES)
        rows += int(lengths.sum())
    require_within("the number of the archive's rows", rows, 0, 2 * MOST_VALUES // width)
    require_within("Archive.start", archive.start, 0, ROWS)
    require_within("Archive.end", archive.end, archive.start + rows, archive.start + rows + 1)
    outputs = np.append(archive.labels[:, 1], [label[1] for label in archive.new_labels])
    require_within("a label's output", outputs, 0, len(model.outputs))


def _choices(choices: schema.TuningOptions, model: schema.Model) -> None:
    """The next tuning makes its arrays from these."""
    inputs = [*choices.signs, *(k for rule in choices.rules or () for k in rule)]
    inputs += [k for pair in choices.sources for k in pair]
    inputs += [k for k in (choices.grade, choices.batch, choices.flow) if k is not None]
    require_within("an input that tuning is told of", inputs, 0, len(model.inputs))
    lags = [*(lag for pair in choices.lags or () for lag in pair), *(choices.dead_times or ())]
    require_within("a lag", lags, 0, MOST_VALUES)
    for name in ("limits", "max_adaptation"):
        if getattr(choices, name):
            require_shapes(choices, **{name: len(model.outputs)})


def _waiting(labels: list[tuple[int, int, int, float]], model: schema.Model) -> None:
    require_within(
        "a label's output", [output for _, _, output, _ in labels], 0, len(model.outputs)
    )


def _plan(plan: schema.Plan, model: schema.Model) -> None:
    require_shapes(plan, inputs=len(model.inputs), targets=len(model.outputs))
    require_within("Plan.horizon", plan.horizon, 1, ROWS)
    require_within("Plan.step", plan.step if plan.step is not None else 1, 1, 2**62)
    require_within("Plan.step on a grid", plan.step or 0, plan.on_grid, 2**62)


def _label_queue(queue: schema.LabelQueue, plan: schema.Plan) -> None:
    require_shapes(queue, times=(None,))
    outputs = [*(each.output for each in queue.waiting), *(each[2] for each in queue.early)]
    require_within("a label's output", outputs, 0, len(plan.targets))


def _sensor(sensor: schema.Sensor) -> None:
    model, aligner = sensor.model, sensor.aligner
    _model(model)
    _plan(aligner.plan, model)
    _label_queue(aligner.labels, aligner.plan)
    require_shapes(sensor, scores=len(model.outputs))
    for score in sensor.scores:
        require_shapes(score, ring=(None, 4))
    for item in sensor.queue:
        if isinstance(item, schema.Row):
            require_shapes(item, inputs=len(model.inputs))
        else:
            require_within("a label's output", item.output, 0, len(model.outputs))
