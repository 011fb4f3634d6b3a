import copy
import datetime
import pickle
import warnings

import numpy as np
import pytest
from river import checks, evaluate, metrics, model_selection, preprocessing

from frscn_stream import FRSCN, FRSCNMultiTargetRegressor, FRSCNRegressor, InputError
from tests.support.signals import dicts, nrmse, plant, progressive

U, T = plant(1500, noise=0.01)
ROWS = dicts(U)
SMALL = FRSCN(n_rules=3, max_nodes=15)


@pytest.fixture(scope="module")
def network():
    return FRSCN(n_rules=2, max_nodes=20).fit(*plant(800, seed=1))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        *((FRSCNRegressor, each) for each in FRSCNRegressor._unit_test_params()),
        (FRSCNMultiTargetRegressor, {"network": SMALL, "warmup": 10}),
    ],
)
def test_rivers_checks_pass_and_reach_the_network(kind, arguments, monkeypatch):
    adopted, adopt = [], kind._adopted
    monkeypatch.setattr(kind, "_adopted", lambda *given: adopted.append(1) or adopt(*given))
    model = kind(**arguments)
    assert not model._unit_test_skips()
    checks.check_estimator(model)
    assert len(adopted) >= 8


def test_frozen_it_equals_the_network_and_predict_one_changes_nothing(network):
    model, predictions = FRSCNRegressor(network, gain=0), []
    for x, y in zip(ROWS[:100], T):
        before = pickle.dumps(model)
        model.predict_one({0: 85.0, 1: 1100.0})
        predictions.append(model.predict_one(x))
        assert pickle.dumps(model) == before
        model.learn_one(dict(x), y)
    assert predictions == pytest.approx(network.predict(U[:100]), abs=1e-9)


def test_two_regressors_of_one_network_share_nothing(network):
    busy, idle = FRSCNRegressor(network, update="rls"), FRSCNRegressor(network, update="rls")
    before = pickle.dumps(idle)
    progressive(busy, U[:50], T + 3)
    assert pickle.dumps(idle) == before == pickle.dumps(busy.clone())


def test_identical_samples_each_advance_the_reservoir(network):
    model, inputs = FRSCNRegressor(network), np.r_[U[:5], np.tile(U[5], (10, 1))]
    predictions = [model.predict_one(x, t=t) for t, x in enumerate(dicts(inputs))]
    assert predictions == pytest.approx(network.predict(inputs), abs=1e-9)
    with pytest.warns(UserWarning, match="t=3 was used before with other inputs"):
        assert model.predict_one(ROWS[99], t=3) == predictions[3]


def test_late_labels_in_any_order_train_on_their_own_rows(network):
    """Least squares does not depend on order, so the result is known."""
    prompt, late = (FRSCNRegressor(network, update="rls") for _ in range(2))
    labelled = np.random.default_rng(0).permutation(300)[:120].tolist()
    for t, x in enumerate(ROWS[:300]):
        late.predict_one(x, t=t)
        prompt.learn_one(x, T[t] if t in labelled else None)
    for t in labelled + labelled[:10]:  # a repeat is not learned again
        late.learn_one({"whatever": 0}, T[t], t=t)
    assert late.predict_one(ROWS[300]) == pytest.approx(prompt.predict_one(ROWS[300]), abs=1e-6)
    assert late.predict_one(ROWS[300]) != pytest.approx(network.predict(U[:301])[-1], abs=1e-4)


def test_a_label_past_the_horizon_warns_and_does_not_advance(network):
    model = FRSCNRegressor(network, horizon=100)
    for t, x in enumerate(ROWS[:300]):
        model.predict_one(x, t=t)
    before = pickle.dumps(model)
    with pytest.warns(UserWarning, match="raise horizon"):
        model.learn_one(ROWS[5], T[5], t=5)
    assert pickle.dumps(model) == before


@pytest.mark.parametrize("fitted", [True, False])
def test_memory_is_bounded_when_labels_never_come(network, fitted):
    model, sizes = FRSCNRegressor(network if fitted else None, horizon=200), []
    for t, x in enumerate(ROWS):
        model.predict_one(x, t=1e6 + t)
        if t in (511, 1471):
            sizes.append(len(pickle.dumps(model)))
    assert sizes[1] < 1.01 * sizes[0]


def test_predicting_only_warns_once(network):
    model = FRSCNRegressor(network)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for x in ROWS[:200]:
            model.predict_one(x)
    assert ["has not moved" in str(each.message) for each in caught] == [True]


@pytest.mark.filterwarnings("ignore:x has no [01]")
def test_names_that_match_nothing_warn(network):
    with pytest.warns(UserWarning, match="none of the model's inputs"):
        FRSCNRegressor(network).predict_one({"a": 1.0, "b": 2.0})


@pytest.mark.filterwarnings("ignore:x has")
@pytest.mark.parametrize("update", ["projection", "rls"])
@pytest.mark.parametrize("fitted", [True, False])
def test_junk_never_poisons_the_state(network, update, fitted):
    junk = [None, np.nan, np.inf, -np.inf, 1e30, "Bad Input", [], 10**400]
    errors = []
    for spoil in (False, True):
        model, predictions = FRSCNRegressor(network if fitted else SMALL, update=update), []
        for n, (x, y) in enumerate(zip(ROWS, T)):
            if spoil and n < 400 and n % 25 in (3, 4):
                bad = junk[n // 25 % len(junk)]
                x, y = ({0: bad, "extra": 1.0}, y) if n % 25 == 3 else (x, bad)
            predictions.append(model.predict_one(x))
            model.learn_one(x, y)
        assert np.abs(predictions).max() < 100
        errors.append(nrmse(predictions[1000:], T[1000:]))
    assert errors[1] < max(2 * errors[0], 0.3)


@pytest.mark.slow
def test_with_no_network_it_starts_from_the_labels_and_then_configures_itself():
    predictions = progressive(FRSCNRegressor(), U[:900], T, delay=5)
    assert np.abs(predictions[5:150] - 5).max() < 2
    assert nrmse(predictions[700:], T[700:900]) < 0.2


@pytest.mark.parametrize("delay", [None, 7])
def test_progressive_validation_behind_a_scaler(delay):
    model = preprocessing.StandardScaler() | FRSCNRegressor(SMALL, update="rls", warmup=300)
    rows = [(x, y, {"t": t}) for t, (x, y) in enumerate(zip(ROWS, T))]
    evaluate.progressive_val_score(rows[:700], model, metrics.RMSE(), delay=delay)
    assert (
        evaluate.progressive_val_score(rows[700:], model, metrics.RMSE(), delay=delay).get()
        < 0.3 * T.std()
    )


def test_a_time_feature_stands_in_for_t(network):
    start, minute = datetime.datetime(2025, 3, 1), datetime.timedelta(minutes=1)
    timed = [(x | {"at": start + n * minute}, y) for n, (x, y) in enumerate(zip(ROWS, T))]
    model = FRSCNRegressor(network, time_feature="at")
    score = evaluate.progressive_val_score(
        timed, model, metrics.RMSE(), moment="at", delay=9 * minute
    )
    assert score.get() == pytest.approx(
        nrmse(progressive(FRSCNRegressor(network), U, T, 9), T) * T.std()
    )


def test_model_selection_prefers_the_adapting_one_after_a_shift(network):
    selector = model_selection.GreedyRegressor(
        [FRSCNRegressor(network, gain=gain) for gain in (0.0, 0.5)]
    )
    evaluate.progressive_val_score(zip(ROWS[:300], T + 1), selector, metrics.MAE())
    assert selector.best_model.gain == 0.5


@pytest.mark.parametrize("update", ["projection", "rls"])
def test_replay_equals_single_calls_to_the_bit(network, update):
    inputs, labels = U.copy(), T.copy()
    inputs[700, 0], labels[::7], labels[1200] = 1e30, np.nan, 1e30
    single, batch = (FRSCNRegressor(network, update=update) for _ in range(2))
    predictions = []
    for x, y in zip(dicts(inputs), labels):
        predictions.append(single.predict_one(x))
        single.learn_one(x, y)
    assert batch.replay(inputs, labels).tolist() == predictions
    assert batch.predict_interval_one(ROWS[0]) == single.predict_interval_one(ROWS[0])


def test_each_target_learns_from_its_own_labels():
    network = FRSCN(n_rules=2, max_nodes=10).fit(U, np.column_stack([T, -T]))
    model = FRSCNMultiTargetRegressor(network)
    for x, y in zip(ROWS[:200], T):
        model.learn_one(x, {0: y + 2})
    prediction, frozen = model.predict_one(ROWS[200]), network.predict(U[:201])[-1]
    assert prediction == {0: pytest.approx(frozen[0] + 2, abs=0.3), 1: pytest.approx(frozen[1])}
    with pytest.raises(InputError, match="FRSCNMultiTargetRegressor"):
        FRSCNRegressor(network)


def test_debug_one_adds_up_to_the_prediction(network):
    model = FRSCNRegressor(network)
    progressive(model, U[:50], T)
    *parts, total = [
        line.split() for line in model.debug_one(ROWS[50], decimals=9).splitlines()[1:]
    ]
    assert (
        sum(float(part[-1]) for part in parts)
        == pytest.approx(model.predict_one(ROWS[50]))
        == float(total[-1])
    )
    assert [part[0] for part in parts] == ["Usual", "0", "1", "Correction"]


@pytest.mark.filterwarnings("ignore:x has no")
@pytest.mark.parametrize("update", ["projection", "rls"])
def test_looking_ahead_leaves_the_state_that_learning_alone_does(network, update):
    looking, blind = (FRSCNRegressor(network, update=update) for _ in range(2))
    rng, samples = np.random.default_rng(0), [{0: 1e30, 1: 0}, {0: None, 1: 1200}, {}, ROWS[0]]
    for n, (x, y) in enumerate(zip(ROWS[:600], T)):
        x = samples[n % 4] if rng.random() < 0.05 else x
        other = ROWS[0] if rng.random() < 0.05 else x
        y = rng.choice([y, None, 1e4], p=[0.9, 0.05, 0.05])
        assert looking.predict_one(x) == copy.deepcopy(blind).predict_one(x)
        for model in (looking, blind):
            if n % 100 == 50:
                model.reset()
            if n % 100 == 80:
                model.replay(U[:3], T[:3])
            model.learn_one(other, y)
    assert looking.predict_interval_one(ROWS[1]) == blind.predict_interval_one(ROWS[1])
