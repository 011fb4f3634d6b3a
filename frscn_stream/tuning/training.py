"""From examples to a tuned, calibrated `Learner` that is ready for the row after the last."""

import numpy as np

from frscn_stream.arrays import Mask
from frscn_stream.errors import InputError
from frscn_stream.learning import engine
from frscn_stream.learning.examples import Examples
from frscn_stream.learning.learner import WASHOUT, Learner
from frscn_stream.learning.mixture import Mixture
from frscn_stream.learning.output_model import OutputModel
from frscn_stream.network.network import Network
from frscn_stream.network.threads import serial_blas
from frscn_stream.tuning.calibration import trained_output_model
from frscn_stream.tuning.growth import grow_network
from frscn_stream.tuning.labels import Labels, settled_rows
from frscn_stream.tuning.options import TuningOptions
from frscn_stream.tuning.output_priors import OutputPriors
from frscn_stream.tuning.summary import TuningSummary, summarise
from frscn_stream.tuning.terms import Inputs

MIN_LABELS = 20


class TooFewLabels(InputError):
    """There is not enough to train on."""


def train(
    examples: Examples, choices: TuningOptions, horizon: int
) -> tuple[Learner, TuningSummary]:
    """Find the inputs that matter, grow rules and nodes on them, and train each readout."""
    n_rows = len(examples.inputs)
    examples = examples.known()
    washout = min(WASHOUT, n_rows // 10)
    labels = _labels(examples, settled_rows(examples, washout), choices)
    with serial_blas():
        inputs = Inputs(examples.inputs, min(each.rows[0] for each in labels), choices)
        outputs = [OutputPriors(inputs, each, choices) for each in labels]
        grown = grow_network(inputs, outputs, choices)
        network, own_inputs = grown.network, inputs.values[:, grown.columns]
        trained = [trained_output_model(grown, own_inputs, each, choices) for each in outputs]
    output_models = [output_model for output_model, _ in trained]
    for output_model, limits in zip(output_models, choices.limits or ()):
        output_model.lower_limit, output_model.upper_limit = limits
    _share_features(network, output_models)

    learner = Learner(
        network,
        output_models,
        network.start(),
        max(washout, network.reach + 1),
        columns=grown.columns,
        window=choices.window,
    )
    _prime(learner, examples, labels, horizon)
    return learner, summarise(grown, inputs, outputs, trained)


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
