"""A simulated distillation column whose true value is known, and the faults that can be put in it.

Rows are 10 minutes apart. Each `with_` method returns a new plant, so faults can be chained.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from benchmarks.signals import RandomSignals, response

DAY = 144
TARGET = "lab"
LAB_DELAY = "3h"
ANALYSER = "AI110"
IDLE_TAGS = tuple(f"XI90{number}" for number in range(6))
"""They move, and have nothing to do with the target."""

_START, _STEP = np.datetime64("2025-01-01", "us"), np.timedelta64(10, "m")
_LAB_ROWS = slice(36, None, 48)
_FLOWS = ("FI101", "FI102", "FI103")
_WHEN_COLD = {"PI104": 1.0, "TI106A": 20.0, "TI106B": 20.0, "TI108": 20.0}

Fault = Callable[[np.ndarray], np.ndarray]
"""From what a healthy instrument would read over a spell, to what the faulty one reads."""


def frozen(readings: np.ndarray) -> np.ndarray:
    return np.full_like(readings, readings[0])


def dead(readings: np.ndarray) -> np.ndarray:
    return np.full_like(readings, np.nan)


def offset(readings: np.ndarray, size: float = 2.0) -> np.ndarray:
    return readings + size


def drifting(readings: np.ndarray, size: float = 3.0) -> np.ndarray:
    """The error grows evenly from nothing to `size`."""
    return readings + np.linspace(0, size, len(readings))


def noisy(readings: np.ndarray, size: float = 2.0) -> np.ndarray:
    return readings + np.random.default_rng(0).normal(scale=size, size=len(readings))


def at_zero(readings: np.ndarray) -> np.ndarray:
    return np.zeros_like(readings)


@dataclass(frozen=True)
class Plant:
    """Every array has a value for each row, with NaN for none."""

    tags: dict[str, np.ndarray]
    labels: np.ndarray
    truth: np.ndarray

    def readings(self) -> pl.DataFrame:
        """What the historian would export: the times, the tags and the lab results."""
        times = _START + _STEP * np.arange(len(self.truth))
        return pl.DataFrame({"time": times, **self.tags, TARGET: self.labels}, nan_to_null=True)

    def during(self, from_day: float, until_day: float) -> np.ndarray:
        """True for the rows in that period."""
        rows = np.arange(len(self.truth))
        return (from_day * DAY <= rows) & (rows < until_day * DAY)

    def with_fault(self, tag: str, fault: Fault, *, days: tuple[float, float]) -> Self:
        readings, spell = self.tags[tag].copy(), self.during(*days)
        readings[spell] = fault(readings[spell])
        return replace(self, tags=self.tags | {tag: readings})

    def with_stop(self, *, days: tuple[float, float]) -> Self:
        """Flows cease, the column cools, and no tag flags the stop.

        There is no product, and so no label or true value, until half a day after the restart.
        """
        running, tags = np.where(self.during(*days), 0.0, 1.0), dict(self.tags)
        meter_noise = np.random.default_rng(0).normal(scale=0.05, size=(len(running), len(_FLOWS)))
        for tag, noise in zip(_FLOWS, meter_noise.T):
            tags[tag] = running * tags[tag] + noise
        warmth = response(running, time_constant=8)
        for tag, cold in _WHEN_COLD.items():
            tags[tag] = cold + warmth * (tags[tag] - cold)
        no_product = self.during(days[0], days[1] + 0.5)
        labels, truth = (np.where(no_product, np.nan, each) for each in (self.labels, self.truth))
        return replace(self, tags=tags, labels=labels, truth=truth)

    def with_analyser(self, seed: int) -> Self:
        """The target gains a disturbance that only the new tag `ANALYSER` sees.

        The analyser reads 0.3 high. It samples each half hour, and reports half an hour later.
        """
        random = RandomSignals(seed, len(self.truth))
        disturbance = 0.25 * random.slow(100)
        truth, rows = self.truth + disturbance, np.arange(len(self.truth))
        results = truth + 0.3 + random.noise(0.04)
        tags = self.tags | {ANALYSER: results[np.maximum(rows - rows % 3 - 3, 0)]}
        return replace(self, tags=tags, labels=self.labels + disturbance, truth=truth)


def simulate_column(seed: int, days: int = 80) -> Plant:
    """Three flows, a pressure, three temperatures, six idle tags, and a lab result each 8 hours.

    TI106A and TI106B measure the same tray, and TI108 one near it.
    """
    # A seed's plant, and so every figure, depends on the order of these draws.
    random = RandomSignals(seed, days * DAY)
    feed = 0.8 * random.steps(150) + 0.6 * random.slow(40)
    reflux = random.steps(90)
    steam = 0.6 * feed + 0.8 * random.steps(70)
    pressure = random.slow(80)
    unmeasured = random.slow(60)
    separation = (
        1.2 * response(steam, time_constant=4)
        - 0.9 * response(reflux, time_constant=5)
        - 0.7 * response(feed, time_constant=4)
        - 1.2 * unmeasured
    )
    from_separation = -0.11 * response(separation, time_constant=6, dead_time=3)
    from_feed = 0.08 * response(feed, time_constant=9, dead_time=6)
    truth = 3 * np.exp(from_separation + from_feed) + 0.06 * random.slow(1500)

    tray = separation + 0.8 * pressure
    nearby_tray = 0.7 * response(separation, time_constant=2) + 0.8 * pressure
    tags = {
        "FI101": 100 + 8 * feed + random.noise(0.8),
        "FI102": 60 + 4 * reflux + random.noise(0.4),
        "FI103": 20 + 1.5 * steam + random.noise(0.15),
        "PI104": 9.5 + 0.2 * pressure + random.noise(0.01),
        "TI106A": 80 + tray + random.noise(0.1),
        "TI106B": 80.4 + tray + random.noise(0.1),
        "TI108": 88 + nearby_tray + 0.3 * random.slow(30) + random.noise(0.1),
    }
    for number, tag in enumerate(IDLE_TAGS, start=1):
        tags[tag] = 50 + 5 * random.slow(30 * number) + random.noise(0.3)
    labels = np.full_like(truth, np.nan)
    labels[_LAB_ROWS] = (truth + random.noise(0.06))[_LAB_ROWS]
    return Plant(tags, labels, truth)
