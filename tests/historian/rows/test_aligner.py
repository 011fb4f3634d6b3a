import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from frscn_stream.historian.readings import Readings
from frscn_stream.historian.rows.aligner import Aligner, Row
from frscn_stream.historian.rows.label_queue import Label
from frscn_stream.historian.rows.plan import Delay, Plan, RunCondition
from frscn_stream.historian.times import DAY
from frscn_stream.storage import schema
from tests.support.stored import through_storage

YEAR_2099 = 47_000 * DAY
NAN = math.nan


def aligner(**changes):
    settings = {
        "max_ages": [3, 3],
        "step": 10,
        "on_grid": True,
        "max_gap": 300,
        "label_tolerance": 4,
    }
    return Aligner(Plan(["a", "b"], ["y"], **settings | changes))


def align(aligner, *events):
    items = [item for time, values in events for item in aligner.push(Readings(time, values))]
    return items + aligner.flush(ended=True)


def rows(items):
    return [
        (row.time, *(None if math.isnan(v) else v for v in row.inputs))
        for row in items
        if isinstance(row, Row)
    ]


def both(*times):
    return [(time, {"a": float(time), "b": 0.0}) for time in times]


def test_tags_at_different_rates_are_held_up_to_their_maximum_age():
    items = align(
        aligner(),
        (0, {"a": 1, " B ": 5, "other": 9}),
        *[(t, {"a": t}) for t in (7, 18, 26, 39, 41)],
    )
    assert rows(items) == [(0, 1, 5), (10, 7, 5), (20, 18, 5), (30, 26, 5), (40, 39, None)]
    assert [(row.quality, row.reasons) for row in items[-2:]] == [(0, []), (2, ["stale tag: b"])]


def test_a_bad_reading_holds_the_last_good_value_and_is_named():
    items = align(
        aligner(missing=[-200.0]),
        (0, {"a": 1}),
        (10, {"a": NAN, "b": 2}),
        (20, {"a": 3, "b": -200.0}),
    )
    assert rows(items) == [(0, 1, None), (10, 1, 2), (20, 3, 2)]
    assert [(row.quality, row.reasons) for row in items] == [
        (2, ["missing tag: b"]),
        (1, ["bad tag: a"]),
        (1, ["bad tag: b"]),
    ]


def test_a_correction_within_the_lateness_replaces_and_a_later_one_is_counted():
    each = aligner(lateness=15)
    items = align(
        each,
        *both(0, 10, 20),
        (10, {"a": -1}),
        *both(30, 40),
        (20, {"a": 20, "b": 7}),
        (45, {"a": 1}),
        (50, {"a": 1}),
    )
    assert rows(items)[1:3] == [(10, -1, 0), (20, 20, 0)]
    assert each.late == 1


def test_a_late_change_still_counts_for_later_rows():
    items = align(
        aligner(), *both(0), (10, {"a": 1}), (20, {"a": 2}), (5, {"b": 9}), (30, {"a": 3})
    )
    assert rows(items) == [(0, 0, 0), (10, 1, 0), (20, 2, 9), (30, 3, 9)]


def test_a_complete_row_closes_at_once_and_a_partial_one_on_a_flush():
    each = aligner()
    assert rows(each.push(Readings(0, {"a": 1, "b": 2}))) == [(0, 1, 2)]
    assert each.push(Readings(10, {"a": 3})) == []
    assert each.has_open_rows
    assert rows(each.flush()) == [(10, 3, 2)]
    assert not each.has_open_rows


def test_a_long_gap_makes_no_rows_and_starts_a_washout():
    items = align(aligner(), *both(0, 10, DAY, DAY + 10, DAY + 20))
    assert [(row.time, row.after_break) for row in items] == [
        (0, True),
        (10, False),
        (DAY, True),
        (DAY + 10, False),
        (DAY + 20, False),
    ]


@pytest.mark.parametrize("position", [1, 3, 8])
def test_one_reading_from_2099_changes_nothing(position):
    events, each = both(*range(0, 80, 10)), aligner()
    assert align(each, *events[:position], (YEAR_2099, {"a": 1}), *events[position:]) == align(
        aligner(), *events
    )


@pytest.mark.parametrize("wrong", [1, 5])
def test_the_clock_comes_back_even_if_2099_came_first(wrong):
    items = align(
        aligner(), *both(*range(YEAR_2099, YEAR_2099 + 10 * wrong, 10)), *both(*range(0, 90, 10))
    )
    assert rows(items)[wrong:] == rows(align(aligner(), *both(*range(0, 90, 10))))


def test_a_first_reading_from_tomorrow_does_not_freeze_a_new_asset():
    events = both(*range(0, 90, 10))
    assert rows(align(aligner(), *both(DAY), *events))[1:] == rows(align(aligner(), *events))


@pytest.mark.parametrize(
    "resent", [(-400 * DAY, -90 * DAY, -40 * DAY), range(-DAY, -DAY + 990, 10)]
)
def test_old_readings_do_not_rewind_a_running_sensor(resent):
    events = both(*range(0, 600, 10))
    assert align(aligner(), *events[:40], *both(*resent), *events[40:]) == align(aligner(), *events)


@pytest.mark.parametrize("position", [1, 3, 7])
def test_off_the_grid_one_reading_from_2099_changes_nothing(position):
    events, each = both(*range(0, 80, 10)), aligner(on_grid=False)
    items = align(each, *events[:position], *both(YEAR_2099), *events[position:])
    assert items == align(aligner(on_grid=False), *events)
    assert each.clock.rejected == 2


def test_off_the_grid_lone_readings_between_long_gaps_are_all_rows():
    times = [0, 10, DAY, 2 * DAY, 3 * DAY, 3 * DAY + 10, 3 * DAY + 20, 4 * DAY, 5 * DAY]
    items = align(aligner(on_grid=False), *both(*times))
    assert [row.time for row in items] == times
    assert [row.time for row in items if not row.after_break] == [10, 3 * DAY + 10, 3 * DAY + 20]


def test_off_the_grid_a_clock_that_was_wrong_from_the_start_comes_back():
    items = align(aligner(on_grid=False), *both(YEAR_2099, *range(0, 50, 10)))
    assert [row.time for row in items] == [YEAR_2099, *range(0, 50, 10)]
    assert (items[1].reasons, items[1].after_break) == (["out of order"], True)


@pytest.mark.parametrize("on_grid", [True, False])
@pytest.mark.parametrize("pace", [1, 4, 25])
def test_a_buffer_sent_between_live_readings_loses_no_row(on_grid, pace):
    events = both(*range(0, 4000, 10))
    buffer, live, mixed = events[40:160], events[160:], events[:40]
    while buffer:
        mixed += [live.pop(0), *buffer[:pace]]
        del buffer[:pace]
    expected = align(aligner(on_grid=on_grid), *events)
    assert align(aligner(on_grid=on_grid), *mixed, *live) == expected


@pytest.mark.parametrize("on_grid", [True, False])
def test_a_buffer_that_repeats_what_was_sent_makes_no_rows(on_grid):
    events, each = both(*range(0, 4000, 10)), aligner(on_grid=on_grid)
    mixed = [event for pair in zip(events[160:280], events[40:160]) for event in pair]
    items = align(each, *events[:160], *mixed, *events[280:])
    assert items == align(aligner(on_grid=on_grid), *events)
    assert each.late == (240 if on_grid else 120)  # values, or messages


@pytest.mark.parametrize("on_grid", [True, False])
def test_a_second_gateway_whose_clock_is_ahead_never_gets_into_a_row(on_grid):
    events = both(*range(0, 2000, 10))
    wrong = [(time + 605, {"a": -1.0, "b": -1.0}) for time, _ in events[:100]]
    mixed = [event for pair in zip(events, wrong) for event in pair] + events[100:]
    assert align(aligner(on_grid=on_grid), *mixed) == align(aligner(on_grid=on_grid), *events)


@given(st.lists(st.sampled_from([100, 100, 100, 99, 102, 170, 900]), min_size=90, max_size=200), st.booleans())  # fmt: skip
def test_a_label_past_the_horizon_still_finds_its_row(gaps, as_scans):
    times = np.cumsum(gaps)
    each = aligner(on_grid=False, step=100, max_gap=3000, label_tolerance=30, horizon=32)
    if as_scans:
        each.push_scans(times, np.ones((len(times), 2)))
    else:
        align(each, *both(*times.tolist()))
    each.labels = through_storage(each.labels, schema.LabelQueue)
    for row, time in enumerate(times.tolist()):
        assert [label.row for label in each.push(Readings(time + 15, {"y": 1.0}))] == (
            [row] if row < len(times) - 1 else []
        )
    assert each.push(Readings(times.item(0) - 50, {"y": 1.0})) == []
    assert (each.labels.unmatched, each.labels.missed[-1].row) == (1, None)


def test_off_the_grid_a_much_faster_stream_is_flagged():
    assert align(aligner(on_grid=False), *both(0, 10, 11))[2].reasons == ["rows too close"]


def test_a_label_joins_the_nearest_row_and_waits_for_its_delay():
    each = aligner(label_delay=Delay(1, 25))
    items = align(
        each,
        (12, {"y": 1.0}),
        *both(0, 10, 20, 30, 40),
        (25, {"y": 2.0}),
        (1, {"y": 3.0}),
        (-90, {"y": 4.0}),
    )
    assert [item.time if isinstance(item, Row) else (item.row, item.value) for item in items] == [
        0,
        10,
        20,
        30,
        (1, 1.0),
        40,
        (0, 3.0),
    ]
    assert each.labels.unmatched == 2


def test_off_the_grid_each_message_with_inputs_is_a_row_and_its_label_follows_it():
    each = aligner(on_grid=False, label_delay=Delay(2))
    items = align(
        each,
        (3, {"a": 1, "b": 2, "y": 7.0}),
        (3, {"other": 1}),
        (14, {"a": 3}),
        (14, {"b": 6}),
        (9, {"a": 4, "b": 5}),
        (24, {"a": 7}),
    )
    assert rows(items) == [(3, 1, 2), (14, 3, 2), (24, 7, 6)]
    assert items[2] == Label(0, 0, 7.0, 3)
    assert (items[1].reasons, each.late) == (["missing tag: b"], 2)


def test_a_run_condition_marks_stops_and_restarts():
    each = aligner(run_when=RunCondition.parse("feed > 5"), max_ages=[9, 9, 9])
    items = align(
        each,
        *[(10 * n, {"a": 0, "b": 0, "feed": feed}) for n, feed in enumerate([9, 9, 0, NAN, 8, 8])],
    )
    assert [row.running for row in items] == [True, True, False, False, True, True]
    assert [row.after_break for row in items if row.running] == [True, False, True, False]
    assert len(items[0].inputs) == 2


EVENTS = st.lists(
    st.tuples(st.integers(0, 250), st.sampled_from("ab"), st.sampled_from([1.0, 2.0, 3.0, NAN]), st.integers(0, 30)),
    min_size=1, max_size=60, unique_by=lambda event: event[:2],
)  # fmt: skip


@given(EVENTS, st.lists(st.integers(0, 59), max_size=5))
def test_any_arrival_order_within_the_lateness_gives_the_same_rows(events, repeats):
    def outcome(arrivals):
        each = aligner(lateness=30)
        items = align(each, *[(time, {tag: value}) for time, tag, value, _ in arrivals])
        assert each.late == 0
        return rows(items), [row.reasons for row in items]

    resent = events + [events[n % len(events)] for n in repeats]
    assert outcome(sorted(resent, key=lambda event: event[0] + event[3])) == outcome(
        sorted(events, key=lambda event: event[0])
    )


@given(EVENTS)
def test_each_row_is_the_last_good_reading_that_is_young_enough(events):
    events.sort(key=lambda event: event[0])
    for time, *values in rows(
        align(aligner(), *[(time, {tag: value}) for time, tag, value, _ in events])
    ):
        for name, value in zip("ab", values):
            good = [
                v
                for t, tag, v, _ in events
                if tag == name and time - 30 <= t <= time and not math.isnan(v)
            ]
            assert value == (good[-1] if good else None)


@given(EVENTS, st.integers(0, 60), st.booleans())
def test_storing_and_restoring_anywhere_changes_nothing(events, cut, on_grid):
    events = [
        (time * 3, {tag: float(value), "y": float(late)}) for time, tag, value, late in events
    ]
    first = aligner(lateness=20, on_grid=on_grid)
    before = [item for event in events[:cut] for item in first.push(Readings(*event))]
    after = align(through_storage(first, schema.Aligner), *events[cut:])
    assert repr(before + after) == repr(align(aligner(lateness=20, on_grid=on_grid), *events))
