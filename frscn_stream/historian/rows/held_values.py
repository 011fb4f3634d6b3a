"""Each tag's last good value, and what has been heard from it since."""

import math
from collections.abc import Iterable
from operator import itemgetter
from typing import Any

import msgspec

from frscn_stream.arrays import Vector
from frscn_stream.historian.quality import BAD, GOOD, UNCERTAIN
from frscn_stream.historian.readings import Readings

_NEVER = -(2**62)

Values = list[float] | Vector

Fault = tuple[str, int]
"""A reason, and the quality that it leads to."""


class HeldValues(msgspec.Struct, dict=True):
    """Each list has an entry for each tag. Times are rows when off the grid."""

    values: Any = []  # `Values`; only a list is ever stored
    good_at: list[int] = []
    heard_at: list[int] = []
    qualities: list[int] = []

    def name(self, tags: list[str], lasting: Iterable[str] = ()) -> None:
        """Say which tags these are. With no values yet, none of them has been heard. The value of
        a `lasting` one, such as a grade, stands without being repeated."""
        self._lasting = set(lasting)
        self._tags, self._places = tags, {tag: at for at, tag in enumerate(tags)}
        self._in_order, self._scanned_at = itemgetter(*tags, tags[0]), _NEVER
        if not self.good_at:
            self.values, self.qualities = [math.nan] * len(tags), [GOOD] * len(tags)
            self.good_at, self.heard_at = [_NEVER] * len(tags), [_NEVER] * len(tags)

    def take_from(self, old: "HeldValues") -> None:
        """Only for one that is new."""
        for tag in self._places.keys() & old._places.keys():
            for field in self.__struct_fields__:
                getattr(self, field)[self._places[tag]] = getattr(old, field)[old._places[tag]]

    def hold(self, readings: Readings, at: int) -> int:
        """Returns how many of the readings were not mere repeats."""
        if (scan := self._whole_scan(readings, at)) is not None:
            self.hold_scan(scan, at)
            return len(scan)
        self.values = list(self.values)
        news, self._scanned_at = 0, _NEVER
        for tag, value in readings.values.items():
            if (k := self._places.get(tag)) is None:
                continue
            good = value == value
            changed = value != self.values[k] if good else self.qualities[k] != BAD
            news += at != self.heard_at[k] or changed
            if at >= self.heard_at[k]:
                self.heard_at[k] = at
                uncertain = tag in readings.uncertain
                self.qualities[k] = BAD if not good else UNCERTAIN if uncertain else GOOD
            if good and at >= self.good_at[k]:
                self.values[k], self.good_at[k] = value, at
        return news

    def hold_scan(self, values: Values, at: int) -> None:
        """A good value for each tag, newer than any so far. `values` is never changed."""
        count = len(values)
        self.values, self.qualities, self._scanned_at = values, [GOOD] * count, at
        self.good_at, self.heard_at = [at] * count, [at] * count

    def forget_after(self, time: int) -> None:
        """For when the clock has gone back."""
        self._scanned_at = _NEVER
        for k, heard_at in enumerate(self.heard_at):
            if heard_at > time:
                self.good_at[k] = self.heard_at[k] = _NEVER

    def row(self, now: int, max_ages: list[int], on_grid: bool) -> tuple[Values, list[Fault]]:
        """The values, with NaN for one that is too old, and what is wrong with them."""
        if now == self._scanned_at:
            return self.values, []
        values = list(self.values)
        faults: list[Fault] = []
        for k, (tag, quality) in enumerate(zip(self._tags, self.qualities)):
            if now - self.good_at[k] > max_ages[k]:
                state = (
                    "bad" if quality == BAD else "stale" if self.good_at[k] > _NEVER else "missing"
                )
                values[k] = math.nan
                faults.append((f"{state} tag: {tag}", BAD))
            elif quality or not (on_grid or self.heard_at[k] == now or tag in self._lasting):
                faults.append((f"{('missing', 'uncertain', 'bad')[quality]} tag: {tag}", UNCERTAIN))
        return values, faults

    def staleness(self, now: int, max_ages: list[int]) -> dict[str, float]:
        """The age of each tag's last good reading over its maximum age; 2 if it has had none."""
        return {
            tag: 2.0 if good_at == _NEVER else max(now - good_at, 0) / max(max_age, 1)
            for tag, good_at, max_age in zip(self._tags, self.good_at, max_ages)
        }

    def _whole_scan(self, readings: Readings, at: int) -> list[float] | None:
        """A new, good value for every tag is the usual case, and needs no look at each."""
        if readings.uncertain or len(readings.values) < len(self._tags):
            return None
        try:
            *values, _ = self._in_order(readings.values)
        except KeyError:
            return None
        newest = max(self.heard_at) if self._scanned_at == _NEVER else self._scanned_at
        return None if at <= newest or math.isnan(sum(values)) else values
