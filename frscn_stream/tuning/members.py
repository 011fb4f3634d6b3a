"""An output's members, trained on its early labels and ready to be tried on the later ones."""

import copy
import math
from typing import NamedTuple

import numpy as np

from frscn_stream.arrays import Indices, Mask, Matrix, Vector
from frscn_stream.learning.members import KalmanMember, Member, ProjectionMember, RlsMember
from frscn_stream.learning.updates import Rls
from frscn_stream.network.least_squares import Moments
from frscn_stream.network.network import Network
from frscn_stream.network.scaling import SPREAD
from frscn_stream.tuning.drifting_gains import Drift
from frscn_stream.tuning.options import TuningOptions
from frscn_stream.tuning.output_priors import Prior

_FORGETTING = (1.0, 0.999, 0.997, 0.99)
_GAINS = (0.02, 0.1, 0.3, 0.6, 1.0)
_DRAWS = 12
_USUAL_GAPS = 1.5  # times the spacing of labels; a longer one says nothing against a gain
_CORRECTABLE = 16  # labels that can be replaced exactly
_NEGLIGIBLE = 1e-3
_LEAST_USUAL = (0.02 / SPREAD) ** 2  # less doubt than this is no lack of evidence


class LabelledFeatures(NamedTuple):
    """Labels in time order, each with the features of its row."""

    features: Matrix
    labels: Vector
    rows: Indices
    known_at: Indices
    followed: Mask

    def take(self, which: slice | Mask) -> "LabelledFeatures":
        return LabelledFeatures(*(field[which] for field in self))  # type: ignore[arg-type]

    def in_time_order(self) -> list[tuple[int, bool]]:
        """Each position twice: when its label is predicted (False), and when it is known."""
        events = [(row, 1, n) for n, row in enumerate(self.rows.tolist())]
        events += [(row, 0, n) for n, row in enumerate(self.known_at.tolist())]
        return [(n, not predicted) for _, predicted, n in sorted(events)]


def votes(member: Member, cases: LabelledFeatures) -> Vector:
    """Run `member` through the cases as it would run online, learning each label when known."""
    cast, labels, rows = np.empty(len(cases.rows)), cases.labels.tolist(), cases.rows.tolist()
    for n, known in cases.in_time_order():
        if not known:
            cast[n] = member.vote(cases.features[n], rows[n])[0]
        elif cases.followed[n] or isinstance(member, KalmanMember):
            member.learn(cases.features[n], labels[n], rows[n])
    return cast


def with_penalties(prior: Prior, network: Network, labels: int, choices: TuningOptions) -> Prior:
    """Without the weights too small to matter, and with any penalty that the user has fixed."""
    variances = prior.variances * (prior.variances > _NEGLIGIBLE * prior.noise / labels)
    for penalty, part in (
        (choices.ridge, variances[: network.n_linear]),
        (choices.shrinkage, variances[network.n_linear : network.n_features]),
    ):
        if penalty is not None:
            part[part > 0] = prior.noise / SPREAD**2 / (penalty * labels)
    return prior._replace(variances=variances)


def start_member(
    prior: Prior,
    early: LabelledFeatures,
    late: LabelledFeatures,
    creep_memory: float,
    forgetting: float | None,
    first_row: int,
    age: tuple[int, float],
) -> KalmanMember | RlsMember:
    """`age` is the feature that is a batch's age, and its unit in rows; 0 if there is none."""
    if (drift := prior.drift) is None:
        tried = _FORGETTING if forgetting is None else [forgetting]
        candidates = [_rls(prior, early.take(early.followed), each) for each in tried]
        return min(candidates, key=lambda member: _error(member, late))
    spacing = float(np.median(np.diff(late.rows)))
    if forgetting is not None:
        drift = drift._replace(gain_memory=2 * spacing / max(1 - forgetting, 1e-12))
    kalman = _kalman(prior.variances, drift, creep_memory)
    kalman.row, kalman.shrinking_rows = first_row, _USUAL_GAPS * spacing
    kalman.age_column, kalman.age_unit = age
    expected = [kalman.learn(*case) for case in zip(*early[:3])]
    kalman.usual = max(float(np.median(expected[len(expected) // 2 :])), _LEAST_USUAL)
    return kalman


def projected(
    member: KalmanMember | RlsMember, gain: float, spacing: int, seed: int
) -> ProjectionMember:
    """The projection update from where `member` stands, in the metric of its uncertainty."""
    if isinstance(member, KalmanMember):
        covariance, rate, row = member.covariance / member.usual, member.rates[-1], member.row
        age = member.age_column, member.age_unit
        metric = member.variances * -np.expm1(-2 * spacing * member.rates)
    else:
        covariance, rate, row = member.rls.covariance, 0.0, 0
        age = -1, 0.0
        metric = np.diag(covariance).copy()
        metric = np.minimum(metric, np.median(metric))
    spreads, directions = np.linalg.eigh(covariance)
    root = directions * np.sqrt(np.maximum(spreads, 0)) @ directions.T
    draws = root @ np.random.default_rng(seed).normal(size=(len(root), _DRAWS))
    return ProjectionMember(
        member.columns.copy(), member.weights.copy(), metric / metric.max(), draws, gain,
        float(rate), row, *age,
    )  # fmt: skip


def best_gain(member: KalmanMember | RlsMember, late: LabelledFeatures, spacing: int) -> float:
    return min(_GAINS, key=lambda gain: _error(projected(member, gain, spacing, 0), late))


def _error(member: Member, cases: LabelledFeatures) -> float:
    errors = (votes(copy.deepcopy(member), cases) - cases.labels)[cases.followed]
    return float(errors @ errors)


def _kalman(variances: Vector, drift: Drift, creep_memory: float) -> KalmanMember:
    """The constant is used three times: for the mean, the creep and the bias."""
    columns = np.flatnonzero(variances)
    variances = np.r_[variances[columns], np.array([1, drift.creep, drift.bias]) / SPREAD**2]
    memories = [*[drift.gain_memory] * len(columns), math.inf, creep_memory, drift.bias_memory]
    return KalmanMember(
        np.r_[columns, 0, 0, 0],
        np.zeros(len(variances)),
        np.diag(variances),
        variances,
        1 / np.array(memories),
        (drift.noise + 1e-7) / SPREAD**2,
        np.zeros((_CORRECTABLE, len(variances))),
        np.full(_CORRECTABLE, -1),
    )


def _rls(prior: Prior, cases: LabelledFeatures, forgetting: float) -> RlsMember:
    variances, noise, _ = prior
    columns = np.r_[0, np.flatnonzero(variances)]
    precision = (noise + 1e-7) / SPREAD**2 / np.r_[1.0, variances[columns[1:]]]
    fading = np.sqrt(forgetting) ** np.arange(len(cases.rows))[::-1]
    moments = Moments.empty(len(columns))
    moments.add(cases.features[:, columns] * fading[:, None], cases.labels * fading)
    penalty = precision / max(moments.count, 1)
    renewed = precision * max(1 - forgetting, 1e-9)
    rls = Rls(np.arange(len(columns)), moments.covariance(penalty), renewed, forgetting)
    return RlsMember(columns, moments.solve(penalty), rls)
