"""About a hundred labels, and many more tags than matter."""

import copy
import math

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.common import sensor_run
from frscn_stream import FRSCNRegressor, tune
from frscn_stream.historian.readings import Readings
from frscn_stream.historian.rows.planning import FitOptions, make_plan
from frscn_stream.sensor.fitting import ExportStream
from frscn_stream.studies.explanation import ranking
from frscn_stream.tuning.options import TuningOptions
from tests.support.signals import as_export, nrmse, progressive


def wandering(rows, tags, seed=0):
    noise = np.random.default_rng(seed).normal(size=(rows, tags))
    return lfilter([0.3], [1, -0.95], noise, axis=0)


def thinned(truth, every, noise=0.05):
    errors = noise * truth.std() * np.random.default_rng(9).normal(size=len(truth))
    return np.where(np.arange(len(truth)) % every == 0, truth + errors, np.nan)


def two_that_act(rows, tags):
    inputs = wandering(rows, tags)
    return inputs, 10 + inputs[:, 3] - 0.7 * lfilter([0.1], [1, -0.9], inputs[:, 7])


@pytest.fixture(scope="module")
def crowded():
    inputs, truth = two_that_act(2600, 40)
    export = as_export(inputs, thinned(truth, 20))
    plan, _ = make_plan(export, FitOptions(["y"]))
    fitted = ExportStream(export, plan).training(2400).fitted(TuningOptions(), regrow=False)
    return fitted, list(export.readings())[2400:]


def test_it_ranks_the_tags_that_act_with_direction_and_response_time(crowded):
    first, second, *others = ranking(crowded[0])["y"]
    assert (first.tag, first.direction, first.response) == ("x3", "raises it", "at once")
    assert (second.tag, second.direction) == ("x7", "lowers it")
    assert 7 <= int(second.response.split()[0]) <= 13
    assert sum(each.share for each in others) < 0.05


@pytest.mark.parametrize("fault", [math.nan, 1e30, 50.0, None])
def test_a_tag_that_is_not_used_cannot_spoil_a_prediction(crowded, fault):
    fitted, events = crowded
    outcomes, unused = [], fitted.start().unused_tags
    spoiled = [Readings(each.time, each.values | dict.fromkeys(unused, fault)) for each in events]
    for each in spoiled:
        each.values = {tag: value for tag, value in each.values.items() if value is not None}
    for stream in (events, spoiled):
        sensor = fitted.start()
        for each in stream:
            sensor.push(each)
        outcomes.append(repr(sensor.drain()))
    assert len(unused) > 30
    assert outcomes[0] == outcomes[1]


@pytest.mark.slow
def test_it_finds_two_tags_among_500():
    inputs, truth = two_that_act(3000, 500)
    result = sensor_run(inputs, thinned(truth, 20), 2400, 10, regrow=False)
    assert nrmse(result.predictions[:, 0], truth[2400:]) < 0.1


def test_tags_that_say_nothing_leave_it_near_the_last_label():
    walk = np.cumsum(np.random.default_rng(5).normal(size=2400))
    labels = thinned(walk, 10, 0)
    result = sensor_run(wandering(2400, 20), labels, 1200, 5, regrow=False)
    last = walk[(np.arange(1200, 2400) - 5) // 10 * 10]
    assert nrmse(result.predictions[:, 0], walk[1200:]) < 1.1 * nrmse(last, walk[1200:])


def test_a_daily_totaliser_gives_no_wild_numbers_between_labels():
    rows, inputs = np.arange(4000), wandering(4000, 3)
    totaliser = 12.5 * (rows % 96)
    truth = 57 + 12 * np.sin(2 * np.pi * rows / 96) + 3 * inputs[:, 0]
    result = sensor_run(np.c_[inputs, totaliser], thinned(truth, 4, 0.2), 3000, 1, regrow=False)
    errors = np.abs(result.predictions[:, 0] - truth[3000:])
    assert errors.max() < 0.5 * truth.std()
    assert np.mean(errors <= result.half_widths[:, 0]) > 0.85


def test_an_unseen_combination_of_ordinary_inputs_is_flagged_and_widens_the_interval():
    inputs = wandering(1400, 2)
    inputs[:, 1] = inputs[:, 0] + 0.05 * inputs[:, 1]
    truth = inputs[:, 0] + 4 * (inputs[:, 1] - inputs[:, 0])
    labels = thinned(truth, 10)
    inputs[1351:1359] = 1.5, -1.5
    result = sensor_run(inputs, labels, 1200, 1, regrow=False, instrument_checks=False)
    assert (result.reasons[145], result.reasons[158]) == ("", "no evidence")
    assert result.half_widths[158] > 2 * result.half_widths[145]
    assert 1.5 * truth.min() < result.predictions[158] < 0


def test_an_impurity_is_not_predicted_below_zero_until_a_label_is():
    inputs = wandering(900, 1)
    tuned = tune(inputs, np.maximum(1 + inputs[:, 0], 0.01), max_nodes=0, label_lags=0)
    model = FRSCNRegressor(tuned)
    assert model.predict_one({0: -2.5}) == model.predict_interval_one({0: -2.5})[0] == 0
    for _ in range(3):
        model.learn_one({0: -2.5}, -0.2)
    assert model.predict_one({0: -2.5}) < 0


def test_a_large_result_that_the_inputs_explain_is_not_held_back():
    inputs = wandering(2000, 2)
    inputs[1590:1610, 0] = np.linspace(3.49, 3.51, 20)  # not frozen
    truth = np.exp(inputs[:, 0])
    result = sensor_run(inputs, thinned(truth, 10, 0.01), 1200, 1, regrow=False)
    assert truth[1600] > 1.5 * truth[:1200].max()
    assert not result.held.any()


def test_the_projection_update_keeps_no_matrix_and_stays_close():
    inputs, truth = two_that_act(2400, 8)
    labels, errors = thinned(truth, 10), []
    for update in ("rls", "projection"):
        tuned = tune(inputs[:1200], labels[:1200], update=update)
        model = FRSCNRegressor(copy.deepcopy(tuned))
        errors.append(nrmse(progressive(model, inputs[1200:], labels[1200:]), truth[1200:]))
    for member in tuned.model.learner.output_models[0].readout.members:
        arrays = (getattr(member, name) for name in member._fields)
        assert sum(map(np.size, arrays)) < 20 * len(member.weights)
    assert errors[1] < 0.1
