"""Set variances by the marginal likelihood of the training labels, which is called the evidence.

With a hundred labels, picking among many fits by their validation error picks noise. Here every
choice is a variance, and all are set together from every label. Each variance is a product of
*factors*, such as one for the weight's input and one for its timescale, so there are few to set.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, lapack, solve_triangular
from scipy.optimize import minimize

from frscn_stream.arrays import Indices, Matrix, Vector

JITTER = 1e-7
_FURTHEST = 20.0  # from a factor's centre, in logarithms
_SLIGHT, _SLIGHT_MARGIN = 0.02, 3.0  # a share of the variance, and the factor on its margin


class Factor(NamedTuple):
    """A positive unknown, with a log-normal prior."""

    name: Hashable
    centre: float
    spread: float


Product = tuple[Factor, ...]
Cost = Callable[[Vector], tuple[float, Vector]]
"""From values to minus the log evidence, and its gradient in their logarithms."""


def maximise(
    cost: Cost,
    products: Sequence[Product],
    start: Mapping[Hashable, float] | None = None,
    steps: int = 60,
) -> tuple[Vector, dict[Hashable, float]]:
    """The most probable value of each product, and of each factor by its name."""
    factors = list(dict.fromkeys(factor for product in products for factor in product))
    places = {factor: at for at, factor in enumerate(factors)}
    owners, parts = np.array(
        [(at, places[factor]) for at, product in enumerate(products) for factor in product]
    ).T
    centre = np.log([factor.centre for factor in factors])
    spread = np.array([factor.spread for factor in factors])

    def values(logs: Vector) -> Vector:
        return np.exp(np.bincount(owners, logs[parts], len(products)))

    def objective(logs: Vector) -> tuple[float, Vector]:
        try:
            value, gradient = cost(values(logs))
        except np.linalg.LinAlgError:  # a step so long that rounding broke the factorisation
            return 1e12, np.zeros(len(logs))
        away = (logs - centre) / spread
        return value + away @ away / 2, np.bincount(parts, gradient[owners]) + away / spread

    logs = minimize(
        objective,
        np.log([(start or {}).get(factor.name, factor.centre) for factor in factors]),
        jac=True,
        method="L-BFGS-B",
        bounds=[(each - _FURTHEST, each + _FURTHEST / 2) for each in centre],
        options={"maxiter": steps, "ftol": 1e-5},
    ).x
    return values(logs), dict(zip((factor.name for factor in factors), np.exp(logs).tolist()))


class FixedGains:
    """Labels as a linear function of features plus independent noise. Its cost does not grow
    with the labels. Its values are each feature's prior variance, and then the noise's."""

    def __init__(self, features: Matrix, labels: Vector) -> None:
        self._gram, self._cross = features.T @ features, features.T @ labels
        self._energy, self._count = labels @ labels, len(labels)

    def cost(self, values: Vector) -> tuple[float, Vector]:
        value, factor, whitened, misfit = self._solve(values)
        weights = solve_triangular(factor, whitened, lower=True, trans="T", check_finite=False)
        determined = 1 - np.diag(lapack.dpotri(factor, lower=True)[0])
        noise = self._count - determined.sum() - misfit + weights @ weights
        noise *= values[-1] / (values[-1] + JITTER)
        return value, np.append(determined - weights**2, noise) / 2

    def value(self, values: Vector) -> float:
        return self._solve(values)[0]

    def _solve(self, values: Vector) -> tuple[float, Matrix, Vector, float]:
        spreads, noise = np.sqrt(values[:-1]), values[-1] + JITTER
        information = self._gram * np.outer(spreads, spreads / noise) + np.eye(len(spreads))
        factor = cholesky(information, lower=True, check_finite=False)
        right = spreads * self._cross / noise
        whitened = solve_triangular(factor, right, lower=True, check_finite=False)
        misfit = self._energy / noise - whitened @ whitened
        value = (misfit + self._count * np.log(noise)) / 2 + np.log(np.diag(factor)).sum()
        return float(value), factor, whitened, float(misfit)


def needed(
    value: Callable[[Vector], float],
    values: Vector,
    groups: Mapping[int, Indices],
    margins: Mapping[int, float],
) -> list[int]:
    """The groups of features that each add their margin to the log evidence.

    They are dropped one by one from the weakest, so that of two tags that say the same, one stays.
    One with a slight effect must add more: it is the likeliest to be chance, and the least loss.
    """
    values, kept = values.copy(), []
    slight = _SLIGHT * sum(values[each].sum() for each in groups.values())
    best = value(values)
    for name in sorted(groups, key=lambda name: values[groups[name]].sum()):
        without = values.copy()
        without[groups[name]] = 0
        required = margins[name] * (_SLIGHT_MARGIN if values[groups[name]].sum() < slight else 1)
        if (cost := value(without)) < best + required:
            values, best = without, cost
        else:
            kept.append(name)
    return sorted(kept)
