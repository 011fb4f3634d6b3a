"""Train one output's readout, and calibrate its mix, interval and lab check."""

import copy
import math
from dataclasses import replace

import numpy as np

from frscn_stream.arrays import Matrix, Vector
from frscn_stream.learning.intervals import ConformalInterval
from frscn_stream.learning.lab_checks import LabCheck
from frscn_stream.learning.members import KalmanMember, Member, RlsMember
from frscn_stream.learning.mixture import Mixture
from frscn_stream.learning.output_model import OutputModel
from frscn_stream.network.configuration import Term
from frscn_stream.network.scaling import Scaling
from frscn_stream.tuning.growth import Grown
from frscn_stream.tuning.labels import in_blocks
from frscn_stream.tuning.members import (
    LabelledFeatures,
    best_gain,
    projected,
    start_member,
    votes,
    with_penalties,
)
from frscn_stream.tuning.options import TuningOptions
from frscn_stream.tuning.output_priors import OutputPriors

_MOST_LABELS = 20_000
_MOST_TRIED = 2_000
_OPTIMISM = 3.0


def trained_output_model(
    grown: Grown, inputs: Matrix, output: OutputPriors, choices: TuningOptions
) -> tuple[OutputModel, float]:
    """The model after the last training label, and its NRMSE on the later half of them."""
    network, labels = grown.network, output.labels
    usable = np.flatnonzero(labels.usable)
    split = max(len(usable) // 2, len(usable) - _MOST_TRIED)
    which = np.r_[usable[in_blocks(split, _MOST_LABELS, 20)], usable[split:]]
    needed, n_late = np.union1d(which, output.sample), len(usable) - split
    table = network.features_at(inputs, labels.rows[needed], choices.window)
    features, sample = (table[np.searchsorted(needed, each)] for each in (which, output.sample))

    def cases(extra_delay: int) -> LabelledFeatures:
        fed_back = labels.fed_back(output.feedback(), which, extra_delay)
        return LabelledFeatures(
            np.hstack([features, fed_back]),
            labels.scaled[which],
            labels.first_row + labels.rows[which],
            labels.first_row + labels.known_at[which] + extra_delay,
            labels.followed[which],
        )

    everything = cases(0)
    early, late = everything.take(slice(-n_late)), everything.take(slice(-n_late, None))
    priors = output.priors(network, grown.terms, sample, grown.weights)
    signs, left_out = grown.signs(choices.signs, everything.features.shape[1])
    for prior in priors:
        prior.variances[left_out] = 0
    priors = [with_penalties(prior, network, len(which), choices) for prior in priors]
    creep_memory, age = output.relevance.creep_memory, (-1, 0.0)
    if choices.batch is not None:
        unit = 1 / network.layers.inputs[1, network.layers.age_input]
        age = 1 + grown.terms.index(Term.tap(choices.batch, 0, 0)), unit
    exact = [
        start_member(each, early, late, creep_memory, choices.forgetting, labels.first_row, age)
        for each in priors
    ]

    def with_signs() -> list[KalmanMember | RlsMember]:
        """Only the covariance can tell how the other weights make up for one that is zeroed."""
        for each in exact if choices.signs else ():
            each.keep_signs(signs)
        return exact

    members: list[Member] = list(with_signs())
    gains = []
    if choices.update == "projection" or choices.gain is not None:
        gains = [
            best_gain(each, late, labels.interval) if choices.gain is None else choices.gain
            for each in exact
        ]
        members = [projected(*each, labels.interval, choices.seed) for each in zip(exact, gains)]

    last = float(early.labels[-1])
    readout = Mixture(members, np.ones(len(members) + 2), last, float(early.labels[-8:].mean()))
    readout.follows_labels = choices.batch is None
    if choices.signs:
        readout.signs = signs
    staler = cases(labels.interval).take(slice(-n_late, None))
    _, cast, _ = _run(copy.deepcopy(readout), late)
    readout.errors = np.abs(cast - late.labels[:, None]).mean(axis=0) + 1e-12
    staler_error = np.abs(_run(copy.deepcopy(readout), staler)[0] - late.labels).mean()
    predictions, _, last_labels = _run(readout, late)
    if gains:  # it starts from the weights that every label gives
        for each in exact:
            votes(each, late)
        members = [
            projected(*each, labels.interval, choices.seed) for each in zip(with_signs(), gains)
        ]
        readout = replace(readout, members=members)

    # The variances were set on these same labels, so errors on new ones will be larger.
    optimism = 1 + _OPTIMISM * (len(grown.columns) + 2) / len(usable)
    errors = np.abs(predictions - late.labels)
    growth = (staler_error + 1e-12) / (errors.mean() + 1e-12)
    errors *= math.sqrt(optimism)
    ages = np.minimum(labels.ages[which[-n_late:]], labels.patience)
    moves = np.abs(predictions - last_labels)
    interval = _conformal_interval(
        choices.coverage, errors, moves, ages, late, growth, labels.interval
    )

    fitted = early.features @ readout.weights_at(late.features[-1], int(late.rows[-1]), False)
    peak = max(errors.max(), np.abs(fitted - early.labels).max() * bool(output.feedback().width))
    # The lab check and the drift detector work in the label's own units.
    own = Scaling.of(labels.values[:, None]).without_constants()
    mean, unit = float(own.mean[0]), float(own.unit[0])
    slopes = labels.unit * (labels.values[which[-n_late:]] if labels.log_from else np.ones(n_late))
    check = LabCheck(mean, unit, choices.lab_checks, float(peak * slopes.max()), swing_share=0.5)
    if not choices.lab_checks:  # then a fall to zero is no spike, however steady the labels were
        check.unit = max(unit, abs(mean) / 10)
    check.usual_error, rmse = float(np.mean(errors * slopes)), _rms(errors * slopes)
    model = OutputModel(labels.mean, labels.unit, readout, interval, check, output.feedback(), rmse)
    model.log_from = labels.log_from
    if 0 <= labels.values.min() < unit:
        model.floor = 0.0
    return model, _rms(errors) / (float(late.labels.std()) or math.nan)


def _rms(errors: Vector) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _run(readout: Mixture, cases: LabelledFeatures) -> tuple[Vector, Matrix, Vector]:
    """Predict each label before it is known. Also returns the votes, and the last label then."""
    predictions, cast = np.empty(len(cases.rows)), np.empty((len(cases.rows), readout.n_votes))
    labels, rows, overdue = cases.labels.tolist(), cases.rows.tolist(), (~cases.followed).tolist()
    last_labels = np.empty(len(rows))
    for n, known in cases.in_time_order():
        if known:
            readout.learn(cases.features[n], cast[n], labels[n], rows[n], overdue[n], 0.0, 1.0)
        else:
            predictions[n] = readout.predict(
                cases.features[n], cast[n], rows[n], overdue[n], 0.0, 0.0
            )[0]
            last_labels[n] = readout.last
    return predictions, cast, last_labels


def _conformal_interval(
    coverage: float,
    errors: Vector,
    moves: Vector,
    ages: Vector,
    cases: LabelledFeatures,
    growth: float,
    spacing: int,
) -> ConformalInterval:
    """Start at the conformal quantile, then adapt through the labels.

    `growth` is the factor by which errors rise when every label is `spacing` rows later.
    """
    quantile = np.quantile(errors, min(1.0, coverage * (1 + 1 / len(errors))), method="higher")
    interval = ConformalInterval.around(coverage, float(quantile), float(errors.mean()))
    interval.usual_age, interval.usual_move = max(float(np.median(ages)), 1.0), float(moves.mean())
    interval.ageing = min(
        max(math.log(growth) / math.log1p(spacing / interval.usual_age), 0.0), 2.0
    )
    difficulties = [interval.difficulty(*each, 1.0) for each in zip(ages.tolist(), moves.tolist())]
    widths = [0.0] * len(errors)
    for n, known in cases.in_time_order():
        if known:
            interval.update(float(errors[n]), widths[n], difficulties[n])
        else:
            widths[n] = interval.half_width(difficulties[n])
    interval.labels = len(errors)
    return interval
