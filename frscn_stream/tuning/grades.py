"""Find the plant's lag, and what each grade adds to the model that all share.

This is a linear model of the labels: shared terms, a level that drifts, and each grade's own level
and gains. The evidence sets how far grades differ in each, so a grade with few labels stays near
the others, and where grades do not differ their parts shrink to nothing.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from frscn_stream.arrays import Indices, Matrix, Vector
from frscn_stream.errors import InputError
from frscn_stream.learning.grades import (
    CODE,
    MOST_GRADES,
    NO_GRADE,
    STRENGTH,
    GradeLag,
    GradeParts,
    slots_at,
)
from frscn_stream.network.scaling import SPREAD
from frscn_stream.tuning.evidence import Factor, FixedGains, Product, maximise, needed
from frscn_stream.tuning.labels import Labels, in_blocks
from frscn_stream.tuning.options import GradeRange, TuningOptions
from frscn_stream.tuning.relevance import Relevance
from frscn_stream.tuning.terms import Inputs, Terms

_MOST_TAGS = 8  # that are tried for gains by grade
_SEARCHED_GRADES, _SEARCHED_LABELS = 20, 1_200
_MOST_LABELS = 6_000
_KNOTS = (6, 30)  # of the drifting level, at two timescales
_MARGIN = 2.0  # of log evidence, for a lag or for a tag's gains by grade


class Lag(NamedTuple):
    dead_time: int = 0
    time_constant: float = 0.0


class FittedGrades(NamedTuple):
    tags: list[int]  # the inputs that have gains by grade
    lag: Lag
    parts: list[GradeParts]  # for each output
    at_labels: list[Vector]  # what those add at each of its labels


def grade_lag(
    column: int, tags: list[int], places: list[int], inputs: Inputs, lag: Lag
) -> GradeLag:
    """`places` are those of `tags` in the rows that it will be given."""
    rate = -math.expm1(-1 / lag.time_constant) if lag.time_constant else 1.0
    ranges = inputs.ranges[:2, tags] * [[1], [SPREAD]]
    return GradeLag.of(column, np.array(places, np.int64), ranges, lag.dead_time, rate)


def fit_grades(
    inputs: Inputs, codes: Vector, outputs: list[Labels], choices: TuningOptions
) -> FittedGrades:
    """First the levels alone, which hide everything else. Then the tags, and their gains."""
    if (count := len(np.unique(codes[~np.isnan(codes)]))) > MOST_GRADES:
        raise InputError(
            f"--grade names {count:,} grades in the training rows, and at most {MOST_GRADES} are "
            "allowed. Group them into families, or pass --batch if each name is one batch"
        )
    codes = np.ascontiguousarray(codes)
    models = [_GradeModel(inputs, codes, each, {}) for each in outputs]
    lag = _best_lag(models, [], _lags_to_try(inputs, outputs))
    tags: list[int] = []
    for at, labels in enumerate(outputs):
        relevance = Relevance(inputs, labels.less(models[at].solve([], lag, [])[1]), choices)
        strongest = [k for k in relevance.ranked[:_MOST_TAGS] if k != choices.batch]
        models[at] = _GradeModel(inputs, codes, labels, relevance.terms_of(strongest))
        tags += [k for k in strongest if k not in (*tags, *choices.signs)]
    lag = _best_lag(models, tags, [lag, *_lags_to_try(inputs, outputs)])
    tags = sorted({k for model in models for k in model.tags_that_differ(tags, lag)})
    lag = _best_lag(models, tags, [lag])
    solved = [
        model.solve(tags, lag, [each for each in choices.grade_limits if each[1] == output])
        for output, model in enumerate(models)
    ]
    return FittedGrades(tags, lag, [each[0] for each in solved], [each[1] for each in solved])


def _lags_to_try(inputs: Inputs, outputs: list[Labels]) -> list[Lag]:
    longest = min(2 * max(*(each.interval for each in outputs), 3), len(inputs.values) / 20)
    dead_times = np.unique(np.linspace(0, longest**0.5, 7) ** 2 // 1).astype(int).tolist()
    time_constants = [0.0, *np.geomspace(0.7, max(longest, 1), 8).tolist()]
    return list(itertools.starmap(Lag, itertools.product(dead_times, time_constants)))


def _best_lag(models: list["_GradeModel"], tags: list[int], candidates: list[Lag]) -> Lag:
    """The best candidate, improved in ever smaller steps; none, unless that is clearly worse."""
    best = _best_with_variances_of(candidates[0], models, tags, candidates)
    return _best_with_variances_of(best, models, tags, [best])


def _best_with_variances_of(
    start: Lag, models: list["_GradeModel"], tags: list[int], candidates: list[Lag]
) -> Lag:
    variances = [model.variances(tags, start) for model in models]

    @functools.cache
    def cost(lag: Lag) -> float:
        return sum(model.evidence(tags, lag).value(own) for model, own in zip(models, variances))

    best = min(candidates, key=cost)
    for share in (0.3, 0.3, 0.15, 0.15, 0.07, 0.03):
        best = min(_neighbours(best, share), key=cost)
    return best if cost(best) < cost(Lag()) - _MARGIN else Lag()


def _neighbours(lag: Lag, share: float) -> list[Lag]:
    """More dead time and less lag is nearly the same response, so they also move together."""
    dead_time, time_constant = lag
    rows, change = max(round(share * dead_time), 1), share * time_constant
    moves = [(0, 0), (0, change), (rows, 0), (rows, -rows)]
    return [
        Lag(max(dead_time + side * more, 0), max(time_constant + side * longer, 0.0))
        for (more, longer), side in itertools.product(moves, (1, -1))
    ]


class _GradeModel:
    """For one output, with labels and features in standard deviations."""

    def __init__(self, inputs: Inputs, codes: Vector, labels: Labels, terms: Terms) -> None:
        self._inputs, self._codes, self._labels = inputs, codes, labels
        usable = np.flatnonzero(labels.usable)
        self._sample = usable[in_blocks(len(usable), _MOST_LABELS, 20)]
        rows = labels.rows[self._sample]
        levels = [_hats(rows, count) for count in _KNOTS]
        shared = [inputs.features(terms, rows)] if terms else []
        self._shared = np.hstack([*shared, *levels, np.ones((len(rows), 1))])
        self._products: list[Product] = [
            *terms.values(),
            *((Factor(("drift", count), 0.01, 2.0),) for count in _KNOTS for _ in range(count)),
            (Factor("constant", 10.0, 0.1),),
        ]
        self._targets = SPREAD * labels.scaled[self._sample]
        # The variances and the lag are set on the commonest grades.
        own = self._slots([], Lag(), rows)
        own = own[np.arange(len(rows)), own[:, :, STRENGTH].argmax(axis=1), CODE]
        found, counts = np.unique(own, return_counts=True)
        self._common = found[np.argsort(-counts, kind="stable")[:_SEARCHED_GRADES]]
        searched = np.flatnonzero(np.isin(own, self._common))
        self._searched = searched[in_blocks(len(searched), _SEARCHED_LABELS, 20)]

    def evidence(self, tags: list[int], lag: Lag) -> FixedGains:
        slots = self._slots(tags, lag, self._labels.rows[self._sample[self._searched]])
        features = np.hstack([self._shared[self._searched], _by_grade(slots, self._common)])
        return FixedGains(features, self._targets[self._searched])

    def variances(self, tags: list[int], lag: Lag) -> Vector:
        """Of the shared weights, of each common grade's, and of the noise."""
        own = [(Factor("level", 0.5, 2.0),), *((Factor(("gain", k), 0.01, 2.0),) for k in tags)]
        products = [*self._products, *own * len(self._common), (Factor("noise", 0.1, 3.0),)]
        return maximise(self.evidence(tags, lag).cost, products, steps=40)[0]

    def tags_that_differ(self, tags: list[int], lag: Lag) -> list[int]:
        first, width = len(self._products), 1 + len(tags)
        groups = {
            k: first + 1 + at + width * np.arange(len(self._common)) for at, k in enumerate(tags)
        }
        return needed(
            self.evidence(tags, lag).value,
            self.variances(tags, lag),
            groups,
            dict.fromkeys(tags, _MARGIN),
        )

    def solve(
        self, tags: list[int], lag: Lag, limits: list[GradeRange]
    ) -> tuple[GradeParts, Vector]:
        """Every grade's weights, and what they add at each label."""
        values, first, width = self.variances(tags, lag), len(self._products), 1 + len(tags)
        slots = self._slots(tags, lag, self._labels.rows)
        codes = np.unique(
            slots[self._sample][:, :, CODE][slots[self._sample][:, :, STRENGTH] > 0.05]
        )
        codes, prior, noise = codes[codes != NO_GRADE], values[first : first + width], values[-1]
        own = _by_grade(slots[self._sample], codes)
        features = np.hstack([self._shared, own])
        penalties = noise / np.r_[values[:first], np.tile(prior, len(codes))]
        gram = features.T @ features + np.diag(penalties)
        weights = np.linalg.solve(gram, features.T @ self._targets)[first:].reshape(-1, width)
        blocks = first + np.arange(weights.size).reshape(-1, width)
        covariances = noise * np.linalg.inv(gram[blocks[:, :, None], blocks[:, None, :]])
        # A few grades say little about how far off the next one may be.
        unseen = np.diag(prior * (1 + 6 / max(len(codes), 1)))
        unit = self._labels.unit / SPREAD
        parts = GradeParts(
            np.r_[NO_GRADE, codes],
            np.r_[0.0, own[:, ::width].sum(axis=0)],
            unit * np.vstack([np.zeros(width), weights]),
            unit**2 * np.concatenate([[unseen], covariances]),
            np.array([(code, low, high) for code, _, low, high in limits]).reshape(-1, 3),
        )
        return parts, np.array([parts.part(each)[0] for each in slots])

    def _slots(self, tags: list[int], lag: Lag, rows: Indices) -> Matrix:
        own = grade_lag(0, tags, tags, self._inputs, lag)
        return slots_at(own, self._codes, self._inputs.values, rows)


def _by_grade(slots: Matrix, codes: Vector) -> Matrix:
    """(labels, grades × level and gains), with the grades in the order of `codes`."""
    labels, used, grades = np.nonzero(
        (slots[:, :, [CODE]] == codes) & (slots[:, :, [STRENGTH]] > 0)
    )
    table = np.zeros((len(slots), len(codes), slots.shape[2] - STRENGTH))
    table[labels, grades] = slots[labels, used, STRENGTH:]
    return table.reshape(len(slots), -1)


def _hats(rows: Indices, count: int) -> Matrix:
    """Whose sums are the lines through `count` evenly spaced points."""
    places = (rows - rows[0]) / max(rows[-1] - rows[0], 1) * (count - 1)
    return np.asarray(np.maximum(1 - np.abs(places[:, None] - np.arange(count)), 0))
