"""Predict, then learn, each row of an array: the per-event result at the kernels' speed."""

import copy

import numpy as np

from frscn_stream.network.arrays import Matrix
from frscn_stream.network.kernels import SPIKED
from frscn_stream.network.scaling import SPIKE
from frscn_stream.online.head import Head
from frscn_stream.online.model import Model

_BLOCK_ROWS = 512


def replay(model: Model, inputs: Matrix, labels: Matrix) -> Matrix:
    """(rows, inputs) and (rows, outputs) -> (rows, outputs). NaN in `labels` is no label."""
    labels = np.where(np.isfinite(labels), labels, np.nan)
    predictions = np.empty_like(labels)
    for first in range(0, len(inputs), _BLOCK_ROWS):
        block = slice(first, first + _BLOCK_ROWS)
        # A learner without a history is the paper's: one readout, and no labels fed back.
        if model.learner.history is None and _at_once(
            model, inputs[block], labels[block], predictions[block]
        ):
            continue
        for n in range(len(inputs))[block]:
            predictions[n] = [forecast.value for forecast in model.advance(inputs[n].tolist())]
            for output in np.flatnonzero(~np.isnan(labels[n])).tolist():
                model.learn(model.rows - 1, output, float(labels[n, output]))
    return predictions


def _at_once(model: Model, inputs: Matrix, labels: Matrix, predictions: Matrix) -> bool:
    """False, with nothing changed, if the block has a spike, which needs the per-event care."""
    learner, state = model.learner, model.learner.state.copy()
    (chunk,) = learner.network.run(inputs, state)
    if (chunk.strangeness == SPIKED).any() or any(head.check.held for head in learner.heads):
        return False
    readouts = [copy.deepcopy(head.readout) for head in learner.heads]
    for head, readout, label, out in zip(learner.heads, readouts, labels.T, predictions.T):
        scaled, known = head.scaled(label), np.arange(len(label) + 1)
        out[:] = readout.updaters[0].follow(readout.weights[0], chunk.features, scaled, known)
        out[:] = out * head.unit + head.mean
        if (np.abs(label - out) > SPIKE * head.unit).any():
            return False
    for head, readout, label, out in zip(learner.heads, readouts, labels.T, predictions.T):
        head.readout = readout
        _keep_books(head, learner.rows, label, out)
    learner.jump(len(inputs), state)
    return True


def _keep_books(head: Head, first_row: int, labels: Matrix, predictions: Matrix) -> None:
    band, check, unit = head.band, head.check, head.unit
    rows = np.flatnonzero(~np.isnan(labels))
    for error in np.abs(labels - predictions)[rows].tolist():
        band.update(error / unit, band.half_width(1.0) * unit / unit, 1.0)
        check.accept(error)
    for row in rows[-2:].tolist():
        head.note(first_row + row, float(labels[row]))
