"""A duration gives what its number of rows gives. The column's rows are a minute apart."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from frscn_stream import FRSCNRegressor, InputError, fit, tune
from frscn_stream.sensor.fitted_sensor import FittedSensor
from tests.support.signals import plant

U, T = plant(400, noise=0.02)
FRAME = pd.DataFrame(U, columns=["a", "b"])
IN_ROWS = {"label_delay": 3, "lags": [0, (1, 4)], "dead_time": {"b": 2}, "cycle": 24, "window": 2}
IN_TIME = {
    "label_delay": "25m",
    "lags": [0, ("10m", timedelta(minutes=40))],
    "dead_time": {"b": pd.Timedelta("20min")},
    "cycle": np.timedelta64(4, "h"),
    "window": "20m",
}


def test_flags_in_rows_and_in_time_write_the_same_model(frscn, column, tmp_path):
    flags = "--train-rows={} --label-horizon={} --lags={} --dead-time=feed_flow={} --cycle={} --window={}"
    for name, values in [
        ("rows", (2160, 600, "0,5-60", 12, 480, 30)),
        ("time", ("36h", "10h", "0,5m-1h", "12m", "8h", "30m")),
    ]:
        given = flags.format(*values).split()
        frscn(
            "fit", column.history, "--target=butane", "--nodes=0", *given, "--out", tmp_path / name
        )
    assert (tmp_path / "rows").read_bytes() == (tmp_path / "time").read_bytes()
    fitted = FittedSensor.read(tmp_path / "time")
    assert (fitted.plan.horizon, fitted.choices.cycle, fitted.choices.window) == (600, 480, 30)


def test_tune_takes_the_time_between_rows_from_the_index_or_from_period():
    timed = FRAME.set_axis(pd.date_range("2025-01-01", periods=400, freq="10min"))
    expected, *others = (
        list(FRSCNRegressor(tuned).replay(FRAME[:50], T[:50]))
        for tuned in (
            tune(FRAME, T, nodes=0, **IN_ROWS),
            tune(timed, T, nodes=0, **IN_TIME),
            tune(FRAME, T, nodes=0, period="10m", **IN_TIME),
        )
    )
    assert others == [expected, expected]


@pytest.mark.parametrize("name", IN_TIME)
def test_tune_refuses_a_duration_without_times(name):
    with pytest.raises(InputError, match=f"^{name} is a duration, but the data has no times"):
        tune(FRAME, T, **{name: IN_TIME[name]})


@pytest.mark.parametrize("name", [*IN_TIME, "train_rows", "label_horizon", "max_gap"])
def test_fit_refuses_a_duration_without_times(name):
    with pytest.raises(InputError, match="has no times") as raised:
        fit(FRAME.assign(y=T), target="y", **{name: IN_TIME.get(name, "1d")})
    assert name in str(raised.value)
    assert "--" not in str(raised.value)


def test_tune_says_where_a_setting_that_it_cannot_use_belongs():
    with pytest.raises(InputError, match="train_rows does not apply; see fit"):
        tune(U, T, train_rows=100)
    with pytest.raises(InputError, match="pass it to the regressor"):
        tune(U, T, regrow=False)
