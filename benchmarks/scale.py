"""How time and memory grow with the data, through the command line and the file reader."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks.common import heading, race, synthetic, table
from frscn_stream.historian.files.options import ReadOptions
from frscn_stream.historian.files.reading import read_exports

READ = "from frscn_stream.historian.files.reading import *; read_exports([{!r}], ReadOptions())"

# A child's peak memory starts from its parent's, so a small parent is put in between.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def wide(rows: int, inputs: int) -> pl.DataFrame:
    u, y = synthetic(rows, inputs)
    times = np.datetime64("2025-01-01", "us") + np.arange(rows) * np.timedelta64(1, "m")
    return pl.DataFrame(
        {"time": times, **{f"x{k}": u[:, k].round(4) for k in range(inputs)}, "y": y.round(4)}
    )


def save(frame: pl.DataFrame, path: Path) -> str:
    frame.write_csv(path, datetime_format="%Y-%m-%dT%H:%M:%SZ")
    return str(path)


def measured(*arguments: str, **where: Any) -> tuple[float, float]:
    """Seconds, and peak memory in GB, of a Python process."""
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", LAUNCHER, sys.executable, *arguments],
        capture_output=True,
        text=True,
        check=True,
        **where,
    )
    return time.perf_counter() - started, int(done.stdout) / 2**20


def fits(folder: Path) -> Iterator[list[str]]:
    seconds = min(measured("-m", "frscn_stream", "--help")[0] for _ in range(5))
    yield ["`frscn --help`", f"{seconds:.2f} s", ""]
    for rows, inputs in ((500, 10), (5_000, 10), (52_560, 20), (525_600, 20)):
        data = save(wide(rows, inputs), folder / "fit.csv")
        seconds, memory = measured(
            "-m", "frscn_stream", "fit", data, "--target", "y", "--out", str(folder / "y.frscn")
        )
        if rows > 500:  # the first only fills the kernel cache
            yield [
                f"`frscn fit`, {rows:,} rows × {inputs} inputs",
                f"{seconds:.1f} s",
                f"{memory:.2f} GB",
            ]


def reads(folder: Path) -> Iterator[list[str]]:
    frame = wide(500_000, 19)
    tall = frame.unpivot(index="time", variable_name="tag").sort("time", maintain_order=True)
    for name, each in {"wide": frame, "tall": tall}.items():
        path = save(each, folder / "read.csv")
        ours, typed, untyped = race(
            lambda: read_exports([path], ReadOptions()),  # noqa: B023
            lambda: pl.read_csv(path, try_parse_dates=True),  # noqa: B023
            lambda: pl.read_csv(path),  # noqa: B023
            rounds=3,
        )
        memory = measured("-c", READ.format(path))[1]
        size = Path(path).stat().st_size / 2**30
        yield [
            f"{name}, {size:.2f} GB",
            f"{ours:.2f} s",
            f"{ours / typed:.1f}",
            f"{ours / untyped:.1f}",
            f"{memory:.2f} GB",
        ]


def columns(folder: Path) -> Iterator[list[str]]:
    """The time for each column should stay the same."""
    counts = (1_000, 5_000, 19_000)
    paths = [save(wide(20, count), folder / f"{count}.csv") for count in counts]
    times = race(*(partial(read_exports, [path], ReadOptions()) for path in paths), rounds=3)
    for count, seconds in zip(counts, times):
        yield [f"{count:,}", f"{seconds:.1f} s", f"{seconds / count / (times[0] / counts[0]):.2f}"]


if __name__ == "__main__":
    heading("Scale", "polars")
    with tempfile.TemporaryDirectory() as scratch:
        header = [
            "10 million readings",
            "Our time",
            "Over polars'",
            "Over polars' with times left as text",
            "Peak memory",
        ]
        table(header, reads(Path(scratch)))
        header = ["Columns of 20 rows", "Time", "For each column, over that of the first"]
        table(header, columns(Path(scratch)))
        table(["Command", "Time", "Peak memory"], fits(Path(scratch)))
