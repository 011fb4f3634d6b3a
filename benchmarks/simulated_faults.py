"""How the sensor does when the simulated column's instruments fail, or the column stops."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks import faulty_column as column
from benchmarks.faulty_column import DAY, Fault, Plant, simulate_column
from benchmarks.published import Published, run_backtest
from benchmarks.scoring import rmse

TRAINING_DAYS = 50
FAULTY_WEEK = (60, 67)


class Figure(NamedTuple):
    name: str
    value: float
    goal: float
    """The most that the value should be."""


def backtest(plant: Plant, until_day: int | None = None) -> Published:
    readings = plant.readings()
    return run_backtest(
        readings if until_day is None else readings.head(until_day * DAY),
        target=column.TARGET,
        label_delay=column.LAB_DELAY,
        train_rows=TRAINING_DAYS * DAY,
    )


class Outcome:
    """What was published, against the truth. Each figure is for the rows between two days."""

    def __init__(self, plant: Plant, published: Published) -> None:
        self._plant, self._published = plant, published
        self._deviation = float(np.nanstd(plant.truth, ddof=1))

    def error(self, *days: float) -> float:
        """RMSE over the target's standard deviation in the whole run."""
        rows = self._plant.during(*days)
        return rmse(self._published.prediction[rows], self._plant.truth[rows]) / self._deviation

    def silent(self, *days: float) -> float:
        """The share marked good with the truth outside the interval and half a deviation away."""
        published, truth = self._published, self._plant.truth
        outside = (truth < published.lower) | (published.upper < truth)
        far = np.abs(published.prediction - truth) > 0.5 * self._deviation
        return self._share((published.quality == "good") & outside & far, days)

    def marked(self, quality: str, *days: float) -> float:
        return self._share(self._published.quality == quality, days)

    def not_marked(self, quality: str, *days: float) -> float:
        return self._share(self._published.quality != quality, days)

    def not_naming(self, tag: str, *days: float) -> float:
        return self._share(np.array([tag not in each for each in self._published.reasons]), days)

    def _share(self, counted: np.ndarray, days: tuple[float, ...]) -> float:
        return float(counted[self._plant.during(*days)].mean())


def healthy(seed: int) -> list[Figure]:
    plant = simulate_column(seed)
    outcome = Outcome(plant, backtest(plant))
    return [
        Figure("error", outcome.error(50, 80), 0.10),
        Figure("not good", outcome.not_marked("good", 50, 80), 0.01),
    ]


def faulty_temperature(seed: int, *, fault: Fault, error_goal: float = 0.12) -> list[Figure]:
    """The fault is put in the temperature that has the largest share in the healthy sensor."""
    plant = simulate_column(seed)
    used_tags = backtest(plant, until_day=TRAINING_DAYS + 1).used_tags
    tag = next(each for each in used_tags if each.startswith("TI"))
    plant = plant.with_fault(tag, fault, days=FAULTY_WEEK)
    outcome = Outcome(plant, backtest(plant))
    return [
        Figure("error", outcome.error(*FAULTY_WEEK), error_goal),
        Figure("silent", outcome.silent(*FAULTY_WEEK), 0.02),
        Figure("bad", outcome.marked("bad", *FAULTY_WEEK), 0.02),
        # A drift is too small to find at first, so only the last three days count.
        Figure("tag not named", outcome.not_naming(tag, 64, 67), 0.10),
        Figure("error after", outcome.error(67, 72), 0.12),
    ]


def stuck_analyser(seed: int) -> list[Figure]:
    """No other tag can stand in for the analyser, which is flat between its results by nature."""
    stuck = (70, 73)
    plant = simulate_column(seed).with_analyser(seed + 7)
    plant = plant.with_fault(column.ANALYSER, column.frozen, days=stuck)
    outcome = Outcome(plant, backtest(plant))
    return [
        Figure("silent", outcome.silent(*stuck), 0.03),
        Figure("tag not named", outcome.not_naming(column.ANALYSER, *stuck), 0.10),
        Figure("not good before", outcome.not_marked("good", 50, 70), 0.01),
    ]


def stop_in_training(seed: int) -> list[Figure]:
    """After training on a stop, the sensor meets a flow meter at zero, and then a second stop."""
    plant = simulate_column(seed).with_stop(days=(20, 25)).with_stop(days=(72, 75))
    plant = plant.with_fault("FI101", column.at_zero, days=FAULTY_WEEK)
    published = backtest(plant)
    outcome = Outcome(plant, published)
    return [
        Figure("error", outcome.error(50, 60), 0.10),
        Figure("idle tags used", sum(tag in column.IDLE_TAGS for tag in published.used_tags), 0),
        Figure("meter not named", outcome.not_naming("FI101", *FAULTY_WEEK), 0.05),
        Figure("stop not bad", outcome.not_marked("bad", 72.5, 75), 0.02),
    ]


SITUATIONS: dict[str, Callable[[int], list[Figure]]] = {
    "healthy": healthy,
    "frozen": partial(faulty_temperature, fault=column.frozen),
    "dead": partial(faulty_temperature, fault=column.dead),
    "offset": partial(faulty_temperature, fault=column.offset),
    "drifting": partial(faulty_temperature, fault=column.drifting, error_goal=0.15),
    "noisy": partial(faulty_temperature, fault=column.noisy),
    "stuck-analyser": stuck_analyser,
    "stop-in-training": stop_in_training,
}
"""Each takes a seed."""
