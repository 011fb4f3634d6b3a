"""The figures that a backtest gives beside its verdict, worked out again from its predictions."""

import re

import numpy as np
import polars as pl
import pytest

import frscn_stream
from tests.support import plants

TRAIN = 1500


def backtest(table, **settings):
    usual = {"target": "lab", "label_delay": "1h", "train_rows": TRAIN, "nodes": 0}
    return frscn_stream.backtest(table, **usual | settings)


def numbers(result, start):
    """Those on the printed line that starts so."""
    (line,) = [line for line in str(result).splitlines() if line.strip().startswith(start)]
    return [
        float(each)
        for each in re.findall(r"-?\d[\d.]*(?:e-\d+)?", line.strip().removeprefix(start))
    ]


def rmse(rows, column="prediction"):
    return (rows[column] - rows["label"]).pow(2).mean() ** 0.5


@pytest.fixture(scope="module")
def tank():
    asked = {"spec": (None, 5.5), "ahead": "1h", "contributions": True, "sample_less": True}
    return backtest(plants.tank().table, regrow=False, **asked)


def test_the_off_spec_results_that_were_caught_and_how_early(tank):
    rows = tank.predictions.with_row_index().drop_nulls("label")
    outside, alarms = rows["label"] > 5.5, rows["off_spec"] >= 0.5
    caught, false = (outside & alarms).sum(), (alarms & ~outside).sum()
    assert caught > 10
    assert f"{outside.sum()} of {len(rows)} results were off spec" in str(tank)
    assert f"caught {caught} of them, and was false at {false} of" in str(tank)
    sure = rows.filter(pl.col("off_spec") >= 0.9)
    shares = sure["off_spec"].mean(), (sure["label"] > 5.5).mean()
    assert numbers(tank, "90% to 100%") == [len(sure), *(round(100 * each) for each in shares)]

    chances, leads = tank.predictions["off_spec"].to_list(), []
    for row in rows.filter(outside & alarms & ~outside.shift(fill_value=False))["index"]:
        back = next(n for n in range(13) if n in (12, row) or chances[row - n - 1] < 0.5)
        leads.append(back + 6)
    hours, minutes = divmod(10 * round(np.median(leads)), 60)
    assert f"a median of {hours}h{f'{minutes}m' if minutes else ''} before" in str(tank)


def test_the_forecast_is_scored_on_the_label_that_it_was_for(tank):
    rows = tank.predictions.with_columns(pl.col("label").shift(-6))
    assert numbers(tank, "the forecast") == [pytest.approx(rmse(rows, "ahead"), rel=0.01)]
    assert numbers(tank, "assuming no change") == [pytest.approx(rmse(rows), rel=0.01)]


def test_the_largest_move_is_put_down_to_its_tags(tank):
    moves = tank.predictions.select(pl.col("prediction", "from_heat").diff(12)).drop_nulls()
    change, heat = moves.row(moves["prediction"].abs().arg_max())
    assert f"by {abs(change):.3g}: heat {heat:+.3g}," in str(tank)


def test_a_half_of_the_results_is_what_a_file_with_a_half_gives(tank):
    table = plants.tank().table.with_row_index()
    first = TRAIN + 12  # the first later sample is left out, and the second kept
    is_kept = (pl.col("index") < TRAIN) | ((pl.col("index") - first) % 24 == 0)
    thinned = table.with_columns(pl.when(is_kept).then("lab")).drop("index")
    rows = backtest(thinned, regrow=False).predictions.with_columns(tank.predictions["label"])
    assert numbers(tank, "a half")[0] == pytest.approx(rmse(rows), rel=0.005)
    assert numbers(tank, "all")[0] < numbers(tank, "a quarter")[0]


def test_each_grade_is_scored_and_a_new_or_absent_one_is_named():
    table = plants.reactor().table.with_row_index()
    is_renamed = (pl.col("index") >= TRAIN) & (pl.col("product") == "600")
    table = table.with_columns(
        pl.when(is_renamed).then(pl.lit("D")).otherwise("product").alias("product")
    )
    result = backtest(table.drop("index"), grade="product")
    rows = result.predictions.with_columns(table["product"].shift(3)[TRAIN:]).drop_nulls("label")
    count, error, *_ = numbers(result, "60E1")
    assert count == pytest.approx(len(own := rows.filter(product="60E1")), abs=2)
    assert error == pytest.approx(rmse(own), rel=0.15)
    assert numbers(result, "D (new)")[0] == pytest.approx(len(rows.filter(product="D")), abs=2)
    assert "not tested: 600." in str(result)


def test_batches_are_scored_by_stage_and_drawn(tmp_path):
    result = backtest(plants.fermenter().table, batch="lot")
    middle = result.predictions.filter(np.arange(1000) % 50 == 27)
    assert numbers(result, "middle")[:2] == [20, pytest.approx(rmse(middle), rel=0.01)]
    assert "not tested" not in str(result)
    result.save_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert page.startswith("<!doctype html>")
    assert all(each in page for each in ("batches, overlaid", "<td>middle</td>", "Gains on lab"))


@pytest.mark.parametrize(
    ("ages", "said"),
    [((49,), "Only the ends of batches"), ((20, 35, 49), "was not tested: the first 41%.")],
)
def test_the_verdict_names_the_part_of_a_batch_that_has_no_results(ages, said):
    printed = str(backtest(plants.fermenter(ages=ages).table, batch="lot"))
    assert said in printed.splitlines()[0]
    assert re.search(r"early +0 +not tested", printed)


def test_the_verdict_names_the_part_of_a_cycle_that_has_no_results(tank):
    table = plants.tank().table
    phase = np.arange(len(table)) % 12  # the lab samples at 0
    fouling = phase + np.random.default_rng(0).normal(0, 0.1, len(table))
    verdict = str(backtest(table.with_columns(fouling=fouling))).splitlines()[0]
    assert re.search(r"while fouling was above 0\.\d+, which is 92% of the time", verdict)
    assert "not tested" not in str(tank)
