"""What the benchmarks share."""

import os
import platform
import time
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import lfilter

from frscn_stream.arrays import Matrix, Vector
from frscn_stream.historian.files.export import Export, Series
from frscn_stream.historian.rows.plan import Delay
from frscn_stream.historian.rows.planning import FitOptions, make_plan
from frscn_stream.historian.times import SECOND
from frscn_stream.sensor.fitting import ExportStream
from frscn_stream.studies.runs import Run, run
from frscn_stream.tuning.options import TuningOptions


def sensor_run(
    inputs: Matrix, labels: Vector, train_rows: int, delay: int, regrow: bool = True, **choices: Any
) -> Run:
    """What the engine publishes after the training rows. NaN is no label."""
    export, times = Export("benchmark", timed=False), np.arange(len(labels)) * SECOND
    for name, column in enumerate([*inputs.T, labels]):
        export.add(str(name), Series.of(times, column, None))
    plan, _ = make_plan(export, FitOptions([str(inputs.shape[1])], None, train_rows, Delay(delay)))
    stream, options = ExportStream(export, plan), TuningOptions(**choices)
    sensor = stream.training(train_rows).fitted(options, regrow).start()
    sensor.aligner = stream.aligner
    return run(stream, sensor)


def heading(title: str, *packages: str) -> None:
    info = Path("/proc/cpuinfo")
    names = (
        [line for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    processor = names[0].partition(": ")[2] if names else platform.processor()
    versions = "".join(f", {name} {version(name)}" for name in packages)
    print(
        f"\n## {title}\n\n{processor}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}{versions}"
    )


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, row by row as they come."""
    print()
    for row in (header, ["---"] * len(header)):
        print("|", " | ".join(row), "|")
    for cells in rows:
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def race(*runners: Callable[[], object], rounds: int = 5) -> list[float]:
    """The best time of each, taking turns so that all meet the same machine."""
    best = [np.inf] * len(runners)
    for _ in range(rounds):
        for at, runner in enumerate(runners):
            started = time.perf_counter()
            runner()
            best[at] = min(best[at], time.perf_counter() - started)
    return best


def synthetic(rows: int, inputs: int, seed: int = 0) -> tuple[Matrix, Vector]:
    """Slow inputs, and a lagged, nonlinear, noisy function of three of them."""
    rng = np.random.default_rng(seed)
    u = lfilter([0.3], [1, -0.9], rng.normal(size=(rows, inputs)), axis=0)
    drive = np.tanh(u[:, 0]) + 0.5 * u[:, 1] * u[:, 2]
    return u, lfilter([0.4], [1, -0.6], drive) + 5 + 0.02 * rng.normal(size=rows)
