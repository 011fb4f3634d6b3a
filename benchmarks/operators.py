"""Off-spec chances, forecasts, ramps and fewer samples, on simulated and on real data."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.common import heading, table
from benchmarks.public_data import MissingData
from benchmarks.tasks import LAB, load_task
from frscn_stream.arrays import Vector
from frscn_stream.historian.files.export import Export, Series
from frscn_stream.historian.times import SECOND
from frscn_stream.settings.description import Settings
from frscn_stream.studies import simulated_plant
from frscn_stream.studies.answer_scores import AheadScore, SpecScore
from frscn_stream.studies.backtest import Backtest
from frscn_stream.studies.finding import rms
from frscn_stream.workflow.fitting import run_backtest
from frscn_stream.workflow.reporter import Reporter

SEEDS = (1, 2, 3)
REAL = ("debutanizer", "sru-h2s", "sru-so2", "turbine-nox")
MOST_TEST_ROWS = 4_000


class Case(NamedTuple):
    name: str
    truth: Vector  # at each row after training
    result: Backtest


def case(name: str, export: Export, truth: Vector, train: int, delay: int, rows: int) -> Case:
    """The spec leaves out a tenth of the training rows on each side. `rows` is both how far ahead
    it looks, and the ramp."""
    spec = tuple(np.nanquantile(truth[:train], (0.1, 0.9)).tolist())
    given = {"target": [*export.series][-1], "train_rows": train, "label_delay": delay}
    asked = {"spec": spec, "ahead": rows, "ramp": rows, "contributions": True, "sample_less": True}
    return Case(name, truth[train:], run_backtest(export, Settings.of(given | asked), Reporter()))


def cases() -> Iterator[Case]:
    day = simulated_plant.DAY
    for seed in SEEDS:
        export, _, truth = simulated_plant.simulate(70 * day, 50 * day, tags=8, seed=seed)
        yield case(f"column {seed}", export, truth, 40 * day, simulated_plant.LAB_DELAY, 60)
    for name in REAL:
        try:
            task = load_task(name)
        except MissingData as missing:
            print(f"\n{name} is left out: {missing}")
            continue
        rows, export = slice(task.train_rows + MOST_TEST_ROWS), Export(name, timed=False)
        for tag, column in enumerate([*task.inputs[rows].T, LAB.labels(task.target[rows])]):
            export.add(str(tag), Series.of(np.arange(len(column)) * SECOND, column, None))
        yield case(name, export, task.target[rows], task.train_rows, LAB.delay, 4)


def calibration(found: list[Case]) -> Iterator[list[str]]:
    scores = [SpecScore.of(each.result, 0) for each in found]
    for band in SpecScore(*map(np.concatenate, zip(*scores))).bands():
        yield [
            f"{band.low:.0%} to {band.high:.0%}",
            f"{band.labels:,}",
            f"{band.said:.1%}",
            f"{band.true:.1%}",
        ]


def alarms(each: Case) -> list[object]:
    _, outside, raised, leads = SpecScore.of(each.result, 0)
    counts = outside.sum(), (outside & raised).sum(), (raised & ~outside).sum()
    lead = f"{np.median(leads):.0f}" if len(leads) else "–"
    return [each.name, f"{len(outside):,}", *counts, lead, each.result.fitted.plan.label_delay_rows]


def ahead(each: Case) -> list[str]:
    score = AheadScore.of(each.result, 0)
    return [each.name, f"{score.rmse / score.unchanged_rmse:.2f}", f"{score.coverage:.0%}"]


def ramp(each: Case) -> list[str]:
    """The moves at the rows at which a label arrives, in the target's standard deviations."""
    run, delay = each.result.run, each.result.fitted.plan.label_delay_rows
    ramped = run.predictions[:, 0]
    both = ramped - run.answers[0]["from_ramp"], ramped
    arrivals = np.flatnonzero(run.scored(0)[:-delay]) + delay
    steps = [
        np.abs(own[arrivals] - own[arrivals - 1]).max() / np.nanstd(each.truth) for own in both
    ]
    errors = [rms(own - each.truth) for own in both]
    return [each.name, *(f"{step:.2f}" for step in steps), f"{errors[1] / errors[0] - 1:+.0%}"]


def fewer(each: Case) -> list[str]:
    error = rms(each.result.run.predictions[:, 0] - each.truth)
    others = (rms(own.published(0)[0] - each.truth) for own in each.result.fewer_labels)
    return [each.name, *(f"{other / error - 1:+.0%}" for other in others)]


def main() -> None:
    heading("Answers for operators")
    found = list(cases())
    for title, own in (("Simulated", found[: len(SEEDS)]), ("Real", found[len(SEEDS) :])):
        if own:
            table(
                [f"{title}: chance given", "Results", "On average", "Were off spec"],
                calibration(own),
            )
    counts = ["Results", "Off spec", "Caught", "False alarms", "Median lead in rows", "Label delay"]
    table(["Case", *counts], map(alarms, found))
    table(["Case", "Forecast's error over no change's", "In its interval"], map(ahead, found))
    table(
        ["Case", "Largest move at a label", "With the ramp", "Its cost in error"], map(ramp, found)
    )
    table(["Case", "Error with half the labels", "With a quarter"], map(fewer, found))


if __name__ == "__main__":
    main()
