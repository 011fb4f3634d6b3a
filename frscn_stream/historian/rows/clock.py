"""Event time for one asset, guarded against readings from a clock gone wrong."""

from bisect import bisect_left, bisect_right, insort
from operator import attrgetter

import msgspec

from frscn_stream.historian.readings import Readings
from frscn_stream.historian.times import DAY

_TIMES_TO_CONFIRM = 3  # distinct times that make a leap forward real
_ESTABLISHED = 30  # distinct times after which the present is trusted over the recent past
_LONGEST_BACKFILL = 30 * DAY
_MOST_HELD = 10_000

_TIME = attrgetter("time")


class Clock(msgspec.Struct):
    """A reading far ahead is set aside until later ones show which time is right.

    So one reading stamped in 2099 moves nothing, while a plant that resumes after a month does.
    Should a wrong time win anyway, a longer run of readings behind it takes the clock back.
    Readings that were ahead while the present went on are kept, since a gateway may be sending
    its buffer between live ones. They are used if the present stops and their own run goes on.
    `newest` is None after a leap either way, until the aligner sets it.
    """

    newest: int | None = None
    support: int = 0  # distinct times since the last leap
    doubted: list[Readings] = []
    behind: list[Readings] = []  # the latest unbroken run far in the past
    rejected: int = 0
    ahead: list[Readings] = []  # rejected ones that the present has yet to pass, in order

    def is_next(self, time: int, max_gap: int) -> bool:
        """Whether `admit` would do no more than count a reading at `time` as the newest."""
        if self.newest is None or self.doubted or self.behind or self.ahead:
            return False
        return 0 < time - self.newest <= max_gap

    def advance(self, count: int, newest: int) -> None:
        """Past so many times that were each the next."""
        self.newest, self.support = newest, self.support + count

    def admit(self, readings: Readings, max_gap: int) -> list[Readings]:
        """The readings that can now be used, in order."""
        lead = 1 if self.newest is None else readings.time - self.newest
        if lead < -max_gap:
            return self._from_the_past(readings, lead, max_gap)
        if lead <= max_gap and not (self.ahead and self._follows_those_ahead(readings.time)):
            self.support += lead > 0
            if lead >= 0 and (self.doubted or self.behind or self.ahead):
                self._reject_doubted(readings.time)
            return [readings]
        self.doubted.append(readings)
        if len(self.doubted) > _MOST_HELD:
            self.rejected += len(self.doubted.pop(0).values)
        return self.settle(max_gap) if _distinct(self.doubted) >= _TIMES_TO_CONFIRM else []

    def settle(self, max_gap: int) -> list[Readings]:
        """Believe the largest group of doubted readings, and go on doubting any that are later."""
        doubted = sorted(self.doubted, key=lambda each: each.time)
        groups = [[doubted[0]]]
        for each in doubted[1:]:
            if each.time - groups[-1][-1].time > max_gap:
                groups.append([])
            groups[-1].append(each)
        best = max(groups, key=_distinct)
        self.doubted = [each for each in doubted if each.time > best[-1].time]
        earlier = [each for each in doubted if each.time < best[0].time]
        lead_in = self.ahead[: bisect_left(self.ahead, best[0].time, key=_TIME)]
        del self.ahead[: bisect_right(self.ahead, best[-1].time, key=_TIME)]
        best.reverse()
        while lead_in and best[-1].time - lead_in[-1].time <= max_gap:
            best.append(lead_in.pop())
        best.reverse()
        if self.newest is not None and best[0].time - self.newest <= max_gap:
            self.support += _distinct(best)
            return sorted(earlier + best, key=_TIME)
        # Earlier ones are late, but may be the only word from a tag that seldom changes.
        return self._leap_to(best) + earlier

    def _follows_those_ahead(self, time: int) -> bool:
        passed = self.ahead[: bisect_right(self.ahead, time, key=_TIME)]
        return _distinct(passed) >= _TIMES_TO_CONFIRM

    def _reject_doubted(self, present: int) -> None:
        for each in self.doubted:
            self.rejected += len(each.values)
            insort(self.ahead, each, key=_TIME)
        passed = bisect_right(self.ahead, present, key=_TIME)
        del self.ahead[: max(passed, len(self.ahead) - _MOST_HELD)]
        self.doubted, self.behind = [], []

    def _from_the_past(self, readings: Readings, lead: int, max_gap: int) -> list[Readings]:
        """As a rule it is just late: a gateway may be sending what it had stored."""
        established = self.support >= _ESTABLISHED
        if established and lead > -_LONGEST_BACKFILL:
            return [readings]
        if self.behind and not 0 <= readings.time - self.behind[-1].time <= max_gap:
            self.behind = []
        self.behind = [*self.behind[-_MOST_HELD:], readings]
        if _distinct(self.behind) > min(max(self.support, _TIMES_TO_CONFIRM - 1), _ESTABLISHED):
            self.doubted, self.ahead = [], []
            return self._leap_to(self.behind)
        return [readings]

    def _leap_to(self, run: list[Readings]) -> list[Readings]:
        self.newest, self.support, self.behind = None, _distinct(run), []
        return run


def _distinct(run: list[Readings]) -> int:
    return len({each.time for each in run})
