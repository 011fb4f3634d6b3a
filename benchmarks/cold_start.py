"""`FRSCNRegressor()` with no arguments beside River's own regressors, each behind a scaler.

Ours feeds labels back by itself. So each peer is run twice, to predict the label and to predict its
change from the last one, and its better result counts.
"""

import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from river import datasets, forest, linear_model, neighbors, preprocessing, rules, tree

from benchmarks.common import heading, table
from benchmarks.scoring import geometric_mean, nrmse
from benchmarks.tasks import MANY_LABEL_TASKS, load_task
from frscn_stream import FRSCNRegressor

WARM_UP = 30
MOST_ROWS = 3_000
PEERS: dict[str, Callable[[], Any]] = {
    "Linear": linear_model.LinearRegression,
    "Bayesian linear": linear_model.BayesianLinearRegression,
    "Passive-aggressive": linear_model.PARegressor,
    "Nearest neighbours": neighbors.KNNRegressor,
    "Adaptive tree": lambda: tree.HoeffdingAdaptiveTreeRegressor(seed=0),
    "Adaptive forest": lambda: forest.ARFRegressor(seed=0),
    "AMRules": rules.AMRules,
}
Stream = list[tuple[dict[Any, float], float]]


def streams() -> dict[str, Stream]:
    """Every model gets the numeric features. A date becomes its month and its hour."""

    def numeric(x: dict[Any, Any]) -> dict[Any, float]:
        dates = [value for value in x.values() if hasattr(value, "month")]
        parts = {part: getattr(each, part) for each in dates for part in ("month", "hour")}
        return {name: each for name, each in x.items() if isinstance(each, int | float)} | parts

    tasks = {name: load_task(name) for name in MANY_LABEL_TASKS}
    found = {
        name: [(dict(enumerate(x)), y) for x, y in zip(task.inputs.tolist(), task.target.tolist())]
        for name, task in tasks.items()
    }
    for name in ("AirlinePassengers", "ChickWeights", "TrumpApproval", "WaterFlow"):
        found[name] = [(numeric(x), y) for x, y in getattr(datasets, name)()]
    return {name: rows[:MOST_ROWS] for name, rows in found.items()}


def ratios(rows: Stream) -> list[float]:
    """Each model's error after the warm-up over that of repeating the last label."""
    warnings.simplefilter("ignore")
    labels = np.array([y for _, y in rows])
    changes = np.diff(labels, prepend=labels[0])

    def error(model: Any, targets: np.ndarray) -> float:
        predictions = []
        for (x, _), y in zip(rows, targets.tolist()):
            predictions.append(model.predict_one(x))
            model.learn_one(x, y)
        return nrmse((predictions + labels - targets)[WARM_UP:], labels[WARM_UP:])

    errors = [error(FRSCNRegressor(), labels)]
    for make in PEERS.values():
        scaled = [preprocessing.StandardScaler() | make() for _ in range(2)]
        on_changes = preprocessing.TargetStandardScaler(scaled[1])
        errors.append(np.fmin(error(scaled[0], labels), error(on_changes, changes)))
    return list(np.divide(errors, nrmse(labels[WARM_UP - 1 : -1], labels[WARM_UP:])))


if __name__ == "__main__":
    heading("Cold start: error over the last label's", "river")
    with ProcessPoolExecutor() as pool:
        found = dict(zip(data := streams(), pool.map(ratios, data.values())))
    found["Geometric mean"] = [*map(geometric_mean, np.transpose([*found.values()]))]
    lines = ([name, *(f"{each:.3g}" for each in row)] for name, row in found.items())
    table(["Data", "Ours", *PEERS], lines)
