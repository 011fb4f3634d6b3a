"""From readings to rows and labels, in event time. The same code serves files and Kafka."""

import copy
import math
from typing import Any, NamedTuple

import msgspec
import numpy as np

from frscn_stream.arrays import Indices, Matrix
from frscn_stream.historian.quality import BAD, GOOD, UNCERTAIN
from frscn_stream.historian.readings import Readings, fold
from frscn_stream.historian.rows.clock import Clock
from frscn_stream.historian.rows.held_values import Fault, HeldValues, Values
from frscn_stream.historian.rows.label_queue import Label, LabelQueue
from frscn_stream.historian.rows.plan import Plan

_FEWEST_SCANS = 8  # that are worth taking at once


class Row(msgspec.Struct, tag=True, array_like=True, gc=False):
    """The inputs at one sample time. NaN is a tag with no good value recent enough to hold."""

    time: int
    inputs: Any  # `Values`; only a list is ever stored
    quality: int
    reasons: list[str]
    running: bool
    after_break: bool
    severities: list[int] = []  # the quality that each reason leads to

    def flag(self, reason: str, severity: int) -> None:
        self.quality = max(self.quality, severity)
        self.reasons.append(reason)
        self.severities.append(severity)

    def disregarding(self, tags: set[str]) -> "Row":
        """The same row, with the quality that it has if `tags` do not count."""
        row = Row(self.time, self.inputs, GOOD, [], self.running, self.after_break)
        for reason, severity in zip(self.reasons, self.severities):
            if reason.partition(" tag: ")[2] not in tags:
                row.flag(reason, severity)
        return row


class Scans(NamedTuple):
    """Consecutive rows of a running plant, with nothing wrong with any of them."""

    times: Indices
    inputs: Matrix


Item = Row | Scans | Label


class Aligner(msgspec.Struct, dict=True):
    """On a grid, the row at t holds each tag's last good reading up to t. It closes when a reading
    later than t + lateness comes or, with no lateness, as soon as every tag has reported at t.
    Off the grid, each message that holds an input is a row. Either way the clock decides which
    readings are of the present, unless the model was fitted without times.
    """

    plan: Plan
    held: HeldValues = msgspec.field(default_factory=HeldValues)
    labels: LabelQueue = msgspec.field(default_factory=LabelQueue)
    clock: Clock = msgspec.field(default_factory=Clock)
    open: dict[int, Readings] = {}  # by time: readings that belong to rows not yet closed
    next_row: int | None = None
    broken: bool = True
    running: bool = True
    late: int = 0

    def __post_init__(self) -> None:
        plan = self.plan
        self._tags = plan.tags
        self.held.name(self._tags, self.plan.names)
        self._inputs = set(self._tags)
        self._known = {*self._tags, *plan.targets}
        self._spellings = {fold(tag): tag for tag in [*self._tags, *plan.targets]}
        self._max_ages = [age * (plan.step or 1) if plan.on_grid else age for age in plan.max_ages]

    def push(self, readings: Readings) -> list[Row | Label]:
        """Take in readings, and return the rows and labels that are now ready, in order."""
        readings = self.own(readings)
        values, plan, ready = readings.values, self.plan, []
        if not self._inputs.isdisjoint(values):
            timed = plan.on_grid or plan.max_gap is not None
            ready = self._admit(readings) if timed else self._as_row(readings)
        for output, target in enumerate(plan.targets):
            label = values.get(target)
            if label is not None and label == label and target not in readings.uncertain:
                self.labels.add(plan, readings.time + plan.label_shift, output, label)
        return ready + self._release()

    def push_scans(self, times: Indices, table: Matrix) -> list[Item]:
        """A faster `push`, off the grid, of a good reading of each of the plan's tags in order."""
        ready: list[Item] = []
        plan, labels, clock = self.plan, self.labels, self.clock
        while len(times):
            count, time = 0, times.item(0)
            if plan.max_gap is not None and not clock.is_next(time, plan.max_gap):
                ready += self.push(Readings(time, dict(zip(self._tags, table[0].tolist()))))
            else:
                count = self._uneventful(times, table) if len(times) >= _FEWEST_SCANS else 0
                self.held.hold_scan(table[max(count - 1, 0)], labels.rows + max(count - 1, 0))
                if count:
                    ready.append(Scans(times[:count], table[:count, : len(plan.inputs)]))
                    labels.add_rows(plan, times[:count])
                else:
                    ready += self._next_row(time) + self._release()
                if plan.max_gap is not None:
                    clock.advance(count or 1, labels.latest)
            times, table = times[count or 1 :], table[count or 1 :]
        return ready

    def flush(self, ended: bool = False) -> list[Row | Label]:
        """Close the rows up to the newest reading, since the stream is quiet or has `ended`."""
        ready: list[Row | Label] = []
        clock, max_gap = self.clock, self.plan.max_gap or 0
        if ended and not self.plan.on_grid:  # no later row is left for a wrong time to spoil
            while clock.doubted:
                ready += self._as_rows(clock.settle(max_gap))
        elif ended and len({each.time for each in clock.doubted}) > 1:
            ready += self._take(clock.settle(max_gap))
        return ready + self._close_all()

    @property
    def has_open_rows(self) -> bool:
        newest = self.clock.newest
        return newest is not None and self.next_row is not None and self.next_row <= newest

    @property
    def position(self) -> int | None:
        """It changes with each reading of an input that takes the stream on."""
        return self.clock.newest if self.plan.on_grid else self.labels.rows

    def has_inputs(self, own: Readings) -> bool:
        return not self._inputs.isdisjoint(own.values)

    def staleness(self) -> dict[str, float]:
        now = (self.clock.newest or 0) if self.plan.on_grid else self.labels.rows - 1
        return self.held.staleness(now, self._max_ages)

    def take_over_from(self, old: "Aligner") -> None:
        """Continue another model's stream, keeping its clock and the tags that seldom report.

        There is a washout unless this one has had the other's last row.
        """
        behind = old.labels.latest - self.labels.latest
        self.broken |= old.broken or not 0 <= behind < (self.plan.step or 1)
        self.open, self.clock, self.next_row = {}, Clock(), None
        if self.plan.on_grid == old.plan.on_grid and self.plan.max_gap is not None:
            self.clock = copy.deepcopy(old.clock)
        if self.plan.on_grid and self.clock.newest is not None:
            for time in sorted(old.open):
                old.held.hold(old.open.pop(time), time)
            self.held = HeldValues()
            self.held.name(self._tags, self.plan.names)
            self.held.take_from(old.held)
            self.next_row = self._row_at_or_after(self.clock.newest + 1)

    def own(self, readings: Readings) -> Readings:
        """Only this plan's tags, in its spelling, with its sentinels as bad readings."""
        given, missing = readings.values, self.plan.missing
        if self._known.issuperset(given) and not missing:
            return readings
        values, uncertain = {}, []
        for spelling, value in given.items():
            tag = spelling if spelling in self._known else self._spellings.get(fold(spelling))
            if tag is not None and (tag == spelling or tag not in given):
                values[tag] = math.nan if value in missing else value
                uncertain += [tag] * (spelling in readings.uncertain)
        return Readings(readings.time, values, tuple(uncertain))

    def _uneventful(self, times: Indices, table: Matrix) -> int:
        """How many of these scans would each make a good row, and nothing else."""
        plan, labels = self.plan, self.labels
        if self.broken or not self.running or plan.calculations or plan.excludes(labels.latest):
            return 0
        plain = np.arange(len(times)) < labels.unaffected(plan, times)
        if plan.max_gap is not None:
            gaps = times - np.append(labels.latest, times[:-1])
            plain &= (np.abs(gaps) <= plan.max_gap) & (4 * gaps >= (plan.step or 0))
        if plan.run_when is not None:
            plain &= plan.run_when.holds(table[:, self._tags.index(plan.run_when.tag)])
        for start, stop in plan.excluded:
            plain &= (times < start) | (times >= stop)
        return len(plain) if plain.all() else int(plain.argmin())

    def _admit(self, readings: Readings) -> list[Row | Label]:
        admitted = self.clock.admit(readings, self.plan.max_gap or 0)
        return self._take(admitted) if self.plan.on_grid else self._as_rows(admitted)

    def _as_rows(self, admitted: list[Readings]) -> list[Row | Label]:
        """A row for each that is later than the last."""
        ready: list[Row | Label] = []
        clock = self.clock
        for readings in sorted(admitted, key=lambda each: each.time):
            if clock.newest is None or readings.time > clock.newest:
                clock.newest = readings.time
                ready += self._release() if ready else []
                ready += self._as_row(readings)
                continue
            self.late += 1
            if readings.time == clock.newest:  # the rest of a scan, or a correction
                self.held.hold(readings, self.labels.rows - 1)
        return ready

    def _as_row(self, readings: Readings) -> list[Row | Label]:
        self.held.hold(readings, self.labels.rows)
        return self._next_row(readings.time)

    def _next_row(self, time: int) -> list[Row | Label]:
        labels, max_gap = self.labels, self.plan.max_gap
        gap = time - labels.latest
        self.broken |= max_gap is not None and abs(gap) > max_gap
        # Lags count rows, so rows must come at about the pace that the model was trained on.
        hurried = labels.started and max_gap is not None and 4 * gap < (self.plan.step or 0)
        ready = self._row(time, labels.rows)
        if hurried and isinstance(row := ready[-1], Row):
            row.flag("out of order" if gap <= 0 else "rows too close", UNCERTAIN)
        return ready

    def _take(self, admitted: list[Readings]) -> list[Row | Label]:
        ready: list[Row | Label] = []
        plan, clock = self.plan, self.clock
        for readings in admitted:
            time = readings.time
            if clock.newest is None:
                ready += self._resume(time)
            assert self.next_row is not None and plan.step is not None
            if self.broken and plan.lateness and time >= (clock.newest or time) - plan.lateness:
                self.next_row = min(self.next_row, self._row_at_or_after(time))
            clock.newest = time if clock.newest is None else max(clock.newest, time)
            if time <= self.next_row - plan.step:
                # Too late for its row, but it may still be the newest word from its tag.
                self.late += self.held.hold(readings, time)
                continue
            earlier = self.open.setdefault(time, Readings(time, {}))
            earlier.values |= readings.values
            if earlier.uncertain or readings.uncertain:
                kept = (tag for tag in earlier.uncertain if tag not in readings.values)
                earlier.uncertain = (*kept, *readings.uncertain)
            complete = not plan.lateness and earlier.values.keys() >= self._inputs
            ready += self._close(time + 1 if complete else clock.newest - plan.lateness)
        return ready

    def _resume(self, time: int) -> list[Row | Label]:
        """Start at `time`, making no rows for the silence before it."""
        ready = self._close(max(self.open) + 1) if self.open else []
        for earlier in sorted(self.open):
            self.held.hold(self.open.pop(earlier), earlier)
        self.held.forget_after(time)
        self.next_row, self.broken = self._row_at_or_after(time), True
        return ready

    def _row_at_or_after(self, time: int) -> int:
        return time + (self.plan.phase - time) % (self.plan.step or 1)

    def _close_all(self) -> list[Row | Label]:
        return [] if self.clock.newest is None else self._close(self.clock.newest + 1)

    def _close(self, before: int) -> list[Row | Label]:
        ready: list[Row | Label] = []
        if self.next_row is None or self.next_row >= before:
            return ready
        times = sorted(self.open, reverse=True)
        while (time := self.next_row) < before:
            while times and times[-1] <= time:
                self.held.hold(self.open.pop(times[-1]), times.pop())
            ready += self._row(time, time)
            self.next_row = time + (self.plan.step or 1)
            ready += self._release()
        return ready

    def _row(self, time: int, now: int) -> list[Row | Label]:
        plan, labels, released = self.plan, self.labels, []
        if not labels.started:
            # The model's state is that after its last training row, so the next needs no washout.
            released, self.broken = labels.start(plan, time), not plan.follows_training(time)
        values, faults = self.held.row(now, self._max_ages, plan.on_grid)
        was_running = self.running
        if plan.run_when is not None:
            value = values[self._tags.index(plan.run_when.tag)]
            self.running = self.running if math.isnan(value) else bool(plan.run_when.holds(value))
        if plan.calculations:
            values = self._with_calculated(values, faults)
        elif plan.run_when is not None:
            values = values[: len(plan.inputs)]
        running = self.running
        if plan.excluded:
            running &= not plan.excludes(time)
            was_running &= not plan.excludes(labels.latest)
        row = Row(time, values, GOOD, [], running, self.broken or not was_running)
        for fault in faults:
            row.flag(*fault)
        self.broken = False
        ready: list[Row | Label] = [*released, *labels.release(plan, time), row]
        labels.add_row(plan, time)
        return ready

    def _with_calculated(self, values: Values, faults: list[Fault]) -> list[float]:
        known = dict(zip(self._tags, values))
        for each in self.plan.calculations:
            known[each.name] = each.value(known)
            if math.isnan(known[each.name]):
                faults.append((f"bad tag: {each.name}", BAD))
        return [known[name] for name in self.plan.inputs]

    def _release(self) -> list[Label]:
        if not self.labels.waiting:
            return []
        next_time = self.labels.latest if self.next_row is None else self.next_row
        return self.labels.release(self.plan, next_time)
