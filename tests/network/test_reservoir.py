import numpy as np
import pytest

from frscn_stream.network.options import NetworkOptions
from frscn_stream.network.reservoir import Problem, grow
from tests.support.signals import plant

U, T = plant(300)
INPUTS = (U - U.mean(axis=0)) / U.std(axis=0) / 3
TARGETS = np.column_stack([T - 5, np.roll(INPUTS[:, 1], 1) ** 2])[20:]
PROBLEM = Problem(INPUTS, np.arange(20, 300), TARGETS, INPUTS[20:])


def states_of(reservoir):
    state, states = np.zeros(len(reservoir.bias)), []
    for u in INPUTS:
        state = np.tanh(u @ reservoir.input_weights + reservoir.feedback @ state + reservoir.bias)
        states.append(state)
    return np.array(states)[20:]


def residual_with(states):
    columns = np.column_stack([INPUTS[20:], states])
    return TARGETS - columns @ np.linalg.lstsq(columns, TARGETS)[0]


@pytest.fixture(params=["orthogonal", "printed"])
def reservoir(request):
    return grow(
        PROBLEM,
        NetworkOptions(max_nodes=25, ranking=request.param, sparsity=0.2),
        np.random.default_rng(0),
    )


def test_the_residual_is_that_of_least_squares_and_never_rises(reservoir):
    states = states_of(reservoir)
    norms = [np.linalg.norm(residual_with(states[:, :n])) for n in range(1, 26)]
    assert [each.residual for each in reservoir.record] == pytest.approx(norms, rel=1e-6)
    assert (np.diff(norms) <= 1e-12).all()
    assert norms[-1] < 0.8 * norms[4]


def test_every_supervised_node_met_the_inequality_for_every_output(reservoir):
    states = states_of(reservoir)
    for n in range(5, 25):
        r, g, e = reservoir.record[n].contraction, states[:, n], residual_with(states[:, :n])
        mu = (1 - r) / (n + 1)
        assert 0.9 <= r < 1
        assert ((e.T @ g) ** 2 / (g @ g) >= (1 - r - mu) * (e**2).sum(axis=0) * (1 - 1e-6)).all()


def test_growth_stops_at_the_tolerance():
    record = grow(PROBLEM, NetworkOptions(tolerance=3.0), np.random.default_rng(0)).record
    assert record[-1].residual <= 3.0 < record[-2].residual
