"""Columns that were not taken for a time or a part of one, but look like it."""

import re
import shlex

import polars as pl

from frscn_stream.errors import InputError
from frscn_stream.historian.files import headings
from frscn_stream.historian.files.accounting.outcome import Outcome
from frscn_stream.historian.files.cells import CellType
from frscn_stream.historian.files.headings import plain, words
from frscn_stream.historian.files.layout import SAMPLE_ROWS
from frscn_stream.historian.files.tables import Table
from frscn_stream.historian.files.time_parts import first_part, is_part
from frscn_stream.historian.times import DAY

_PARTS = ("year", "month", "day", "hour", "minute")
_ZONE = r"[\s_(\[]+(UTC|[A-Z]{2,3}T\b|[A-Z][a-z]+/[A-Z]).*"  # at the end of a heading
_HAS_CLOCK = r"(^|\D)\d\d? ?[:h時时시] ?[0-5]\d(\D|$)"
_HAS_YEAR = r"(^|\D)((19|20)\d\d(\D{1,12}\d{1,3}|\d{3,4})|\d\D{1,12}(19|20)\d\d)(\D|$)"
# Digits in groups that no number has.
_IN_GROUPS = (
    r"^(\d{4,}[., ]+\d+[., ]|\d+[., ]+(\d\d?|\d{4,})[., ]|\d{4,}[.,]? ) *\d"
    r"|\d[-/:_]\w+[-/:_]\d|\pL.*(19|20)\d\d"
)


def check_left_over_times(outcome: Outcome) -> None:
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
    parts = [first_part(table, part) for part in _PARTS if not time]
    found = [names[at] for at in dict.fromkeys(parts) if at is not None]
    if len(found) > 1 and parts[:2] != [None, None]:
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
    first = [*zip(outcome.rows.times[:SAMPLE_ROWS], outcome.series)]
    is_parting = at in outcome.naming or len(set(first)) < len(first)
    return bool((~cells.is_in(["0", "1"])).any() and (is_parting or cells.n_unique() == 1))


def _may_be_time_of_day(table: Table, at: int) -> bool:
    kind, heading = table.layout.kinds[at], plain(re.sub(_ZONE, "", table.layout.names[at]))
    if kind is CellType.MOMENT:
        return False
    if headings.TIME_OF_DAY.fullmatch(heading):
        return _mostly(table, at, r"\d") and table.sample(at).str.contains("[1-9]").any()
    if kind is CellType.TEXT:
        return _mostly(table, at, _HAS_CLOCK)
    if table.columns[at].dtype != pl.String or headings.is_code(table.layout.names[at]):
        return False
    is_padded = table.sample(at).str.starts_with("0").any()
    return is_padded and _mostly(table, at, r"^([01]\d|2[0-3])([0-5]\d){1,2}$")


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
