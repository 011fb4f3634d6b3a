"""Between times and places on a chart, which shows the plant's clock, or else row numbers."""

from dataclasses import dataclass
from datetime import UTC, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from frscn_stream.arrays import Indices, Vector
from frscn_stream.historian.times import DAY, EARLIEST, LATEST, MICROSECOND, SECOND, as_datetime

_ROUND_STEPS = (DAY, 3600 * SECOND, 600 * SECOND, 60 * SECOND, SECOND)


@dataclass(frozen=True)
class TimeAxis:
    """A place is the clock's milliseconds since 1970, since Bokeh knows no zones.

    >>> axis = TimeAxis(True, ZoneInfo("Europe/Berlin"))
    >>> axis.text(axis.time(axis.place(1751371200 * SECOND)))
    '2025-07-01T14:00'
    """

    timed: bool = True
    zone: tzinfo = UTC

    def places(self, times: Indices) -> Vector:
        if not self.timed:
            return times / SECOND
        if not isinstance(self.zone, ZoneInfo):
            return (times + _offset(0, self.zone)) / 1000
        moments = pl.Series(times).cast(pl.Datetime("us", "UTC"))
        clock = moments.dt.convert_time_zone(self.zone.key).dt.replace_time_zone(None)
        return np.asarray(clock.cast(pl.Int64).to_numpy() / 1000, float)

    def place(self, time: int) -> float:
        return float(self.places(np.array([time]))[0])

    def time(self, place: float, within: float = 0) -> int:
        """The roundest time on the clock that is about `within` places of this one."""
        if not self.timed:
            return min(max(round(place), 0) * SECOND, LATEST)
        step = next((step for step in _ROUND_STEPS if step <= 2000 * within), 1000)
        clock = min(max(round(place * 1000 / step) * step, EARLIEST + DAY), LATEST - DAY)
        offset = as_datetime(clock).replace(tzinfo=self.zone).utcoffset()
        return clock - (offset // MICROSECOND if offset else 0)

    def text(self, time: int) -> str:
        """As a setting takes it. Only a time in autumn's repeated hour needs its offset."""
        if not self.timed:
            return f"row {time // SECOND:,}"
        moment = as_datetime(time).astimezone(self.zone)
        if moment.utcoffset() == moment.replace(fold=1 - moment.fold).utcoffset():
            moment = moment.replace(tzinfo=None)
        return moment.isoformat(timespec="auto" if time % (60 * SECOND) else "minutes")

    def shown(self, time: int) -> str:
        return self.text(time).replace("T", " ")


def _offset(time: int, zone: tzinfo) -> int:
    offset = as_datetime(time).astimezone(zone).utcoffset()
    return offset // MICROSECOND if offset else 0
