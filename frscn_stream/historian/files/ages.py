"""Columns of elapsed time: a batch's age in place of times, or a second clock beside them."""

import re

import numpy as np
import polars as pl

from frscn_stream.arrays import Indices, Vector
from frscn_stream.historian.files import headings
from frscn_stream.historian.files.cells import COMPACT, CellType
from frscn_stream.historian.files.dates import count_unit
from frscn_stream.historian.files.headings import plain, words
from frscn_stream.historian.files.name_columns import as_numbers, starts_again
from frscn_stream.historian.files.numbers import Numbers
from frscn_stream.historian.files.options import ReadOptions
from frscn_stream.historian.files.tables import Table
from frscn_stream.historian.times import DAY, SECOND

_UNITS = {"ms": 1000, "s": SECOND, "min": 60 * SECOND, "h": 3600 * SECOND, "d": DAY}
_UNIT_WORDS = {
    "ms": r"ms|milliseconds?",
    "s": r"s|secs?|seconds?|sekunden?",
    "min": r"mins?|minutes?|minuten",
    "h": r"h|hrs?|hours?|stunden?|heures?|horas?",
    "d": r"d|days?|tage?|jours?|d[ií]as?",
}
_ON_A_CLOCK = r"^\s*(?:(\d{1,4}) ?d(?:ays?)?,? )?(\d{1,5}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?\s*$"
_OLDEST = 3650 * DAY
_SURE_ROWS, _ROWS_AS_EVIDENCE = 30, 10_000


def age_column(table: Table, batch: int, options: ReadOptions) -> int | None:
    """None if the table has real times, or nothing that could stand for them."""
    names, kinds = table.layout.names, table.layout.kinds
    if options.time_column is not None:
        found = table.named(options.time_column, "time_column")
        found = found if len(found) == 1 else []
    elif CellType.MOMENT in kinds:
        return None
    else:
        found = [at for at, name in enumerate(names) if headings.AGE.fullmatch(plain(name))]
    spells = table.columns[batch].forward_fill().rle_id().to_numpy()
    ages = []
    for at in (at for at in found if at != batch and len(table.sample(at))):
        cells, numbers = table.sample(at), as_numbers(table.columns[at])
        if kinds[at] is CellType.NUMBER:
            is_time = count_unit(pl.Series(numbers, nan_to_null=True)) is not None
            if starts_again(numbers, spells):
                return at
            if is_time or cells.str.contains(COMPACT).all():
                return None
            # Where each batch has one line, a time is more likely how long it took.
            is_only_age = options.time_column or not headings.TIME.search(names[at])
            ages += [at] if len(spells) > spells[-1] + 1 or is_only_age else []
        elif 2 * cells.str.contains(_ON_A_CLOCK).sum() > len(cells):
            ages.append(at)
    return ages[0] if ages else None


def keeps_time(heading: str, values: Vector, times: Indices, has_batches: bool) -> bool:
    """Whether it rises as the times do, in some unit. A batch's age is a tag like any other."""
    if not headings.DURATION.fullmatch(plain(re.sub(r"[(\[].*", "", heading))) or heading == "T":
        return False
    known = np.flatnonzero(~np.isnan(values[:_ROWS_AS_EVIDENCE]))
    falls = np.flatnonzero(np.diff(values[known]) < 0)
    spell = known[: falls[0] + 1] if len(falls) else known
    if len(spell) < max(3, min(len(times), _SURE_ROWS) // 2) or (
        has_batches and (np.diff(values) < 0).any()
    ):
        return False
    rise, passed = values[spell] - values[spell[0]], times[spell] - times[spell[0]]
    return passed[-1] > 0 and any(
        np.abs(rise * unit - passed).max() <= 0.02 * passed[-1] for unit in _UNITS.values()
    )


def read_ages(table: Table, at: int, options: ReadOptions) -> tuple[Vector, str]:
    """In microseconds, with NaN for none. Also a note on their unit."""
    column, heading = table.columns[at], table.layout.names[at]
    if table.layout.kinds[at] is not CellType.NUMBER:
        parts = column.str.extract_groups(_ON_A_CLOCK).struct.unnest().cast(pl.Float64)
        days, hours, minutes, seconds = parts
        hours = hours + 24 * days.fill_null(0)
        ages = ((hours * 60 + minutes) * 60 + seconds.fill_null(0)).to_numpy() * SECOND
        return ages, f'ages from "{heading}" in hours and minutes'
    said = words(f"{heading} {table.layout.units[at]}").split()
    units = [
        unit for word in said for unit, names in _UNIT_WORDS.items() if re.fullmatch(names, word)
    ]
    unit = options.age_unit or (units[-1] if units else None)
    ages = Numbers(table, [at], options).read(at)
    ages = np.where(np.abs(ages) <= _OLDEST / _UNITS[unit or "h"], ages, np.nan)
    # A sixth of an hour is written as 0.1667, which is no closer than a second.
    grain = 1 if unit in ("ms", "s") else SECOND
    ages = np.round(ages * _UNITS[unit or "h"] / grain) * grain
    return ages, f'ages from "{heading}" in {unit or "hours (see --age-unit)"}'
