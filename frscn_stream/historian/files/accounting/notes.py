"""Notes on the columns of a table that did not become tags."""

import shlex
from collections.abc import Iterator

import polars as pl

from frscn_stream.historian.files.accounting.outcome import Outcome
from frscn_stream.historian.files.cells import CellType
from frscn_stream.historian.files.tables import as_text


def unused_names(outcome: Outcome) -> list[str]:
    kinds, is_tall = outcome.table.layout.kinds, outcome.block.is_tall
    unused = [at for at in outcome.unused if not (is_tall and kinds[at] is CellType.EMPTY)]
    return [_name(outcome, at) for at in unused]


def left_out_notes(outcome: Outcome) -> Iterator[str]:
    """On those that the user may want after all, with the flag for that."""
    layout, block = outcome.table.layout, outcome.block
    for at in outcome.unused:
        if layout.kinds[at] in (CellType.TEXT, CellType.EMPTY) and (count := _variety(outcome, at)):
            flag = shlex.quote(
                ",".join(layout.names[each] for each in sorted([*outcome.naming, at]))
            )
            remedy = f"--tag-column {flag}" if block.time else "--only-asset with one of them"
            yield (
                f'"{_name(outcome, at)}" is ignored, though it has {count:,} different values. If '
                f"it tells series apart, pass {remedy}; if it is a quality, --quality-column"
            )
    for at in block.counters:
        if at not in outcome.unused and at not in outcome.naming:
            yield f'"{_name(outcome, at)}" is left out, as it numbers the lines or the samples'


def _name(outcome: Outcome, at: int) -> str:
    return outcome.table.layout.names[at] or f"column {at + 1}"


def _variety(outcome: Outcome, at: int) -> int:
    """How many values a column has, if it has several within one series."""
    column = as_text(outcome.table.columns[at])[outcome.rows.at]
    if (count := column.n_unique()) < 2:
        return 0
    lines = pl.DataFrame({"series": outcome.series, "cell": column})
    return count if lines.n_unique() > lines["series"].n_unique() else 0
