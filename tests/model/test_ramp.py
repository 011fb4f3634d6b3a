"""A ramp blends in what the process did not do, and nothing else."""

import copy

import numpy as np
import polars as pl
import pytest
from msgspec.structs import replace

import frscn_stream
from frscn_stream.learning.block import Block
from frscn_stream.learning.examples import Examples
from frscn_stream.learning.prediction import VALUE
from frscn_stream.model.model import Model
from frscn_stream.storage import schema
from frscn_stream.tuning.options import TuningOptions
from tests.support import plants
from tests.support.stored import through_storage

RAMP, TRAIN = 10, 600
TANK = plants.tank(2400, every=6).table
INPUTS, LABELS = TANK.select("heat", "feed").to_numpy(order="c"), TANK.select("lab").to_numpy()


def pair(inputs, labels, **choices):
    """A model with a ramp, and the same without."""
    examples = Examples.delayed(inputs[:TRAIN], labels[:TRAIN], 3, np.zeros(0, int))
    options = TuningOptions(max_nodes=0, ramp=RAMP, **choices)
    ramped = Model.tuned([*"abc"][: inputs.shape[1]], ["y"], examples, options, 100)
    return ramped, replace(copy.deepcopy(ramped), outlook=None), options


def run(model, inputs, labels=None):
    """Its predictions, and the rows at which another learner took over."""
    labels = np.full((len(inputs), 1), np.nan) if labels is None else labels
    examples = Examples.delayed(inputs, labels, 3, np.zeros(0, int))
    block, changes, row = examples._replace(first_row=model.rows).block(), {}, 0
    for part in model.parts(block):
        if part.retuned:
            changes[row] = "retuned"
        row += len(part.block.inputs)
        if part.promoted:
            changes[row] = "promoted"
    return block.predictions[:, 0, VALUE], changes


def test_a_labels_step_becomes_a_straight_line():
    still, labels = np.tile(INPUTS[:TRAIN].mean(axis=0), (90, 1)), np.full((90, 1), np.nan)
    labels[:60:6], labels[60] = 5.0, 5.4
    ramped, plain, _ = pair(INPUTS, LABELS, instrument_checks=False, lab_checks=False)
    smooth, stepped = (run(each, still, labels)[0] for each in (ramped, plain))
    step = stepped[63] - stepped[62]
    assert step > 0.05
    assert np.diff(smooth[62:73]) == pytest.approx(np.full(RAMP, step / RAMP), abs=0.03 * step)
    assert smooth[73] == pytest.approx(stepped[73], abs=0.15 * step)


def test_the_response_to_the_inputs_is_not_delayed():
    inputs = INPUTS[TRAIN : TRAIN + 15].copy()
    stepped = inputs + np.outer(np.arange(15) >= 2, [2.0, 0.0])
    responses = [
        run(copy.deepcopy(model), stepped)[0] - run(model, inputs)[0]
        for model in pair(INPUTS, LABELS, instrument_checks=False)[:2]
    ]
    assert responses[1][-1] > 0.5
    assert responses[0] == pytest.approx(responses[1], abs=0.02)


def test_retunes_and_promotions_make_no_step_and_all_that_is_learned_is_the_same():
    labels = LABELS.copy()  # a new dead time, which only a new network can follow
    labels[1500:, 0] += 0.5 * (np.roll(INPUTS[:, 0], 25) - np.roll(INPUTS[:, 0], 8))[1500:]
    ramped, plain, options = pair(INPUTS, labels, lab_checks=False)
    for model in (ramped, plain):
        model.retune_with(options)
    (smooth, changes), (stepped, same) = (
        run(each, INPUTS[TRAIN:], labels[TRAIN:]) for each in (ramped, plain)
    )
    assert changes == same
    assert {*changes.values()} == {"retuned", "promoted"}
    for row in changes:  # but for what it was still blending in, it moves a tenth as far
        earlier = np.abs(smooth - stepped)[row - RAMP : row].max() / (RAMP - 1)
        move = abs(stepped[row] - stepped[row - 1])
        assert abs(smooth[row] - smooth[row - 1]) <= move / RAMP + 2 * earlier + 1e-9
    ramped.outlook = None
    assert np.array_equal(*(run(each, INPUTS[:50], labels[:50])[0] for each in (ramped, plain)))


def test_the_step_to_a_stand_in_is_blended_in_when_its_dead_time_has_passed():
    """The inputs stand still, so only the stand-in moves the prediction."""
    heat = np.random.default_rng(0).normal(size=TRAIN)
    labels = (np.roll(heat, 4) + INPUTS[:TRAIN, 1] / 5)[:, None]
    labels += np.random.default_rng(1).normal(0, 0.05, labels.shape)
    inputs = np.column_stack([heat, INPUTS[:TRAIN, 1]])
    later = np.tile([1.5, 50.0], (3 * RAMP, 1))
    later[6:, 0] = np.nan
    ramped, plain, _ = pair(inputs, labels, label_lags=0)
    for model in (ramped, plain):
        model.frozen = True
    smooth, stepped = (np.abs(np.diff(run(each, later)[0][5:])) for each in (ramped, plain))
    assert stepped[4] > 1
    assert smooth[1:].max() < 0.3 * stepped[4]


def test_it_goes_on_from_storage_bit_for_bit():
    inputs, (model, _, _) = INPUTS[TRAIN : TRAIN + 60].copy(), pair(INPUTS, LABELS, ahead=3)
    inputs[27:, 0] = np.nan
    run(model, inputs[:30], LABELS[TRAIN:][:30])
    blocks = [Block.of(inputs[30:], 1) for _ in range(2)]
    for each, block in zip((through_storage(model, schema.Model), model), blocks):
        each.run(block)
    assert np.array_equal(blocks[0].predictions, blocks[1].predictions)
    assert blocks[0].answers == blocks[1].answers


def test_a_regressor_gives_one_ramped_value_whichever_way_it_is_asked():
    table = TANK.select("heat", "feed")
    tuned = frscn_stream.tune(table[:TRAIN], TANK["lab"][:TRAIN], ramp=RAMP, contributions=True)
    model, (first, second) = frscn_stream.FRSCNRegressor(tuned), table[TRAIN:][:2].to_dicts()
    model.learn_one(first, model.predict_one(first) + 0.3)
    value, parts = model.predict_one(second), model.answers_one(second)["lab"]
    assert parts["from_ramp"] < -0.01
    assert sum(parts.values()) == pytest.approx(value)
    assert float(model.debug_one(second, 9).split()[-1]) == pytest.approx(value)
    assert model.predict_many(pl.DataFrame([second]))[0] == value
    assert model.predict_one(second, t=1) == value
