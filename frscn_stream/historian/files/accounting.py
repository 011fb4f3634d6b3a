"""Before a table is accepted, ask what was left over and whether the result is plausible.

These checks see only the outcome, and not how it was guessed. So a shape that the reader does not
know stops the run, with the flag that settles it, where it would otherwise be misread.
"""

import re
import shlex
from collections import Counter
from typing import NamedTuple

import numpy as np
import polars as pl

from frscn_stream.arrays import Indices, Mask
from frscn_stream.errors import InputError
from frscn_stream.historian.files import headings
from frscn_stream.historian.files.cells import CellType, is_name, kind_of
from frscn_stream.historian.files.headings import plain, words
from frscn_stream.historian.files.log_days import overrun
from frscn_stream.historian.files.options import ReadOptions
from frscn_stream.historian.files.qualities import holds_truth_values
from frscn_stream.historian.files.roles import Block
from frscn_stream.historian.files.row_times import Rows
from frscn_stream.historian.files.stated_zones import stated_zone
from frscn_stream.historian.files.tables import Table
from frscn_stream.historian.files.time_parts import first_part, is_part
from frscn_stream.historian.times import DAY

_MOST_CELLS = 200_000  # of the lines that are left over, to look at
_MOST_REPEATS = 3
_HAS_CLOCK = r"(^|\D)\d\d? ?[:h時时시] ?[0-5]\d(\D|$)"
_HAS_YEAR = r"(^|\D)((19|20)\d\d(\D{1,12}\d{1,3}|\d{3,4})|\d\D{1,12}(19|20)\d\d)(\D|$)"
_IN_GROUPS = r"^\d{4,}[. ]\d+[. ]\d|^\d+[. ](\d\d?|\d{4,})[. ]\d|^\d{6,} \d"  # as no number is
_PAGE_OR_TIME = r"(?i)(page|seite|sheet|página)\W*\d+(\D{1,4}\d+)?|\d+([-/.:]\d+){2}|\d+:\d\d|[\W_]"


class Outcome(NamedTuple):
    """How one block of a table was read."""

    table: Table
    block: Block
    rows: Rows
    series: Indices  # the number of each row's
    values: list[int]  # the columns that became series
    naming: list[int]
    unused: list[int]
    doubtful_suffixes: dict[int, Mask]  # by column, for each row

    @property
    def lines(self) -> Indices:
        return np.arange(len(self.table.columns[0]))[self.rows.at]


def account_for(outcome: Outcome, options: ReadOptions) -> None:
    _check_other_tables(outcome, options)
    _check_truth_values(outcome, options)
    _check_suffixes(outcome)
    if options.layout is None:
        _check_times_across(outcome)
    if options.time_column is None and outcome.block.batch is None:
        _check_left_over_times(outcome)
    if not outcome.rows.zoned.all():
        _check_days(outcome, options)
        _check_zone(outcome, options)


def _check_other_tables(outcome: Outcome, options: ReadOptions) -> None:
    """A line without readings may repeat what is above the table, or be a total or a remark."""
    table, layout, lines = outcome.table, outcome.table.layout, outcome.lines
    if layout.second_header is not None and not (options.header_row or options.first_data_row):
        line = table.first_line - layout.first_data_row + layout.second_header
        raise _second_table(line, "is a second header, with readings above it")
    has_readings = np.zeros(len(table.columns[0]), dtype=bool)
    has_readings[lines] = True
    if not outcome.block.time:  # then every line was taken for a row
        has_readings &= ~_lines_of_words([table.columns[at] for at in outcome.values])
    left = np.flatnonzero(~has_readings[: np.flatnonzero(has_readings).max(initial=0)])
    cells = table.rows(left[: _MOST_CELLS // len(table.columns) + 5])
    known = {_gist(line) for line in (*layout.title, " ".join(layout.names), "")}
    judged: Counter[str] = Counter()
    for at, row in zip(left.tolist(), cells):
        if (gist := _gist(" ".join(row))) in known:
            continue
        judged[gist] += 1
        if judged[gist] > _MOST_REPEATS:
            continue
        if fault := _as_header(outcome, row) or _as_title(outcome, row, at):
            raise _second_table(table.first_line + at, fault)


def _lines_of_words(columns: list[pl.Series]) -> Mask:
    found = np.ones(len(columns[0]), dtype=bool)
    for column in columns:
        if column.dtype != pl.String or not found.any():
            return np.zeros_like(found)
        found &= column.str.contains(r"^\W*\pL").fill_null(False).to_numpy()
    return found


def _gist(line: str) -> str:
    return re.sub(_PAGE_OR_TIME, "", line).casefold()


def _second_table(line: int, fault: str) -> InputError:
    return InputError(
        f"line {line} {fault}; split the file there, and give the parts as separate files"
    )


def _as_header(outcome: Outcome, row: list[str]) -> str | None:
    names, time = outcome.table.layout.names, outcome.block.time
    others = [row[at] for at in outcome.values if is_name(row[at]) and row[at] != names[at]]
    if not others or any(kind_of(row[at]) is CellType.NUMBER for at in outcome.values):
        return None
    if set(others) & set(names):
        return "is a header with the columns in another order"
    shared = sum(cell == name != "" for cell, name in zip(row, names))
    is_own = len(set(others)) == len(others) and not any(
        re.search(headings.FAILURE, each) for each in others
    )
    heads_times = time and headings.TIME.search(row[time[0]])
    if shared or heads_times or (is_own and len(others) == len(outcome.values) > 1):
        return f'is a second header, with "{others[0]:.60}" for a name'
    return None


def _as_title(outcome: Outcome, row: list[str], at: int) -> str | None:
    """Words after which the times start again, or values that have no name but their title's."""
    layout, text = outcome.table.layout, " ".join(filter(None, row))
    if outcome.block.tag:
        return None
    if not is_name(text[:80]) or any(
        kind_of(row[each]) is CellType.NUMBER for each in outcome.values
    ):
        return None
    times, is_before = outcome.rows.times, outcome.lines < at
    if not (outcome.block.time and is_before.any()):
        return None
    own = outcome.series == outcome.series[~is_before][0]
    before, after = times[own & is_before], times[own & ~is_before]
    starts_again = len(before) and after.min() < before.max() and before.min() <= after.max()
    is_unnamed = all(
        headings.ANY_VALUE.fullmatch(plain(layout.names[each])) for each in outcome.values
    )
    if starts_again or (is_unnamed and layout.title and not outcome.naming):
        return f'is the title of another table, "{text:.60}"'
    return None


def _check_truth_values(outcome: Outcome, options: ReadOptions) -> None:
    """In a wide table such a column is a tag, but beside a single value it is about that value."""
    table, block = outcome.table, outcome.block
    if not block.is_tall or options.quality_column is not None or table.series_key is not None:
        return
    for at in outcome.unused + ([] if options.tag_column else outcome.naming):
        heading = table.layout.names[at]
        is_harmless = headings.NOT_A_QUALITY.search(words(heading)) or headings.names_series(
            heading
        )
        if at not in block.tag and not is_harmless and holds_truth_values(table, at, varied=True):
            raise InputError(
                f'"{heading}" has true and false beside the values. If it is their quality, pass '
                f"--quality-column {shlex.quote(heading)}, with --quality-codes zero-good if true "
                "means bad. Otherwise pass --quality-column none"
            )


def _check_suffixes(outcome: Outcome) -> None:
    for at, doubtful in outcome.doubtful_suffixes.items():
        if doubtful.any():
            line = int(outcome.lines[doubtful.argmax()])
            raise InputError(
                f'line {outcome.table.first_line + line}: "{outcome.table.columns[at][line]}" has '
                "a suffix that others of its series lack, and is of another size. Pass --suffixes "
                "multiply if it is a multiplier like K, or --suffixes ignore if all have one unit"
            )


def _check_times_across(outcome: Outcome) -> None:
    names = [outcome.table.layout.names[at] for at in outcome.values]
    times = [name for name in names if kind_of(name) in (CellType.MOMENT, CellType.CLOCK)]
    if len(times) > max(1, len(names) // 2):
        raise InputError(
            f'its times run across, as in "{times[0]}"; transpose it so that each line has one '
            "time, or pass --layout wide if those are the names of tags"
        )


def _check_left_over_times(outcome: Outcome) -> None:
    table, time, names = outcome.table, outcome.block.time, outcome.table.layout.names
    is_by_date = bool(time) and not (outcome.rows.times % DAY).any()
    is_of_report = bool(time) and headings.OTHER_TIME.search(words(names[time[0]]))
    if time and is_part(table, time[-1], "hour") and _may_be_minutes(outcome, time[-1] + 1):
        flag = shlex.quote(",".join(names[each] for each in time))
        raise InputError(
            f'its times are whole hours, but "{names[time[-1] + 1]}" may be the minutes. Pass '
            f"--time-column {flag}, with that column at the end if it is"
        )
    if time and not (is_by_date or is_of_report):
        return
    for at in sorted({*outcome.unused, *outcome.naming, *outcome.values, *outcome.block.counters}):
        if headings.OTHER_TIME.search(words(names[at])) or at in outcome.block.tag:
            continue
        flag = shlex.quote(",".join(names[each] for each in [*time, at]))
        if is_by_date and _may_be_time_of_day(table, at):
            raise InputError(
                f'all its times are at midnight, but "{names[at]}" may be the time of day. If so, '
                f"pass --time-column {flag}, and --time-format if that is not enough. Otherwise "
                f"pass --time-column {shlex.quote(','.join(names[each] for each in time))}"
            )
        if (not time or is_of_report) and _may_be_date(table, at):
            raise InputError(
                f'"{names[at]}" looks like a time, but "{table.sample(at)[0]:.60}" is in no form '
                'that is known; describe it, as in --time-format "%d.%m.%Y %H:%M", or pass '
                + ("--time-column" if time else "--time-column none")
            )
    parts = [first_part(table, part) for part in ("year", "month", "day", "hour", "minute")]
    if not time and len(found := [names[at] for at in dict.fromkeys(parts) if at is not None]) > 1:
        raise InputError(
            f"{', '.join(found)} look like parts of a time, but make no whole date; name them with "
            "--time-column and describe them with --time-format, or pass --time-column none"
        )


def _may_be_minutes(outcome: Outcome, at: int) -> bool:
    """It parts the lines of one hour, or is the same on each."""
    table = outcome.table
    if at not in outcome.values + outcome.naming + outcome.unused or at in outcome.block.tag:
        return False
    cells = table.sample(at)
    if headings.names_series(table.layout.names[at]) or not cells.str.contains(r"^[0-5]?\d$").all():
        return False
    is_parting = at in outcome.naming or len(
        set(zip(outcome.rows.times[:300], outcome.series))
    ) < len(outcome.series[:300])
    return bool((~cells.is_in(["0", "1"])).any() and (is_parting or cells.n_unique() == 1))


def _may_be_time_of_day(table: Table, at: int) -> bool:
    kind, heading = table.layout.kinds[at], plain(table.layout.names[at])
    if kind is CellType.MOMENT:
        return False
    if headings.TIME_OF_DAY.fullmatch(heading):
        return _mostly(table, at, r"\d") and table.sample(at).str.contains("[1-9]").any()
    if kind is CellType.TEXT:
        return _mostly(table, at, _HAS_CLOCK)
    is_packed = table.columns[at].dtype == pl.String and _mostly(
        table, at, r"^([01]\d|2[0-3])[0-5]\d$"
    )
    return (
        is_packed
        and not headings.is_code(table.layout.names[at])
        and table.sample(at).str.starts_with("0").any()
    )


def _may_be_date(table: Table, at: int) -> bool:
    kind, heading = table.layout.kinds[at], table.layout.names[at]
    if headings.is_code(heading) or headings.NUMBERED.fullmatch(plain(heading)):
        return False
    if kind is CellType.NUMBER:
        if headings.DATE.fullmatch(plain(heading)) and _mostly(table, at, r"^\d{5}"):
            return True
        if headings.TIME_OF_DAY.fullmatch(plain(heading)) and _mostly(table, at, r"^\d{12}"):
            return True
        is_named = at == 0 or headings.TIME.search(heading)
        if not (is_named and _mostly(table, at, _IN_GROUPS)):
            return False
    elif kind is not CellType.TEXT:
        return False
    if headings.DATE.fullmatch(plain(heading)) or headings.TIME_OF_DAY.fullmatch(plain(heading)):
        return _mostly(table, at, r"\d")
    # Any two of these will do, since a serial number or a remark may have one.
    signs = [bool(headings.TIME.search(heading)) or at == 0]
    signs += [_mostly(table, at, each) for each in (_HAS_YEAR, _HAS_CLOCK, r"^\D*(\d+\D+){4}\d")]
    return sum(signs) > 1


def _mostly(table: Table, at: int, pattern: str) -> bool:
    cells = table.sample(at)
    return bool(2 * cells.str.contains(pattern).sum() > (cells != "").sum())


def _check_days(outcome: Outcome, options: ReadOptions) -> None:
    if options.day_starts is None and (found := overrun(outcome.rows.times, outcome.series)):
        raise InputError(
            f"line {outcome.table.first_line + outcome.lines[found.lines.argmax()]}: the time goes "
            "back past midnight, but the date stays. If the log's day starts at 07:00, say, pass "
            "--day-starts 07:00. To take the dates as they are, pass --day-starts 00:00"
        )


def _check_zone(outcome: Outcome, options: ReadOptions) -> None:
    if options.has_zone or outcome.block.zone is not None:
        return
    stated = stated_zone(outcome.table, outcome.block.time, outcome.rows.times)
    if stated is not None and stated.zone is None:
        raise InputError(
            f'"{stated.words:.100}" may or may not follow summer time; pass --timezone'
        )
