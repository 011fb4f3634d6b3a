"""How much of a prediction is due to each tag.

A tag's part is by how much the prediction from the inputs would fall, had that tag always been at
its training mean. Where tags act together, in rules and nodes, what is left over is shared among
them in proportion. The usual level is what is left with every tag at its mean. The rest of the
prediction has come from the latest labels.
"""

import math
from typing import NamedTuple

import numpy as np

from frscn_stream.arrays import Matrix, Vector
from frscn_stream.compilation.kernels import compiled
from frscn_stream.learning.grades import CODE, STRENGTH
from frscn_stream.learning.learner import Learner
from frscn_stream.learning.mixture import Mixture
from frscn_stream.learning.output_model import OutputModel
from frscn_stream.network.kernels import Layers, settle


class Parts(NamedTuple):
    """In the output's own units. They add up to its prediction."""

    usual: float
    inputs: Vector  # for each of the model's inputs, with the grade's level for the grade
    lab: float
    bounds: float  # what limits took off or added


def split(learner: Learner, n_inputs: int) -> list[Parts]:
    """For each output, of the row that was last predicted or looked at."""
    sample, network, found = learner.sample, learner.network, []
    features = sample.features[: network.n_features]
    changes = features_of_tags(learner.layers, learner.next_state, features)
    for output_model, prediction in zip(learner.output_models, sample.predictions()):
        weights = output_model.readout.input_weights(network.n_features)
        *own, total = changes @ weights
        sizes, scaled = np.abs(own), np.zeros(n_inputs)
        scaled[learner.used] = own + (total - sum(own)) * sizes / (sizes.sum() or 1.0)
        if (grades := output_model.grades) and (lag := learner.grade_lag):
            places = [grades.place_of(code) for code in sample.grades[:, CODE]]
            by_grade = (grades.weights[places] * sample.grades[:, STRENGTH:]).sum(axis=0)
            scaled[[lag.column, *learner.used[lag.places]]] += by_grade / output_model.unit
        level = float(features @ weights - total) - _bias(output_model)
        usual, free = output_model.unscaled(level), output_model.unbounded
        # On a logarithmic scale, each part gets the same share of the change in the value.
        change, slope = free - usual, output_model.unit
        if output_model.log_from:
            logarithm = math.log(free / usual) if min(free, usual) > 0 else 0.0
            slope *= change / logarithm if abs(logarithm) > 1e-9 else usual
        inputs = scaled * slope
        found.append(Parts(usual, inputs, change - inputs.sum(), prediction.value - free))
    return found


def _bias(output_model: OutputModel) -> float:
    """The part of the constant's weight that follows the latest labels: its creep and its bias."""
    readout = output_model.readout
    if not isinstance(readout, Mixture) or (member := readout.members[0]).takes_labels():
        return 0.0
    return float(member.weights[-2:].sum())


@compiled
def features_of_tags(layers: Layers, state: Vector, features: Vector) -> Matrix:
    """What the features owe to each input, and last to all of them. `state` is that after them."""
    n_inputs, n_taps = layers.inputs.shape[1], len(layers.taps)
    table = np.empty((n_inputs + 2, len(features)))
    for left_out in range(n_inputs + 2):  # each input, then all, then none
        own, after = table[left_out], state.copy()
        for j in range(len(features)):
            own[j] = features[j]
        for j in range(n_taps + len(layers.filters)):
            k = layers.taps[j, 0] if j < n_taps else int(layers.filters[j - n_taps, 0])
            own[1 + j] *= left_out not in (k, n_inputs)
        for k in range(n_inputs):
            after[layers.nodes.shape[1] + k] *= left_out not in (k, n_inputs)
        settle(layers, after, own)
    for j in range(len(features)):
        for left_out in range(n_inputs):
            table[left_out, j] = table[-1, j] - table[left_out, j]
        table[n_inputs, j] = features[j] - table[n_inputs, j]
    return table[:-1]
