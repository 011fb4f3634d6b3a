"""The prediction tasks in the public data, and which labels a sensor is given in each.

Nothing here imports the product, so an earlier release can be run on the same tasks.
"""

import csv
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from benchmarks.public_data import data_file


@dataclass(frozen=True)
class Task:
    """Inputs as (rows, tags), and the target's true value. NaN is a value that is not known."""

    inputs: np.ndarray
    target: np.ndarray
    train_rows: int

    @property
    def test_truth(self) -> np.ndarray:
        return self.target[self.train_rows :]


@dataclass(frozen=True)
class Case:
    """What a sensor sees of a task. The label of row n may first be used at row n + `delay`."""

    inputs: np.ndarray
    labels: np.ndarray
    train_rows: int
    delay: int

    @property
    def labelled_rows(self) -> np.ndarray:
        return np.flatnonzero(~np.isnan(self.labels))


class Sampling(NamedTuple):
    """One row in `every` is labelled, and its label comes `delay` rows late."""

    name: str
    every: int
    delay: int

    def labels(self, target: np.ndarray) -> np.ndarray:
        labels = np.full(len(target), np.nan)
        labels[:: self.every] = target[:: self.every]
        return labels

    def last_label(self, target: np.ndarray) -> np.ndarray:
        """At each row, the newest label that has come. The first one stands in until then."""
        newest = np.maximum(np.arange(len(target)) - self.delay, 0)
        return target[newest - newest % self.every]


ANALYSER = Sampling("analyser", every=1, delay=1)
LAB = Sampling("lab", every=4, delay=8)
SAMPLINGS = (ANALYSER, LAB)


class _Columns(NamedTuple):
    file: str
    target: str
    inputs: list[str]
    train_rows: int
    most_rows: int | None = None


def _numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{number}" for number in range(1, count + 1)]


_TURBINE = ["AT", "AP", "AH", "AFDP", "GTEP", "TIT", "TAT", "TEY", "CDP"]
_WEATHER = ["temperature", "humidity", "wind_speed", "general_diffuse_flows", "diffuse_flows"]
_FULLY_LABELLED = {
    "debutanizer": _Columns("debutanizer.csv", "y", _numbered("u", 7), 1500),
    "sru-h2s": _Columns("sru.csv", "y1", _numbered("u", 5), 5000),
    "sru-so2": _Columns("sru.csv", "y2", _numbered("u", 5), 5000),
    "turbine-nox": _Columns("gas_turbine_2011.csv", "NOX", _TURBINE, 4000),
    "city-load": _Columns("tetouan.csv", "zone1", _WEATHER, 4000, most_rows=8000),
    "tep": _Columns("tep_d01.csv", "XMEAS40", _numbered("XMEAS", 22) + _numbered("XMV", 11), 600),
}
# By task, a file in lab/ and its target. The inputs are the columns named x0, x1 and so on.
_LAB_FILES = {
    "boiler-steam": ("boiler-steam.csv", "y"),
    "gasoline-rvp": ("gasoline.csv", "y_rvp"),
    "gasoline-fbp": ("gasoline.csv", "y_fbp"),
    "gasoline-olefins": ("gasoline.csv", "y_olefins"),
    "gold": ("gold.csv", "y"),
    "melbourne": ("melbourne.csv", "y"),
    "multistage": ("multistage.csv", "y"),
    "polymer-mfr": ("polymer-mfr.csv", "y"),
    "sim-ph": ("sim-ph.csv", "y"),
    "tanks": ("tanks.csv", "y"),
    "volve": ("volve.csv", "y"),
    "winding": ("winding.csv", "y"),
}

MANY_LABEL_TASKS = tuple(_FULLY_LABELLED)
# With only 960 rows, tep is too short to have its labels thinned.
FEW_LABEL_TASKS = tuple(name for name in _FULLY_LABELLED | _LAB_FILES if name != "tep")
TRAINING_LABELS = 120


def load_task(name: str) -> Task:
    if name in _FULLY_LABELLED:
        columns = _FULLY_LABELLED[name]
        rows = _read(columns.file)[: columns.most_rows]
        target = _numbers(rows, [columns.target])[:, 0]
        return Task(_numbers(rows, columns.inputs), target, columns.train_rows)
    file, target_name = _LAB_FILES[name]
    rows = _read(f"lab/{file}")
    inputs = _numbers(rows, [column for column in rows[0] if column.startswith("x")])
    target = _numbers(rows, [target_name])[:, 0]
    known = np.flatnonzero(~np.isnan(target))
    return Task(inputs, target, train_rows=int(known[len(known) // 2]))


def _read(file: str) -> list[dict[str, str]]:
    # Not with polars: the benchmarks fork after this, and its threads do not survive a fork.
    return list(csv.DictReader(data_file(file).read_text().splitlines()))


def _numbers(rows: list[dict[str, str]], columns: list[str]) -> np.ndarray:
    return np.array([[float(row[column] or "nan") for column in columns] for row in rows])


def with_few_labels(task: Task) -> Case:
    """About `TRAINING_LABELS` labels in training, each half a sampling interval late."""
    known = np.flatnonzero(~np.isnan(task.target))
    stride = max(np.count_nonzero(known < task.train_rows) // TRAINING_LABELS, 1)
    sampled = known[::stride]
    labels = np.full(len(task.target), np.nan)
    labels[sampled] = task.target[sampled]
    interval = int(np.median(np.diff(sampled)))
    return Case(task.inputs, labels, task.train_rows, delay=max(interval // 2, 1))


def with_unrelated_tags(case: Case) -> Case:
    """With 60 more tags: noisy mixtures of 20 slow signals that say nothing about the target."""
    n_tags, n_signals, settling_rows = 60, 20, 3000
    rng = np.random.default_rng(1)
    shocks = rng.normal(size=(n_signals, settling_rows + len(case.labels)))
    time_constants = np.exp(rng.uniform(1.5, 6.5, n_signals))
    signals = np.column_stack(
        [
            lfilter([1], [1, -np.exp(-1 / rows)], each)[settling_rows:]
            for rows, each in zip(time_constants, shocks)
        ]
    )
    mixing = rng.normal(size=(n_signals, n_tags))
    mixing[rng.random(mixing.shape) >= 0.2] = 0
    tags = (signals / signals.std(axis=0)) @ mixing
    tags += rng.normal(scale=0.2, size=tags.shape)
    return replace(case, inputs=np.hstack([case.inputs, tags]))
