"""The paper's experiments, beside its figures. Writes every table and plot to build/paper."""

import argparse
import itertools
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from benchmarks.common import heading, table
from benchmarks.public_data import data_file
from frscn_stream import FRSCN, FRSCNRegressor
from frscn_stream.arrays import Matrix, Vector
from frscn_stream.network import frscn
from frscn_stream.sensor.scores import nrmse

OUT = Path("build/paper")
FAMILIES = {"F-RSCN": "RSCN", "F-SCN": "SCN", "F-ESN": "ESN", "TSK": None}
RULES = (3, 5, 10, 15)
# Test NRMSE from the paper's tables I and II, for each number of rules.
PAPER = {
    "plant": {
        "RSCN": [0.0395],
        "F-SCN": [0.0567, 0.0459, 0.0398, 0.0384],
        "F-ESN": [0.0464, 0.0423, 0.0422, 0.0433],
        "F-RSCN": [0.0268, 0.0253, 0.0263, 0.0258],
    },
    "debutanizer": {
        "RSCN": [0.0679],
        "F-SCN": [0.0710, 0.0714, 0.0674, 0.0661],
        "F-ESN": [0.0679, 0.0673, 0.0665, 0.0664],
        "F-RSCN": [0.0556, 0.0529, 0.0535, 0.0531],
    },
    "load": {
        "RSCN": [0.5107],
        "F-SCN": [0.7189, 0.6937, 0.6522, 0.6239],
        "F-ESN": [0.6338, 0.6267, 0.6236, 0.6324],
        "F-RSCN": [0.5101, 0.4935, 0.4967, 0.5007],
    },
}


class Task(NamedTuple):
    train: tuple[Matrix, Vector]
    test: tuple[Matrix, Vector]
    washout: int


def plant(seed: int) -> Task:
    """Equations 55 and 56: [y(n), u(n)] predicts y(n + 1)."""

    def respond(u: Vector) -> tuple[Matrix, Vector]:
        y = np.zeros(len(u) + 1)
        y[3] = 0.1
        for n in range(3, len(u)):
            y[n + 1] = (
                0.72 * y[n] + 0.025 * y[n - 1] * u[n - 1] + 0.01 * u[n - 2] ** 2 + 0.2 * u[n - 3]
            )
        return np.column_stack([y[:-1], u]), y[1:]

    n = np.arange(1, 1001)
    mixture = (
        0.6 * np.cos(np.pi * n / 10) + 0.1 * np.cos(np.pi * n / 32) + 0.3 * np.sin(np.pi * n / 25)
    )
    test = np.select([n < 250, n < 500, n < 750], [np.sin(np.pi * n / 25), 1, -1], mixture)
    return Task(respond(np.random.default_rng(seed).uniform(-1, 1, 2000)), respond(test), 100)


def with_last_output(data: Matrix, train_rows: int, washout: int) -> Task:
    y = data[:, -1]
    u = np.column_stack([data[:, :-1], np.r_[y[0], y[:-1]]])
    return Task((u[:train_rows], y[:train_rows]), (u[train_rows:], y[train_rows:]), washout)


def debutanizer(_: int) -> Task:
    data = pl.read_csv(data_file("debutanizer.csv")).select("u1", "u2", "u3", "u4", "u5", "y")
    return with_last_output(data.to_numpy(), 1500, 100)


def load(_: int) -> Task:
    """A stand-in: the paper's load data is private. Sunshine replaces its precipitation."""
    columns = ["temperature", "humidity", "general_diffuse_flows", "wind_speed", "zone1"]
    data = (
        pl.read_csv(data_file("tetouan.csv"), infer_schema_length=None).select(columns).to_numpy()
    )
    return with_last_output(data[: 1415 * 6].reshape(1415, 6, -1).mean(axis=1), 1000, 30)


TASKS = {"plant": plant, "debutanizer": debutanizer, "load": load}


def fitted(
    task: Task, model: str, n_rules: int, seed: int = 0, printed: bool = False, max_nodes: int = 50
) -> FRSCN:
    options = {"n_rules": n_rules, "max_nodes": max_nodes, "washout": task.washout, "seed": seed}
    return FRSCN.variant(model, printed=printed, **options).fit(*task.train)


def scores(task: Task, network: FRSCN) -> list[float]:
    """Frozen on the training and the test rows, then online on the test rows."""
    pairs = [(network.predict(u), y) for u, y in (task.train, task.test)]
    pairs.append((FRSCNRegressor(network).replay(*task.test), task.test[1]))
    return [nrmse(predictions[task.washout :], y[task.washout :]) for predictions, y in pairs]


def one_seed(name: str, seed: int) -> dict[tuple[str, int, bool], list[float]]:
    """A rule's sub-reservoir does not depend on Q, so those grown for the largest Q are reused."""
    task, found = TASKS[name](seed), {}
    for (fuzzy, plain), printed in itertools.product(FAMILIES.items(), (True, False)):
        largest = fitted(task, fuzzy, max(RULES), seed, printed)
        found[fuzzy, max(RULES), printed] = scores(task, largest)
        smaller = [(fuzzy, n_rules) for n_rules in RULES[:-1]] + [(plain, 1)] * bool(plain)
        for model, n_rules in smaller:
            with mock.patch.object(frscn, "grow_each", return_value=largest._reservoirs[:n_rules]):
                found[model, n_rules, printed] = scores(
                    task, fitted(task, model, n_rules, seed, printed)
                )
    return found


def results(name: str, seeds: int) -> Iterator[list[object]]:
    found = [one_seed(name, seed) for seed in range(seeds)]
    plain = [(model, 1) for model in FAMILIES.values() if model]
    for model, n_rules in [*itertools.product(FAMILIES, RULES), *plain]:
        paper = dict(zip(RULES if n_rules > 1 else [1], PAPER[name].get(model, [])))
        row: list[object] = [model, n_rules, f"{paper[n_rules]:.4f}" if paper else ""]
        for printed in (True, False):
            each = np.array([of_seed[model, n_rules, printed] for of_seed in found])
            row += [f"{mean:.4f} ± {spread:.4f}" for mean, spread in zip(each.mean(0), each.std(0))]
        yield row


def draw(name: str) -> None:
    task, figure = TASKS[name](0), Figure((12, 7), layout="constrained")
    (u, y), kept = task.test, slice(task.washout, None)
    fit, error, surface, fire = figure.subplots(2, 2).flat
    fit.plot(y[kept], "k", linewidth=2, label="Target")
    for model in ("RSCN", "F-SCN", "F-ESN", "F-RSCN"):
        predictions = (network := fitted(task, model, 5)).predict(u)
        fit.plot(predictions[kept], linewidth=0.8, label=model)
        error.plot((predictions - y)[kept], linewidth=0.8, label=model)
    fire.stackplot(range(len(y[kept])), network.fire_strengths(u)[kept].T)
    nodes = (10, 25, 50, 100)
    grid = [[scores(task, fitted(task, "F-RSCN", q, max_nodes=n))[1] for n in nodes] for q in RULES]
    figure.colorbar(surface.imshow(grid, origin="lower", aspect="auto"))
    surface.set(
        xticks=range(4),
        xticklabels=nodes,
        xlabel="N",
        yticks=range(4),
        yticklabels=RULES,
        ylabel="Q",
    )
    titles = (
        "Frozen fit on the test rows",
        "Error",
        "Frozen test NRMSE of F-RSCN",
        "Fire strengths, Q = 5",
    )
    for axes, title in zip((fit, error, surface, fire), titles):
        axes.set_title(f"{name}: {title}")
    fit.legend()
    figure.savefig(OUT / f"{name}.png", dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds = parser.parse_args().seeds
    OUT.mkdir(parents=True, exist_ok=True)
    kinds = [
        f"{how}: {what}" for how in ("Printed", "Ours") for what in ("train", "frozen", "online")
    ]
    for name in TASKS:
        with (OUT / f"{name}.md").open("w") as file, redirect_stdout(file):
            heading(f"{name}: NRMSE over {seeds} seeds, N = 50")
            table(["Model", "Q", "Paper", *kinds], results(name, seeds))
        print((OUT / f"{name}.md").read_text(), flush=True)
        draw(name)
