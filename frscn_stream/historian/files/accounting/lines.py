"""Lines without readings, which may be where another table starts."""

import re
from collections import Counter

import numpy as np
import polars as pl

from frscn_stream.arrays import Mask
from frscn_stream.errors import InputError
from frscn_stream.historian.files import headings
from frscn_stream.historian.files.accounting.outcome import Outcome
from frscn_stream.historian.files.cells import CellType, is_name, kind_of
from frscn_stream.historian.files.headings import plain
from frscn_stream.historian.files.options import ReadOptions

_MOST_CELLS = 200_000  # of the lines that are left over, to look at
_MOST_REPEATS = 3
_PAGE_OR_TIME = r"(?i)(page|seite|sheet|página)\W*\d+(\D{1,4}\d+)?|\d+([-/.:]\d+){2}|\d+:\d\d|[\W_]"


def check_other_tables(outcome: Outcome, options: ReadOptions) -> None:
    """A line without readings may repeat what is above the table, or be a total or a remark."""
    table, layout, lines = outcome.table, outcome.table.layout, outcome.lines
    if layout.second_header is not None and not (options.header_row or options.first_data_row):
        line = table.first_line - layout.first_data_row + layout.second_header
        raise _second_table(line, "is a second header, with readings above it")
    has_readings = np.zeros(len(table.columns[0]), dtype=bool)
    has_readings[lines] = True
    if outcome.values and not outcome.block.time:  # then every line was taken for a row
        has_readings &= ~_lines_of_words([table.columns[at] for at in outcome.values])
    left = np.flatnonzero(~has_readings[: np.flatnonzero(has_readings).max(initial=0)])
    if len(left) and outcome.block.is_beside:  # the line may have another table's readings
        left = left[table.columns[outcome.block.time[0]].gather(left).is_not_null().to_numpy()]
    if not len(left):
        return
    cells = table.rows(left[: _MOST_CELLS // len(table.columns) + 5])
    known = {_gist(line) for line in (*layout.title, layout.header, "")}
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


def _has_a_value(outcome: Outcome, row: list[str]) -> bool:
    return any(kind_of(row[at]) is CellType.NUMBER for at in outcome.values)


def _as_header(outcome: Outcome, row: list[str]) -> str | None:
    names, time = outcome.table.layout.names, outcome.block.time
    others = [row[at] for at in outcome.values if is_name(row[at]) and row[at] != names[at]]
    if not others or _has_a_value(outcome, row):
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
    if outcome.block.tag or not is_name(text[:80]) or _has_a_value(outcome, row):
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
