"""The readings of one or more files, by tag."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from frscn_stream.arrays import Indices, Vector
from frscn_stream.errors import Caution, InputError
from frscn_stream.historian.files.units import are_of_another_size, are_spelled_alike
from frscn_stream.historian.quality import BAD, UNCERTAIN
from frscn_stream.historian.readings import MAX_TAGS, Readings, checked_name, find_tag, fold
from frscn_stream.historian.times import DAY, SECOND, format_duration, format_time, round_duration

_CHUNK = 1_000
_AUTUMN_HINT = ". They are in the hour that comes twice when clocks go back, so pass --timezone"


class Series(NamedTuple):
    """One tag's readings. A bad one's value is NaN."""

    times: Indices
    values: Vector
    uncertain: NDArray[np.bool_]

    def take(self, which: Indices | NDArray[np.bool_] | slice) -> "Series":
        return Series(self.times[which], self.values[which], self.uncertain[which])

    def between(self, start: int, stop: int) -> "Series":
        return self.take(slice(*self.times.searchsorted((start, stop))))

    def after(self, earlier: "Series | None") -> "Series":
        return self if earlier is None else Series._make(map(np.concatenate, zip(earlier, self)))

    @classmethod
    def of(cls, times: Indices, values: Vector, quality: NDArray[np.uint8] | None) -> "Series":
        if quality is None:
            return cls(times, values, np.zeros(len(times), dtype=bool))
        return cls(times, np.where(quality == BAD, np.nan, values), quality == UNCERTAIN)


@dataclass
class Export:
    """Each series is in time order, one reading to a time. Without times, rows are 1 s apart."""

    name: str
    timed: bool = True
    series: dict[str, Series] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # what was understood
    positional: bool = False  # whether tags may also be given by their position
    skipped: int = 0  # lines
    repeats: int = 0
    corrections: int = 0
    clock_hint: str = ""  # on why there were corrections
    counters: dict[str, Series] = field(default_factory=dict)  # tags only if asked for by name
    heartbeats: dict[str, Indices] = field(default_factory=dict)  # when values were only resent
    keep_alives: dict[str, Series] = field(default_factory=dict)  # when they were only implied
    tags_by_file: list[set[str]] = field(default_factory=list)  # if several were merged
    names: dict[str, dict[float, str]] = field(default_factory=dict)  # of grades and batches
    text_columns: list[str] = field(default_factory=list)  # that are left out
    is_placed: bool = False  # whether its readings have taken their times from another file's

    def add(self, name: str, series: Series) -> None:
        """Of two readings at one time, the one added later stands."""
        tag = checked_name(name, "tag")
        series = series.after(self.series.get(tag))
        if tag not in self.series and len(self.series) >= MAX_TAGS:
            raise InputError(f"{self.name} is over the limit of {MAX_TAGS} tags; export fewer")
        if (series.times[1:] <= series.times[:-1]).any():
            series = self._in_order(tag, series)
        self.series[tag] = series

    def merge(self, other: "Export") -> None:
        if not ((self.timed and other.timed) or self.is_placed or other.is_placed):
            name = other.name if self.timed else self.name
            raise InputError(f"{name} has no times, so it cannot be combined; see --time-column")
        spellings = {fold(tag): tag for tag in self.series}
        self.name += f" + {other.name}"
        self.tags_by_file = [*(self.tags_by_file or [set(self.series)]), set()]
        for name, series in other.series.items():
            tag = name if name in self.series else spellings.get(fold(name), name)
            self._check_units(tag, other.units.get(name, ""), series)
            self.add(tag, series)
            self.tags_by_file[-1].add(tag)
            if name in other.names:
                self.names[tag] = other.names[name] | self.names.get(tag, {})
        self.counters |= other.counters
        for tag, times in other.heartbeats.items():
            self.heartbeats[tag] = np.append(self.heartbeats.get(tag, times[:0]), times)
        for tag, series in other.keep_alives.items():
            self.keep_alives[tag] = series.after(self.keep_alives.get(tag))
        self.units |= other.units
        self.notes += other.notes
        self.skipped += other.skipped
        self.repeats += other.repeats
        self.corrections += other.corrections
        self.clock_hint = self.clock_hint or other.clock_hint

    def find(self, name: str) -> str:
        if self.positional and name.isdecimal() and int(name) < len(self.series):
            return list(self.series)[int(name)]
        tag = find_tag(name, self.series | self.counters, self.name)
        if tag not in self.series:
            self.add(tag, self.counters.pop(tag))
        return tag

    def use_heartbeats(self, targets: list[str]) -> None:
        """They keep a steady input from going stale, but are no new results of a target."""
        labelled = self.present(targets)
        for tag in self.heartbeats.keys() & labelled:
            series = self.series[tag]
            self.series[tag] = series.take(~np.isin(series.times, self.heartbeats[tag]))
        for tag in self.keep_alives.keys() & self.series.keys() - set(labelled):
            implied = self.keep_alives[tag]
            self.add(tag, implied.take(~np.isin(implied.times, self.series[tag].times)))

    def present(self, names: list[str]) -> list[str]:
        """The tags for those of `names` that it has."""
        known = set(map(fold, self.series))
        return [self.find(name) for name in names if fold(name) in known]

    def times(self, tags: list[str]) -> Indices:
        """Every time at which any of `tags` has a reading."""
        first, *others = (self.series[tag].times for tag in tags)
        # A wide file's series are views of one array, which need no comparing.
        others = [each for each in others if each.__array_interface__ != first.__array_interface__]
        others = [each for each in others if not np.array_equal(each, first)]
        if not others:
            return first
        merged = np.sort(np.concatenate([first, *others]), kind="stable")  # quick on sorted runs
        return merged.compress(np.diff(merged, prepend=merged[:1] - 1) != 0)

    def readings(self, tags: list[str] | None = None) -> Iterator[Readings]:
        """In time order, as a gateway would have sent them."""
        tags = list(self.series) if tags is None else tags
        all_times = self.times(tags)
        for start in range(0, len(all_times), _CHUNK):
            times = all_times[start : start + _CHUNK]
            span = (times[0], times[-1] + 1)
            parts = {tag: self.series[tag].between(*span) for tag in tags}
            # A tag that is in every scan needs no search for its places.
            whole = [tag for tag in tags if len(parts[tag].times) == len(times)]
            table = np.array([parts[tag].values for tag in whole]).reshape(-1, len(times)).T
            chunk = [
                Readings(time, dict(zip(whole, values)))
                for time, values in zip(times.tolist(), table.tolist())
            ]
            for tag, part in parts.items():
                if len(part.times) < len(times):
                    places = np.searchsorted(times, part.times)
                    for at, value in zip(places.tolist(), part.values.tolist()):
                        chunk[at].values[tag] = value
                for at in np.searchsorted(times, part.times[part.uncertain]).tolist():
                    chunk[at].uncertain += (tag,)
            yield from chunk

    def typical_step(self, tags: list[str]) -> int | None:
        """The median, over `tags`, of the usual time between a tag's readings."""
        gaps = [self.gaps(self.series[tag].times[:100_000]) for tag in tags]
        # A tag that reports on change skips many scans, so its shorter gaps tell the scan period.
        steps = [np.quantile(each, 0.25, method="lower") for each in gaps if len(each)]
        return round_duration(float(np.quantile(steps, 0.5, method="lower"))) if steps else None

    @staticmethod
    def gaps(times: Indices) -> Indices:
        """Between times, but not between the lines of one time that their names set apart."""
        gaps = np.diff(times)
        return gaps[gaps > 1] if (gaps > 1).any() else gaps

    def named(self, tag: str, codes: pl.Series) -> pl.Series:
        """The names of a grade or a batch for their codes."""
        return codes.replace_strict(self.names[tag], default=None, return_dtype=pl.String)

    def format_time(self, time: int) -> str:
        return format_time(time) if self.timed else f"row {time // SECOND}"

    def summary(self) -> list[str]:
        tags, times = list(self.series), self.times(list(self.series))
        listed = ", ".join(tags[:8]) + (", ..." if len(tags) > 8 else "")
        span = f"{len(times):,} rows without times, taken as evenly spaced"
        if self.timed:
            step = self.typical_step(tags)
            span = f"{format_time(int(times[0]))} to {format_time(int(times[-1]))}"
            span += f", about every {format_duration(step)}" if step else ""
        counts = {
            "readings": sum(len(each.times) for each in self.series.values()),
            "bad": sum(np.isnan(each.values).sum() for each in self.series.values()),
            "uncertain": sum(each.uncertain.sum() for each in self.series.values()),
            "lines skipped": self.skipped,
            "repeats dropped": self.repeats,
            "replaced by a later value for the same time": self.corrections,
        }
        always = ("bad", "lines skipped")
        tally = ", ".join(f"{n:,} {what}" for what, n in counts.items() if n or what in always)
        replaced = [
            Caution(
                f"{self.corrections:,} readings gave way to a later one for the same tag and time. "
                "If those are different series or times, see --tag-column and --time-column"
                + self.clock_hint
            )
        ] * bool(self.corrections)
        return [*self.notes, *replaced, f"{len(tags)} tags: {listed}", span, tally]

    def _check_units(self, tag: str, unit: str, more: Series) -> None:
        known = self.units.get(tag, "")
        if known and unit and tag in self.series and not are_spelled_alike(known, unit):
            clash = f'{self.name}: "{tag}" is in {known} in one file, and in {unit} in another'
            if are_of_another_size(more.values, self.series[tag].values):
                raise InputError(f"{clash}; convert one, or rename it if it is another tag")
            self.notes.append(Caution(f"{clash}. They are taken for one unit"))

    def _in_order(self, tag: str, series: Series) -> Series:
        as_given, series = series, series.take(np.argsort(series.times, kind="stable"))
        superseded = np.append(series.times[1:] == series.times[:-1], False)
        at = np.flatnonzero(superseded)
        old, new = series.values[at], series.values[at + 1]
        differing = int(((old != new) & ~(np.isnan(old) & np.isnan(new))).sum())
        hint = _AUTUMN_HINT * _fall_in_autumns_repeated_hour(series.times[at])
        if differing > max(1, len(series.times) // 5) and not _outruns_its_clock(as_given):
            raise InputError(
                f'{self.name}: "{tag}" has {differing:,} conflicting readings at repeated times, '
                f"first at {self.format_time(int(series.times[at[0]]))}. If it holds several "
                "assets, export one, or name what tells them apart, as in --tag-column "
                "Point,Analysis. If its times were cut short, or are in two columns, see "
                "--time-column" + hint
            )
        if hint and differing:
            self.clock_hint = hint
        self.repeats += len(at) - differing
        self.corrections += differing
        return series.take(~superseded)


def _fall_in_autumns_repeated_hour(times: Indices) -> bool:
    """Whether most are in the small hours of a Sunday, in a month when some clocks go back."""
    months = times.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64) % 12 + 1
    is_sunday, is_night = times // DAY % 7 == 3, times % DAY <= DAY // 6
    return bool(2 * (np.isin(months, (4, 10, 11)) & is_sunday & is_night).sum() > len(times))


def _outruns_its_clock(series: Series) -> bool:
    """Whether it is one signal, logged more often than the whole seconds or minutes it shows."""
    times, values, _ = series.take(~np.isnan(series.values))
    steps = np.diff(times)
    if (steps < 0).any() or steps.all() or not steps.any():
        return False
    step = int(np.quantile(steps[steps > 0], 0.5, method="lower"))
    if step not in (SECOND, 60 * SECOND) or (times % step).any():
        return False
    # Two series under one name would jump within each time, and be steady from one to the next.
    within, across = np.diff(values)[steps == 0], np.diff(values[np.append(steps > 0, True)])
    return bool(np.abs(within).mean() <= 4 * np.abs(across).mean())
