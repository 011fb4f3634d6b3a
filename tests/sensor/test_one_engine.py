"""With any settings and accidents, every way of running a sensor gives the same bits."""

import json
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from frscn_stream import FRSCNRegressor, backtest, load
from frscn_stream.estimators.name_columns import with_codes
from frscn_stream.historian.messages.decoder import native_message
from frscn_stream.historian.readings import Readings
from frscn_stream.sensor.fitted_sensor import FittedSensor
from tests.support.feeds import csv_rows
from tests.support.stored import StoredShard

ROWS, TRAINING, CHANGE = 1500, 500, 650
TIMES = pd.date_range("2025-03-01", periods=ROWS, freq="10min", name="time")
SETTINGS = {
    "update": ["projection"],
    "transform": ["log"],
    "limits": ["4..13"],
    "sign": ["a=+"],
    "max_adaptation": [1.0, 3.0],
    "composite": ["40m"],
    "learn": [False],
    "regrow": [False],
    "lab_checks": [False],
    "nodes": [3],
    "instrument_checks": [False],
    "grade": ["product"],
    "batch": ["lot"],
    "flow": ["throughput"],
    "spec": ["7..9"],
    "ahead": ["30m"],
    "ramp": ["1h"],
    "contributions": [True],
}


class Scenario(NamedTuple):
    frame: pd.DataFrame
    settings: dict
    delay: int  # in rows
    has_breaks: bool  # which a regressor cannot be told of


def scenario(seed, **fixed):
    rng = np.random.default_rng(seed)
    a, b, idle = lfilter([0.3], [1, -0.95], rng.normal(size=(3, ROWS)))
    truth = 8 + np.where(np.arange(ROWS) < CHANGE, a + 0.5 * b, 0.5 * a - b + idle)
    labels = np.where(np.arange(ROWS) % fixed.pop("every", rng.choice([5, 9])), np.nan, truth)
    labels += 0.03 * rng.normal(size=ROWS)
    tags = {"a": a, "a_twin": 2 * a + 0.05 * rng.normal(size=ROWS), "b": b, "idle": idle}
    tags["throughput"] = 50 + 4 * np.sin(np.arange(ROWS) / 70) + 0.2 * rng.normal(size=ROWS)
    frame = pd.DataFrame(tags | {"feed": 9.0, "y": labels}, TIMES).round(4)
    chosen = {
        name: rng.choice(each).item() for name, each in SETTINGS.items() if rng.random() < 0.3
    }
    delay = int(rng.choice([1, 4, 23]))
    settings = {"target": "y", "train_rows": TRAINING, "nodes": 0, "inputs": "a,a_twin,b,idle"}
    settings |= chosen | fixed
    if "grade" in settings:  # the last grade is new after training
        products = np.where(np.arange(ROWS) > 1200, 2, np.arange(ROWS) // 110 % 2)
        frame["product"] = np.array(["A", "60E1", "C"])[products]
        frame["y"] += products
    if "batch" in settings:
        frame["lot"] = [f"lot {row // 60}" for row in range(ROWS)]
    settings["label_delay"] = f"{10 * delay}m" if seed % 2 else str(delay)

    def somewhere(rows=1):
        start = rng.integers(TRAINING + 5, ROWS - rows)
        return frame.index[start : start + rows]

    frame.loc[somewhere(), "a"], frame.loc[somewhere(3), "b"] = 1e6, np.nan
    frame.loc[somewhere(5), "y"] *= 10
    frame.loc[somewhere(60), "y"] = np.nan
    frame.loc[somewhere(90), "a_twin"] += 6
    frame.loc[somewhere(70), "b"] = 0.1234
    if has_breaks := seed % 3 == 2:
        frame.loc[somewhere(30), ["a", "b"]], frame.loc[somewhere(40), "feed"] = np.nan, 0.0
        first, *_, last = somewhere(20)
        settings |= {"run_when": "feed > 5", "exclude": f"{first.isoformat()}..{last.isoformat()}"}
        frame = frame.drop(somewhere(200))
    return Scenario(frame, settings | fixed, delay, has_breaks)


def by_replay(frscn, live, model, settings):
    live.to_csv(data := model.with_name("live.csv"))
    names = [f"--{key}={settings[key]}" for key in ("grade", "batch") if key in settings]
    frscn("replay", data, "--model", model, *names, "--out", out := model.with_name("out.csv"))
    return [
        (float(row["prediction"]), float(row["lower"]), row["quality"], row["reasons"])
        for row in csv_rows(out)
    ]


def by_daemon(live, model, rng):
    stored, at = StoredShard(model), 0
    messages = []
    for time, values in with_codes(live, ["product", "lot"]).to_dict("index").items():
        if np.isnan(values["y"]):
            del values["y"]
        messages.append(("a", native_message(Readings(time.value // 1000, values), "a")))
    while at < len(messages):
        stored.commit(
            messages[at : (at := at + rng.choice([1, 7, 150]))], limit=rng.choice([2**12, 2**21])
        )
        if rng.random() < 0.3:
            if rng.random() < 0.7:
                stored.snapshot_all()
            stored.restore()
    stored.finish()
    return [
        (each["values"]["y"], each["lower"]["y"], each["quality"], "; ".join(each["reasons"]))
        for each in map(json.loads, stored.of("a"))
    ], stored.shard.sensors["butane", "a"].snapshot.sensor.model


def as_regressor(model):
    fitted = FittedSensor.read(model)
    return FRSCNRegressor(load(model).network, regrow=fitted.regrow, horizon=fitted.plan.horizon)


def by_regressor(live, model, delay, rng):
    regressor = as_regressor(model)
    samples, predictions = live.drop(columns="y").to_dict("records"), []
    for t, x in enumerate(samples):
        if t >= delay:
            regressor.learn_one({}, live.y.iloc[t - delay], t=t - delay)
        predictions.append(regressor.predict_one(x, t=t))
        if rng.random() < 0.01:
            regressor.save(saved := model.with_name("regressor.frscn"))
            regressor = load(saved)
    return predictions


def by_arrays(live, model, rng):
    regressor = as_regressor(model)
    cuts = [0, *np.sort(rng.integers(len(live), size=6)), len(live)]
    parts = [live.iloc[start:stop] for start, stop in pairwise(cuts) if stop > start]
    return np.concatenate([regressor.replay(each, each.y) for each in parts]).tolist()


def compare(frscn, folder, seed, **fixed):
    """Returns the daemon's model at the end."""
    frame, settings, delay, has_breaks = scenario(seed, **fixed)
    result, live, rng = backtest(frame, **settings), frame[TRAINING:], np.random.default_rng(seed)
    result.sensor.save(model := folder / "m.frscn")
    found = result.predictions
    expected = list(zip(found.prediction, found.lower, found.quality, found.reasons.fillna("")))
    assert by_replay(frscn, live, model, settings) == expected
    published, last = by_daemon(live, model, rng)
    assert published == expected
    if not has_breaks:
        live = live.ffill().assign(y=live.y)  # a regressor takes rows, in which readings are held
        assert by_regressor(live, model, delay, rng) == list(found.prediction)
        assert by_arrays(live, model, rng) == list(found.prediction)
    return last


@pytest.mark.parametrize("seed", range(12))
def test_backtest_replay_regressor_and_daemon_agree(frscn, tmp_path, seed):
    compare(frscn, tmp_path, seed)


@pytest.mark.parametrize("fixed", [{}, {"max_adaptation": 3.0}])
def test_they_agree_through_a_promotion(frscn, tmp_path, fixed):
    fixed = {
        "every": 3,
        "learn": True,
        "regrow": True,
        "update": "projection",
        "gain": 0.05,
    } | fixed
    assert compare(frscn, tmp_path, 0, **fixed).promotions > 0
