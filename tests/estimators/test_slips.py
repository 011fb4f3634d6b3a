"""Labels that are no numbers, rows in the wrong order, and models that joblib has mapped."""

import math
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest

from frscn_stream import FRSCN, FRSCNRegressor, tune
from tests.support.signals import dicts, plant


@pytest.fixture(scope="module")
def frames():
    U, T = plant(300)
    times = pd.date_range("2025-03-13", periods=300, freq="min")
    return pd.DataFrame(U, times), pd.Series(T, times)


@pytest.mark.parametrize(
    ("label", "remedy"), [("4,5", "convert it"), ([4.5], "convert it"), ({"y": 4.5}, "MultiTarget")]
)
def test_a_label_that_is_no_number_is_warned_of_once(label, remedy):
    model = FRSCNRegressor()
    with pytest.warns(UserWarning, match=f"is not a number.*{remedy}") as given:
        for _ in range(3):
            model.learn_one({"u": 1.0}, label)
    assert len(given) == 1


def test_no_label_is_no_slip():
    model = FRSCNRegressor()
    with warnings.catch_warnings(action="error"):
        for label in (None, math.nan, pd.NA, "", "4.5"):
            model.learn_one({"u": 1.0}, label)
    assert model.predict_one({"u": 1.0}) == 4.5


def test_rows_that_are_newest_first_are_taken_in_time_order(frames):
    (U, T), runs = frames, np.arange(300) // 120
    fixed = {"nodes": 0, "label_delay": "2m"}
    right = FRSCNRegressor(tune(U, T, runs=runs, **fixed))
    with pytest.warns(UserWarning, match="newest first") as given:
        model = FRSCNRegressor(tune(U[::-1], T[::-1], runs=runs[::-1], **fixed))
        assert model.predict_many(U[::-1]).sort_index().equals(right.predict_many(U))
        assert model.replay(U[::-1], T[::-1])[::-1].tolist() == right.replay(U, T).tolist()
        model.learn_many(U[::-1], T[::-1])
    right.learn_many(U, T)
    assert len(given) == 4
    assert model.predict_many(U).equals(right.predict_many(U))


def test_the_papers_network_takes_them_in_time_order_too(frames):
    (U, T), runs = frames, np.arange(300) // 120
    right = FRSCN(n_rules=1, max_nodes=5).fit(U, T, runs).predict(U, runs)
    with pytest.warns(UserWarning, match="newest first"):
        network = FRSCN(n_rules=1, max_nodes=5).fit(U[::-1], T[::-1], runs[::-1])
        assert network.predict(U[::-1], runs[::-1])[::-1].tolist() == right.tolist()


def test_shuffled_rows_are_warned_of(frames):
    U, T = (each.sample(frac=1, random_state=0) for each in frames)
    with pytest.warns(UserWarning, match="not in time order"):
        tune(U, T, nodes=0)


def test_a_model_that_joblib_maps_read_only_goes_on_learning(tmp_path):
    U, T = plant(400)
    model = FRSCNRegressor(tune(U[:300], T[:300], nodes=0), regrow=True)
    model.learn_many(U[300:310], T[300:310])
    joblib.dump(model, tmp_path / "model")
    mapped = joblib.load(tmp_path / "model", mmap_mode="r")
    for x, y in zip(dicts(U[310:]), T[310:]):
        assert mapped.predict_one(x) == model.predict_one(x)
        for each in (mapped, model):
            each.learn_one(x, y)
