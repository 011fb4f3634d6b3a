"""What naming the grade, the batch or the flow adds, also over columns made by hand."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from benchmarks import mode_plants as plants
from benchmarks.common import heading, table
from benchmarks.mode_plants import DAY, TARGET, TRUTH
from benchmarks.public_data import data_file
from benchmarks.published import run_backtest
from benchmarks.scoring import rmse

SEEDS = (0, 1)
CAMPAIGNS = ["film", "60E1", "pipe"] * 6 + ["film", "60E1"] * 7 + ["pipe", "film", "60E1"]
"""Four days each. Training ends after 18, and the pipe grade is then away for eight weeks."""

COLUMNS = ["Situation", "Not named", "Columns by hand", "Named"]


def by_hand(plant: pl.DataFrame, others: tuple[str, ...]) -> pl.DataFrame:
    """Columns of 0 and 1 for the grades, or a batch's age and running totals."""
    if "grade" in plant.columns:
        common = plant["grade"].value_counts(sort=True)["grade"].drop_nulls().head(30)
        flags = {f"is {n}": (pl.col("grade") == name).cast(float) for n, name in enumerate(common)}
        return plant.with_columns(**flags).drop("grade")
    tags = pl.exclude("batch", *others).cast(float).fill_null(strategy="forward")
    totals = tags.cum_sum().over("batch").name.prefix("total ")
    return plant.with_columns(totals, rows=pl.int_range(pl.len()).over("batch")).drop("batch")


def errors(
    plant: pl.DataFrame, spells: dict[str, Any], unit: float, **settings: Any
) -> list[float]:
    published = run_backtest(plant.drop(TRUTH), target=TARGET, label_delay="3h", **settings)
    truth = plant[TRUTH].to_numpy()
    return [rmse(published.prediction[rows], truth[rows]) / unit for rows in spells.values()]


def compared(
    plant: pl.DataFrame, spells: dict[str, Any], unit: float, train_rows: int, **named: str
) -> dict[str, list[float]]:
    (column,) = named.values()
    plain = plant if "flow" in named else plant.drop(column)
    found = [errors(plain, spells, unit, train_rows=train_rows)]
    if "flow" in named:
        found.append([np.nan] * len(spells))
    else:
        made = by_hand(plant, ("time", TARGET, TRUTH))
        found.append(errors(made, spells, unit, train_rows=train_rows))
    found.append(errors(plant, spells, unit, train_rows=train_rows, **named))
    return dict(zip(spells, np.transpose(found).tolist()))


def simulated(seed: int) -> dict[str, list[float]]:
    plant, campaign = plants.reactor(seed, CAMPAIGNS), 4 * DAY
    rows = np.arange(len(plant))
    later, unit = rows >= 18 * campaign, plant.group_by("grade").agg(pl.var(TRUTH))[TRUTH].mean()
    spells = {
        "Three grades": later,
        "A campaign's first 12 hours": later & (rows % campaign < DAY // 2),
        "A grade that returns after eight weeks": rows // campaign == 32,
    }
    found = compared(plant, spells, unit**0.5, 18 * campaign, grade="grade")
    plant = plants.fermenter(seed, 70)
    later = (plant["batch"] >= "B035").to_numpy()
    spells = {"Batches, every row": later}
    found |= compared(plant, spells, plant[TRUTH].std(), int((~later).sum()), batch="batch")
    plant = plants.kiln(seed, 110, (70, 100))
    day = np.arange(len(plant)) // DAY
    spells = {
        "Half throughput": (day >= 70) & (day < 100),
        "The week after": (day >= 100) & (day < 107),
    }
    return found | compared(plant, spells, plant[TRUTH].std(), 50 * DAY, flow="feed")


def real() -> Iterator[list[str]]:
    """The first half of the lines trains. Penicillin keeps a label for every 60th line."""
    for name in ("rail-carbon", "tablets", "yeast", "sim-penicillin"):
        plant = pl.read_csv(data_file(f"modes/{name}.csv"), infer_schema_length=None)
        column = "grade" if "grade" in plant.columns else "batch"
        plant, truth = plant.drop("time", "age", "Age", strict=False), plant["target"].to_numpy()
        if name == "sim-penicillin":
            kept = pl.int_range(pl.len()) % 60 == 30
            plant = plant.with_columns(target=pl.when(kept).then("target"))
        times = np.datetime64("2024-01-01") + np.arange(len(plant)) * np.timedelta64(10, "m")
        half, cells = len(plant) // 2, []
        variants = [(plant.drop(column), {}), (by_hand(plant, ("target",)), {})]
        for frame, named in [*variants, (plant, {column: column})]:
            frame = frame.with_columns(time=times.astype("datetime64[us]"))
            published = run_backtest(
                frame, hold=True, target="target", train_until=times[half], period="none", **named
            )
            cells.append(
                f"{rmse(published.prediction[half:], truth[half:]) / np.nanstd(truth[half:]):.3f}"
            )
        yield [f"{name}, by {column}", *cells]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    heading("Grades, batches and throughput: NRMSE")
    runs = [simulated(seed) for seed in SEEDS]
    means = {name: np.mean([each[name] for each in runs], axis=0) for name in runs[0]}
    table(
        COLUMNS,
        ([name, *(f"{x:.3f}".replace("nan", "") for x in own)] for name, own in means.items()),
    )
    table(COLUMNS, real())
