"""Cases in which it is easy to publish a wrong number."""

import multiprocessing

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from frscn_stream import FRSCNRegressor, backtest, fit, load, tune
from frscn_stream.historian.readings import Readings
from frscn_stream.sensor.fitted_sensor import FittedSensor
from tests.support.signals import dicts, nrmse, progressive

ROWS = np.arange(1500)
TIMES = pd.date_range("2025-03-01", periods=1500, freq="10min")
RNG = np.random.default_rng(0)
A, B = lfilter([0.45], [1, -0.9], RNG.normal(size=(2, 1500)))
U, T = np.c_[A, B], 5 + A + B + 0.03 * RNG.normal(size=1500)


def table(labels=T, every=10):
    return pd.DataFrame({"a": A, "b": B, "y": np.where(ROWS % every, np.nan, labels)}, TIMES)


def predicted(data, **options):
    options = {"target": "y", "train_rows": 1000, "regrow": False, "nodes": 0} | options
    return backtest(data, **options)


@pytest.mark.parametrize(("stamp", "rows"), [("start", 48 + 18), ("end", 18)])
def test_a_composites_delay_counts_from_the_end_of_its_collection(stamp, rows):
    options = {"composite": "8h", "composite_stamp": stamp, "label_delay": "3h"}
    means = pd.Series(T).rolling(48, min_periods=1).mean().shift(-48 * (stamp == "start"))
    first, second = (
        predicted(table(means + change * (ROWS == 1200)), **options).predictions.prediction
        for change in (0, 0.01)
    )
    assert np.flatnonzero(first != second)[0] == 200 + rows


def test_gains_outlast_a_long_time_without_labels():
    rng = np.random.default_rng(1)
    inputs = lfilter([0.45], [1, -0.9], rng.normal(size=(21_060, 2)), axis=0)
    gain = 1 + 0.1 * np.sin(np.minimum(np.arange(21_060), 1000) / 150)
    truth = gain * inputs[:, 0] + inputs[:, 1]
    labels = np.where(np.arange(21_060) % 10, np.nan, truth + 0.03 * rng.normal(size=21_060))
    model = FRSCNRegressor(tune(inputs[:1000], labels[:1000], max_nodes=0))
    model.freeze()
    model.replay(inputs[1000:21_000], labels[1000:21_000])
    model.freeze(False)
    errors = model.replay(inputs[21_000:], labels[21_000:]) - truth[21_000:]
    assert np.sqrt(np.mean(errors**2)) < 0.06


def test_a_label_that_is_pending_when_tuning_ends_is_learned_when_it_is_due():
    first, second = (
        FRSCNRegressor(tune(U[:500], T[:500] + change * (ROWS[:500] == 497), label_delay=9))
        for change in (0, 0.05)
    )
    differ = [each.replay(U[500:520], T[500:520] * np.nan) for each in (first, second)]
    assert np.flatnonzero(differ[0] != differ[1])[0] == 497 + 9 - 500


def test_a_result_for_a_training_row_that_comes_after_the_fit_is_learned(tmp_path):
    data = table()[:1000]
    data.loc[TIMES[990], "y"] = np.nan
    fit(data, target="y", label_delay="3h", nodes=0).save(tmp_path / "m")
    sensor = FittedSensor.read(tmp_path / "m").start()
    for n in range(1000, 1010):
        sensor.push(Readings(TIMES[n].value // 1000, {"a": A[n], "b": B[n]}))
    sensor.push(Readings(TIMES[990].value // 1000, {"y": T[990]}))
    sensor.drain()
    assert (sensor.counts.labels, sensor.scores[0].last_label) == (1, T[990])


@pytest.mark.parametrize("arguments", [{}, {"update": "projection", "gain": 0.3, "seed": 4}])
def test_the_daemon_retunes_a_saved_regressor_as_it_would_itself(tmp_path, arguments):
    model = FRSCNRegressor(**arguments)
    progressive(model, U[:100], T[:100])
    model.save(tmp_path / "m")
    retuner = FittedSensor.read(tmp_path / "m").start().model.retuner
    assert retuner.choices == load(tmp_path / "m")._state.model.retuner.choices


def test_a_promotion_leaves_published_predictions_as_they_were():
    model = FRSCNRegressor(tune(U[:500], T[:500], update="projection", gain=0.02), regrow=True)
    changed, published = 5 + 2 * B - A, []
    for t, x in enumerate(samples := dicts(U[500:])):
        published.append(model.predict_interval_one(x, t=t))
        model.learn_one(x, changed[500 + t], t=t)
        if model._state.model.promotions:
            break
    assert model._state.model.promotions
    recent = range(len(published) - 50, len(published))
    assert [model.predict_interval_one(samples[t], t=t) for t in recent] == published[-50:]


def _retunes(rows=200):
    progressive(model := FRSCNRegressor(), U[:rows], T[:rows])
    return model._state.model.retunes


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_worker_retunes_after_its_parent_has():
    assert (retunes := _retunes()) > 0
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(_retunes).get(120) == retunes


def test_the_frozen_score_is_that_of_a_sensor_that_does_not_learn():
    data = table(T + ROWS / 1000)
    adapting, frozen = predicted(data).scores, predicted(data, learn=False).scores
    assert adapting.nrmse[1] == frozen.nrmse[0] > adapting.nrmse[0]


def test_scores_are_given_with_the_labels_that_were_held_back_too(frscn, tmp_path):
    table(T * np.where(ROWS == 1200, 10, 1)).rename_axis("time").to_csv(data := tmp_path / "d.csv")
    out = tmp_path / "out.csv"
    done = frscn("backtest", data, "--target=y", "--train-rows=1000", "--nodes=0", "--out", out)
    rows = pd.read_csv(out).dropna(subset="label")
    assert f"held back, the sensor's NRMSE is {nrmse(rows.prediction, rows.label):.4f}" in done.out
