"""Which lines of a table hold readings, and the time of each."""

import re
from datetime import UTC
from typing import NamedTuple

import numpy as np
import polars as pl

from frscn_stream.arrays import Indices, Mask, Vector
from frscn_stream.errors import Caution, InputError
from frscn_stream.historian.files.ages import read_ages
from frscn_stream.historian.files.cells import CellType
from frscn_stream.historian.files.dates import read_dates
from frscn_stream.historian.files.export import Export
from frscn_stream.historian.files.log_days import before_day_starts, overrun
from frscn_stream.historian.files.options import ReadOptions
from frscn_stream.historian.files.roles import Block
from frscn_stream.historian.files.stated_zones import stated_zone
from frscn_stream.historian.files.tables import Table
from frscn_stream.historian.files.time_columns import time_cells
from frscn_stream.historian.files.zones import to_utc, zones_in
from frscn_stream.historian.times import DAY, LATEST, SECOND


class Rows(NamedTuple):
    """Oldest first. A time that is not `zoned` is still as the wall clock had it."""

    at: Indices | slice
    times: Indices
    zoned: Mask
    ages: Indices | None = None  # if the times only keep the batches apart


class RowReader:
    def __init__(
        self, table: Table, block: Block, present: dict[int, Mask], export: Export,
        options: ReadOptions,
    ) -> None:  # fmt: skip
        self.table, self.block, self.present = table, block, present
        self.export, self.options = export, options
        self.notes: list[str] = []

    def read(self, names: dict[int, Vector]) -> Rows:
        """`names` are the codes in the columns of grades and batches."""
        if self.block.batch is not None:
            return self._aged(names[self.block.batch])
        return self._timed() if self.block.time else self._untimed()

    def past_midnight(self, rows: Rows, series: Indices) -> Rows:
        """Give the next date to the lines that a log keeps under the old one."""
        if rows.zoned.any():
            return rows
        if self.options.day_starts is not None:
            late = before_day_starts(rows.times, series, self.options.day_starts)
        elif (found := overrun(rows.times, series)) and found.is_certain:
            late = found.lines
        else:
            return rows
        self.notes.append(
            f"{late.sum():,} lines past midnight dated a day later (see --day-starts)"
        )
        return rows._replace(times=rows.times + DAY * late)

    def in_utc(self, rows: Rows, series: list[pl.Series]) -> Indices:
        """`series` are the columns that name the series."""
        table, options = self.table, self.options
        if rows.zoned.all():
            return rows.times
        column, stated = self.block.zone, stated_zone(table, self.block.time, rows.times)
        lines, times = np.arange(len(table.columns[0]))[rows.at], rows.times.copy()
        left = ~rows.zoned
        heading = table.layout.names[self.block.time[-1]]
        if column is not None and not re.search(r"(?i)(?<![a-z])(utc|gmt)(?! ?[-+])", heading):
            self.notes.append(f'zones from "{table.layout.names[column]}"')
            for zone, named in zones_in(table, column, options):
                own = left & named[rows.at]
                times[own] = to_utc(times[own], lines[own], series, table.first_line, zone, options)
                left &= ~own
        if left.any():
            zone = options.timezone
            if stated is not None and stated.zone is not None:
                if options.is_shared or not options.has_zone:
                    zone = stated.zone
                elif stated.zone is UTC and zone is not UTC:
                    self.export.notes.append(
                        Caution(
                            f'{self.export.name} says "{stated.words:.100}", but its times are '
                            f"taken as {zone}, as --timezone says"
                        )
                    )
            self.notes.append(f"times taken as {zone}")
            times[left] = to_utc(times[left], lines[left], series, table.first_line, zone, options)
        return times

    def _aged(self, batches: Vector) -> Rows:
        """A tall table with neither times nor ages has a row for each batch."""
        ages = np.zeros(len(batches))
        if self.block.time:
            ages, note = read_ages(self.table, self.block.time[0], self.options)
            self.notes.append(note)
        readable = ~np.isnan(ages + batches)
        filled = np.logical_or.reduce(list(self.present.values()))
        if len(lost := np.flatnonzero(filled & ~readable)):
            line = self.table.first_line + lost[0]
            if 10 * len(lost) > max(len(ages), 10):
                raise InputError(
                    f"line {line} has no batch or no age; fill it in, or see --time-column"
                )
            self.export.skipped += len(lost)
            self.notes.append(f"no batch or no age on line {line}")
        at = np.flatnonzero(readable)
        at = at[::-1] if self.options.row_order == "newest-first" else at
        own = ages[at].astype(np.int64)
        _, first, batch = np.unique(batches[at], return_index=True, return_inverse=True)
        longest = 2 * int(np.abs(own).max(initial=0)) + SECOND
        if longest * len(first) > LATEST:
            raise InputError("its ages are too great; see --age-unit")
        times = first.argsort().argsort()[batch] * longest + own
        return Rows(at, times, np.ones(len(at), dtype=bool), own if self.block.time else None)

    def _untimed(self) -> Rows:
        filled = kept = np.logical_or.reduce(list(self.present.values()))
        first, *others = self.present
        if (column := self.table.columns[first]).dtype == pl.String:
            text, layout = column.str.strip_chars().fill_null(""), self.table.layout
            is_header = (text == layout.names[first]).to_numpy() & layout.has_header
            # Words alone on a line after the last readings are a footer.
            last = max(
                (np.flatnonzero(self.present[at]).max(initial=0) for at in others),
                default=len(text),
            )
            is_footer = (np.arange(len(text)) > last) & ~text.str.contains(r"^\W?\d").to_numpy()
            self.export.skipped += int((filled & (is_header | is_footer)).sum())
            kept = filled & ~(is_header | is_footer)
        inside = np.logical_or.accumulate(kept) & np.logical_or.accumulate(kept[::-1])[::-1]
        if self.options.empty_rows == "keep":
            kept = kept | (inside & ~filled)
        elif len(empty := np.flatnonzero(inside & ~filled)):
            self.export.notes.append(
                f"{len(empty):,} empty rows are dropped from inside {self.export.name}, the first "
                f"on line {self.table.first_line + empty[0]}. It has no times, so that shifts its "
                "lags. If they stand for missing rows, pass --empty-rows keep"
            )
        at = np.flatnonzero(kept)
        at = at[::-1] if self.options.row_order == "newest-first" else at
        return Rows(at, np.arange(len(at)) * SECOND, np.ones(len(at), dtype=bool))

    def _timed(self) -> Rows:
        table, options = self.table, self.options
        column, are_periods = time_cells(table, self.block.time, options)
        names = [f'"{table.layout.names[at]}"' for at in self.block.time]
        if any(table.layout.kinds[at] is CellType.NUMBER for at in self.block.time[1:]):
            self.notes.append(f"times from {' + '.join(names)}")
        elif any(table.layout.kinds[at] is CellType.MOMENT for at in self.block.others):
            self.notes.append(f"times from {names[0]}")
        self.notes += ["periods dated by their start"] * are_periods
        written = read_dates(column, table.first_line, options)
        at: Indices | slice = slice(None)
        if not written.readable.all():
            self._skip(column, written.readable)
            at = np.flatnonzero(written.readable)
        steps = np.diff(written.times[at][:100_000])
        newest_first = (steps < 0).sum() > (steps > 0).sum()
        if options.row_order == "newest-first" or (newest_first and not options.row_order):
            self.notes.append("newest first")
            at = np.arange(len(column))[at][::-1]
        return Rows(at, written.times[at], written.zoned[at])

    def _skip(self, column: pl.Series, readable: Mask) -> None:
        """Totals and repeated headers have no time. Many cells that try to be one are an error."""
        lost = np.flatnonzero(~readable & np.logical_or.reduce(list(self.present.values())))
        cells = column.gather(lost).cast(pl.String).fill_null("")
        dated = lost[cells.str.contains(r"^\W*\d").to_numpy()]
        if (
            len(dated) > len(column) // 100
            or len(lost) > max(readable.sum(), 10)
            or not readable.any()
        ):
            at = int((*dated, *lost, 0)[0])
            raise InputError(
                f'line {self.table.first_line + at}: "{column[at] or ""}" is not a time; '
                "correct it, or see --time-column, --date-order and --time-unit. For another "
                "form of time, pass --time-format"
            )
        if len(lost):
            self.notes.append(f"no time on line {self.table.first_line + lost[0]}")
        remarks = np.flatnonzero(~readable & column.is_not_null().to_numpy())
        self.export.skipped += len(np.union1d(lost, remarks))
