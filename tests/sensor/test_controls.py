"""What an engineer can tell a sensor, from the flags to the published predictions."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from frscn_stream import FRSCN, FRSCNRegressor, InputError, backtest, fit, load, tune
from frscn_stream.historian.readings import Readings
from frscn_stream.sensor.fitted_sensor import FittedSensor
from frscn_stream.storage import schema
from tests.support.signals import dicts, nrmse, progressive
from tests.support.stored import through_storage

ROWS = np.arange(1500)
TIMES = pd.date_range("2025-03-01", periods=1500, freq="10min")
RNG = np.random.default_rng(0)
A, B = lfilter([0.45], [1, -0.9], RNG.normal(size=(2, 1500)))
NOISE = RNG.normal(size=1500)


def table(truth, every=10, **tags):
    labels = np.where(ROWS % every == 0, truth, np.nan)
    return pd.DataFrame((tags or {"a": A, "b": B}) | {"y": labels}, TIMES)


def backtested(data, **options):
    return backtest(data, **{"target": "y", "train_rows": 1000, "regrow": False} | options)


def test_an_excluded_period_has_no_bearing_in_training_or_after():
    out = np.isin(ROWS // 144, [2, 6, 8])
    periods = ["2025-03-03..2025-03-04", "2025-03-07..2025-03-08T00:00", "2025-03-09..2025-03-10"]
    first, second = (
        backtested(
            table(np.where(out, junk, A + B), a=np.where(out, junk, A), b=B), exclude=periods
        )
        for junk in (0.5, 9.0)
    )
    assert first.predictions.prediction.equals(second.predictions.prediction)
    assert first.scores.equals(second.scores)
    assert list(
        first.predictions.reasons.fillna("")[
            [TIMES[n].tz_localize("UTC") for n in (1200, 1297, 1400)]
        ]
    ) == ["excluded", "warming up", ""]
    assert nrmse(first.predictions.prediction[-100:], (A + B)[-100:]) < 0.05


def test_a_calculated_input_runs_in_the_engine_and_in_python(tmp_path):
    feed, reflux = np.exp(A / 4), np.exp(B / 4)
    data = table(reflux / feed, feed=feed, reflux=reflux)
    data.loc[TIMES[1201], "feed"], data.loc[TIMES[1301], "reflux"] = 0, np.nan
    result = backtested(data, inputs="Ratio", calculate={"ratio": "reflux / feed"}, nodes=0)
    good = (result.predictions.quality == "good").to_numpy()
    assert nrmse(result.predictions.prediction[good], (reflux / feed)[1000:][good]) < 0.1
    assert list(result.predictions.reasons.iloc[[201, 301]]) == [
        "bad tag: ratio; too few sound tags",
        "bad tag: reflux",
    ]
    assert "Calculated: ratio = reflux / feed" in repr(result.sensor)
    assert "Calculated: ratio" in result._repr_html_()
    result.sensor.save(tmp_path / "m.frscn")
    assert load(tmp_path / "m.frscn").predict_one({"feed": 2, "reflux": 3}) == pytest.approx(
        1.5, 0.05
    )
    with pytest.raises(InputError, match="not known in time"):
        backtested(data, calculate="cheat=2 * y")


def test_the_log_transform_predicts_in_the_targets_units():
    truth = np.exp(1.5 * A)
    data = table(labels := truth * np.exp(0.1 * NOISE), every=5)
    plain, logged = (
        backtested(data, nodes=0, transform=each).predictions for each in (None, "log")
    )
    assert nrmse(logged.prediction, truth[1000:]) < 0.3 * nrmse(plain.prediction, truth[1000:])
    assert (logged.lower * logged.upper).to_numpy() == pytest.approx(logged.prediction**2)
    assert 0.85 < np.mean((logged.lower < labels[1000:]) & (labels[1000:] < logged.upper)) < 0.97
    with pytest.raises(InputError, match="needs labels above 0"):
        backtested(table(A), transform="log")


def test_limits_bound_the_prediction_and_its_interval_and_say_so():
    found = backtested(table(50 + 10 * A), limits="40..55", nodes=0).predictions
    assert (found.lower.min(), found.upper.max()) == (40, 55)
    assert list(found.reasons.fillna("") == "at limit: y") == list(found.prediction.isin([40, 55]))


@pytest.mark.parametrize("update", ["rls", "projection"])
def test_a_known_sign_holds_in_training_and_through_every_update(update):
    inputs, gain = np.c_[A, B], np.interp(ROWS, [500, 900], [1, -1])
    labels = gain * A + np.tanh(B) + 0.05 * NOISE
    slopes = {}
    for signs in ({}, {0: "+"}):
        model = FRSCNRegressor(tune(inputs[:500], labels[:500], signs=signs, update=update))
        slopes[bool(signs)] = []
        for x, y in zip(dicts(inputs[500:]), labels[500:]):
            slopes[bool(signs)].append(
                model.predict_one(x | {0: x[0] + 0.01}) - model.predict_one(x)
            )
            model.learn_one(x, y)
    assert min(slopes[False]) < -0.002
    assert min(slopes[True]) > -1e-12
    assert slopes[True][0] == pytest.approx(0.01, rel=0.2)
    wrong = fit(table(B - A), target="y", sign={"a": "+"}).inputs
    assert list(wrong.direction[wrong.tag == "a"]) != ["lowers it"]


def test_adaptation_stays_near_the_fitted_model_through_retuning_and_storage(tmp_path):
    fit(table(A + 0.05 * NOISE)[:600], target="y", max_adaptation=0.5, nodes=0).save(tmp_path / "m")
    sensor, rows = FittedSensor.read(tmp_path / "m").start(), []
    for n in ROWS[600:].tolist():
        values = {"a": A[n], "b": B[n]} | ({} if n % 10 else {"y": A[n] + 2 * (n > 700)})
        sensor.push(Readings(TIMES[n].value // 1000, {tag: float(v) for tag, v in values.items()}))
        rows += sensor.drain()
        sensor = sensor if n % 300 else through_storage(sensor, schema.Sensor)
    moved = np.array([each.predictions[0].value for each in rows]) - A[600:]
    assert sensor.model.retunes > 0
    assert moved.max() < 0.6
    assert moved[-100:].mean() == pytest.approx(0.5, abs=0.05)
    assert (rows[50].reasons, rows[-1].reasons[-1]) == ([], "adaptation limit: y")


def test_a_frozen_model_ignores_labels_and_then_goes_on():
    inputs, tuned = np.c_[A, B], tune(np.c_[A, B][:500], (A + B)[:500], max_nodes=0)
    frozen, unlabelled, outcomes = FRSCNRegressor(tuned), FRSCNRegressor(tuned), []
    for model, labels in ((frozen, 9 + A), (unlabelled, A * np.nan)):
        model.freeze(model is frozen)
        first = model.replay(inputs[500:600], labels[500:600])
        reasons = model.quality_one({0: 0, 1: 0}).reasons
        model.freeze(False)
        outcomes.append([*first, *model.replay(inputs[600:700], (A + B + 1)[600:700])])
        assert ("learning frozen" in reasons) == (model is frozen)
    assert outcomes[0] == outcomes[1]
    assert outcomes[0][-1] == pytest.approx((A + B + 1)[699], abs=0.2)


@pytest.mark.parametrize("stamp", ["end", "start"])
def test_a_composite_is_learned_against_the_mean_over_its_period(stamp):
    fast = RNG.normal(size=1500)
    truth = pd.Series(A + fast)
    data = table(truth.rolling(12).mean().shift(-12 * (stamp == "start")), 12, a=A, fast=fast)
    told = backtested(data, composite="2h", composite_stamp=stamp)
    assert nrmse(told.predictions.prediction, truth[1000:].to_numpy()) < 0.15
    assert told.scores.nrmse[0] < 0.05
    assert nrmse(backtested(data).predictions.prediction, truth[1000:].to_numpy()) > 0.5


def test_an_uncertain_sample_time_keeps_the_gain():
    """Taken as exact, the sample times would shrink the gain of a fast input toward zero."""
    fast = lfilter([1], [1, -0.5], RNG.normal(size=1500))
    data = table(fast[np.clip(ROWS + RNG.integers(-2, 3, 1500), 0, 1499)], 5, a=fast, b=B)
    exact, told = (
        nrmse(backtested(data, nodes=0, sample_time_error=each).predictions.prediction, fast[1000:])
        for each in (None, "20m")
    )
    assert told < 0.7 * exact


@pytest.mark.parametrize("later", [0, 3, 12])
@pytest.mark.parametrize("kind", ["rls", "projection", "tuned rls", "tuned projection"])
def test_a_corrected_result_replaces_the_first(kind, later):
    inputs, update = np.c_[A, B], kind.split()[-1]
    labels = np.where(ROWS % 10 == 0, A + B + 0.1 * NOISE + 0.3 * np.sin(ROWS / 50), np.nan)
    if "tuned" in kind:
        network, options = tune(inputs[:700], labels[:700], update=update, lab_checks=False), {}
    else:
        network, options = (
            FRSCN(n_rules=1, max_nodes=3).fit(inputs[:700], labels[:700]),
            {"update": update},
        )
    outcomes, end = [], 105 + 10 * later
    for wrong, corrected in ((0, False), (0.5, False), (0.5, True)):
        model = FRSCNRegressor(network, **options)
        progressive(model, inputs[700 : 700 + end], labels[700:] + wrong * (ROWS[700:] == 800))
        if corrected:
            model.learn_one({}, labels[800], t=100)
        outcomes.append(model.predict_many(inputs[700 + end :][:4]))
    right, uncorrected, corrected = outcomes
    assert (
        np.abs(corrected - right).max()
        < (0.35 if "tuned" in kind else 1e-5) * np.abs(uncorrected - right).max()
    )


def test_a_tag_that_is_bad_only_in_an_excluded_period_is_kept():
    data = table(A, a=np.where(ROWS < 864, np.nan, A), b=B)
    assert fit(data, target="y", exclude="..2025-03-07", nodes=0).inputs.tag[0] == "a"


def test_a_negative_result_does_not_stop_a_logarithmic_sensor(capsys):
    labels = np.where(ROWS == 1010, -0.01, np.exp(A))
    backtested(table(labels), transform="log", regrow=True, lab_checks=False, nodes=0, verbose=True)
    assert "tuned again" in capsys.readouterr().out


def test_a_true_sign_costs_the_projection_update_little():
    truth = lfilter([0.15], [1, -0.85], np.roll(A, 3))
    errors = [
        backtested(table(truth + 0.01 * NOISE), update=update, sign="a=+").scores.nrmse[0]
        for update in ("rls", "projection")
    ]
    assert errors[1] < 1.5 * errors[0] < 0.15
