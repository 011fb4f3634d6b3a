from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from frscn_stream.historian.times import SECOND, parse_time, parse_zone
from frscn_stream.workbench.thinning import extremes, isolated
from frscn_stream.workbench.time_axis import TimeAxis


@pytest.mark.parametrize("seed", range(20))
def test_every_bin_keeps_its_lowest_and_highest_reading(seed):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.choice([1, 7, 3000], 5000, p=[0.6, 0.398, 0.002]))
    values = rng.standard_cauchy(5000).round(1)
    values[rng.random(5000) < 0.2] = values[2000:2600] = np.nan
    start, stop = (
        int(rng.integers(-500, times[1500])),
        int(rng.integers(times[3500], times[-1] + 500)),
    )
    kept = extremes(times, values, start, stop, bins=50)
    assert len(kept) <= 2 * 50 + 2
    assert (np.diff(kept) > 0).all()
    edges = np.linspace(start, stop + 1, 51).astype(int)
    for first, last in pairwise(edges):
        inside = np.flatnonzero((times >= first) & (times < last))
        drawn, good = (
            values[np.intersect1d(kept, inside)],
            values[inside][~np.isnan(values[inside])],
        )
        if len(good):
            assert (np.nanmin(drawn), np.nanmax(drawn)) == (good.min(), good.max())
        else:
            assert len(drawn) >= bool(len(inside))


def test_a_close_view_has_every_reading_and_one_beyond_each_edge():
    times = np.arange(0, 100_000, 10)
    assert extremes(times, times * 1.0, 95, 130).tolist() == [9, 10, 11, 12, 13, 14]
    assert extremes(times[:0], np.zeros(0), 0, 9).tolist() == []


def test_a_good_reading_between_bad_ones_gets_a_dot():
    assert np.flatnonzero(isolated(np.array([1, np.nan, 9, np.nan, 1, 1]))).tolist() == [0, 2]


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin", "-03:30"])
def test_any_time_survives_being_written_in_a_setting_even_as_clocks_change(zone):
    axis = TimeAxis(True, parse_zone(zone))
    for day in ("2025-03-30", "2025-10-26"):
        for time in parse_time(day) + np.arange(0, 4 * 3600 * SECOND, 600 * SECOND + 250):
            assert parse_time(axis.text(int(time)), axis.zone) == time


def test_a_dragged_edge_is_rounded_on_the_plants_clock():
    axis = TimeAxis(True, ZoneInfo("Asia/Kolkata"))
    place = axis.place(parse_time("2025-03-09T23:41:07+05:30"))
    texts = [axis.text(axis.time(place, within)) for within in (0, 40_000, 5e7)]
    assert texts == ["2025-03-09T23:41:07", "2025-03-09T23:41", "2025-03-10T00:00"]
