"""Simulated plants that change grade, work in batches, or change throughput.

Rows are 10 minutes apart. The target is `lab`, and `truth` has its true value at every row.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.signals import RandomSignals, response

DAY = 144
TARGET, TRUTH = "lab", "truth"


class Recipe(NamedTuple):
    level: float
    gains: tuple[float, float, float]
    set_points: tuple[float, float, float]


RECIPES = {
    "film": Recipe(3.0, (0.9, 0.2, -0.3), (0, 0, 0)),
    "60E1": Recipe(9.0, (1.3, -0.5, -0.3), (1.5, 0, 0)),
    "pipe": Recipe(5.5, (0.3, 0.8, 0.4), (0, 0.7, 0)),
    "fibre": Recipe(12.0, (1.1, 0.1, -0.7), (1, 0.7, 0)),
}


def reactor(seed: int, campaigns: list[str], days_each: int = 4) -> pl.DataFrame:
    """A polymer reactor, in which each grade has its own level and gains, behind one lag."""
    grades = np.repeat(campaigns, days_each * DAY)
    random, recipes = RandomSignals(seed, len(grades)), [RECIPES[name] for name in grades]
    moves = np.column_stack([0.7 * (random.steps(60) + random.slow(30)) for _ in range(3)])
    made = [each.level + np.dot(each.gains, move) for each, move in zip(recipes, moves)]
    truth = response(np.array(made), time_constant=10, dead_time=3) + 0.08 * random.slow(1500)
    hydrogen, temperature, comonomer = (moves + [each.set_points for each in recipes]).T
    tags = {
        "grade": grades,
        "hydrogen": 0.3 + 0.03 * hydrogen + random.noise(0.002),
        "temperature": 85 + 1.5 * temperature + random.noise(0.1),
        "comonomer": 5 + 0.5 * comonomer + random.noise(0.04),
    }
    return _table(tags, truth, random, noise=0.12, every=24)


def fermenter(seed: int, batches: int) -> pl.DataFrame:
    """The product is the sum of what the cells have made. A batch lasts about two days and has four
    assays, the last at its end. Nothing is logged for the three hours between batches."""
    rng, tables, start = np.random.default_rng(seed), [], 0
    for number in range(batches):
        rows = int(rng.integers(220, 280))
        random, hours = RandomSignals(int(rng.integers(2**32)), rows), np.arange(rows) / 6
        feed = np.where(hours > 8, rng.normal(5, 0.8) + 0.6 * random.steps(50), 0.0)
        cells = rng.normal(1, 0.15) / (1 + np.exp((rng.normal(12, 2.5) - hours) / 3))
        making = cells * (0.3 + 0.14 * response(feed, time_constant=4))
        truth, lab = rng.normal(1, 0.02) * np.cumsum(making) / 6, np.full(rows, np.nan)
        sampled = rows * np.arange(1, 5) // 4 - 1 - np.append(rng.integers(0, 20, 3), 0)
        lab[sampled] = truth[sampled] + rng.normal(0, 0.3, 4)
        table = {
            "time": _times(start + np.arange(rows)),
            "batch": f"B{number:03d}",
            "feed": feed + random.noise(0.05),
            "off_gas": 3 * making + random.noise(0.05),
            "oxygen": 90 - 45 * cells + random.noise(1),
            "pH": 6.8 + random.noise(0.03),
        }
        tables.append(pl.DataFrame(table | {TARGET: lab, TRUTH: truth}, nan_to_null=True))
        start += rows + 18
    return pl.concat(tables)


def kiln(seed: int, days: int, half_rate: tuple[int, int]) -> pl.DataFrame:
    """Material takes two hours to pass through, and an hour to mix. At half rate, twice that."""
    random, day = RandomSignals(seed, days * DAY), np.arange(days * DAY) / DAY
    slow = (half_rate[0] <= day) & (day < half_rate[1])
    rate = response(1 - slow / 2, time_constant=6) * (1 + 0.04 * random.slow(100))
    heat, moisture = 0.7 * (random.steps(30) + random.slow(15)), random.slow(25)
    # On an even scale of volume, the plant is an ordinary one.
    volume = np.cumsum(rate)
    even = np.arange(volume[0], volume[-1], 0.1)
    entering = np.interp(even, volume, 0.5 * heat - 0.3 * moisture)
    leaving = np.interp(volume, even, response(entering, time_constant=60, dead_time=120))
    tags = {
        "feed": 100 * rate + random.noise(0.7),
        "burner": 900 + 20 * heat + random.noise(1.3),
        "moisture": 10 + moisture + random.noise(0.08),
    }
    return _table(tags, 5 + leaving + 0.04 * random.slow(1500), random, noise=0.05, every=48)


def _table(
    tags: dict[str, np.ndarray], truth: np.ndarray, random: RandomSignals, noise: float, every: int
) -> pl.DataFrame:
    rows = np.arange(len(truth))
    idle = {f"idle_{n}": 50 + 5 * random.slow(40 * n) + random.noise(0.3) for n in (1, 2, 3)}
    lab = np.where(rows % every == every // 2, truth + random.noise(noise), np.nan)
    columns = {"time": _times(rows), **tags, **idle, TARGET: lab, TRUTH: truth}
    return pl.DataFrame(columns, nan_to_null=True)


def _times(rows: np.ndarray) -> np.ndarray:
    return np.datetime64("2025-01-01", "us") + rows * np.timedelta64(10, "m")
