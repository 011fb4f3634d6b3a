"""Logs whose date changes at another time than midnight, such as the start of the first shift."""

from typing import NamedTuple

import numpy as np

from frscn_stream.arrays import Indices, Mask
from frscn_stream.historian.times import DAY, SECOND


class Overrun(NamedTuple):
    """Lines past midnight that are still under the old date, and would be in order a day later."""

    lines: Mask
    is_certain: bool  # whether the log's steps would then be as steady as they are within a day


def before_day_starts(wall: Indices, series: Indices, clock: str) -> Mask:
    """The lines before that time of day. None of them, if moving them would upset their order:
    then the flag is meant for another of the files."""
    hours, minutes = map(int, clock.split(":"))
    late: Mask = wall % DAY < (60 * hours + minutes) * 60 * SECOND
    order = np.argsort(series, kind="stable")
    before, after = ((np.diff(each[order]) < 0).sum() for each in (wall, wall + DAY * late))
    return late if after <= before else np.zeros_like(late)


def overrun(wall: Indices, series: Indices) -> Overrun | None:
    """`wall` is in the order of the lines, oldest first, and `series` numbers each line's."""
    if not (np.diff(wall) <= -DAY // 2).any():
        return None
    order = np.argsort(series, kind="stable")
    times, goes_on = wall[order], np.diff(series[order]) == 0
    steps, is_same_date = np.diff(times), goes_on & (np.diff(times // DAY) == 0)
    wraps = is_same_date & (steps <= -DAY // 2)
    if not wraps.any() or (goes_on & (steps < 0) & ~wraps).sum() > wraps.sum() // 10:
        return None
    passed = np.append(0, np.cumsum(wraps))
    days_late = passed - np.maximum.accumulate(np.where(np.append(False, is_same_date), 0, passed))
    lines = np.zeros(len(wall), dtype=bool)
    lines[order] = days_late > 0
    mended, usual = np.diff(times + DAY * days_late), steps[is_same_date & (steps > 0)]
    is_certain = (
        len(usual) > 0
        and days_late.max() == 1
        and 2 * lines.sum() <= len(lines)
        and (mended[goes_on & ((steps > 0) | wraps)] > 0).all()
        and (mended[wraps] <= 1.5 * np.quantile(usual, 0.9)).all()
    )
    return Overrun(lines, bool(is_certain))
