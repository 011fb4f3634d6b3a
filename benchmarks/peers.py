"""River's regressors and ReservoirPy on the tasks with many labels.

Each peer gets what ARX gets: scaled inputs, the last known label, and lags of both. Its setting is
chosen on the last 30% of the training rows, and it then learns from every label, as late as ours.
"""

import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from reservoirpy.nodes import RLS, Reservoir
from river import forest, linear_model, optim, preprocessing, tree
from threadpoolctl import threadpool_limits

from benchmarks.arx import adaptive_arx, lagged, scaled
from benchmarks.common import heading, table
from benchmarks.scoring import geometric_mean, nrmse
from benchmarks.tasks import MANY_LABEL_TASKS, SAMPLINGS, Sampling, Task, load_task
from frscn_stream import FRSCNRegressor, tune
from frscn_stream.arrays import Matrix, Vector


class EchoState:
    """ReservoirPy's 250 nodes and RLS, whose readout also sees the inputs."""

    def __init__(self, leak: float, forgetting: float) -> None:
        self._reservoir = Reservoir(250, lr=leak, sr=0.9, input_scaling=0.5, seed=0)
        self._readout = RLS(alpha=0.01, forgetting=forgetting, output_dim=1)

    def predict_one(self, x: dict[Any, Any]) -> float:
        inputs = np.fromiter(x.values(), float)
        x["state"] = np.r_[self._reservoir.step(inputs), inputs]
        return float(self._readout.step(x["state"])[0])

    def learn_one(self, x: dict[Any, Any], y: float) -> None:
        self._readout.partial_fit(x["state"][None], np.array([[y]]))


def linear(rate: float) -> Any:
    """Scaled as it goes, since SGD diverges when a fault takes inputs far out of range."""
    return preprocessing.StandardScaler() | linear_model.LinearRegression(optim.SGD(rate))


PEERS: dict[str, list[Callable[[], Any]]] = {
    "River linear": [partial(linear, rate) for rate in (0.0003, 0.001, 0.003, 0.01)],
    "River Bayesian linear": [
        partial(linear_model.BayesianLinearRegression, beta=beta) for beta in (1, 100, 1e4)
    ],
    "River Hoeffding adaptive tree": [
        partial(
            tree.HoeffdingAdaptiveTreeRegressor,
            leaf_model=linear_model.LinearRegression(optim.SGD(0.03)),
            seed=0,
        )
    ],
    "River adaptive forest": [partial(forest.ARFRegressor, seed=0)],
    "ReservoirPy, RLS": [partial(EchoState, leak, 1.0) for leak in (0.3, 1.0)],
}
# The trees are too slow for a wider search, and take the lags that did best for the linear model.
LAG_SETS = ([0], [0, 1, 2, 3])


def stream(model: Any, design: Matrix, target: Vector, sampling: Sampling) -> Vector:
    rows, predictions = [dict(enumerate(row)) for row in design.tolist()], []
    for n, x in enumerate(rows):
        predictions.append(model.predict_one(x))
        if (due := n + 1 - sampling.delay) >= 0 and due % sampling.every == 0:
            model.learn_one(rows[due], float(target[due]))
    return np.array(predictions)


def compete(task: Task, sampling: Sampling) -> dict[str, tuple[float, float]]:
    """For each model, its NRMSE over ARX's, and its microseconds for a row."""
    threadpool_limits(1)
    train, rows = task.train_rows, np.arange(len(task.target))
    target = scaled(task.target, train)
    signals = np.c_[scaled(task.inputs, train), sampling.last_label(target)]
    designs = [lagged(signals, lags) for lags in LAG_SETS]
    scored = rows[(rows >= 0.7 * train) & (rows < train) & (rows % sampling.every == 0)]
    arx = nrmse(adaptive_arx(task, sampling), task.target[train:])

    def validation_error(choice: tuple[Callable[[], Any], Matrix]) -> float:
        with np.errstate(all="ignore"):
            error = nrmse(
                stream(choice[0](), choice[1][:train], target, sampling)[scored], target[scored]
            )
        return np.nan_to_num(error, nan=np.inf)

    outcomes, linear_design = {}, designs[0]
    for name, makers in PEERS.items():
        choices = [(make, design) for make in makers for design in designs]
        make, design = (
            min(choices, key=validation_error) if makers[1:] else (makers[0], linear_design)
        )
        linear_design = design if name == "River linear" else linear_design
        started = time.perf_counter()
        predictions = stream(make(), design, target, sampling)[train:]
        outcomes[name] = (
            nrmse(predictions, target[train:]) / arx,
            (time.perf_counter() - started) / len(rows) * 1e6,
        )

    labels = sampling.labels(task.target)
    ours, predictions = (
        FRSCNRegressor(tune(task.inputs[:train], labels[:train], label_delay=sampling.delay)),
        [],
    )
    started = time.perf_counter()
    for n in rows[train:].tolist():
        predictions.append(ours.predict_one(dict(enumerate(task.inputs[n].tolist())), t=n))
        if (due := n + 1 - sampling.delay) >= train:
            ours.learn_one({}, labels[due], t=due)
    cost = (time.perf_counter() - started) / len(predictions) * 1e6
    return {
        "F-RSCN, tuned": (nrmse(np.array(predictions), task.target[train:]) / arx, cost),
        **outcomes,
    }


if __name__ == "__main__":
    heading(
        "Peers: error over adaptive ARX's on the 12 cases with many labels", "river", "reservoirpy"
    )
    cases = [
        (task, sampling) for task in map(load_task, MANY_LABEL_TASKS) for sampling in SAMPLINGS
    ]
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(compete, *zip(*cases)))
    summary = []
    for name in found[0]:
        ratios, costs = np.array([each[name] for each in found]).T
        wins = sum(each[name][0] < each["F-RSCN, tuned"][0] for each in found)
        summary.append(
            [
                name,
                f"{geometric_mean(ratios):.2f}",
                f"{np.median(ratios):.2f}",
                f"{ratios.max():.3g}",
                wins,
                f"{np.median(costs):.0f} µs",
            ]
        )
    table(
        [
            "Model",
            "Geometric mean",
            "Median",
            "Worst",
            "Cases where it beats ours",
            "Median time for a row",
        ],
        summary,
    )
