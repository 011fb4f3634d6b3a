"""The forward pass, compiled: one row of inputs and a state in, features and the next state out.

The features of a row are the paper's G(n), after a linear part that all rules share:

    [ 1 | taps | filters | φ₁·(x¹, u) | φ₂·(x², u) | ... ]

A tap is an input's mean over a range of lags. A filter is a dead time and then two first-order
lags, each of which is a linear leaky node. In the paper's network, u is the inputs. In a tuned one,
each input's signal in u is a blend of its taps and filters, and the nodes see all of those.

In a batch process, a filter with no leak holds its input's starting value, and one with a negative
leak is a running total, in units of minus that. With a flow, lags count volume and not rows.
"""

import math

import numpy as np

from frscn_stream.arrays import IndexMatrix, Indices, Matrices, Matrix, Vector
from frscn_stream.compilation.kernels import compiled, compiled_loop
from frscn_stream.compilation.structs import Struct
from frscn_stream.network.scaling import SPIKE

_SETTLING_STEPS = 100
_SLOWEST, _FASTEST = 0.05, 5.0  # times the usual flow

FAMILIAR, UNFAMILIAR, SPIKED = range(3)
"""How a row's strangest input compares with the training data."""


class Layers(Struct):
    """Everything up to the readout.

    The nodes of all sub-reservoirs lie side by side, those of rule i at `bounds[i]:bounds[i + 1]`.
    """

    inputs: Matrix  # (5, inputs): mean, gain, the familiar range's two ends, dead time in rows
    rules: Matrices  # (2, rules, inputs): centres and 1 / widths
    nodes: Matrix  # (what they see + 2, nodes): input weights, then bias, then the diagonal of W_r
    links: Matrix  # (links, 3): to, from and weight of each entry below the diagonal of W_r
    taps: IndexMatrix  # (taps, 3): input, and the first and last lag to average it over
    bounds: Indices
    sigmoid: bool
    filters: Matrix  # (filters, 4): input, dead time in rows, and the leak rates of the two lags
    blend: Vector  # each tap's and filter's share of its input's signal, or empty
    limit: float  # scaled inputs are clipped to this
    age_input: int = -1  # a batch's age in rows, if any; at 0 the state starts afresh
    flow_input: int = -1


@compiled
def activate(drive: float, sigmoid: bool) -> float:
    """tanh or the sigmoid, to 1e-14. Unlike libm's, a loop over this one vectorises."""
    x = min(max(0.5 * drive if sigmoid else drive, -20.0), 20.0) / 16
    square = x * x
    # The [7/6] Padé approximant of tanh(x), then tanh(2x) = 2t / (1 + t²) four times over.
    above = x * (135135.0 + square * (17325.0 + square * (378.0 + square)))
    below = 135135.0 + square * (62370.0 + square * (3150.0 + square * 28.0))
    for _ in range(4):
        above, below = 2 * above * below, above * above + below * below
    return 0.5 + 0.5 * (above / below) if sigmoid else above / below


@compiled_loop
def run_candidates(drive: Matrix, self_weights: Vector, sigmoid: bool) -> None:
    """Turn the drive of candidate nodes, (rows, candidates), into their states, in place."""
    state = np.zeros(drive.shape[1])
    for n in range(len(drive)):
        row = drive[n]
        for c in range(len(state)):
            state[c] = activate(row[c] + self_weights[c] * state[c], sigmoid)
            row[c] = state[c]


@compiled
def step(
    layers: Layers, state: Vector, inputs: Vector, after: Vector, features: Vector, fire: Vector
) -> int:
    """Advance by one row, writing `after`, `features` and `fire`, and return its strangeness.

    A state is the nodes, the signals, the scaled inputs of recent rows (newest first), the
    filters' lags, and with a flow the two numbers of `_flow`. `state` is left as it is.
    """
    n_nodes, n_inputs, n_filters = layers.nodes.shape[1], len(inputs), len(layers.filters)
    first, last = n_nodes + n_inputs, len(state) - 2 * n_filters - 2 * (layers.flow_input >= 0)
    fresh = math.isnan(state[first]) or (layers.age_input >= 0 and inputs[layers.age_input] == 0)
    before, history, taps = state[first:last], after[first:last], layers.taps
    strangeness = _scale_row(layers.inputs, layers.limit, before, inputs, history, fresh)
    pace, late = 1.0, 0.0
    if layers.flow_input >= 0:
        pace, late = _flow(layers, state[-2:], inputs[layers.flow_input], after[-2:], fresh)
    if fresh:
        for at in range(n_inputs, len(history)):
            history[at] = history[at - n_inputs]
    elif layers.flow_input >= 0:
        _push_by_volume(before, history, n_inputs, pace, state[-1], late)
    else:
        copy_into(history[n_inputs:], before[: len(before) - n_inputs])

    features[0] = 1.0
    for tap in range(len(taps)):
        total = 0.0
        for lag in range(taps[tap, 1], taps[tap, 2] + 1):
            total += _delayed(history, n_inputs, taps[tap, 0], lag, late)
        features[1 + tap] = total / (taps[tap, 2] - taps[tap, 1] + 1)
    filters, filtered = layers.filters, features[1 + len(taps) :]
    for j in range(n_filters):
        filtered[j] = _delayed(history, n_inputs, int(filters[j, 0]), int(filters[j, 1]), late)
    _filter(filters, state[last:], after[last:], filtered, pace, fresh)

    for k in range(0 if len(layers.blend) else n_inputs):
        after[n_nodes + k] = history[int(layers.inputs[4, k]) * n_inputs + k]
    # Like its filters, a tuned network's nodes start settled, or the first rows could be wild.
    _rules(
        layers,
        state,
        after,
        features,
        fire,
        _SETTLING_STEPS * (fresh and len(layers.blend) > 0),
        0.0,
    )
    return strangeness


@compiled
def settle(layers: Layers, state: Vector, features: Vector) -> None:
    """Give the rules' features the values that they tend to if the linear ones stay as they are."""
    fire = np.empty(len(layers.bounds) - 1)
    _rules(layers, state.copy(), state, features, fire, _SETTLING_STEPS, 1e-3)


@compiled
def _rules(
    layers: Layers, before: Vector, after: Vector, features: Vector, fire: Vector, more_steps: int,
    close_enough: float,
) -> None:  # fmt: skip
    """The signals, the nodes and the rules' features, from the linear ones."""
    n_nodes, n_inputs, taps = layers.nodes.shape[1], layers.inputs.shape[1], layers.taps
    nodes, scaled, at = (
        after[:n_nodes],
        after[n_nodes : n_nodes + n_inputs],
        1 + len(taps) + len(layers.filters),
    )
    if len(layers.blend):
        scaled[:] = 0.0
    for j in range(len(layers.blend)):
        k = taps[j, 0] if j < len(taps) else int(layers.filters[j - len(taps), 0])
        scaled[k] += layers.blend[j] * features[1 + j]
    seen = features[1:at] if len(layers.blend) else scaled
    _advance_nodes(layers.nodes, layers.links, layers.sigmoid, before, seen, nodes)
    for _ in range(more_steps):
        last, moved = nodes.copy(), 0.0
        _advance_nodes(layers.nodes, layers.links, layers.sigmoid, last, seen, nodes)
        for j in range(n_nodes):
            moved = max(moved, abs(nodes[j] - last[j]))
        if moved <= close_enough:
            break
    _fire(layers.rules, scaled, fire)
    for rule in range(len(fire)):
        own = nodes[layers.bounds[rule] : layers.bounds[rule + 1]]
        _scale(fire[rule], own, features[at:])
        _scale(fire[rule], scaled, features[at + len(own) :])
        at += len(own) + n_inputs


@compiled_loop
def run(
    layers: Layers, state: Vector, inputs: Matrix, features: Matrix, fire: Matrix, strange: Indices
) -> None:
    """`step` through many rows, leaving the last state in `state`."""
    before, after = state.copy(), state.copy()
    for n in range(len(inputs)):
        strange[n] = step(layers, before, inputs[n], after, features[n], fire[n])
        before, after = after, before
    copy_into(state, before)


@compiled_loop
def run_to(layers: Layers, state: Vector, inputs: Matrix, rows: Indices, features: Matrix) -> None:
    """`run`, keeping only the features of the sorted `rows`."""
    before, after = state.copy(), state.copy()
    fire, n = np.empty(len(layers.bounds) - 1), 0
    for at in range(len(rows)):
        while n <= rows[at]:
            step(layers, before, inputs[n], after, features[at], fire)
            before, after, n = after, before, n + 1
    copy_into(state, before)


@compiled
def _scale_row(
    known: Matrix, limit: float, before: Vector, inputs: Vector, scaled: Vector, fresh: bool
) -> int:
    """What is missing or a spike holds its value."""
    strangeness = FAMILIAR
    for k in range(len(inputs)):
        value = (inputs[k] - known[0, k]) * known[1, k]
        if not abs(value) <= SPIKE:
            value = 0.0 if fresh else before[k]
            if math.isfinite(inputs[k]):
                strangeness = SPIKED
        elif not known[2, k] <= inputs[k] <= known[3, k]:
            strangeness = max(strangeness, UNFAMILIAR)
        scaled[k] = min(max(value, -limit), limit)
    return strangeness


@compiled
def _flow(
    layers: Layers, before: Vector, flow: float, after: Vector, fresh: bool
) -> tuple[float, float]:
    """The *pace*, which is this row's volume in usual rows, and by what share of one the history
    is *late*: after the newest, its entries are a usual row's volume apart."""
    pace = 1.0 if fresh else before[0]
    if math.isfinite(flow):
        pace = min(max(flow / layers.inputs[0, layers.flow_input], _SLOWEST), _FASTEST)
    late = 0.0 if fresh else (before[1] - pace) % 1
    after[0], after[1] = pace, late
    return pace, late


@compiled
def _push_by_volume(
    before: Vector, history: Vector, n_inputs: int, pace: float, was_late: float, late: float
) -> None:
    pushes = round(pace + late - was_late)
    for at in range(n_inputs, len(history)):
        lag, k = divmod(at, n_inputs)
        if lag > pushes:
            history[at] = before[at - pushes * n_inputs]
        else:
            history[at] = history[k] + (before[k] - history[k]) * (lag - late) / pace


@compiled
def _delayed(history: Vector, n_inputs: int, k: int, lag: int, late: float) -> float:
    at = lag * n_inputs + k
    if late and lag:
        return float(history[at] + late * (history[at + n_inputs] - history[at]))
    return float(history[at])


@compiled
def _filter(
    filters: Matrix, before: Vector, lags: Vector, values: Vector, pace: float, fresh: bool
) -> None:
    """Filter `values` in place. A filter starts settled at its first value, and a total at 0."""
    for j in range(len(filters)):
        value = values[j]
        for stage in range(2):
            old, leak = before[2 * j + stage], filters[j, 2 + stage]
            if leak < 0:
                value = (0.0 if fresh else old) - leak * value
            elif not fresh:
                value = old + (leak if pace == 1 else 1 - (1 - leak) ** pace) * (value - old)
            lags[2 * j + stage] = value
        values[j] = value


@compiled
def _advance_nodes(
    weights: Matrix, links: Matrix, sigmoid: bool, before: Vector, scaled: Vector, nodes: Vector
) -> None:
    """Equation 18: x(n) = g(W_in u(n) + W_r x(n - 1) + b)."""
    bias, diagonal = weights[len(scaled)], weights[len(scaled) + 1]
    for j in range(len(nodes)):
        nodes[j] = bias[j] + diagonal[j] * before[j]
    whole = len(scaled) // 4 * 4
    for k in range(0, whole, 4):  # four at a time keeps the sums in registers, and in order
        a, b, c, d = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        p, q, r, s = scaled[k], scaled[k + 1], scaled[k + 2], scaled[k + 3]
        for j in range(len(nodes)):
            nodes[j] = nodes[j] + a[j] * p + b[j] * q + c[j] * r + d[j] * s
    for k in range(whole, len(scaled)):
        row, value = weights[k], scaled[k]
        for j in range(len(nodes)):
            nodes[j] += row[j] * value
    for link in range(len(links)):
        nodes[int(links[link, 0])] += links[link, 2] * before[int(links[link, 1])]
    for j in range(len(nodes)):
        nodes[j] = activate(nodes[j], sigmoid)


@compiled
def _fire(rules: Matrices, scaled: Vector, fire: Vector) -> None:
    """`rules.fire_strengths` for one row."""
    nearest, total = np.inf, 0.0
    for rule in range(len(fire)):
        distance = 0.0
        for k in range(len(scaled)):
            distance += ((scaled[k] - rules[0, rule, k]) * rules[1, rule, k]) ** 2
        fire[rule] = distance
        nearest = min(nearest, distance)
    for rule in range(len(fire)):
        # Cut off before subnormal numbers, which make later arithmetic a hundred times slower.
        fire[rule] = math.exp(nearest - fire[rule]) if fire[rule] - nearest < 60 else 0.0
        total += fire[rule]
    for rule in range(len(fire)):
        fire[rule] /= total


@compiled
def _scale(factor: float, source: Vector, target: Vector) -> None:
    for j in range(len(source)):
        target[j] = factor * source[j]


@compiled
def copy_into(target: Vector, source: Vector) -> None:
    """Numba's `target[:] = source` is several times slower, to run and to compile."""
    for j in range(len(source)):
        target[j] = source[j]
