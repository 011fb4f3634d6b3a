"""Grades, batches and throughput, against the simulated plants' true values."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from benchmarks import mode_plants as plants
from benchmarks.mode_plants import DAY
from benchmarks.published import run_backtest
from benchmarks.scoring import rmse
from frscn_stream import FRSCNRegressor, InputError, backtest, fit, load, tune
from frscn_stream.learning.grades import CODE, STRENGTH, GradeLag, slots_at
from frscn_stream.network.configuration import Term, linear_network
from frscn_stream.sensor.fitted_sensor import FittedSensor

CAMPAIGN = 2 * DAY
TRAINED = ["film", "60E1", "pipe"] * 4


def run(plant, train_rows, **more):
    settings = {"target": "lab", "label_delay": "3h", "nodes": 0, "regrow": False} | more
    published = run_backtest(plant.drop("truth"), train_rows=train_rows, **settings)
    return published, published.prediction - plant["truth"].to_numpy()


def size(errors):
    return rmse(errors, np.zeros(len(errors)))


def campaign(number):
    return slice(number * CAMPAIGN, (number + 1) * CAMPAIGN)


def test_fire_strengths_are_the_lagged_indicators():
    codes = np.repeat([7.0, 3.0, np.nan, 7.0], 10)
    lag = GradeLag.of(0, np.arange(0), np.zeros((2, 0)), dead_time=2, rate=0.3)
    slots = slots_at(lag, codes, np.zeros((40, 0)), np.arange(40))
    expected = [0.0]
    for row in range(1, 40):
        expected.append(expected[-1] + 0.3 * ((10 <= row - 2 < 30) - expected[-1]))
    assert (slots[:, :, STRENGTH] * (slots[:, :, CODE] == 3)).sum(1) == pytest.approx(expected)
    assert slots[:, :, STRENGTH].sum(axis=1) == pytest.approx(1, abs=1e-5)


def test_each_grade_has_its_own_gains_and_they_blend_through_a_changeover():
    plant = plants.reactor(0, [*TRAINED, "film", "pipe", "60E1"], days_each=2)
    published, errors = run(plant, 12 * CAMPAIGN, grade="grade")
    later = errors[12 * CAMPAIGN :]
    assert size(later) < 0.13
    assert size(later.reshape(3, -1)[:, : DAY // 2].ravel()) < 0.16
    assert (published.quality[12 * CAMPAIGN :] == "good").mean() > 0.97


def test_a_new_grade_is_flagged_and_wide_until_its_labels_come():
    plant = plants.reactor(1, [*TRAINED, "film", "fibre", "fibre"], days_each=2)
    published, errors = run(plant, 12 * CAMPAIGN, grade="grade")
    first_hours = slice(13 * CAMPAIGN + 6, 13 * CAMPAIGN + 30)
    assert set(published.reasons[first_hours]) == {"new grade"}
    truth = plant["truth"].to_numpy()
    assert ((published.lower <= truth) & (truth <= published.upper))[first_hours].all()
    assert set(published.quality[campaign(14)]) == {"good"}
    assert size(errors[campaign(14)]) < 0.25


def test_a_bad_reading_of_the_grade_is_named_until_a_good_one_comes():
    plant, lost = plants.reactor(0, [*TRAINED, "film", "pipe", "60E1"], days_each=2), campaign(13)
    grades = plant["grade"].scatter(range(lost.start, lost.stop), "I/O Timeout")
    published, _ = run(plant.with_columns(grades), 12 * CAMPAIGN, grade="grade")
    assert all("bad tag: grade" in each for each in published.reasons[lost])
    assert not any("bad tag" in each for each in published.reasons[lost.stop :])


def test_a_grade_that_has_left_the_archive_is_still_known(monkeypatch):
    monkeypatch.setattr("frscn_stream.model.archive._MOST_VALUES", 7 * 12 * CAMPAIGN)
    monkeypatch.setattr("frscn_stream.model.retuner._RECOVERED", 0.0)  # so it goes on tuning
    plant = plants.reactor(2, TRAINED + ["film", "60E1"] * 8 + ["pipe"], days_each=2)
    published, errors = run(plant, 12 * CAMPAIGN, grade="grade", regrow=True)
    assert "new grade" not in set(published.reasons[campaign(28)])
    assert size(errors[campaign(28)]) < 0.2


def test_limits_may_differ_by_grade():
    plant = plants.reactor(0, [*TRAINED, "film", "60E1"], days_each=2)
    published, _ = run(plant, 12 * CAMPAIGN, grade="grade", limits={"film": "..3", "60E1": "9.."})
    assert published.prediction[campaign(12)][DAY // 2 :].max() == 3
    assert published.prediction[campaign(13)][DAY // 2 :].min() == 9
    with pytest.raises(InputError, match='"flim" is neither a target nor a grade'):
        run(plant, 12 * CAMPAIGN, grade="grade", limits={"flim": "..3"})


def lots(n_grades, count=900):
    rng = np.random.default_rng(0)
    grades, x = rng.integers(n_grades, size=count), rng.normal(size=count)
    y = rng.normal(size=n_grades)[grades] + 2 * x + rng.normal(0, 0.1, count)
    return pl.DataFrame({"grade": [f"P{each}" for each in grades], "x": x, "y": y})


def test_a_grade_with_few_labels_borrows_the_shared_gain():
    frame = lots(100)
    result = backtest(frame, target="y", inputs="x", grade="grade", train_rows=600, regrow=False)
    known = (result.predictions["quality"] == "good").to_numpy()
    errors = (result.predictions["prediction"] - frame["y"][600:]).to_numpy()
    assert known.mean() > 0.9
    assert size(errors[known]) < 0.14


def test_the_state_grows_in_step_with_the_grades_and_too_many_are_refused(tmp_path):
    def stored_numbers(n_grades):
        fit(lots(n_grades), target="y", inputs="x", grade="grade").save(path := tmp_path / "m")
        return FittedSensor.read(path).model.learner.output_models[0].grades.covariances.size

    assert stored_numbers(150) <= 151 * 2**2
    with pytest.raises(InputError, match="at most 200 are allowed"):
        stored_numbers(400)


def test_tune_and_a_regressor_take_grades_as_text():
    frame = pd.DataFrame(lots(5, 400).to_dict(as_series=False))
    regressor = FRSCNRegressor(tune(frame[["grade", "x"]][:300], frame.y[:300], grade="grade"))
    samples = frame[["grade", "x"]][300:].to_dict("records")
    errors = [regressor.predict_one(x, t) for t, x in enumerate(samples)] - frame.y[300:]
    assert size(errors.to_numpy()) < 0.13
    assert "new grade" in regressor.quality_one({"grade": "unheard of", "x": 0.0}).reasons


def test_totals_and_starting_values_restart_with_each_batch():
    age, x = np.tile(np.arange(5.0), 2), np.arange(1.0, 11)
    ranges = np.array([[0, 0], [1, 1], [-99, -99], [99, 99], [0, 0]], float)
    terms = sorted([Term.total(1, 4.0), Term.start(1)])
    network = linear_network(ranges, terms, age_input=0)
    totals, starts = network.features_at(np.column_stack([age, x]), np.arange(10))[:, 1:3].T
    assert totals == pytest.approx(np.cumsum(x.reshape(2, 5), axis=1).ravel() / 4)
    assert starts.tolist() == [1] * 5 + [6] * 5


def test_batches_are_predicted_from_their_first_row_and_late_assays_are_learned():
    plant = plants.fermenter(0, 26)
    train_rows = int((plant["batch"] < "B020").sum())
    published, errors = run(plant, train_rows, batch="batch", label_delay="12h")
    assert set(published.quality[train_rows:]) == {"good"}
    assert size(errors[train_rows:]) < 0.06 * plant["truth"].std()
    last_assay = int((plant["batch"] < "B021").sum()) - 1
    raised = plant.with_columns(lab=plant["lab"] + 1.0 * (np.arange(len(plant)) == last_assay))
    moved = run(raised, train_rows, batch="batch", label_delay="12h")[1] - errors
    assert not moved[train_rows : last_assay + 50].any()
    assert 0 < np.abs(moved[last_assay + 80 :]).max() < 1


def test_a_batch_that_is_joined_late_is_not_marked_good(tmp_path):
    plant = plants.fermenter(0, 22).drop("truth")
    history = plant.filter(pl.col("batch") < "B020")
    fit(history, target="lab", batch="batch", nodes=0).save(path := tmp_path / "m.frscn")
    regressor, live = FRSCNRegressor(load(path).network), plant.slice(len(history) + 150)
    qualities = [regressor.quality_one(x, t) for t, x in enumerate(live.drop("time").to_dicts())]
    rest = int((live["batch"] == "B020").sum())
    assert all("incomplete batch" in each.reasons for each in qualities[:rest])
    assert not any("incomplete batch" in each.reasons for each in qualities[rest:])


@pytest.mark.parametrize("pace", [1.0, 0.5, 0.37, 2.5])
def test_a_dead_time_counts_volume(pace):
    ranges = np.array([[0, 10], [1, 0], [-999, 0], [999, 99], [0, 0]], float)
    network = linear_network(ranges, [Term.tap(0, 6, 6)], flow_input=1)
    rising = np.column_stack([np.arange(40) / 10, np.full(40, 10 * pace)])
    delayed = network.features_at(rising, np.arange(40))[20:, 1]
    assert delayed == pytest.approx((np.arange(20, 40) - 6 / pace) / 10)


def test_with_the_flow_named_half_rate_is_predicted_as_well():
    plant = plants.kiln(0, 42, (35, 42))
    told, untold = (run(plant, 35 * DAY, **more)[1] for more in ({"flow": "feed"}, {}))
    assert size(told[35 * DAY :]) < 0.3 * size(untold[35 * DAY :])


def test_without_it_half_rate_is_flagged_and_the_design_rate_is_not_forgotten():
    plant = plants.kiln(0, 62, (37, 57))
    published, errors = run(plant, 35 * DAY, regrow=True)
    assert all("out of range: feed" in each for each in published.reasons[38 * DAY : 41 * DAY])
    back = slice(int(57.5 * DAY), None)
    assert set(published.quality[back]) == {"good"}
    assert size(errors[back]) < 1.6 * size(errors[35 * DAY : 37 * DAY])


def test_a_second_spell_at_half_rate_is_flagged_like_the_first():
    plant = plants.kiln(0, 58, (37, 45), (54, 58))
    reasons = run(plant, 35 * DAY, regrow=True)[0].reasons[56 * DAY :]
    assert all("out of range: feed" in each for each in reasons)


def test_a_gap_in_a_batch_leaves_its_totals_in_doubt():
    plant = plants.fermenter(0, 22)
    train_rows, next_batch = (int((plant["batch"] < name).sum()) for name in ("B020", "B021"))
    plant = pl.concat([plant.head(train_rows + 80), plant.slice(train_rows + 120)])
    published, _ = run(plant, train_rows, batch="batch")
    assert all(
        "incomplete batch" in each for each in published.reasons[train_rows + 80 : next_batch - 40]
    )
    assert set(published.quality[next_batch - 40 :]) == {"good"}


def test_a_flow_that_is_no_throughput_is_refused():
    plant = plants.kiln(0, 12, (0, 0)).with_columns(feed=-pl.col("feed"))
    with pytest.raises(InputError, match="flow must be a throughput"):
        run(plant, 10 * DAY, flow="feed")
