import numpy as np
import pytest
from scipy.signal import lfilter

from frscn_stream import FRSCNMultiTargetRegressor, FRSCNRegressor, InputError, tune
from frscn_stream.learning.feedback import Feedback
from tests.support.signals import dicts, nrmse, plant, progressive

U, T = plant(2000, noise=0.02)


def test_it_finds_a_long_dead_time_before_a_nonlinearity():
    delayed = np.roll(T, 60)
    tuned = tune(U[:1500], delayed[:1500], label_delay=20)
    assert tuned.model.chosen.dead_times[0] == 60
    linear = tune(U[:1500], delayed[:1500], label_delay=20, dead_times={}, max_nodes=0)
    errors = [
        nrmse(progressive(FRSCNRegressor(each), U[1500:], delayed[1500:], 20), delayed[1500:])
        for each in (tuned, linear)
    ]
    assert errors[0] < 0.7 * errors[1]


def test_it_finds_a_cycle_that_no_input_shows():
    shift_pattern = np.resize(
        lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=96)), 2000
    )
    tuned = tune(U[:1500], (T + shift_pattern)[:1500], label_delay=12, max_nodes=0)
    assert tuned.model.chosen.cycles == [96]
    predictions = progressive(FRSCNRegressor(tuned), U[1500:], (T + shift_pattern)[1500:], 12)
    assert nrmse(predictions[120:], (T + shift_pattern)[1620:]) < 0.45


def test_labels_not_yet_known_at_the_end_change_nothing():
    altered = np.r_[T[:591], T[591:600] + 9]
    first, second = (
        FRSCNRegressor(tune(U[:600], labels, label_delay=10, max_nodes=5))
        for labels in (T[:600], altered)
    )
    assert first.predict_interval_one(dicts(U)[600]) == second.predict_interval_one(dicts(U)[600])


def test_a_few_dozen_labels_with_constant_duplicated_and_collinear_inputs():
    inputs = np.column_stack([U, U[:, 0], U.sum(axis=1), np.full(2000, 7.0)])
    truth = 0.5 * U[:, 0] + 0.01 * U[:, 1]
    labels = np.where(np.arange(2000) % 10 == 0, truth, np.nan)
    model = FRSCNRegressor(tune(inputs[:300], labels[:300], label_delay=5))
    assert nrmse(progressive(model, inputs[300:600], labels[300:600], 5), truth[300:600]) < 0.02


def test_too_few_labels_says_how_many_are_needed():
    with pytest.raises(InputError, match=r"have 14 usable labels.*at least 20"):
        tune(U[:15], T[:15])


def test_every_choice_can_be_fixed():
    tuned = tune(
        U[:600], T[:600], n_rules=2, max_nodes=7, lags=[0, (1, 3)], dead_times={1: 4}, label_lags=3,
        cycle=0, ridge=1e-4, shrinkage=1e-2, update="projection", gain=0.3,
    )  # fmt: skip
    chosen = tuned.model.chosen
    assert (chosen.n_rules, chosen.n_nodes, chosen.dead_times) == (2, 7, [0, 4])
    learner = tuned.model.learner
    assert learner.network.layers.taps.tolist() == [[0, 0, 0], [0, 1, 3], [1, 4, 4], [1, 5, 7]]
    assert len(learner.network.layers.filters) == 0
    assert (learner.output_models[0].feedback.lags, chosen.cycles) == (3, [0])
    assert {member.gain for member in learner.output_models[0].readout.members} == {0.3}
    with pytest.raises(InputError, match='did you mean "max_nodes"'):
        tune(U, T, maxnodes=3)


def test_each_output_gets_its_own_labels_fed_back():
    walks = np.cumsum(np.random.default_rng(1).normal(size=(900, 2)), axis=0) * [1, 100]
    model = FRSCNMultiTargetRegressor(tune(U[:600], walks[:600], max_nodes=0, label_lags=2))
    errors = model.replay(U[600:900], walks[600:]) - walks[600:]
    assert errors.std(axis=0) == pytest.approx([1, 100], rel=0.15)


def test_when_labels_stop_it_goes_on_from_the_inputs_with_a_wide_interval():
    model = FRSCNRegressor(tune(U[:1000], T[:1000], n_rules=2, max_nodes=20))
    bounds = np.array(
        [model.predict_interval_one(x, t=t) for t, x in enumerate(dicts(U[1000:1300]))]
    )
    assert nrmse(bounds.mean(axis=1), T[1000:1300]) < 0.3
    assert np.diff(bounds[-1]) > 5 * np.diff(bounds[0])


def test_feedback_is_by_row_whatever_the_order_of_arrival():
    feedback = Feedback(lags=3, patience=15)
    for row, value in [(40, 4.0), (20, 2.0), (30, 0.0), (30, 3.0), (10, 1.0)]:
        feedback.add(row, value)
    feedback.write_features(41, features := np.zeros(3))
    assert features.tolist() == [4.0, 3.0, 2.0]
    feedback.add(90, 9.0)
    feedback.write_features(91, features)
    assert features.tolist() == [9.0, 9.0, 9.0]
