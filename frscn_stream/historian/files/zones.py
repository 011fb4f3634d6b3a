"""Wall-clock times to UTC: by a column of zones, and through both daylight-saving changes."""

import re
from collections.abc import Iterator
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from frscn_stream.arrays import Indices, Mask
from frscn_stream.errors import InputError
from frscn_stream.historian.files import headings
from frscn_stream.historian.files.cells import CellType
from frscn_stream.historian.files.dates import ZONE_HOURS
from frscn_stream.historian.files.options import ReadOptions
from frscn_stream.historian.files.tables import Table, as_text
from frscn_stream.historian.times import DAY, SECOND, format_time, parse_zone

_OFFSET = (
    r"\(?(?:UTC|GMT)? ?([-+−]?)(\d\d?):([0-5]\d)(?::00)?\)?"
    r"|(?:UTC|GMT)? ?([-+−])([01]\d)([03]0|45)"
)
_ZONE_CELL = (
    r"^([-+−][01]\d:(00|30|45)|\(?(UTC|GMT) ?[-+−][\d:]+\)?"
    r"|(Africa|America|Asia|Atlantic|Australia|Etc|Europe|Indian|Pacific|US)/[\w/+-]+"
    rf"|CST|{'|'.join(name.upper() for name in ZONE_HOURS if name != 'z')})$"
)


def holds_zones(table: Table, at: int) -> bool:
    """Whether a column gives each line's UTC offset or zone."""
    heading, kind = headings.plain(table.layout.names[at]), table.layout.kinds[at]
    if kind is CellType.EMPTY:
        return False
    if kind is not CellType.TEXT and not (headings.ZONE.search(heading) or "offset" in heading):
        return False
    cells = table.sample(at).replace("", None).drop_nulls()
    name = headings.words(table.layout.names[at])  # CST may be a unit, and EST a remark
    is_other = (
        headings.UNIT.search(name) or headings.REMARK.search(name) or headings.names_series(name)
    )
    if cells.str.contains(_ZONE_CELL).all() and not is_other:
        return True
    is_possible = kind is not CellType.NUMBER or _minutes_in_unit(heading, cells) is not None
    return headings.ZONE.search(heading) is not None and is_possible


def zones_in(table: Table, at: int, options: ReadOptions) -> Iterator[tuple[tzinfo, Mask]]:
    """Each zone that the column names, with its lines."""
    cells, heading = as_text(table.columns[at]).str.strip_chars(), table.layout.names[at]
    seen = cells.filter(cells != heading).replace("", None).drop_nulls().unique(maintain_order=True)
    minutes = _minutes_in_unit(headings.plain(heading), seen)
    for cell in seen:
        lines = (cells == cell).fill_null(False).to_numpy()
        try:
            yield _zone(cell, minutes), lines
        except ValueError:
            if not options.has_zone:
                raise InputError(
                    f'line {table.first_line + lines.argmax()}: "{cell}" in "{heading}" names more '
                    "than one offset, or none; pass --timezone"
                ) from None


def _zone(cell: str, minutes: float | None) -> tzinfo:
    if offset := re.fullmatch(_OFFSET, cell):
        sign, hours, rest = (part for part in offset.groups() if part is not None)
        span = timedelta(hours=int(hours), minutes=int(rest))
        return timezone(-span if sign in ("-", "−") else span)
    if minutes is not None:
        return timezone(timedelta(minutes=minutes * float(cell.replace(",", "."))))
    if cell.lower() in ZONE_HOURS:
        return timezone(timedelta(hours=ZONE_HOURS[cell.lower()]))
    return parse_zone(re.sub(r"^\(?(UTC|GMT) ?(?=[-+])|\).*", "", cell))


def _minutes_in_unit(heading: str, cells: pl.Series) -> float | None:
    """Offsets are quarter hours up to 14 hours, which shows their unit if the heading does not."""
    cells = cells.str.replace(r"^([-+][01]\d)(00|30|45)$", "$1")
    numbers = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    units = {"hour": 60, "min": 1, "sec": 1 / 60, "ms": 1 / 60_000}
    for minutes in [size for name, size in units.items() if name in heading] or units.values():
        offsets = (numbers * minutes).round(6)
        if ((offsets % 15 == 0) & (offsets.abs() <= 14 * 60)).fill_null(False).all():
            return minutes
    return None


def to_utc(
    wall: Indices, rows: Indices, series: list[pl.Series], first_line: int, zone: tzinfo,
    options: ReadOptions,
) -> Indices:  # fmt: skip
    """`wall` has the times of the table's `rows`, oldest first.

    That order tells apart the two passes of autumn's repeated hour.
    """
    repeated_hour = options.repeated_hour
    if not isinstance(zone, ZoneInfo):
        offset = zone.utcoffset(None)
        return wall - int(offset.total_seconds()) * SECOND if offset else wall
    naive = pl.Series(wall).cast(pl.Datetime("us"))
    first, second = (
        naive.dt.replace_time_zone(zone.key, ambiguous=which, non_existent="null").dt.epoch("us")
        for which in ("earliest", "latest")
    )
    if first.null_count():
        at = first.is_null().arg_true()[0]
        raise InputError(
            f"line {first_line + rows[at]}: {_clock(wall[at])} does not exist in {zone}, "
            "which skips that hour. If the logger keeps one offset all year, pass that, "
            "as in --timezone +01:00"
        )
    times, later = first.to_numpy(writable=True), second.to_numpy()
    repeated = np.flatnonzero(times != later)
    # A run ends at a row outside the hour, as when a file that is sorted by tag moves to the next.
    ends = (np.diff(repeated) > 1) | (np.abs(np.diff(wall[repeated])) > DAY)
    for run in np.split(repeated, np.flatnonzero(ends) + 1) if len(repeated) else []:
        names = [tuple(column[int(row)] for column in series) for row in rows[run]]
        second_pass = _second_pass(wall[run].tolist(), names)
        if not any(second_pass):
            if repeated_hour is None:
                raise InputError(
                    f"line {first_line + rows[run[0]]}: {_clock(wall[run[0]])} comes twice in "
                    f"{zone}, and the file does not show which is meant; "
                    "pass --repeated-hour first or second"
                )
            second_pass = [repeated_hour == "second"] * len(run)
        times[run] = np.where(second_pass, later[run], times[run])
    return times


def _second_pass(wall: list[int], tags: list[tuple[str, ...]]) -> list[bool]:
    """After the clock steps back or, in a file sorted by the wall clock, at each second mention."""
    if steps_back := [at for at in range(1, len(wall)) if wall[at] < wall[at - 1]]:
        back = max(steps_back, key=lambda at: wall[at - 1] - wall[at])
        return [at >= back for at in range(len(wall))]
    first_mention: dict[tuple[tuple[str, ...], int], int] = {}
    return [first_mention.setdefault(key, at) != at for at, key in enumerate(zip(tags, wall))]


def _clock(wall: int) -> str:
    return format_time(int(wall)).replace("T", " ").removesuffix("Z")
