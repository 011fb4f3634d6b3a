"""Our cost beside ReservoirPy's and plain NumPy's, in one run."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from reservoirpy.nodes import LMS, RLS, Reservoir

from benchmarks import transcription
from benchmarks.common import heading, race, synthetic, table
from frscn_stream import FRSCN, FRSCNRegressor

U, T = synthetic(2_000, 6)
SCALED_U, SCALED_T = U / (3 * U.std(axis=0)), (T - T.mean()) / (3 * T.std())
SAMPLES = [(dict(enumerate(u)), t) for u, t in zip(U.tolist(), T.tolist())]


def our_events(model: FRSCNRegressor) -> None:
    for x, y in SAMPLES:
        model.predict_one(x)
        model.learn_one(x, y)


def their_events(reservoir: Any, readout: Any) -> None:
    """The quickest public way: `partial_fit` returns what it predicted before learning."""
    for u, t in zip(SCALED_U, SCALED_T[:, None, None]):
        readout.partial_fit(reservoir.step(u)[None], t)


def their_model_events(model: Any) -> None:
    for u, t in zip(SCALED_U[:, None], SCALED_T[:, None, None]):
        model.partial_fit(u, t)


def printed() -> None:
    for rule in range(5):
        transcription.sub_reservoir(SCALED_U, SCALED_T, 50, 100, np.random.default_rng(rule))


def rows() -> Iterator[list[str]]:
    network = FRSCN(n_rules=5, max_nodes=50, washout=100)
    network.fit(U, T)
    frozen = Reservoir(250) >> LMS()
    frozen.partial_fit(SCALED_U, SCALED_T[:, None])
    projection, rls = FRSCNRegressor(network), FRSCNRegressor(network, update="rls")
    contests = {
        "Per event, projection | `Model`, LMS": (
            partial(our_events, projection),
            partial(their_model_events, Reservoir(250) >> LMS()),
        ),
        "Per event, projection | bare nodes, LMS": (
            partial(our_events, projection),
            partial(their_events, Reservoir(250), LMS()),
        ),
        "Per event, rls | `Model`, RLS": (
            partial(our_events, rls),
            partial(their_model_events, Reservoir(250) >> RLS()),
        ),
        "Per event, rls | bare nodes, RLS": (
            partial(our_events, rls),
            partial(their_events, Reservoir(250), RLS()),
        ),
        "`replay` of an array | `partial_fit`, LMS": (
            partial(projection.replay, U, T),
            partial(frozen.partial_fit, SCALED_U, SCALED_T[:, None]),
        ),
        "`predict` of an array | `run`": (
            partial(network.predict, U),
            partial(frozen.run, SCALED_U),
        ),
    }
    for name, runners in contests.items():
        ours, theirs = (1e6 * each / len(U) for each in race(*runners, rounds=7))
        yield [name, f"{ours:.1f} µs", f"{theirs:.1f} µs", f"{theirs / ours:.1f}"]
    ours, theirs = race(partial(network.fit, U, T), printed, rounds=2)
    yield [
        "Configuration | Algorithm 1 in NumPy",
        f"{ours:.2f} s",
        f"{theirs:.2f} s",
        f"{theirs / ours:.1f}",
    ]


if __name__ == "__main__":
    heading("Speed: 5 rules of 50 nodes against 250 nodes, 6 inputs", "reservoirpy", "numba")
    table(["Ours", "Theirs", "Our time", "Their time", "Ratio"], rows())
