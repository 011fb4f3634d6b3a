"""Which columns hold times, and which of those is the time of the sample."""

import re
from itertools import pairwise

import numpy as np
import polars as pl

from frscn_stream.arrays import Indices
from frscn_stream.errors import InputError
from frscn_stream.historian.files import headings
from frscn_stream.historian.files.cells import COMPACT, CellType
from frscn_stream.historian.files.dates import count_unit, fits_format, read_dates
from frscn_stream.historian.files.headings import plain, words
from frscn_stream.historian.files.layout import SAMPLE_ROWS
from frscn_stream.historian.files.options import ReadOptions
from frscn_stream.historian.files.periods import period_starts
from frscn_stream.historian.files.respellings import DATES, respelled_cell
from frscn_stream.historian.files.tables import Table, as_text
from frscn_stream.historian.files.time_parts import clock_parts, date_parts, joined, refinements

Time = list[int]
"""One column, or a date and a time of day, each of which may be in parts."""


def find_times(table: Table, options: ReadOptions) -> list[Time]:
    if options.time_column is not None:
        named = table.named(options.time_column, "time_column")
        return [named] if named else []
    if options.time_format is not None and (given := _in_given_format(table, options.time_format)):
        return [given]
    kinds, names = _kinds(table), table.layout.names
    if "Time_ms" in names and "VarName" in names:  # WinCC's is exact, and has no date order
        return [[names.index("Time_ms")]]
    found: list[Time] = []
    for at, kind in enumerate(kinds):
        follows = bool(found) and found[-1] == [at - 1]
        # 18.01.00 passes for a date, but not in a column called Time after one without times.
        clock_like = kind is CellType.CLOCK or (
            kind is CellType.MOMENT and not _has_clock(table, at)
        )
        if (
            follows
            and clock_like
            and not _has_clock(table, at - 1)
            and (kind is CellType.CLOCK or re.search("(?i)time|zeit|hora|heure", names[at]))
        ):
            found[-1].append(at)
        elif kind is CellType.MOMENT:
            found.append([at])
    if all(_is_other_time(table, each) for each in found):
        numbers = (at for at, kind in enumerate(kinds) if kind is CellType.NUMBER)
        found = sorted(found + [[at] for at in numbers if _counts_time(table, at, options)])
    if len(found) == 1 and len(found[0]) == 1 and _is_date_alone(table, found[0][0]):
        found[0] += _time_of_day(table, found[0])
    elif all(_is_other_time(table, each) for each in found) and (date := date_parts(table)):
        found.insert(0, date + _time_of_day(table, date))
    found = [each + refinements(table, each) for each in found]
    if not found and options.time_format is not None and options.batch is None:
        raise InputError(f'no column has times like "{options.time_format}"; correct --time-format')
    if not found and CellType.CLOCK in kinds:
        name = names[kinds.index(CellType.CLOCK)]
        raise InputError(
            f'"{name}" has times of day but no dates; add dates, or pass --time-column none'
        )
    return found


def time_cells(
    table: Table, time: Time, options: ReadOptions, rows: int | None = None
) -> tuple[pl.Series, bool]:
    """As one column, and whether the cells were periods."""
    *dates, column = (table.columns[at][:rows] for at in time)
    if options.time_format is not None and fits_format(
        cells := _spaced([*dates, column]), options.time_format
    ):
        return cells, False
    starts = period_starts(column, has_dates=not dates)
    column = column if starts is None else starts
    return joined(table, time, [*dates, column]) if dates else column, starts is not None


def side_by_side(
    table: Table, times: list[Time], options: ReadOptions
) -> list[tuple[Time, list[int]]]:
    """Each time with its columns, if the table is several that stand beside each other."""
    if not (spans := _spans(table, times)):
        return []
    if options.layout == "pairs" or _headed_alike(table, spans):
        return spans
    kinds, names = table.layout.kinds, table.layout.names
    if not all(CellType.NUMBER in (kinds[at] for at in span) for _, span in spans):
        return []
    own = [each for each in times if not _is_other_time(table, each)]
    if own != times:
        return side_by_side(table, own, options)
    has_gaps = all(
        kinds[time[0] - 1] is CellType.EMPTY and not names[time[0] - 1] for time in times[1:]
    )
    return spans if has_gaps or _run_apart(table, spans, options) else []


def sample_time(table: Table, times: list[Time], options: ReadOptions) -> Time:
    """Of several, the time of sampling rather than of reporting."""
    names = table.layout.names
    left = [each for each in times if not _is_other_time(table, each)] or times
    left = [each for each in left if headings.SAMPLE_TIME.search(names[each[0]])] or left
    first, *others = left
    others = [each for each in others if not _same_cells(table, first, each)]
    if not all(_leads(table, first, each, options) for each in others):
        listed = " and ".join(f'"{names[each[0]]}"' for each in times)
        raise InputError(
            f"it has the time columns {listed}; pass --time-column for the sample time, "
            "or --layout pairs if each is the time of the values beside it"
        )
    return first


def _spans(table: Table, times: list[Time]) -> list[tuple[Time, list[int]]]:
    """The columns after each time or, if the last has none, before each."""
    kinds = table.layout.kinds
    edges = list(pairwise([-1, *(each[0] for each in times), len(kinds)]))
    taken = {at for each in times for at in each}
    for sides in (edges[1:], edges[:-1]):
        spans = [[at for at in range(start + 1, end) if at not in taken] for start, end in sides]
        if times[1:] and all(any(kinds[at] is not CellType.EMPTY for at in each) for each in spans):
            return list(zip(times, spans))
    return []


def _headed_alike(table: Table, spans: list[tuple[Time, list[int]]]) -> bool:
    """As "Time, A, Time, B" is, or "A time, A, B time, B", or "A, , B, " with tags over times."""
    names, rests = table.layout.names, set()
    for time, span in spans:
        own = {word for at in span for word in words(names[at]).split()}
        rest = "".join(word for word in words(names[time[0]]).split() if word not in own)
        is_unnamed = all(not names[at] or headings.VALUE.fullmatch(plain(names[at])) for at in span)
        rests.add("" if is_unnamed else re.sub(r"\d|duplicated", "", rest))
    return len(rests - {""}) <= 1 and not ("" in rests and _any_other_time(table, spans))


def _any_other_time(table: Table, spans: list[tuple[Time, list[int]]]) -> bool:
    return any(_is_other_time(table, time) for time, _ in spans)


def _run_apart(table: Table, spans: list[tuple[Time, list[int]]], options: ReadOptions) -> bool:
    """Whether the times cannot be about the same lines: they differ in number or in pace."""
    (first, _), *others = spans
    for time, span in others:
        if _same_cells(table, first, time):
            continue
        one, two = _paired(table, first, time, options)
        is_steady = len(two) > 4 or (len(two) > 2 and len(np.unique(np.diff(two))) == 1)
        if is_steady and not _keep_pace(one, two):
            continue
        has_time, has_first = (table.columns[each[-1]].is_not_null() for each in (time, first))
        values = [table.columns[at] for at in span if table.layout.kinds[at] is CellType.NUMBER]
        if has_time.equals(has_first) or any((v.is_not_null() & ~has_time).any() for v in values):
            return False
        if not (has_time & ~has_first).any() and _leads(table, first, time, options):
            return False  # the last results are still to come
    return True


def _leads(table: Table, first: Time, other: Time, options: ReadOptions) -> bool:
    """Whether `other` is when something happened to the line that `first` dates.

    A report comes some time after its sample, and a maximum within its logging interval.
    """
    own, others = _paired(table, first, other, options)
    lags, steps = others - own, np.unique(np.abs(np.diff(own)))
    if len(np.unique(lags)) < 2:
        return False
    is_within_a_step = len(steps) == 1 and (np.abs(lags) <= steps[0]).all()
    return bool(is_within_a_step or ((lags >= 0).all() and _keep_pace(own, others)))


def _keep_pace(one: Indices, two: Indices) -> bool:
    return bool(0.5 <= (np.ptp(one) + 1) / (np.ptp(two) + 1) <= 2)


def _paired(
    table: Table, first: Time, second: Time, options: ReadOptions
) -> tuple[Indices, Indices]:
    one, two = (
        read_dates(time_cells(table, each, options, 10 * SAMPLE_ROWS)[0], table.first_line, options)
        for each in (first, second)
    )
    both = one.readable & two.readable
    return one.times[both], two.times[both]


def _same_cells(table: Table, first: Time, second: Time) -> bool:
    return len(first) == len(second) and all(
        table.columns[one].equals(table.columns[two]) for one, two in zip(first, second)
    )


def _is_other_time(table: Table, time: Time) -> bool:
    return headings.OTHER_TIME.search(words(table.layout.names[time[0]])) is not None


def _kinds(table: Table) -> list[CellType]:
    """The time of day at which a day's maximum fell is not the time of that day's line."""
    return [
        CellType.TEXT
        if kind is CellType.CLOCK and headings.TIME_OF_PEAK.search(words(name))
        else kind
        for name, kind in zip(table.layout.names, table.layout.kinds)
    ]


def _has_clock(table: Table, at: int) -> bool:
    cells = (respelled_cell(cell, DATES) for cell in table.sample(at).unique(maintain_order=True))
    dates = (re.sub(r" 00:00:00(\.0*)?$", "", cell) for cell in cells)
    return any(re.search(r"\d:\d|\s\d+\.\d\d", cell) for cell in dates)


def _is_date_alone(table: Table, at: int) -> bool:
    if table.layout.kinds[at] is CellType.NUMBER:
        return bool(table.sample(at).str.contains(r"^(\d{8}|[2-7]\d{4})$").all())
    return not _has_clock(table, at)


def _time_of_day(table: Table, date: Time) -> list[int]:
    if clocks := [at for at, kind in enumerate(_kinds(table)) if kind is CellType.CLOCK]:
        return [min(clocks, key=lambda at: _is_other_time(table, [at]))]
    return clock_parts(table, date)


def _in_given_format(table: Table, form: str) -> Time:
    """The first column whose cells are in it, or the first few that are so together."""
    for count in range(1, form.count(" ") + 2):
        for at in range(len(table.columns) - count + 1):
            cells = _spaced([each.head(SAMPLE_ROWS) for each in table.columns[at : at + count]])
            if fits_format(cells, form):
                return list(range(at, at + count))
    return []


def _spaced(columns: list[pl.Series]) -> pl.Series:
    cells, *others = (as_text(column).str.strip_chars() for column in columns)
    for other in others:
        cells = cells + " " + other
    return cells


def _counts_time(table: Table, at: int, options: ReadOptions) -> bool:
    """Whether a column of numbers is epoch counts, Excel day numbers or the like of 20250313."""
    name = table.layout.names[at]
    named = bool(headings.TIME.search(name)) and name != "T"
    if not named and at > 0:
        return False
    cells = table.sample(at)
    if named and (options.time_unit or cells.str.contains(COMPACT).all()):
        return True
    numbers = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).drop_nulls()
    unit = count_unit(numbers)
    if unit == "excel":
        return named and len(name) > 2 and ("dat" in name.lower() or bool((numbers % 1 != 0).any()))
    could_be = not (name and table.layout.has_header) or (
        cells.str.contains(COMPACT).all() and not headings.NUMBERED.fullmatch(plain(name))
    )
    return unit is not None and (named or (at == 0 and could_be and numbers.is_sorted()))
