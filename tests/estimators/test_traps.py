"""Ways of calling a regressor that must give the right number, or else a warning."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from river import ensemble, evaluate, metrics, preprocessing, time_series

from frscn_stream import FRSCN, FRSCNRegressor, load, tune
from tests.support.signals import dicts, nrmse, plant, progressive

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

U, T = plant(1300, noise=0.01)
ROWS = dicts(U)


@pytest.fixture(scope="module")
def network():
    return FRSCN(n_rules=2, max_nodes=10).fit(*plant(500, seed=1))


@pytest.fixture(scope="module")
def tuned():
    return {delay: tune(U[:500], T[:500], label_delay=delay, max_nodes=25) for delay in (1, 12)}


@pytest.mark.parametrize("delay", [2, 10, 40])
@pytest.mark.parametrize("scaled", [False, True])
def test_a_delay_without_keys_names_the_remedy(network, delay, scaled):
    def score(delay):
        model = (
            preprocessing.StandardScaler() | FRSCNRegressor() if scaled else FRSCNRegressor(network)
        )
        evaluate.progressive_val_score(
            zip(ROWS[: 25 + (delay or 0)], T), model, metrics.MAE(), delay=delay
        )

    score(None)
    with pytest.warns(UserWarning, match=r'rows of \(x, y, \{"t": n\}\)'):
        score(delay)


def test_looking_several_samples_ahead_is_no_delay(network):
    model = FRSCNRegressor(network)
    for n in range(40):
        for x in ROWS[n : n + 4]:
            model.predict_one(x)
        model.learn_one(dict(ROWS[n]), T[n])
    assert model._state.model.rows == 40


def test_replay_keeps_to_the_label_delay_across_calls_and_files(tuned, tmp_path):
    expected = progressive(FRSCNRegressor(tuned[12]), U[500:700], T[500:], 12)
    first = (model := FRSCNRegressor(tuned[12])).replay(U[500:600], T[500:600])
    model.save(tmp_path / "m.frscn")
    assert [*first, *load(tmp_path / "m.frscn").replay(U[600:700], T[600:700])] == [*expected]


def test_labels_later_than_in_tuning_become_the_usual_thing(tuned):
    outcomes = []
    for each in tuned.values():
        model, widths, errors = FRSCNRegressor(each), [], []
        due = np.arange(1300) + np.random.default_rng(0).integers(8, 16, 1300)
        for t in range(500, 1300):
            lower, upper = model.predict_interval_one(ROWS[t], t=t)
            widths.append(upper - lower)
            errors.append(abs((lower + upper) / 2 - T[t]))
            for late in np.flatnonzero(due[500:] == t) + 500:
                model.learn_one({}, T[late], t=int(late))
        assert model.quality_one(ROWS[1299], t=1299) == ("good", [])
        outcomes.append((np.mean(errors[400:]), np.mean(widths[400:])))
    assert np.all(np.array(outcomes[0]) < 1.5 * np.array(outcomes[1]))


def test_one_outage_leaves_the_patience_as_it_was(tuned):
    model, labels = FRSCNRegressor(tuned[12]), np.where(np.arange(1300) // 100 == 6, np.nan, T)
    progressive(model, U[500:750], labels[500:], 12)
    assert model._state.model.learner.output_models[0].feedback.extra_patience == 0


@pytest.mark.parametrize("fitted", [True, False])
def test_a_label_for_an_unknown_key_makes_no_row(network, fitted):
    disturbed, calm = (FRSCNRegressor(network if fitted else None) for _ in range(2))
    for model in (disturbed, calm):
        progressive(model, U[:20], T)
    with pytest.warns(UserWarning, match="label for t=77 is dropped"):
        disturbed.learn_one({}, 9.0, t=77)
    assert disturbed.predict_one(ROWS[20]) == calm.predict_one(ROWS[20])
    disturbed.learn_one(ROWS[20], T[20], t=77)
    calm.learn_one(ROWS[20], T[20])
    assert disturbed.predict_one(ROWS[21]) == calm.predict_one(ROWS[21])


@pytest.mark.parametrize(
    ("second", "calls", "words"),
    [
        ({"flwo": 1200}, 1, "x has no 'flow'.*did you mean \"flwo\""),
        ({"flow": float("nan")}, 25, "'flow' has been missing"),
        ({"flow": "Bad"}, 25, "now 'Bad'"),
        ({"flow": 1.2e6}, 25, "its units"),
    ],
)
def test_an_input_that_is_never_usable_is_named(second, calls, words):
    model = FRSCNRegressor(FRSCN(max_nodes=0).fit(pd.DataFrame(U, columns=["heat", "flow"]), T))
    for _ in range(calls - 1):
        model.learn_one({"heat": 90} | second, 5)
    with pytest.warns(UserWarning, match=words):
        model.learn_one({"heat": 90} | second, 5)


def test_an_empty_training_column_is_named():
    with pytest.warns(UserWarning, match=r"no usable value for \[2\]"):
        FRSCN(max_nodes=0).fit(np.c_[U, np.full(1300, np.nan)], T)


def test_each_update_argument_applies_or_warns(network, tuned):
    implied, named = (
        FRSCNRegressor(network, forgetting=0.95, **more).replay(U, T + 1)
        for more in ({}, {"update": "rls"})
    )
    assert np.array_equal(implied, named)
    assert FRSCNRegressor(gain=0.2)._choices.gain == 0.2
    for given, arguments, name in [
        (network, {"update": "projection", "forgetting": 0.95}, "forgetting"),
        (network, {"update": "rls", "gain": 0.5}, "gain"),
        (network, {"update": "rls", "memory": 0.5}, "memory"),
        (None, {"memory": 0.5}, "memory"),
        (tuned[1], {"update": "projection"}, "update"),
    ]:
        with pytest.warns(UserWarning, match=f"{name} has no effect"):
            FRSCNRegressor(given, **arguments)


def test_threads_get_their_own_answers(network):
    model, interval = FRSCNRegressor(network), sys.getswitchinterval()
    with pytest.warns(UserWarning, match="has not moved"):
        expected = [model.predict_one(x) for x in ROWS]
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(lambda _: [model.predict_one(x) for x in ROWS], range(4)))
    finally:
        sys.setswitchinterval(interval)
    assert found == [expected] * 4


@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: ensemble.BaggingRegressor(model, n_models=2, seed=0),
        lambda model: ensemble.SRPRegressor(model, n_models=2, seed=0),
        lambda model: time_series.SNARIMAX(p=2, d=0, q=0, regressor=model),
    ],
)
def test_a_wrapper_that_cannot_suit_is_named(wrap):
    model = wrap(FRSCNRegressor())
    with warnings.catch_warnings(record=True, action="always") as caught:
        for x, y in zip(ROWS[:10], T):
            model.learn_one(x=x, y=y)
    assert any("cannot suit an F-RSCN" in str(each.message) for each in caught)


def test_bagging_with_keys_is_sound(network):
    model, predictions = ensemble.BaggingRegressor(FRSCNRegressor(network), 3, seed=0), []
    for t, (x, y) in enumerate(zip(ROWS[:400], T)):
        predictions.append(model.predict_one(x, t=t))
        model.learn_one(x, y, t=t)
    alone = progressive(FRSCNRegressor(network), U[:400], T)
    assert nrmse(predictions, T[:400]) < 1.2 * nrmse(alone, T[:400])


@pytest.mark.parametrize(
    "call",
    [
        lambda model, frame: model.predict_one({"heat": 90, "Flow": 1200}),
        lambda model, frame: model.predict_many(frame.rename(columns={"flow": "Flow"})),
        lambda model, frame: model.replay(frame.assign(flow=np.nan), T),
    ],
)
def test_every_kind_of_call_names_an_input_that_is_not_there(call):
    frame = pd.DataFrame(U, columns=["heat", "flow"])
    model = FRSCNRegressor(FRSCN(max_nodes=0).fit(frame, T))
    assert np.array_equal(model.predict_many(U), model.predict_many(frame))
    with pytest.warns(UserWarning, match="'flow'"):
        call(model, frame)


@pytest.mark.parametrize("fitted", [True, False])
def test_keys_that_come_round_again_are_noticed(network, fitted):
    model = FRSCNRegressor(network if fitted else None)
    for hour in range(24):
        model.learn_one(ROWS[hour], T[hour], t=hour)
    with pytest.warns(UserWarning, match="t=0 was used before"):
        model.learn_one(ROWS[24], T[24], t=0)
