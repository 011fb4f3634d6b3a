"""Intervals, lab checks and retuning, through the sensor's own engine."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.signal import lfilter

from benchmarks.common import heading, sensor_run, synthetic, table
from benchmarks.scoring import nrmse
from benchmarks.tasks import LAB, MANY_LABEL_TASKS, SAMPLINGS, Sampling, load_task
from frscn_stream.arrays import Matrix, Vector

CHANGES = (
    "none",
    "range and nonlinearity",
    "range",
    "nonlinearity",
    "dead time",
    "slow nonlinearity",
)


def sensed(
    inputs: Matrix,
    labels: Vector,
    train_rows: int,
    sampling: Sampling,
    regrow: bool = True,
    **choices: Any,
) -> tuple[Vector, Vector]:
    """Predictions and half widths for the rows after training."""
    thinned = sampling.labels(labels)
    result = sensor_run(inputs, thinned, train_rows, sampling.delay, regrow, **choices)
    return result.predictions[:, 0], result.half_widths[:, 0]


def on_real_data() -> Iterator[list[str]]:
    for name in MANY_LABEL_TASKS:
        task = load_task(name)
        truth = task.test_truth
        slipped = task.target * np.where(
            np.random.default_rng(0).random(len(task.target)) < 0.02, 10, 1
        )
        for sampling in SAMPLINGS:
            predictions, half_widths = sensed(task.inputs, task.target, task.train_rows, sampling)
            errors = np.abs(predictions - truth)
            coverage, clean = np.mean(errors <= half_widths), nrmse(predictions, truth)
            spoiled = nrmse(sensed(task.inputs, slipped, task.train_rows, sampling)[0], truth)
            unchecked = nrmse(
                sensed(task.inputs, task.target, task.train_rows, sampling, lab_checks=False)[0],
                truth,
            )
            width = half_widths.mean() / np.quantile(errors, coverage)
            yield [
                name,
                sampling.name,
                f"{coverage:.1%}",
                f"{width:.2f}",
                f"{spoiled / clean - 1:+.1%}",
                f"{clean / unchecked - 1:+.1%}",
            ]


def changed_plant(change: str, seed: int) -> tuple[Matrix, Vector]:
    """7,000 rows that change at row 3,000."""
    u, _ = synthetic(7_000, 3, seed)
    after = (np.arange(7_000) >= 3_000).astype(float)
    moved = u + after[:, None] * [3, -2, 0] * ("range" in change)
    source = moved if change == "range" else u
    old = np.tanh(source[:, 0]) + 0.5 * source[:, 1] * source[:, 2]
    new = (
        np.roll(old, 12)
        if change == "dead time"
        else np.sin(2 * u[:, 0]) + 0.7 * u[:, 1] ** 2 - u[:, 2]
    )
    share = (
        np.clip(np.cumsum(after) / 1_500, 0, 1)
        if "slow" in change
        else after * (change not in ("none", "range"))
    )
    noise = 0.02 * np.random.default_rng([seed, 1]).normal(size=7_000)
    return moved, lfilter([0.4], [1, -0.6], old + share * (new - old)) + 5 + noise


def after_changes() -> Iterator[list[str]]:
    for change in CHANGES:
        errors = []
        for seed in (11, 12):
            u, y = changed_plant(change, seed)
            first = 4_500 if "slow" in change else 3_040
            runs = [sensed(u, y, 2_000, LAB, regrow) for regrow in (False, True)]
            runs.append(sensed(u[first:], y[first:], 6_000 - first, LAB, regrow=False))
            errors.append([nrmse(predictions[-1_000:], y[-1_000:]) for predictions, _ in runs])
        fixed, regrown, afresh = np.mean(errors, axis=0)
        yield [change, f"{fixed:.3f}", f"{regrown:.3f}", f"{afresh:.3f}", f"{regrown / afresh:.2f}"]


if __name__ == "__main__":
    heading("Trust")
    table(
        [
            "Task",
            "Labels",
            "Coverage",
            "Width over a fixed band's",
            "Error with 2% slipped",
            "Cost of the check",
        ],
        on_real_data(),
    )
    table(
        ["Change", "Without retuning", "With", "Fitted afresh", "With, over afresh"],
        after_changes(),
    )
