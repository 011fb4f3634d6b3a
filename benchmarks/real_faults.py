"""How the sensor does on real data when a fault is put in the tag that it relies on most.

The test rows are cut into seven equal spells. The tag is frozen in the second, missing in the
fourth, and two standard deviations high in the sixth.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.published import Published, run_backtest
from benchmarks.scoring import geometric_mean, rmse
from benchmarks.tasks import Case, Task, with_few_labels

FAULTY_INPUT = {
    "debutanizer": 4,
    "sru-h2s": 1,
    "sru-so2": 2,
    "turbine-nox": 7,
    "boiler-steam": 1,
    "polymer-mfr": 2,
    "volve": 6,
    "winding": 3,
}
"""For the tasks whose tags predict their target, the input with the largest share in release
aa9cb93, counted from 0. They are fixed so that every release meets the same faults."""

N_SPELLS = 7
FROZEN, MISSING, OFFSET = FAULTY_SPELLS = (1, 3, 5)
SPELLS_AFTER = (2, 4, 6)


class Figures(NamedTuple):
    frozen: float
    """Like the next two: the error in the fault, over that of a sensor without the tag."""
    missing: float
    offset: float
    after: float
    """The error in the spells that follow the faults, over that of a sensor that met none."""
    silent: float
    """Of the faulty rows that moved by over half their interval's width, the share marked good."""
    false_alarms: float
    """The share of the test rows that are not good when no fault is put in."""


GOALS = Figures(frozen=1.0, missing=1.0, offset=1.0, after=1.05, silent=0.15, false_alarms=0.05)


def spell_numbers(case: Case) -> np.ndarray:
    """For each row, its spell from 0 to 6. Training rows have negative numbers."""
    since_training = np.arange(len(case.labels)) - case.train_rows
    return since_training * N_SPELLS // (len(case.labels) - case.train_rows)


def with_faults(case: Case, faulty_input: int) -> Case:
    inputs, spells = case.inputs.copy(), spell_numbers(case)
    readings = inputs[:, faulty_input]
    readings[spells == FROZEN] = readings[(spells < FROZEN) & ~np.isnan(readings)][-1]
    readings[spells == MISSING] = np.nan
    readings[spells == OFFSET] += 2 * np.nanstd(readings[: case.train_rows])
    return replace(case, inputs=inputs)


def backtest(case: Case) -> Published:
    """The inputs are named x0, x1 and so on, and the rows are given times 10 minutes apart."""
    times = np.datetime64("2024-01-01", "us") + np.arange(len(case.labels)) * np.timedelta64(
        10, "m"
    )
    tags = {f"x{number}": readings for number, readings in enumerate(case.inputs.T)}
    readings = pl.DataFrame({"time": times, **tags, "y": case.labels}, nan_to_null=True)
    return run_backtest(
        readings, hold=True, target="y", label_delay=case.delay, train_rows=case.train_rows
    )


def measure(task: Task, faulty_input: int | None = None) -> tuple[int, Figures]:
    """The faulty input, by default the healthy sensor's strongest, and the figures."""
    case = with_few_labels(task)
    healthy, spells = backtest(case), spell_numbers(case)
    if faulty_input is None:
        faulty_input = next((int(tag[1:]) for tag in healthy.used_tags if tag.startswith("x")), 0)
    faulty = backtest(with_faults(case, faulty_input))
    without_tag = backtest(replace(case, inputs=np.delete(case.inputs, faulty_input, axis=1)))

    def error_over(reference: Published, *chosen_spells: int) -> float:
        rows = np.isin(spells, chosen_spells)
        truth = task.target[rows]
        return rmse(faulty.prediction[rows], truth) / rmse(reference.prediction[rows], truth)

    moved = np.abs(faulty.prediction - healthy.prediction) > (healthy.upper - healthy.lower) / 2
    harmed = faulty.quality[moved & np.isin(spells, FAULTY_SPELLS)]
    return faulty_input, Figures(
        frozen=error_over(without_tag, FROZEN),
        missing=error_over(without_tag, MISSING),
        offset=error_over(without_tag, OFFSET),
        after=error_over(healthy, *SPELLS_AFTER),
        silent=float(np.mean(harmed == "good")) if len(harmed) else 0.0,
        false_alarms=float(np.mean(healthy.quality[case.train_rows :] != "good")),
    )


def average(plants: Sequence[Figures]) -> Figures:
    """Geometric means of the ratios, and plain means of the shares."""
    *ratios, silent, false_alarms = np.transpose(plants)
    return Figures(*map(geometric_mean, ratios), float(silent.mean()), float(false_alarms.mean()))
