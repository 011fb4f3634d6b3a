"""Times that go backwards in a way that shows they were damaged before we got them."""

import numpy as np

from frscn_stream.arrays import Indices
from frscn_stream.errors import InputError
from frscn_stream.historian.files.accounting.outcome import Outcome
from frscn_stream.historian.times import DAY

_HOUR = DAY // 24
_OR_AS_THEY_ARE = "If they are right as they are, pass --row-order oldest-first"


def check_order(outcome: Outcome) -> None:
    if (np.diff(outcome.rows.times) >= 0).all():
        return
    order = np.argsort(outcome.series, kind="stable")
    times, goes_on = outcome.rows.times[order], np.diff(outcome.series[order]) == 0

    def falls(times: Indices) -> Indices:
        return np.flatnonzero(goes_on & (np.diff(times) < 0))

    def line(fall: int) -> int:
        return int(outcome.table.first_line + outcome.lines[order[fall + 1]])

    days = times // DAY
    if len(back := falls(days)) and not len(falls(_with_day_and_month_swapped(days))):
        raise InputError(
            f"line {line(back[0])}: the date goes back, and would not with the day and the month "
            "swapped in each date up to the 12th. A spreadsheet does that when it opens a file "
            f"from another country, so export it again. {_OR_AS_THEY_ARE}"
        )
    hours, back = times % DAY // _HOUR, falls(times)
    at_noon = back[(days[back] == days[back + 1]) & (hours[back] > 9) & (hours[back + 1] < 5)]
    if len(at_noon) and 1 <= hours.min() <= hours.max() <= 12:
        raise InputError(
            f"line {line(at_noon[0])}: the time goes back, and no hour is above 12, as if AM and "
            f"PM were lost; export the times with a 24-hour clock. {_OR_AS_THEY_ARE}"
        )


def _with_day_and_month_swapped(days: Indices) -> Indices:
    """In those dates that allow it. They are days since 1970."""
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    day, month = (
        days - months.astype("datetime64[D]").astype(np.int64),
        months.astype(np.int64) % 12,
    )
    swapped = (months + (day - month)).astype("datetime64[D]").astype(np.int64) + month
    return np.where(day < 12, swapped, days)
