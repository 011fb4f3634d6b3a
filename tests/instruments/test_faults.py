"""A sensor on the simulated column, whose instruments fail in the ways that real ones do."""

import copy
import functools

import numpy as np
import polars as pl
import pytest

from benchmarks import faulty_column as column
from benchmarks.faulty_column import DAY, simulate_column
from benchmarks.published import run_backtest
from benchmarks.simulated_faults import Outcome
from frscn_stream import FRSCNRegressor, backtest, fit, load
from frscn_stream.instruments.tag_check import Estimates

SETTINGS = {"target": "lab", "label_delay": "3h", "train_rows": 35 * DAY, "nodes": 0}
WEEK = (37, 43)


@functools.cache
def healthy(days=47):
    return simulate_column(4, days)


@functools.cache
def tray(days=47):
    """The temperature that the sensor leans on, and its twin."""
    used = run_backtest(healthy(days).readings(), **SETTINGS, regrow=False).used_tags
    first = next(tag for tag in used if tag.startswith("TI106"))
    return first, ({"TI106A", "TI106B"} - {first}).pop()


def run(plant, **more):
    published = run_backtest(plant.readings(), **SETTINGS | {"regrow": False} | more)
    return published, Outcome(plant, published)


def test_a_healthy_plant_is_predicted_as_without_the_checks():
    checked, unchecked = run(healthy())[0], run(healthy(), instrument_checks=False)[0]
    later = healthy().during(35, 47)
    assert (checked.quality[later] == "good").mean() > 0.99
    assert checked.prediction[later] == pytest.approx(unchecked.prediction[later], abs=0.01)


@pytest.mark.parametrize(
    ("fault", "word"),
    [
        (column.frozen, "frozen"),
        (column.dead, "stale"),
        (column.offset, "stepped"),
        (column.drifting, "drifting"),
        (column.noisy, "noisy"),
        (column.at_zero, "frozen"),
    ],
)
def test_a_fault_is_named_costs_little_and_leaves_no_damage(fault, word):
    plant = healthy().with_fault(tray()[0], fault, days=WEEK)
    (published, outcome), usual = run(plant), run(healthy())[1]
    assert set(published.reasons[plant.during(41, 43)]) == {f"{word} tag: {tray()[0]}"}
    assert set(published.quality[plant.during(41, 43)]) == {"uncertain"}
    assert outcome.error(*WEEK) < (2 if fault is column.drifting else 1.3) * usual.error(*WEEK)
    assert outcome.error(43.5, 47) < 1.3 * usual.error(43.5, 47)
    assert outcome.marked("good", 44, 47) > 0.99


def test_without_the_checks_a_frozen_tag_is_believed():
    plant = healthy().with_fault(tray()[0], column.frozen, days=WEEK)
    published, outcome = run(plant, instrument_checks=False)
    assert not any("frozen" in each for each in published.reasons)
    assert outcome.error(*WEEK) > 3 * run(plant)[1].error(*WEEK)


@pytest.mark.parametrize("fault", [column.offset, column.frozen, column.dead, column.noisy])
def test_a_faulty_partner_does_not_get_the_used_tag_blamed(fault):
    plant = healthy().with_fault(tray()[1], fault, days=WEEK)
    result = backtest(plant.readings(), **SETTINGS, regrow=False)
    assert tray()[1] not in set(result.sensor.inputs["tag"])
    outcome = run(plant)[1]
    assert outcome.marked("good", *WEEK) > 0.95
    assert outcome.error(*WEEK) < 1.2 * run(healthy())[1].error(*WEEK)


def test_with_no_stand_in_the_interval_widens_to_hold_the_truth():
    inputs = ["FI101", "PI104", tray()[0]]
    plant = healthy().with_fault(tray()[0], column.dead, days=WEEK)
    published, rows = run(plant, inputs=inputs)[0], plant.during(38, 43)
    held = (published.lower <= plant.truth) & (plant.truth <= published.upper)
    widths = published.upper - published.lower
    assert held[rows].mean() > 0.8
    assert widths[rows].mean() > 3 * widths[plant.during(35, 37)].mean()
    assert "good" not in set(published.quality[rows])


def test_a_sensor_with_nothing_left_is_bad():
    plant = healthy()
    for tag in ("FI101", "FI102", "FI103", "PI104", "TI106A", "TI106B", "TI108"):
        plant = plant.with_fault(tag, column.frozen, days=WEEK)
    published, rows = run(plant)[0], plant.during(37.5, 43)
    assert set(published.quality[rows]) == {"bad"}
    assert all("too few sound tags" in each for each in published.reasons[rows])


def test_a_lasting_offset_is_accepted_and_so_is_its_repair():
    plant = healthy(58).with_fault(tray(58)[0], column.offset, days=(37, 52))
    published, outcome = run(plant, regrow=True)
    assert set(published.quality[plant.during(38, 46)]) == {"uncertain"}
    assert outcome.marked("good", 47.5, 58) > 0.99
    assert outcome.error(47, 58) < 1.3 * run(healthy(58))[1].error(47, 58)


def test_a_tag_that_stays_dead_is_replaced():
    plant = healthy(58).with_fault(tray(58)[0], column.dead, days=(37, 58))
    _, outcome = run(plant, regrow=True)
    assert outcome.marked("uncertain", 38, 46) == 1
    assert outcome.marked("good", 54, 58) > 0.99
    assert outcome.error(54, 58) < 1.4 * run(healthy(58))[1].error(54, 58)


def test_flat_spells_that_come_by_nature_are_no_faults():
    """A valve that runs into its limit, and a tag that a historian has compressed."""
    plant = copy.deepcopy(healthy())
    plant.tags["FI101"] = np.minimum(plant.tags["FI101"], 105.0)
    plant.tags["PI104"] = np.round(plant.tags["PI104"], 1)
    assert run(plant)[1].marked("good", 35, 47) > 0.99


def test_a_fault_in_the_training_rows_is_found_and_said():
    plant = healthy().with_fault("PI104", column.frozen, days=(12, 18))
    with pytest.warns(UserWarning, match="PI104 was frozen from 2025-01-13T.* to 2025-01-18T23:50"):
        fit(plant.readings().head(35 * DAY), target="lab", label_delay="3h", nodes=0)
    assert run(plant)[1].error(35, 47) < 1.2 * run(healthy())[1].error(35, 47)


def test_a_stop_is_left_out_of_training_and_known_again(tmp_path):
    plant = healthy().with_stop(days=(15, 19)).with_stop(days=(40, 42))
    with pytest.warns(UserWarning, match="stopped from 2025-01-16T00:00:00Z to 2025-01-20T0"):
        result = backtest(plant.readings(), **SETTINGS, regrow=False)
    published, outcome = run(plant)
    assert set(published.reasons[plant.during(40.1, 42)]) == {"not running"}
    assert set(published.quality[plant.during(40.1, 42)]) == {"bad"}
    assert outcome.marked("good", 43, 47) > 0.99
    assert outcome.error(35, 40) < 1.3 * run(healthy())[1].error(35, 40)
    result.save_report(report := tmp_path / "r.html")
    assert report.read_text().count("The plant was stopped") == 2


def test_a_run_condition_overrides_the_search_for_stops():
    plant = healthy().with_stop(days=(15, 19)).with_stop(days=(40, 42))
    published, _ = run(plant, run_when="XI900 > 0")
    assert not any("not running" in each for each in published.reasons)


def test_a_plant_that_is_sampled_at_low_load_is_not_stopped():
    plant = healthy().with_stop(days=(15, 19)).with_stop(days=(40, 42))
    sampled = column.Plant(plant.tags, healthy().labels, healthy().truth)
    assert not any("not running" in each for each in run(sampled)[0].reasons)


def test_explain_says_which_tags_have_no_stand_in():
    history = healthy().readings().head(35 * DAY)
    text = repr(fit(history, target="lab", nodes=0, inputs=["XI900", "TI106A", "TI106B"]))
    assert "TI106A is estimated from TI106B" in text
    assert "XI900 has no stand-in" in text


def test_a_regressor_names_the_fault_whether_or_not_it_advances(tmp_path):
    readings = healthy().with_fault(tray()[0], column.frozen, days=(35, 36)).readings()
    fit(readings.head(35 * DAY), target="lab", nodes=0).save(path := tmp_path / "m.frscn")
    regressor = FRSCNRegressor(load(path).network)
    samples = readings.drop("time", "lab").slice(35 * DAY, 30).to_dicts()
    for t, x in enumerate(samples):
        looked = regressor.predict_one(x), regressor.quality_one(x)
        assert (regressor.predict_one(x, t), regressor.quality_one(x, t)) == looked
    assert looked[1] == ("uncertain", [f"frozen tag: {tray()[0]}"])


def test_a_jump_beyond_all_others_is_believed_a_fault_only_of_a_tag_that_follows_others():
    def odds(wander_left, size):
        wander, none = np.array([wander_left, 1.0]), np.zeros(0)
        estimates = Estimates(
            np.zeros(0, int), np.zeros((0, 2)), none, none, wander, 0.01, 1.0, 1.0, 0.3, 0.05
        )
        return estimates.odds_of_step(size, 0.05)

    assert odds(1.0, 2.0) < -1 < 0 < odds(0.3, 2.0)
    assert odds(1.0, 0.9) == odds(0.3, 0.9) < -2


@pytest.mark.filterwarnings("ignore:The plant seems to have been stopped", "ignore:predict_one")
def test_a_look_at_the_first_row_after_a_stop_is_warming_up_and_changes_nothing(tmp_path):
    readings = healthy().with_stop(days=(15, 19)).with_stop(days=(35.1, 35.4)).readings()
    fit(readings.head(35 * DAY), target="lab", nodes=0).save(path := tmp_path / "m.frscn")
    looking, plain = (FRSCNRegressor(load(path).network) for _ in range(2))
    samples, qualities = readings.drop("time", "lab").slice(35 * DAY, DAY).to_dicts(), []
    for t, x in enumerate(samples):
        looking.predict_one(samples[0])  # a running plant, whatever comes next
        looked = looking.predict_interval_one(x), looking.quality_one(x)
        for each in (looking, plain):
            assert (each.predict_interval_one(x, t), each.quality_one(x, t)) == looked
        qualities.append(looked[1])
    after = len(qualities) - qualities[::-1].index(("bad", ["not running"]))
    assert "warming up" in qualities[after][1]


def test_one_wild_training_label_does_not_let_the_next_be_learned():
    rng = np.random.default_rng(0)
    power = rng.random(400)
    temperature = 1560 + 60 * power + rng.normal(0, 5, 400)
    labels = temperature.copy()
    labels[[60, 330]] = 1200
    frame = pl.DataFrame({"power": power, "y": labels})
    found = backtest(frame, target="y", inputs="power", train_rows=250).predictions["prediction"]
    assert np.abs(found.to_numpy() - temperature[250:]).max() < 20


def test_a_frozen_tag_is_named_through_a_formula_that_goes_on_moving():
    plant = healthy().with_fault("TI106A", column.frozen, days=WEEK)
    formula = {"calculate": "compensated=TI106A - 4 * PI104"}
    published, _ = run(plant, inputs="FI101,TI106A,PI104,compensated", select=True, **formula)
    assert "compensated" in published.used_tags
    assert all("frozen tag: TI106A" in each for each in published.reasons[plant.during(37.1, 43)])


def test_a_transmitter_that_is_stuck_at_the_end_of_its_range_is_frozen():
    top = np.ceil(healthy().tags["FI101"].max()) + 2
    plant = healthy().with_fault("FI101", lambda readings: 0 * readings + top, days=WEEK)
    reasons = run(plant)[0].reasons[plant.during(37.1, 43)]
    assert all("frozen tag: FI101" in each for each in reasons)


def test_a_transmitter_that_comes_back_with_an_offset_is_named():
    plant = healthy().with_fault(tray()[0], column.dead, days=(36.5, 37))
    plant = plant.with_fault(tray()[0], column.offset, days=WEEK)
    assert set(run(plant)[0].reasons[plant.during(37, 43)]) == {f"stepped tag: {tray()[0]}"}
