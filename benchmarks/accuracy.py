"""The public tasks against their rivals: by default, with the projection update, and linear."""

from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from benchmarks.arx import adaptive_arx
from benchmarks.common import heading, sensor_run, table
from benchmarks.lab_rivals import LABELS_ALONE, rival_errors
from benchmarks.scoring import geometric_mean, nrmse
from benchmarks.tasks import (
    FEW_LABEL_TASKS,
    MANY_LABEL_TASKS,
    SAMPLINGS,
    Case,
    Sampling,
    Task,
    load_task,
    with_few_labels,
    with_unrelated_tags,
)

VARIANTS: dict[str, dict[str, Any]] = {
    "Default": {},
    "`--update projection`": {"update": "projection"},
    "`--nodes 0`": {"max_nodes": 0},
}


def with_lab_rivals(task: Task, crowded: bool) -> list[float]:
    case = with_few_labels(task)
    if crowded:
        case = with_unrelated_tags(case)
    errors = rival_errors(case, task.test_truth)
    labels_alone = min(errors[name] for name in LABELS_ALONE)
    return figures(case, task.test_truth, min(errors.values()), labels_alone)


def with_arx(task: Task, sampling: Sampling) -> list[float]:
    case = Case(task.inputs, sampling.labels(task.target), task.train_rows, sampling.delay)
    arx = nrmse(adaptive_arx(task, sampling), task.test_truth)
    last_label = nrmse(sampling.last_label(task.target)[task.train_rows :], task.test_truth)
    return figures(case, task.test_truth, arx, last_label)


def figures(case: Case, truth: np.ndarray, rival: float, labels_alone: float) -> list[float]:
    """Each variant's error over the rival's. Then the default's over that of the labels alone,
    and its intervals' coverage."""
    runs = [
        sensor_run(case.inputs, case.labels, case.train_rows, case.delay, **choices)
        for choices in VARIANTS.values()
    ]
    errors = [nrmse(each.predictions[:, 0], truth) for each in runs]
    return [*np.divide(errors, rival), errors[0] / labels_alone, covered(runs[0], truth)]


def covered(run: Any, truth: np.ndarray) -> float:
    """Of every known true value, whether or not the sensor was given it."""
    errors = np.abs(run.predictions[:, 0] - truth)
    return float(np.mean((errors <= run.half_widths[:, 0])[~np.isnan(errors)]))


def show(names: list[str], regimes: list[str], found: np.ndarray) -> None:
    """`found` is (tasks, regimes, figures)."""
    table(
        ["Task", *regimes],
        ([name, *(f"{each:.2f}" for each in row[:, 0])] for name, row in zip(names, found)),
    )
    lines = [
        [name, *(f"{geometric_mean(each):.3f}, {each.max():.2f}" for each in found.T[at])]
        for at, name in enumerate([*VARIANTS, "Default, over the labels alone"])
    ]
    shares = (f"{each.mean():.0%}, {each.min():.0%}" for each in found.T[-1])
    table(["Mean, worst", *regimes], [*lines, ["Coverage of the 90% interval", *shares]])


if __name__ == "__main__":
    heading("Accuracy: our error over the rival's")
    with ProcessPoolExecutor() as pool:
        for names, compare, regimes in (
            (FEW_LABEL_TASKS, with_lab_rivals, {"shift": False, "crowded": True}),
            (MANY_LABEL_TASKS, with_arx, {each.name: each for each in SAMPLINGS}),
        ):
            tasks = [load_task(name) for name in names]
            cases = [(task, regime) for task in tasks for regime in regimes.values()]
            found = np.array(list(pool.map(compare, *zip(*cases))))
            show(list(names), list(regimes), found.reshape(len(tasks), len(regimes), -1))
