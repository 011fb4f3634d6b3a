"""Event time for one asset, guarded against readings from a clock gone wrong."""

import msgspec

from frscn_stream.historian.readings import Readings
from frscn_stream.historian.times import DAY

_WITNESSES = 3  # distinct times that make a leap real
_MOST_HELD = 10_000
_REWIND = 30 * DAY


class Clock(msgspec.Struct):
    """A reading far from the present is set aside until later ones show which time is right.

    So one reading stamped in 2099 moves nothing, while a plant that resumes after a month does.
    Should a wrong time win anyway, a run of readings over 30 days behind it takes the clock back.
    """

    newest: int | None = None
    doubted: list[Readings] = []
    rejected: int = 0

    def admit(self, readings: Readings, max_gap: int) -> list[Readings]:
        """The readings that can now be used, in order. Each must be passed to `advance`."""
        if self.newest is None or -max(_REWIND, max_gap) <= readings.time - self.newest <= max_gap:
            if self.doubted and (self.newest is None or readings.time >= self.newest):
                self._reject(self.doubted)
                self.doubted = []
            return [readings]
        self.doubted.append(readings)
        if len(self.doubted) > _MOST_HELD:
            self._reject([self.doubted.pop(0)])
        if len({each.time for each in self.doubted}) < _WITNESSES:
            return []
        return self.settle(max_gap)

    def settle(self, max_gap: int) -> list[Readings]:
        """Believe the largest group of doubted readings, and go on doubting any that are later."""
        doubted = sorted(self.doubted, key=lambda each: each.time)
        groups = [[doubted[0]]]
        for each in doubted[1:]:
            if each.time - groups[-1][-1].time > max_gap:
                groups.append([])
            groups[-1].append(each)
        best = max(groups, key=lambda group: len({each.time for each in group}))
        self._reject([each for each in doubted if each.time < best[0].time])
        self.doubted = [each for each in doubted if each.time > best[-1].time]
        self.newest = None
        return best

    def _reject(self, rejected: list[Readings]) -> None:
        self.rejected += sum(len(each.values) for each in rejected)
