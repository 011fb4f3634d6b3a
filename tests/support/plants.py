"""Small simulated plants with known gains, as polars frames with a row every ten minutes."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.signal import lfilter

from frscn_stream.arrays import Vector

STEP = timedelta(minutes=10)
TANK_GAINS = {"heat": 0.4, "feed": -0.05}
GRADE_LEVELS, HEAT_GAINS = {"A": 4.0, "60E1": 8.0, "600": 6.0}, {"A": 0.8, "60E1": -0.6, "600": 0.2}


class Plant(NamedTuple):
    table: pl.DataFrame
    truth: Vector


def wander(rng: np.random.Generator, rows: int, memory: float) -> Vector:
    pole = np.exp(-1 / memory)
    return lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=rows), zi=[rng.normal()])[0]


def lagged(signal: Vector, memory: float, dead_time: int = 0) -> Vector:
    pole, delayed = np.exp(-1 / memory), signal[np.maximum(np.arange(len(signal)) - dead_time, 0)]
    return lfilter([1 - pole], [1, -pole], delayed - signal[0]) + signal[0]


def plant(tags: dict[str, object], truth: Vector, labels: Vector, sampled: object) -> Plant:
    times = [datetime(2025, 1, 1) + STEP * row for row in range(len(truth))]
    lab = pl.Series("lab", np.where(sampled, labels, np.nan), nan_to_null=True)
    return Plant(pl.DataFrame({"time": times, **tags}).with_columns(lab), truth)


def tank(rows: int = 2400, seed: int = 0, every: int = 12) -> Plant:
    """Linear, with `TANK_GAINS`. The heat acts an hour late, and a slow drift is not measured."""
    rng = np.random.default_rng(seed)
    heat, feed = 80 + 2 * wander(rng, rows, 15), 50 + 10 * wander(rng, rows, 25)
    truth = 5 + TANK_GAINS["heat"] * lagged(heat - 80, 3, 6)
    truth += TANK_GAINS["feed"] * lagged(feed - 50, 4, 2) + 0.1 * wander(rng, rows, 200)
    labels = truth + 0.05 * rng.normal(size=rows)
    return plant({"heat": heat, "feed": feed}, truth, labels, np.arange(rows) % every == 0)


def reactor(rows: int = 3000, seed: int = 0) -> Plant:
    """Three grades with `GRADE_LEVELS` and `HEAT_GAINS`, and a feed whose gain is always 0.05."""
    rng = np.random.default_rng(seed)
    grade = np.array([*GRADE_LEVELS])[np.arange(rows) // 150 % 3]
    heat, feed = 80 + wander(rng, rows, 10), 50 + 10 * wander(rng, rows, 15)
    level, gain = (np.array([each[name] for name in grade]) for each in (GRADE_LEVELS, HEAT_GAINS))
    truth = lagged(level + gain * (heat - 80) + 0.05 * (feed - 50), 3, 1)
    labels = truth + 0.08 * rng.normal(size=rows)
    tags = {"product": grade, "heat": heat, "feed": feed}
    return plant(tags, truth, labels, np.arange(rows) % 8 == 0)


def fermenter(batches: int = 50, ages: tuple[int, ...] = (4, 15, 27, 38, 49)) -> Plant:
    """Batches of 50 rows, with assays at `ages`. Each row adds a tenth of its feed."""
    rng, rows = np.random.default_rng(0), 50 * batches
    feed = 5 + np.repeat(rng.normal(size=batches), 50) + 0.5 * wander(rng, rows, 5)
    truth = 0.1 * feed.reshape(-1, 50).cumsum(axis=1).ravel()
    tags = {"lot": [f"L{row // 50}" for row in range(rows)], "feed": feed}
    labels = truth + 0.1 * rng.normal(size=rows)
    return plant(tags, truth, labels, np.isin(np.arange(rows) % 50, ages))


def controlled(rows: int = 2400, seed: int = 0, by_lab: bool = False) -> Plant:
    """The steam has a gain of 1, and is moved to hold the target against upsets that no tag shows:
    at each row from an analyser, or `by_lab` an hour after each sample."""
    rng = np.random.default_rng(seed)
    feed, upset, noise = wander(rng, rows, 25), wander(rng, rows, 40), 0.05 * rng.normal(size=rows)
    load = 0.5 * lagged(feed, 4) + upset
    steam, truth, effect = np.zeros(rows), np.zeros(rows), 0.0
    for row in range(8, rows):
        effect += 0.3 * (steam[row - 2] - effect)
        truth[row] = effect + load[row]
        if by_lab:
            move = 0.8 * (truth[row - 6] + noise[row - 6]) * (row % 12 == 6)
        else:
            move = 0.15 * (truth[row] + 0.05 * rng.normal())
        steam[row] = steam[row - 1] - move
    tags = {"steam": 20 + steam + 0.03 * rng.normal(size=rows), "feed": 50 + feed}
    return plant(tags, 5 + truth, 5 + truth + noise, np.arange(rows) % 12 == 0)
