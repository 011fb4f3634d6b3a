import math
from concurrent.futures import Future

import numpy as np
import pandas as pd
import pytest

from frscn_stream import FRSCN, FRSCNRegressor
from frscn_stream.historian.readings import Readings
from frscn_stream.learning.block import ScoredLabel
from frscn_stream.model import training_job
from frscn_stream.sensor.fitted_sensor import FittedSensor
from frscn_stream.sensor.scores import Score
from frscn_stream.storage import schema
from tests.support.column import simulate
from tests.support.signals import nrmse, plant
from tests.support.stored import through_storage


@pytest.fixture(scope="module")
def fitted(column):
    return FittedSensor.read(column.model)


def readings(rows, drift_from=10**6):
    return list(simulate(rows, drift_from, seed=7).export.readings())


def run(sensor, events):
    for each in events:
        sensor.push(each)
    return sensor.drain()


def changed(events, row, **values):
    events[row] = Readings(events[row].time, events[row].values | values)
    return events


def test_each_prediction_says_why_it_may_be_wrong(fitted):
    events = readings(400)
    changed(
        changed(changed(events, 100, feed_flow=1e30), 150, top_pressure=12.0),
        170,
        reflux_flow=math.nan,
    )
    for each in events[200:]:
        each.values.pop("butane", None)
    predictions = run(fitted.start(), events)
    assert [
        (predictions[n].quality, predictions[n].reasons) for n in (0, 90, 100, 150, 170, 399)
    ] == [
        (1, ["warming up"]),
        (0, []),
        (2, ["spike: feed_flow"]),
        (1, ["stepped tag: top_pressure", "out of range: top_pressure"]),
        (1, ["bad tag: reflux_flow"]),
        (1, ["no recent label"]),
    ]


def test_the_row_after_the_last_training_row_needs_no_washout(fitted):
    events = list(simulate(6000, 3100).export.readings())
    assert run(fitted.start(), events[3000:3001])[0].reasons == []


def test_spikes_in_the_stream_leave_no_trace(fitted):
    spiked = changed(
        changed(changed(readings(800), 200, feed_flow=1e30), 300, butane=1e30), 310, butane=1e30
    )
    sensor, truth = fitted.start(), simulate(800, 10**6, seed=7).truth
    clean, spoiled = (
        [p.predictions[0].value for p in run(*each)]
        for each in ((fitted.start(), readings(800)), (sensor, spiked))
    )
    assert nrmse(spoiled[400:], truth[400:]) < 1.1 * nrmse(clean[400:], truth[400:])
    assert sensor.counts.held == 2
    assert sensor.scores[0].errors().nrmse < 1


def test_a_label_helps_no_row_before_its_delay_has_passed(fitted):
    first, second = (
        run(fitted.start(), readings(200)),
        run(
            fitted.start(),
            changed(readings(200), 100, butane=readings(200)[100].values["butane"] + 0.05),
        ),
    )
    assert [a.predictions[0].value == b.predictions[0].value for a, b in zip(first, second)].index(
        False
    ) == 130


@pytest.mark.slow
def test_restoring_every_few_rows_changes_nothing_through_retuning(fitted):
    events, steady, restored, predictions = (
        readings(2600, drift_from=100),
        fitted.start(),
        fitted.start(),
        [],
    )
    for start in range(0, len(events), 130):
        predictions += run(restored, events[start : start + 130])
        restored = through_storage(restored, schema.Sensor)
    assert repr(predictions) == repr(run(steady, events))
    assert steady.model.retunes > 0


@pytest.mark.slow
def test_a_slow_challenger_delays_rows_but_does_not_change_them(fitted, monkeypatch):
    events, jobs = readings(2600, drift_from=100), []
    expected = run(fitted.start(), events)
    monkeypatch.setattr(
        training_job._worker, "submit", lambda *job: jobs.append((job, Future())) or jobs[-1][1]
    )
    sensor, predictions, pauses = fitted.start(), [], 0
    for each in events:
        sensor.push(each)
    while predictions.extend(sensor.drain(wait=False)) or sensor.queue:
        assert sensor.drain(wait=False) == []
        (train, *arguments), future = jobs.pop()
        future.set_result(train(*arguments))
        pauses += 1
    assert pauses > 0
    assert repr(predictions) == repr(expected)


def test_a_regressors_file_runs_as_a_sensor(tmp_path):
    U, T = plant(300)
    network = FRSCN(n_rules=2, max_nodes=5).fit(pd.DataFrame(U, columns=["a", "b"]), T)
    FRSCNRegressor(network).save(tmp_path / "m.frscn")
    sensor = FittedSensor.read(tmp_path / "m.frscn").start()
    predictions = run(
        sensor, [Readings(n, {"a": a, "b": b}) for n, (a, b) in enumerate(U.tolist())]
    )
    assert sensor.model.outputs == ["y"]
    assert [each.predictions[0].value for each in predictions] == pytest.approx(network.predict(U))


def test_nrmse_is_undefined_until_labels_differ():
    score, scored = Score(), ScoredLabel(0, 0, 1, True, 2.0, math.nan, 3.0, 0.1, math.nan, 0)
    for _ in range(2):
        score.add(scored)
        assert math.isnan(score.errors().nrmse)
    score.add(scored._replace(label=5.0))
    assert score.errors()[:4] == (
        3,
        pytest.approx(nrmse(3.0, np.array([2, 2, 5]))),
        math.sqrt(2),
        0,
    )
