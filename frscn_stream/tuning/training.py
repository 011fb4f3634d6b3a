"""From examples to a tuned, calibrated `Learner` that is ready for the row after the last."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from frscn_stream.arrays import Mask
from frscn_stream.errors import InputError
from frscn_stream.instruments.checks import InstrumentChecks
from frscn_stream.instruments.stops import StopSignature, find_stops, spells
from frscn_stream.learning import engine
from frscn_stream.learning.block import RowStatus
from frscn_stream.learning.examples import Examples
from frscn_stream.learning.learner import WASHOUT, Learner
from frscn_stream.learning.mixture import Mixture
from frscn_stream.learning.output_model import OutputModel
from frscn_stream.network.network import Network
from frscn_stream.network.threads import serial_blas
from frscn_stream.tuning.calibration import trained_output_model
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

    @property
    def output_models(self) -> list[OutputModel]:
        return [output_model for output_model, _ in self.trained]


def train(
    examples: Examples, choices: TuningOptions, horizon: int
) -> tuple[Learner, TuningSummary]:
    """Leave out the plant's stops, tune, and tune again if an instrument proves to have failed."""
    examples, washout = examples.known(), min(WASHOUT, len(examples.inputs) // 10)
    stops, signature = _stops(examples, choices)
    examples = examples.stopped(stops)
    with serial_blas():
        tuned, checks, faults = _tune(examples, washout, choices), None, []
        if choices.instrument_checks:
            checks = _checks(tuned, examples.first_whole, [])
            if repairs := find_repairs(checks, examples, tuned.inputs, tuned.outputs):
                tuned = _tune(_repaired(examples, repairs), washout, choices)
                checks = _checks(tuned, examples.first_whole, repairs)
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
    )
    _prime(learner, examples, [each.labels for each in tuned.outputs], horizon)
    if checks is not None:
        checks.settle_suspicions({k for k, _, stop, _ in faults if stop == examples.end})
    summary = summarise(tuned.grown, tuned.inputs, tuned.outputs, tuned.trained)
    return learner, replace(summary, stops=stops, faults=sorted(map(tuple, faults)))


def _tune(examples: Examples, washout: int, choices: TuningOptions) -> _Tuned:
    """Find the inputs that matter, grow rules and nodes on them, and train each readout."""
    labels = _labels(examples, settled_rows(examples, washout), choices)
    inputs = Inputs(examples.inputs, min(each.rows[0] for each in labels), choices)
    outputs = [OutputPriors(inputs, each, choices) for each in labels]
    grown = grow_network(inputs, outputs, choices)
    own_inputs = inputs.values[:, grown.columns]
    trained = [trained_output_model(grown, own_inputs, each, choices) for each in outputs]
    return _Tuned(inputs, outputs, grown, trained)


def _stops(
    examples: Examples, choices: TuningOptions
) -> tuple[list[tuple[int, int]], StopSignature | None]:
    if not (choices.instrument_checks and choices.find_stops):
        return [], None
    labelled = np.isfinite(examples.labels).any(axis=1) & (examples.statuses != RowStatus.STOPPED)
    first = int(labelled.argmax())  # the lab's silence before that says nothing
    stopped, signature = find_stops(examples.inputs, np.flatnonzero(labelled), first)
    first_row = examples.first_row
    return [(first_row + start, first_row + stop) for start, stop in spells(stopped)], signature


def _checks(tuned: _Tuned, first_whole: int, repairs: list[Repair]) -> InstrumentChecks:
    values = tuned.inputs.values.copy() if repairs else tuned.inputs.values
    for k, start, stop, _ in (each.spell for each in repairs):
        values[start:stop, k] = np.nan
    spacing = min(each.labels.interval for each in tuned.outputs)
    return fit_checks(values, first_whole, tuned.inputs, tuned.grown, tuned.output_models, spacing)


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
    labels = [Labels(examples, output, settled, choices.lab_checks, log) for output in outputs]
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


def _prime(learner: Learner, examples: Examples, labels: list[Labels], horizon: int) -> None:
    """Run through the last rows without learning, to fill the state, feedback and history."""
    n_rows = len(examples.inputs)
    cleaned = np.full_like(examples.labels, np.nan)
    for output, each in enumerate(labels):
        cleaned[each.rows, output] = each.values
    feedbacks = [output_model.feedback for output_model in learner.output_models]
    memory = max(each.cycle + each.patience * (each.lags + 2) for each in feedbacks)
    start = max(0, n_rows - max(horizon, int(memory)))
    learner.network.advance(examples.inputs[:start, learner.columns], learner.state)
    learner.rows = examples.first_row + start
    learner.remember(horizon)
    engine.run(learner, examples._replace(labels=cleaned).block(start), engine.NOTE)
