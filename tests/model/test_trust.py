"""Intervals, lab checks and retuning."""

import copy

import numpy as np
import pytest

from frscn_stream import FRSCNRegressor, tune
from frscn_stream.learning import engine
from frscn_stream.learning.block import Block
from tests.support.signals import dicts, nrmse, plant, progressive

U, T = plant(4000, noise=0.05)
SMALL = {"n_rules": 2, "max_nodes": 20}


@pytest.fixture(scope="module")
def tuned():
    return tune(U[:1000], T[:1000], label_delay=3, **SMALL)


def error_of(tuned, labels, inputs=U, truth=T, last=3000, **options):
    model = FRSCNRegressor(tuned, **options)
    predictions = progressive(model, inputs[1000:], labels[1000:], 3)
    return nrmse(predictions[-last:], truth[-last:]), model._state.model.promotions


@pytest.mark.parametrize("coverage", [0.7, 0.9])
def test_intervals_cover_from_the_first_rows_and_after_the_noise_triples(coverage):
    labels = T + (np.arange(4000) > 2000) * np.random.default_rng(1).normal(0, 0.15, 4000)
    model = FRSCNRegressor(tune(U[:1000], T[:1000], label_delay=3, coverage=coverage, **SMALL))
    hits = []
    for t, x in enumerate(dicts(U[1000:]), 1000):
        lower, upper = model.predict_interval_one(x, t=t)
        hits.append(lower <= labels[t] <= upper)
        if t >= 1002:
            model.learn_one(x, labels[t - 2], t=t - 2)
    assert np.mean(hits[:200]) == pytest.approx(coverage, abs=0.07)
    assert np.mean(hits[-1500:]) == pytest.approx(coverage, abs=0.02)


@pytest.mark.slow
def test_slipped_decimal_points_cost_little_and_the_check_costs_nothing(tuned):
    slipped = T * np.where(np.random.default_rng(2).random(4000) < 0.02, 10, 1)
    checked = tune(U[:1000], slipped[:1000], label_delay=3, **SMALL)
    unchecked = tune(U[:1000], T[:1000], label_delay=3, lab_checks=False, **SMALL)
    clean = error_of(tuned, T)[0]
    assert error_of(checked, slipped)[0] < 1.1 * clean
    assert clean < 1.02 * error_of(unchecked, T)[0]
    assert checked.model.chosen.doubtful_labels == [(slipped != T)[:998].sum()]


def test_a_sharp_real_swing_stays_in_the_training_labels():
    labels = T[:1000].copy()
    labels[500:505] = [2.5, 0.5, 0.9, 4, 5.2]
    assert tune(U[:1000], labels, max_nodes=0).model.chosen.doubtful_labels == [0]


@pytest.mark.parametrize(
    ("changes", "accepted"),
    [([3, 0, 0], [None, 1, 1]), ([3, 3, 3], [None, 2, 1]), ([1e30] * 6, [None] * 6)],
    ids=["swap", "step", "absurd"],
)
def test_a_stray_label_is_held_until_the_next_confirms_it(tuned, changes, accepted):
    learner, outcomes = copy.deepcopy(tuned.model.learner), []
    learner.remember(100)
    for row, change in enumerate(changes, 1000):
        member = learner.output_models[0].readout.members[0]
        before = member.weights.copy()
        block = Block.of(U[[row]], 1, labels=np.array([[row, 0, T[row] + change, row + 1]]))
        engine.run(learner, block)
        outcomes.append(None if block.held else block.n_scored)
        assert np.array_equal(before, member.weights) == bool(block.held)
    assert outcomes == accepted


@pytest.mark.slow
def test_retuning_recovers_from_a_new_range_and_nonlinearity(tuned):
    moved, truth = U.copy(), T.copy()
    z = (U[1500:] - [90, 1200]) / [3, 40]
    moved[1500:] += [15, -150]
    truth[1500:] = (
        5
        + np.sin(2 * z[:, 0])
        + np.cos(1.5 * z[:, 1])
        + np.random.default_rng(3).normal(0, 0.05, 2500)
    )
    fresh = FRSCNRegressor(tune(moved[1520:3000], truth[1520:3000], label_delay=3, **SMALL))
    afresh = nrmse(progressive(fresh, moved[3000:], truth[3000:], 3), truth[3000:])
    regrown, _ = error_of(tuned, truth, moved, truth, last=1000, regrow=True)
    assert regrown < 1.5 * afresh < error_of(tuned, truth, moved, truth, last=1000)[0]


@pytest.mark.slow
def test_tuning_again_does_a_steady_plant_no_harm(tuned):
    (retuned, promotions), (fixed, _) = error_of(tuned, T, regrow=True), error_of(tuned, T)
    assert promotions == 0
    assert fixed != retuned < 1.02 * fixed


@pytest.mark.slow
def test_after_a_passing_spell_the_error_is_as_it_was(tuned):
    """The inputs all but stop, and the plant is different, for 300 rows."""
    inputs, truth = U.copy(), T.copy()
    inputs[1500:1800] = U[1500] + (U[1500:1800] - U[1500]) / 100
    truth[1500:1800] = 5 + np.sin(U[1500:1800, 0] / 3)
    after, _ = error_of(tuned, truth, inputs, truth, last=1500, regrow=True)
    assert after < 1.5 * error_of(tuned, T, last=1500)[0]
