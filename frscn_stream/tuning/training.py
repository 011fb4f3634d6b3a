"""From examples to a tuned, calibrated `Learner` that is ready for the row after the last."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from frscn_stream.arrays import Mask, Matrix
from frscn_stream.errors import InputError
from frscn_stream.instruments.checks import InstrumentChecks
from frscn_stream.instruments.stops import StopSignature, find_stops, spells
from frscn_stream.learning import engine
from frscn_stream.learning.batches import Batches, ages
from frscn_stream.learning.block import RowStatus
from frscn_stream.learning.examples import Examples
from frscn_stream.learning.grades import GradeLag
from frscn_stream.learning.learner import WASHOUT, Learner
from frscn_stream.learning.mixture import Mixture
from frscn_stream.learning.output_model import OutputModel
from frscn_stream.network.network import Network
from frscn_stream.network.threads import serial_blas
from frscn_stream.tuning.calibration import trained_output_model
from frscn_stream.tuning.grades import FittedGrades, fit_grades, grade_lag
from frscn_stream.tuning.growth import Grown, grow_network
from frscn_stream.tuning.instruments import Repair, find_repairs, fit_checks
from frscn_stream.tuning.labels import Labels, settled_rows
from frscn_stream.tuning.options import TuningOptions
from frscn_stream.tuning.output_priors import OutputPriors
from frscn_stream.tuning.summary import TuningSummary, summarise
from frscn_stream.tuning.terms import Inputs

MIN_LABELS = 20


class TooFewLabels(InputError):
    """There is not enough to train on."""


class _Tuned(NamedTuple):
    inputs: Inputs
    outputs: list[OutputPriors]
    grown: Grown
    trained: list[tuple[OutputModel, float]]
    grades: FittedGrades | None

    @property
    def output_models(self) -> list[OutputModel]:
        return [output_model for output_model, _ in self.trained]


def train(
    examples: Examples, choices: TuningOptions, horizon: int
) -> tuple[Learner, TuningSummary]:
    """Leave out the plant's stops, tune, and tune again if an instrument proves to have failed."""
    examples, washout = examples.known(), min(WASHOUT, len(examples.inputs) // 10)
    stops, signature = _stops(examples, choices)
    examples = _with_ages(given := examples.stopped(stops), choices)
    with serial_blas():
        tuned, checks, faults = _tune(examples, washout, choices), None, []
        if choices.instrument_checks:
            checks = _checks(tuned, examples.first_whole, [], choices)
            if repairs := find_repairs(checks, examples, tuned.inputs, tuned.outputs):
                tuned = _tune(_repaired(examples, repairs), washout, choices)
                checks = _checks(tuned, examples.first_whole, repairs, choices)
            checks.signature = signature
            checks.first_whole_row = examples.first_row + examples.first_whole
            faults = [each.spell.shifted(examples.first_row) for each in repairs]
    network, output_models = tuned.grown.network, tuned.output_models
    for output_model, limits in zip(output_models, choices.limits or ()):
        output_model.lower_limit, output_model.upper_limit = limits
    _share_features(network, output_models)

    learner = Learner(
        network,
        output_models,
        network.start(),
        max(washout, network.reach + 1),
        columns=tuned.grown.columns,
        window=choices.window,
        checks=checks,
        grade_lag=_grade_lag(tuned, choices),
        batches=_batches(tuned, choices),
    )
    _prime(learner, given, examples.inputs, [each.labels for each in tuned.outputs], horizon)
    if checks is not None:
        checks.settle_suspicions({k for k, _, stop, _ in faults if stop == examples.end})
    summary = summarise(tuned.grown, tuned.inputs, tuned.outputs, tuned.trained)
    return learner, replace(summary, stops=stops, faults=sorted(map(tuple, faults)))


def _tune(examples: Examples, washout: int, choices: TuningOptions) -> _Tuned:
    """Find the inputs that matter, grow rules and nodes on them, and train each readout."""
    labels = _labels(examples, settled_rows(examples, washout), choices)
    values, grades = examples.inputs, None
    if choices.grade is not None:
        values = values.copy()
        values[:, choices.grade] = np.nan
    inputs = Inputs(values, min(each.rows[0] for each in labels), choices)
    if choices.grade is not None:
        grades = fit_grades(inputs, examples.inputs[:, choices.grade], labels, choices)
        labels = [each.less(part) for each, part in zip(labels, grades.at_labels)]
    outputs = [OutputPriors(inputs, each, choices) for each in labels]
    grown = grow_network(
        inputs, outputs, choices, inputs.timekeepers + (grades.tags if grades else [])
    )
    own_inputs = inputs.values[:, grown.columns]
    trained = [trained_output_model(grown, own_inputs, each, choices) for each in outputs]
    for (output_model, _), parts in zip(trained, grades.parts if grades else ()):
        output_model.grades = parts
    return _Tuned(inputs, outputs, grown, trained, grades)


def _with_ages(examples: Examples, choices: TuningOptions) -> Examples:
    """With each batch's age in place of its name, and no washout at its start."""
    if choices.batch is None:
        return examples
    inputs, statuses = examples.inputs.copy(), examples.statuses.copy()
    age = inputs[:, choices.batch] = ages(inputs[:, choices.batch])
    statuses[(age == 0) & (statuses >= RowStatus.AFTER_BREAK)] = RowStatus.USABLE
    if examples.first_row:  # the rows before these are gone, and so is their batch's start
        statuses[(np.cumsum(age == 0) == 1) & (statuses == RowStatus.USABLE)] = RowStatus.INCOMPLETE
    return examples._replace(inputs=inputs, statuses=statuses)


def _grade_lag(tuned: _Tuned, choices: TuningOptions) -> GradeLag | None:
    if tuned.grades is None or choices.grade is None:
        return None
    places = [tuned.grown.columns.index(k) for k in tuned.grades.tags]
    return grade_lag(choices.grade, tuned.grades.tags, places, tuned.inputs, tuned.grades.lag)


def _batches(tuned: _Tuned, choices: TuningOptions) -> Batches | None:
    if choices.batch is None:
        return None
    values = tuned.inputs.values[:, tuned.grown.columns]
    starts = values[tuned.inputs.values[:, choices.batch] == 0]
    low, high = np.fmin.reduce(starts), np.fmax.reduce(starts)
    margin = high - low + 0.1 * (np.fmax.reduce(values) - np.fmin.reduce(values))
    return Batches(choices.batch, np.array([low - margin, high + margin]))


def _stops(
    examples: Examples, choices: TuningOptions
) -> tuple[list[tuple[int, int]], StopSignature | None]:
    if not (choices.instrument_checks and choices.find_stops) or choices.batch is not None:
        return [], None
    labelled = np.isfinite(examples.labels).any(axis=1) & (examples.statuses != RowStatus.STOPPED)
    first = int(labelled.argmax())  # the lab's silence before that says nothing
    values = examples.without(
        [(k, examples.first_row, examples.end, 0) for k in choices.name_inputs]
    ).inputs
    stopped, signature = find_stops(values, np.flatnonzero(labelled), first)
    first_row = examples.first_row
    return [(first_row + start, first_row + stop) for start, stop in spells(stopped)], signature


def _checks(
    tuned: _Tuned, first_whole: int, repairs: list[Repair], choices: TuningOptions
) -> InstrumentChecks:
    values = tuned.inputs.values.copy() if repairs else tuned.inputs.values
    for k, start, stop, _ in (each.spell for each in repairs):
        values[start:stop, k] = np.nan
    spacing = min(each.labels.interval for each in tuned.outputs)
    models, by_grade = tuned.output_models, {}
    if grades := tuned.grades:
        spreads = [parts.weights.std(axis=0) / own.unit for parts, own in zip(grades.parts, models)]
        by_grade = dict(zip(grades.tags, np.transpose(spreads)[1:]))
    return fit_checks(
        values, first_whole, tuned.inputs, tuned.grown, models, spacing, by_grade, choices.sources
    )


def _repaired(examples: Examples, repairs: list[Repair]) -> Examples:
    """Labels that even a stand-in would mislead are not learned, if enough others are left."""
    inputs, statuses = examples.inputs.copy(), examples.statuses.copy()
    for (k, start, stop, _), values, doubtful in repairs:
        inputs[start:stop, k] = values
        statuses[doubtful] = np.maximum(statuses[doubtful], RowStatus.INCOMPLETE)
    known = np.isfinite(examples.labels)
    left = known[statuses == RowStatus.USABLE].sum(axis=0)
    enough = (left > np.maximum(known.sum(axis=0) / 2, MIN_LABELS + WASHOUT)).all()
    return examples._replace(inputs=inputs, statuses=statuses if enough else examples.statuses)


def _labels(examples: Examples, settled: Mask, choices: TuningOptions) -> list[Labels]:
    outputs = range(examples.labels.shape[1])
    log = choices.transform == "log"
    # Within a batch, one assay may rightly be ten times the last.
    check = choices.lab_checks and choices.batch is None
    grades = None if choices.grade is None else examples.inputs[:, choices.grade]
    labels = [Labels(examples, output, settled, check, log, grades) for output in outputs]
    for each in labels:
        if (count := each.usable.sum()) < MIN_LABELS:
            raise TooFewLabels(
                f"the {len(settled)} training rows have {count} usable labels (of {len(each.rows)} "
                f"known by their end), and at least {MIN_LABELS} are needed. A label is not usable "
                "in a washout, while stopped, or with most inputs bad. Train on more rows"
            )
    return labels


def _share_features(network: Network, output_models: list[OutputModel]) -> None:
    """Each readout was trained with its own labels right after the network's features. Online,
    the outputs' labels lie one after another."""
    before = 0
    for output_model in output_models:
        assert isinstance(output_model.readout, Mixture)
        for member in output_model.readout.members:
            member.columns += before * (member.columns >= network.n_features)
        if len(signs := output_model.readout.signs):
            output_model.readout.signs = np.pad(signs, (0, before))
        before += output_model.feedback.width


def _prime(
    learner: Learner, examples: Examples, with_ages: Matrix, labels: list[Labels], horizon: int
) -> None:
    """Run through the last rows without learning, to fill the state, feedback and history."""
    n_rows = len(examples.inputs)
    cleaned = np.full_like(examples.labels, np.nan)
    for output, each in enumerate(labels):
        cleaned[each.rows, output] = each.values
    feedbacks = [output_model.feedback for output_model in learner.output_models]
    memory = max(each.cycle + each.patience * (each.lags + 2) for each in feedbacks)
    start = max(0, n_rows - max(horizon, int(memory)))
    if learner.batches is not None:
        start -= int(with_ages[start, learner.batches.column])
    learner.network.advance(with_ages[:start, learner.columns], learner.state)
    learner.rows = examples.first_row + start
    learner.remember(horizon)
    engine.run(learner, examples._replace(labels=cleaned).block(start), engine.NOTE)
