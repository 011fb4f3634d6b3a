"""A rival that is broken, or that sees labels early, would make every ratio meaningless."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import lab_rivals
from benchmarks.arx import RecursiveLeastSquares, adaptive_arx
from benchmarks.scoring import nrmse
from benchmarks.tasks import LAB, Task, with_few_labels


def linear_task(rows=1000):
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(rows, 3))
    return Task(inputs, inputs @ [2.0, -1.0, 0.0] + 0.01 * rng.normal(size=rows), rows // 2)


def first_difference(one, other):
    return np.flatnonzero(one != other)[0]


def test_nrmse_is_one_for_the_mean_and_skips_unknown_values():
    assert nrmse(np.array([2.0, 99.0, 2.0]), np.array([1.0, np.nan, 3.0])) == 1


def test_a_missing_prediction_is_not_left_out_of_the_error():
    assert np.isnan(nrmse(np.array([1.0, np.nan, 3.0]), np.array([1.0, 2.0, 3.0])))


def test_thinning_keeps_120_training_labels_that_come_half_an_interval_late():
    case = with_few_labels(linear_task(2400))
    assert list(case.labelled_rows) == list(range(0, 2400, 10))
    assert case.delay == 5


def test_recursive_least_squares_ends_at_the_batch_solution():
    task = linear_task()
    model = RecursiveLeastSquares(task.inputs[:10], task.target[:10], ridge=0, forgetting=1)
    for features, label in zip(task.inputs[10:], task.target[10:]):
        model.learn(features, label)
    np.testing.assert_allclose(model.weights, np.linalg.lstsq(task.inputs, task.target)[0])


def test_arx_learns_a_linear_plant_and_uses_a_label_only_when_it_is_due():
    task = linear_task()
    predictions, changed = adaptive_arx(task, LAB), task.target.copy()
    changed[600:] += 1
    altered = adaptive_arx(replace(task, target=changed), LAB)
    assert nrmse(predictions, task.test_truth) < 0.01
    assert task.train_rows + first_difference(predictions, altered) == 600 + LAB.delay


@pytest.mark.parametrize("name", ["last label", "smoothed labels", "PLS"])
def test_a_lab_rival_uses_no_label_before_it_is_due(name):
    case, rival = with_few_labels(linear_task()), lab_rivals.RIVALS[name]
    changed = case.labels.copy()
    changed[688:] += 1  # sampled just before the refit at row 689, and due after it
    altered = rival(replace(case, labels=changed))
    assert case.train_rows + first_difference(rival(case), altered) >= 688 + case.delay


def test_local_pls_with_equal_weights_is_pls():
    task = linear_task(60)
    local = lab_rivals.local_pls(task.inputs[:50], task.target[:50], components=2, width=1e12)
    plain = lab_rivals.pls(task.inputs[:50], task.target[:50], components=2)
    np.testing.assert_allclose(local(task.inputs[50:]), plain(task.inputs[50:]))
