"""Gains, their intervals and their warnings, against plants whose gains are known."""

import numpy as np
import polars as pl
import pytest

import frscn_stream
from benchmarks.gains import open_loop
from tests.support import plants


def fit(table, **settings):
    return frscn_stream.fit(table, target="lab", label_delay="1h", **{"nodes": 0} | settings)


def by_tag(table):
    return {row["tag"]: row for row in table.iter_rows(named=True)}


@pytest.mark.parametrize("settings", [{}, {"update": "projection"}, {"transform": "log"}], ids=str)
def test_a_gain_is_in_the_plants_units_and_has_no_warning_in_open_loop(settings):
    gains = by_tag(fit(plants.tank().table, **settings).gains)
    for tag, true in plants.TANK_GAINS.items():
        assert gains[tag]["gain"] == pytest.approx(true, rel=0.12)
        assert 0.005 < (gains[tag]["high"] - gains[tag]["low"]) / abs(true) < 0.6
        assert gains[tag]["warning"] is None


@pytest.mark.slow
def test_the_intervals_hold_the_true_gains_and_are_not_much_wider_than_they_need_be():
    distances = []
    for plant, truth in (open_loop(seed, labels=100, every=12) for seed in range(12)):
        gains = by_tag(fit(plant.table).gains)
        for (_, tag), true in truth.items():
            distances.append(
                abs(gains[tag]["gain"] - true) / (gains[tag]["high"] - gains[tag]["gain"])
            )
    assert np.mean(np.less(distances, 1)) >= 0.8
    assert np.mean(np.less(distances, 0.3)) < 0.7


@pytest.mark.parametrize("by_lab", [False, True])
def test_an_input_under_control_is_named_from_the_model_file_too(frscn, tmp_path, by_lab):
    sensor = fit(plants.controlled(by_lab=by_lab).table, inputs="steam,feed")
    gains = by_tag(sensor.gains)
    assert "steam moves in answer to lab" in gains["steam"]["warning"]
    assert "in answer" not in (gains["feed"]["warning"] or "")
    sensor.save(tmp_path / "model.frscn")
    printed = frscn("explain", tmp_path / "model.frscn").out
    assert "(!) steam moves in answer to lab" in printed
    assert "--sign" in printed


def test_an_input_in_step_with_one_that_was_left_out_is_named():
    table = plants.tank().table
    noise = np.random.default_rng(1).normal(0, 3, len(table))
    gains = by_tag(fit(table.with_columns(ratio_flow=pl.col("feed") + noise)).gains)
    assert "feed moves in step with ratio_flow" in gains["feed"]["warning"]
    assert gains["heat"]["warning"] is None


def test_a_known_sign_bounds_the_interval():
    gain = by_tag(fit(plants.controlled().table, inputs="steam", sign={"steam": 1}).gains)["steam"]
    assert 0 <= gain["low"] <= gain["gain"] <= gain["high"]
    assert "step test" in gain["warning"]


def test_each_grade_has_its_own_gain_and_the_ranking_knows():
    sensor = fit(plants.reactor().table, grade="product")
    for grade, true in plants.HEAT_GAINS.items():
        gains = by_tag(sensor.gains.filter(grade=grade))
        assert (gains["heat"]["gain"], gains["feed"]["gain"]) == pytest.approx(
            (true, 0.05), rel=0.2
        )
    inputs = by_tag(sensor.inputs)
    assert [*inputs] == ["product", "heat", "feed"]
    assert inputs["product"]["swing"] == pytest.approx(np.std([4, 8, 6]), rel=0.1)
    assert inputs["heat"]["swing"] == pytest.approx(np.sqrt((0.64 + 0.36 + 0.04) / 3), rel=0.15)
    assert (inputs["heat"]["direction"], inputs["feed"]["direction"]) == (
        "depends on the grade",
        "raises it",
    )
    line = next(line.split() for line in str(sensor).splitlines() if line.startswith("  60E1"))
    heat, feed = plants.reactor().table.filter(product="60E1").select("heat", "feed").mean().row(0)
    level = 8 - 0.6 * (heat - 80) + 0.05 * (feed - 50)
    assert [float(line[2]), float(line[3])] == pytest.approx([level, -0.6], abs=0.1)


def test_in_a_batch_a_gain_is_what_the_running_total_adds_by_the_end():
    sensor = fit(plants.fermenter().table, batch="lot")
    assert by_tag(sensor.gains)["feed"]["gain"] == pytest.approx(50 * 0.1, rel=0.05)
    assert by_tag(sensor.rules)["feed"]["gain"] == pytest.approx(50 * 0.1, rel=0.05)
    inputs = by_tag(sensor.inputs)
    assert {*inputs} == {"batch age", "feed"}
    assert inputs["batch age"]["swing"] == pytest.approx(np.std(0.5 * np.arange(50)), rel=0.1)
