import itertools

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from frscn_stream.historian.files.export import Export, Series
from frscn_stream.historian.quality import GOOD
from frscn_stream.historian.rows.aligner import Aligner, Row, Scans
from frscn_stream.historian.rows.from_export import aligned
from frscn_stream.historian.rows.plan import Delay, Plan, RunCondition


def plain(steps):
    items = []
    for item in itertools.chain.from_iterable(steps):
        if isinstance(item, Scans):
            items += [Row(int(t), row.tolist(), GOOD, [], True, False) for t, row in zip(*item)]
        elif isinstance(item, Row):
            items.append(replace(item, inputs=[float(each) for each in item.inputs]))
        else:
            items.append(item)
    return repr(items)


@settings(max_examples=30)
@given(
    st.integers(0, 10**6),
    st.sampled_from([Delay(), Delay(3), Delay(17), Delay(1, 25), Delay(1, 400)]),
    st.sampled_from([1, 0.1]),
    st.sampled_from([20, 1000]),
)
def test_a_table_gives_the_rows_that_its_readings_would(seed, delay, trouble, horizon):
    rng, export = np.random.default_rng(seed), Export("test")

    def mostly(usual, others, size=300):
        rare = rng.random(size) < 0.1 * trouble
        return np.where(rare, rng.choice(others, size), rng.choice(usual, size))

    times = np.cumsum(mostly([10], [1, 500]))
    for tag in "abc":
        values = mostly([1.0, 2.0], [0.0, -200, np.nan])
        export.add(tag, Series(times, values, rng.random(300) < 0.03 * trouble))
    sampled = times[:: round(4 / trouble)]
    sampled = np.unique(sampled + rng.choice([0, 3, 900], len(sampled)))
    export.add("y", Series.of(sampled, rng.normal(size=len(sampled)), None))
    plan = Plan(
        ["a", "b"], ["y"], [2] * 3, step=10, max_gap=300, label_delay=delay, label_tolerance=5,
        run_when=RunCondition("c", ">", 0), missing=[-200], excluded=[(1000, 1100)],
        horizon=horizon, label_shift=int(rng.choice([0, 120])),
    )  # fmt: skip
    one_by_one, at_once = Aligner(plan), Aligner(plan)
    expected = [*map(one_by_one.push, export.readings()), one_by_one.flush(ended=True)]
    assert plain(aligned(export, [*"abcy"], at_once)) == plain(expected)
    assert at_once.labels.remaining() == one_by_one.labels.remaining()
