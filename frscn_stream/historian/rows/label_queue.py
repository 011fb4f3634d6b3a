"""Join each label to the row at its sample time, and hold it until it may be used."""

import heapq
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import msgspec
import numpy as np

from frscn_stream.arrays import Indices
from frscn_stream.historian.rows import earlier_rows
from frscn_stream.historian.rows.plan import Plan

_MOST_EARLY_LABELS = 100_000
_MOST_MISSED = 100  # that wait to be reported


class Label(msgspec.Struct, tag=True, array_like=True, gc=False):
    """`time` is that of the last row that it stands for."""

    row: int
    output: int
    value: float
    time: int


class _WaitingLabel(NamedTuple):
    row: int
    output: int
    order: int  # so that a correction follows what it corrects
    value: float
    time: int


class MissedLabel(NamedTuple):
    """One that cannot be learned now: it has no row, or its row is past the horizon."""

    sampled_at: int
    output: int
    value: float
    row: int | None


class LabelQueue(msgspec.Struct, dict=True):
    """Labels leave in an order that depends on their rows, not on when they came.

    Until it has `started`, its rows are a model's last training rows, if it has any.
    """

    first_row: int = 0
    rows: int = 0  # the number of the next row
    started: bool = False
    times: Indices = msgspec.field(default_factory=lambda: np.zeros(0, dtype=np.int64))  # a ring
    latest: int = 0  # the latest row's time
    early: list[tuple[int, int, int, float]] = []  # time, order, output, value: ahead of the rows
    waiting: list[_WaitingLabel] = []
    received: int = 0
    unmatched: int = 0
    earlier: list[earlier_rows.Run] = []  # the ring as it was each time that it came round

    def __post_init__(self) -> None:
        self.missed: deque[MissedLabel] = deque(maxlen=_MOST_MISSED)

    @classmethod
    def after(cls, rows: int, waiting: Iterable[Label] = ()) -> "LabelQueue":
        """For a model that has had so many rows, at unknown times."""
        own = [_WaitingLabel(each.row, each.output, 0, each.value, each.time) for each in waiting]
        return cls(rows, rows, waiting=sorted(own))

    def add(self, plan: Plan, time: int, output: int, value: float) -> None:
        self.received += 1
        if self.started and time <= self.latest:
            self._join(plan, time, self.received, output, value)
        elif len(self.early) < _MOST_EARLY_LABELS:
            heapq.heappush(self.early, (time, self.received, output, value))
        else:
            self._drop(plan, time, output, value)

    def start(self, plan: Plan, time: int) -> list[Label]:
        """Before the first row. Unless that follows the training rows, all their labels are due."""
        self.started = True
        if not plan.follows_training(time):
            released, self.waiting = self.remaining(), []
            self.first_row, self.times, self.latest = self.rows, self.times[:0], 0
            return released
        self.times = self.times[-plan.horizon :].copy()
        self.first_row = self.rows - len(self.times)
        if len(self.times) == plan.horizon:
            self._keep_ring(plan)
        while len(self.times) and self.early and self.early[0][0] <= self.latest:
            self._join(plan, *heapq.heappop(self.early))
        return []

    def add_row(self, plan: Plan, time: int) -> None:
        count = self.rows - self.first_row
        if count == len(self.times):
            self._make_room(plan, count + 1)
        self.times[count % plan.horizon] = time
        self.rows, self.latest = self.rows + 1, time
        if (count + 1) % plan.horizon == 0:
            self._keep_ring(plan)
        while self.early and self.early[0][0] <= time:
            self._join(plan, *heapq.heappop(self.early))

    def add_rows(self, plan: Plan, times: Indices) -> None:
        """Rows that are `unaffected`."""
        self._make_room(plan, self.rows - self.first_row + len(times))
        self.latest = int(times[-1])
        while len(times):
            place = (self.rows - self.first_row) % plan.horizon
            count = min(len(times), plan.horizon - place)
            self.times[place : place + count], times = times[:count], times[count:]
            self.rows += count
            if place + count == plan.horizon:
                self._keep_ring(plan)

    def last_times(self, plan: Plan, count: int) -> list[int]:
        """Of up to so many of the latest rows."""
        first = max(self.rows - min(count, plan.horizon), self.first_row)
        places = (np.arange(first, self.rows) - self.first_row) % plan.horizon
        return [*self.times[places].tolist()]

    def unaffected(self, plan: Plan, times: Indices) -> int:
        """How many rows at these rising times can be added before a label is joined or released."""
        count = int(times.searchsorted(self.early[0][0])) if self.early else len(times)
        if not self.waiting:
            return count
        first, (delay_rows, delay) = self.waiting[0], plan.label_delay
        before_due = int(times.searchsorted(plan.label_due(first.time))) if delay else 0
        before_due = min(before_due, first.row + plan.horizon - self.rows - 1)
        return min(count, max(first.row + delay_rows - self.rows - 1, before_due, 0))

    def release(self, plan: Plan, next_time: int) -> list[Label]:
        """The labels that may help to predict the next row, which is at `next_time` or later."""
        released, waiting = [], self.waiting
        delay_rows, delay = plan.label_delay
        while waiting and waiting[0].row + delay_rows <= self.rows:
            first = waiting[0]
            too_soon = delay and plan.label_due(first.time) > next_time
            if too_soon and self.rows - first.row < plan.horizon:
                break
            heapq.heappop(waiting)
            released.append(Label(first.row, first.output, first.value, first.time))
        return released

    def remaining(self) -> list[Label]:
        """The labels that have a row but are not yet due."""
        return [
            Label(each.row, each.output, each.value, each.time) for each in sorted(self.waiting)
        ]

    def for_file(self, plan: Plan, rows: int, latest: int, unused: list[Label]) -> "LabelQueue":
        """What a model needs that stopped before row `rows`, at the time `latest`: the labels of
        samples that had been taken by then, and the times of rows whose labels may yet come.

        `unused` are those that were released, and that the model has not had.
        """
        labels = [*unused, *self.remaining()]
        labels += [
            Label(rows, output, value, time) for time, _, output, value in sorted(self.early)
        ]
        kept = LabelQueue.after(rows)
        for order, (row, output, value, time) in enumerate(map(msgspec.structs.astuple, labels)):
            if row < rows:
                heapq.heappush(kept.waiting, _WaitingLabel(row, output, order, value, time))
            elif time - plan.label_shift <= latest:
                heapq.heappush(kept.early, (time, order, output, value))
        first = max(rows - 2 * plan.label_delay_rows, self.first_row, self.rows - plan.horizon)
        kept.times = self.times[(np.arange(first, rows) - self.first_row) % plan.horizon]
        kept.first_row, kept.latest, kept.received = rows - len(kept.times), latest, len(labels)
        return kept

    def due_rows(self, plan: Plan) -> list[tuple[int, int, int, float]]:
        """If rows go on at the usual step: when each label is due, its row, output and value."""
        step, (delay_rows, delay) = plan.step or 1, plan.label_delay
        labels = self.remaining() + [
            Label(self.rows - 1 + round((time - self.latest) / step), output, value, time)
            for time, _, output, value in self.early
        ]

        def due(label: Label) -> int:
            by_time = self.rows - 1 - (self.latest - plan.label_due(label.time)) // step
            return max(label.row + delay_rows, by_time if delay else 0)

        return sorted((due(each), each.row, each.output, each.value) for each in labels)

    def _make_room(self, plan: Plan, count: int) -> None:
        if len(self.times) < min(count, plan.horizon):
            size = min(max(count * 3 // 2, 64), plan.horizon)
            self.times = np.pad(self.times, (0, size - len(self.times)))

    def _keep_ring(self, plan: Plan) -> None:
        """For when it is full, with its oldest row first."""
        if plan.step:
            first_row = self.rows - plan.horizon
            self.earlier = earlier_rows.extended(self.earlier, first_row, self.times, plan.step)

    def _drop(self, plan: Plan, time: int, output: int, value: float) -> None:
        self.unmatched += 1
        self.missed.append(MissedLabel(time - plan.label_shift, output, value, None))

    def _join(self, plan: Plan, time: int, order: int, output: int, value: float) -> None:
        row = self.rows - 1
        if time != self.latest:
            distance = np.abs(self.times[: self.rows - self.first_row] - time)
            nearest = np.flatnonzero(distance == distance.min())
            if distance[nearest[0]] <= plan.label_tolerance:
                row -= int(((row - self.first_row - nearest) % plan.horizon).min())
            else:
                old = earlier_rows.row_at(self.earlier, time, plan.step or 1, plan.label_tolerance)
                if old is None or old >= self.rows - plan.horizon:
                    self._drop(plan, time, output, value)
                    return
                self.missed.append(MissedLabel(time - plan.label_shift, output, value, row := old))
        if len(self.waiting) < _MOST_EARLY_LABELS + plan.horizon * len(plan.targets):
            heapq.heappush(self.waiting, _WaitingLabel(row, output, order, value, time))
        else:
            self._drop(plan, time, output, value)
