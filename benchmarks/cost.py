"""Time, memory and stored size of a tuned sensor, beside the last release's in the same run."""

import itertools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import heading, table
from benchmarks.scale import measured
from frscn_stream.historian.messages.decoder import native_message
from frscn_stream.studies import simulated_plant as plant
from tests.support.releases import COMMITS, Release

ROOT, RELEASE = Path(__file__).parents[1], max(COMMITS)

ROW = """
import json, sys, time
import numpy as np
sys.path.append(sys.argv[1])
from benchmarks.tasks import MANY_LABEL_TASKS, SAMPLINGS, load_task
from frscn_stream import FRSCNRegressor, tune

costs = []
for task in map(load_task, MANY_LABEL_TASKS):
    for regime in SAMPLINGS:
        train, rows = task.train_rows, np.arange(len(task.target))
        labels = regime.labels(task.target).tolist()
        tuned = tune(task.inputs[:train], labels[:train], label_delay=regime.delay)
        samples, rounds = [dict(enumerate(row)) for row in task.inputs.tolist()], []
        for _ in range(3):
            model, started = FRSCNRegressor(tuned), time.perf_counter()
            for n in range(train, len(rows)):
                model.predict_one(samples[n], t=n)
                if (due := n + 1 - regime.delay) >= train:
                    model.learn_one({}, labels[due], t=due)
            rounds.append((time.perf_counter() - started) / (len(rows) - train))
        costs.append(min(rounds))
print(json.dumps(costs))
"""

# The state as the daemon stores it, at its largest over the days after training.
STATE = """
import json, sys
from tests.support.stored import StoredShard

stored, messages = StoredShard(sys.argv[1]), open(sys.argv[2], "rb").read().splitlines()
sizes = []
for at in range(0, len(messages), 100):
    stored.commit([("a", each) for each in messages[at : at + 100]])
    stored.finish()
    sizes.append(sum(map(len, stored.records.values())))
print(max(sizes))
"""


def costs(code: Path, folder: Path) -> Iterator[float]:
    env = os.environ | {"PYTHONPATH": str(code), "PYTHONSAFEPATH": "1"}

    def python(*arguments: object) -> str:
        command = [sys.executable, *map(str, arguments)]
        return subprocess.run(
            command, env=env, cwd=folder, capture_output=True, text=True, check=True
        ).stdout

    task = ["--target", plant.TARGET, "--label-delay", "3h"]
    python("-m", "frscn_stream", "backtest", "history.csv", *task, "--train-rows", 30 * plant.DAY)
    python("-m", "frscn_stream", "fit", "history.csv", *task, "--out", "model.frscn")
    year = ["backtest", "year.csv", *task, "--train-rows", str(90 * plant.DAY)]
    yield from measured("-m", "frscn_stream", *year, env=env, cwd=folder)
    yield 1e6 * float(np.median(json.loads(python("-c", ROW, ROOT))))
    yield int(python("-c", STATE, "model.frscn", "live.jsonl")) / 1e6


def write_files(folder: Path) -> None:
    (folder / "year.csv").write_bytes(
        plant.as_csv(plant.simulate(365 * plant.DAY, tags=100).export, slice(None))
    )
    export = plant.simulate(90 * plant.DAY).export
    (folder / "history.csv").write_bytes(plant.as_csv(export, slice(60 * plant.DAY)))
    live = itertools.islice(export.readings(), 60 * plant.DAY, None)
    (folder / "live.jsonl").write_bytes(b"\n".join(native_message(each, "a") for each in live))


if __name__ == "__main__":
    heading("Cost beside the last release")
    names = [
        "Backtest of a year of minutes with 100 tags, s",
        "Its peak memory, GB",
        "A row through `predict_one` and `learn_one`, µs",
        "Stored state of an asset with 30 tags, MB",
    ]
    with tempfile.TemporaryDirectory() as scratch:
        write_files(Path(scratch))
        now = list(costs(ROOT, Path(scratch)))
        then = list(costs(Release(RELEASE).folder, Path(scratch)))
    table(
        ["", f"Release {COMMITS[RELEASE]}", "Now", "Ratio"],
        (
            [name, f"{old:.3g}", f"{new:.3g}", f"{old / new:.1f}"]
            for name, old, new in zip(names, then, now)
        ),
    )
