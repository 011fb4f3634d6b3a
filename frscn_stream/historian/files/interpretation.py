"""A table's cells to series."""

import re
import shlex
from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from frscn_stream.arrays import Indices, Mask, Vector
from frscn_stream.errors import InputError
from frscn_stream.historian.files import headings
from frscn_stream.historian.files.cells import CellType, is_name
from frscn_stream.historian.files.export import Export, Series
from frscn_stream.historian.files.grouping import may_number_points, series_columns
from frscn_stream.historian.files.name_columns import (
    advice,
    are_designations,
    codes_of,
    column_codes,
    is_headed_grade,
    numbers_batches,
    set_apart,
)
from frscn_stream.historian.files.naming import Found, own_name
from frscn_stream.historian.files.numbers import Numbers
from frscn_stream.historian.files.options import ReadOptions
from frscn_stream.historian.files.qualities import limit_lines, limits, read_quality
from frscn_stream.historian.files.roles import Block, find_blocks
from frscn_stream.historian.files.row_times import RowReader, Rows
from frscn_stream.historian.files.tables import Table, as_text
from frscn_stream.historian.messages.origins import Origin, Part, Use
from frscn_stream.historian.quality import BAD
from frscn_stream.historian.readings import MAX_TAGS, fold
from frscn_stream.historian.times import SECOND

_DENSE = 0.9
_COLUMNS_AS_EVIDENCE = 5
_FAILURE = (
    r"(?i)^\W*$|^#|^n/?a$|^n\.?d\.?$|nan|null|bad|fail|time ?out|no data|error|shutdown|^[<>]"
)


def interpret(table: Table, export: Export, options: ReadOptions) -> list[Found]:
    """The table's series. What was understood goes in the notes of `export`."""
    blocks = find_blocks(table, options)
    numbers = Numbers(table, [at for block in blocks for at in block.values], options)
    export.timed, export.positional = bool(blocks[0].time), not table.layout.has_header
    understood = [table.description]
    understood.append("tall" if blocks[0].is_tall else "side by side" if blocks[1:] else "wide")
    understood += ["decimal comma"] * (options.decimal == "," or "," in numbers.marks)
    if not any(block.values for block in blocks):
        raise InputError("it has no column of values; see --separator and --header-row")
    found, names = [], set()
    for block in (each for each in blocks if each.values):
        reader = _BlockReader(table, block, numbers, export, options)
        found += reader.read()
        understood += reader.notes
        for at in () if block.is_tall else reader.values.keys() - block.counters:
            if (name := block.values[at]) in names:
                raise InputError(
                    f'two columns are called "{name}"; rename one, or pass --header-row'
                )
            names.add(name)
    export.notes.insert(0, f"{export.name}: {', '.join(dict.fromkeys(understood))}")
    return found


class _BlockReader:
    def __init__(
        self, table: Table, block: Block, numbers: Numbers, export: Export, options: ReadOptions
    ) -> None:
        self.table, self.block, self.numbers = table, block, numbers
        self.export, self.options, self.names = export, options, table.layout.names
        self.present = {at: _present(table.columns[at]) for at in block.values}
        self.values = {at: numbers.read(at) for at in block.values}
        self.codes = {
            at: column_codes(
                table.columns[at], export.names.setdefault(self.names[at], {}), options.missing
            )
            for at in block.named
        }
        self.rows = RowReader(table, block, self.present, export, options)
        self.notes = self.rows.notes
        self.other_units = 0
        self.qualities: dict[int, NDArray[np.uint8]] = {}
        self.line_names: dict[str, Vector] = {}

    def read(self) -> list[Found]:
        block = self.block
        if not block.is_tall:
            self._refuse_reordered_header()
        rows = self.rows.read(self.codes)
        self.line_names = {fold(self.names[at]): each[rows.at] for at, each in self.codes.items()}
        texts = [at for at in self.values if not block.is_tall and self._is_text(at)]
        grades = [at for at in [*block.others, *self.values] if is_headed_grade(self.table, at)]
        names = [*self.codes.values(), *(codes_of(self.table.columns[at], {}, []) for at in grades)]
        names = [codes[rows.at] for codes in names]
        apart = rows._replace(times=set_apart(rows.times, names, []))
        naming = self._naming_columns(apart, texts, grades)
        for at in {*texts, *naming} & self.values.keys():
            del self.values[at]
        if not self.values:
            raise InputError("it has no column of numbers; see --separator and --value-column")
        cells = {at: as_text(self.table.columns[at]) for at in naming}
        times = self.rows.in_utc(rows, list(cells.values()))
        times = set_apart(times, names, [cells[at][rows.at] for at in cells if at not in block.tag])
        whole = self._whole_columns(rows, times)
        found = [
            each
            for origin, lines in self._groups(rows, naming, cells)
            for at, series in whole.items()
            for each in self._found(at, series, origin, lines, rows)
        ]
        for at in (at for at, use in naming.items() if use and self.table.series_key is None):
            varies = cells[at].n_unique() > 1
            self.notes.append(
                f'"{self.names[at]}" {"tells series apart" if varies else "left out"}'
            )
        self._note_unused([at for at in block.others + texts if at not in naming], rows, cells)
        self._advise({*block.others, *texts, *block.counters, *grades, *naming}, naming)
        return found

    def _is_text(self, at: int) -> bool:
        """A column that says only `I/O Timeout` is still a tag, and one that has failed."""
        if fold(self.block.values[at]) in self.options.name_columns:
            return False
        if at not in self.numbers.units and are_designations(
            self.table.columns[at], self.values[at]
        ):
            return True
        if self.table.layout.kinds[at] is CellType.NUMBER or not np.isnan(self.values[at]).all():
            return False
        cells = as_text(self.table.columns[at]).drop_nulls().unique()
        is_dead = len(cells) == 1 and re.search(r"\d", self.names[at])
        return not (is_dead or cells.str.contains(_FAILURE).all())

    def _naming_columns(self, rows: Rows, texts: list[int], grades: list[int]) -> dict[int, Use]:
        table, block, options = self.table, self.block, self.options
        kinds = table.layout.kinds
        labels = [at for at in block.others if kinds[at] in (CellType.TEXT, CellType.NUMBER)]
        labels = [at for at in labels if kinds[at] is CellType.TEXT or table.is_whole(at)]
        repeats = block.time and not block.is_tall and not (np.diff(rows.times) > 0).all()
        codes = [
            at
            for at in self.values
            if not block.is_tall and at not in texts and len(self.values) > len(texts) + 1
            if repeats or headings.names_series(self.names[at]) or may_number_points(table, at)
            if table.is_whole(at)
        ]
        batches = [at for at in block.counters if numbers_batches(table, at)]
        candidates = sorted({*labels, *texts, *codes} - {*grades, *batches})
        naming = dict.fromkeys(block.tag, Use.ALWAYS)
        if table.series_key is not None:
            naming = dict.fromkeys(table.series_key, Use.IF_VARIED) | naming
        elif candidates and block.time and options.tag_column is None:
            lines = np.arange(len(table.columns[0]))[rows.at]
            values = [
                each for at, each in self.values.items() if at not in candidates + block.counters
            ]
            values = values[:_COLUMNS_AS_EVIDENCE]
            for at in block.qualifiers:
                values = [np.where(limit_lines(table, at), np.nan, each) for each in values]
            naming |= series_columns(table, block.tag, candidates, lines, rows.times, values)
        if options.only_asset is not None:
            for at in candidates:
                cells = as_text(table.columns[at]).drop_nulls().unique()
                if fold(options.only_asset) in map(fold, cells):
                    naming[at] = Use.IF_VARIED
        if options.tag_column:
            return naming

        def is_measured(at: int) -> bool:  # the place comes first, whatever the columns' order
            heading = headings.plain(self.names[at])
            is_tag = at in block.tag and not headings.PLACE.fullmatch(heading)
            return is_tag or headings.MEASURED.fullmatch(heading) is not None

        return {at: naming[at] for at in sorted(naming, key=lambda at: (is_measured(at), at))}

    def _whole_columns(self, rows: Rows, times: Indices) -> dict[int, Series]:
        """Each value column with its quality. A tall table has only one, in effect."""
        qualities, decoded = self.qualities, {}
        for at in self.values:
            for column in self.block.qualities.get(at, ()):
                if column not in decoded:
                    decoded[column], notes = read_quality(self.table, column, self.options)
                    self.notes += notes
                qualities[at] = np.maximum(qualities.get(at, decoded[column]), decoded[column])
        values = self.values
        if self.block.is_tall:
            first, *others = values
            for at in others:  # Ignition keeps whole and real numbers in separate columns
                values[first] = np.where(np.isnan(values[first]), values[at], values[first])
            values = {first: values[first]}
        measured = {at: each for at, each in values.items() if at not in self.block.counters}
        for column in self.block.qualifiers:
            owners, marked = limits(self.table, column, measured)
            self.notes.append(f'{marked.sum():,} limits in "{self.names[column]}" taken as bad')
            for at in owners:
                qualities[at] = np.where(marked, BAD, qualities.get(at, 0)).astype(np.uint8)
        return {
            at: Series.of(times, each[rows.at], qualities[at][rows.at] if at in qualities else None)
            for at, each in values.items()
        }

    def _groups(
        self, rows: Rows, naming: dict[int, Use], cells: dict[int, pl.Series]
    ) -> Iterator[tuple[Origin, Indices | slice]]:
        """Each combination of the naming columns' cells, and where it is among `rows`."""
        if not naming:
            yield (), slice(None)
            return
        frame = pl.DataFrame({str(at): column for at, column in cells.items()})[rows.at]
        groups = frame.with_row_index().group_by(frame.columns, maintain_order=True).agg("index")
        if len(groups) > MAX_TAGS:
            raise InputError(f"it is over the limit of {MAX_TAGS} tags; see --tag-column")
        for values, lines in zip(groups.drop("index").iter_rows(), groups["index"]):
            origin = tuple(
                Part(fold(self.names[at]) or str(at), (value or "").strip(), use)
                for (at, use), value in zip(naming.items(), values)
            )
            tag = [part.value for part in origin if part.use == Use.ALWAYS]
            if not all(tag) or "".join(tag).startswith("$RT_"):  # WinCC's own markers
                self.export.skipped += len(lines)
            else:
                yield origin, lines.to_numpy()

    def _found(
        self, at: int, series: Series, origin: Origin, lines: Indices | slice, rows: Rows
    ) -> Iterator[Found]:
        name = self.block.values[at]
        found = Found(
            self.export,
            (*origin, own_name(name)) if name else origin,
            series,
            self.table.layout.units[at].strip("[]() ") if name else "",
            "counter" if at in self.block.counters else "new",
            self.line_names,
            rows.ages,
        ).take(lines)
        if fold(found.tag) in self.options.name_columns:
            found.series = self._tag_of_names(
                found, at, np.arange(len(self.present[at]))[rows.at][lines]
            )
        elif (units := self.numbers.units.get(at)) is not None:
            values, found.unit = self._in_one_unit(found.series.values, units[rows.at][lines])
            found.series = found.series._replace(values=values)
        found.unit = "" if name.endswith("]") else found.unit
        if not self.block.time and not self.block.is_tall:
            found.series = found.series._replace(times=np.arange(len(found.series.times)) * SECOND)
        elif name:
            present = self.present[at][rows.at][lines]
            # A hole in a full column is a failed reading. A sparse column just had none then.
            if present.sum() < _DENSE * len(present):
                found = found.take(present)
        if len(found.series.times):
            yield found

    def _tag_of_names(self, found: Found, at: int, lines: Indices) -> Series:
        """Some systems' tall tables keep text in a column of its own beside the numbers."""
        columns = [*self.block.values] + [
            at
            for at in self.block.others
            if headings.TEXT_VALUE.fullmatch(headings.plain(self.names[at]))
        ]
        columns = columns if self.block.is_tall else [at]
        spellings = self.export.names.setdefault(found.tag, {})
        codes = np.full(len(lines), np.nan)
        for at in columns:
            own = codes_of(self.table.columns[at].gather(lines), spellings, self.options.missing)
            codes = np.where(np.isnan(own), codes, own)
        quality = self.qualities.get(columns[0])
        return Series.of(found.series.times, codes, None if quality is None else quality[lines])

    def _advise(self, columns: set[int], naming: dict[int, Use]) -> None:
        """On columns that may be of grades or batches."""
        for at in sorted(columns):
            if naming.get(at) is not Use.ALWAYS and self.table.series_key is None:
                caution = advice(self.table, at, self.options, splits=at in naming)
                self.export.notes += [caution] if caution else []

    def _in_one_unit(self, values: Vector, units: pl.Series) -> tuple[Vector, str]:
        """A number in another unit than most of its series is bad. One without any is not."""
        counts = units.filter(pl.Series(~np.isnan(values))).value_counts().rows()
        usual = min(counts, key=lambda each: (-each[1], each[0]), default=("",))[0]
        strange = ((units != usual) & (units != "")).to_numpy()
        self.other_units += int(strange.sum())
        return np.where(strange, np.nan, values), usual

    def _note_unused(self, unused: list[int], rows: Rows, cells: dict[int, pl.Series]) -> None:
        table, notes = self.table, self.export.notes
        for at in sorted(unused):
            name, kind = self.names[at] or f"column {at + 1}", table.layout.kinds[at]
            if kind is CellType.NUMBER and self.block.is_tall:
                continue
            self.export.text_columns.append(name)
            self.notes += [f'"{name}" left out'] * (
                kind is not CellType.EMPTY or not self.block.is_tall
            )
            if kind in (CellType.TEXT, CellType.EMPTY) and (
                count := self._variety(at, rows, cells)
            ):
                flag = shlex.quote(",".join(self.names[each] for each in sorted([*cells, at])))
                remedy = (
                    f"--tag-column {flag}" if self.block.time else "--only-asset with one of them"
                )
                notes.append(
                    f'"{name}" is ignored, though it has {count:,} different values. If it tells '
                    f"series apart, pass {remedy}; if it is a quality, --quality-column"
                )
        for at in self.block.counters:
            if at in self.values:
                name = self.names[at] or f"column {at + 1}"
                notes.append(f'"{name}" is left out, as it numbers the lines or the samples')
        if self.other_units:
            notes.append(
                f"{self.other_units:,} numbers are taken as bad, since the text after them is not "
                "the unit that the rest of their series has"
            )

    def _variety(self, at: int, rows: Rows, cells: dict[int, pl.Series]) -> int:
        """How many values a column has, if it has several within one series."""
        column = as_text(self.table.columns[at])[rows.at]
        if (count := column.n_unique()) < 2:
            return 0
        series = pl.DataFrame({str(each): cells[each][rows.at] for each in cells})
        if cells and series.with_columns(column.alias("it")).n_unique() == series.n_unique():
            return 0
        return count

    def _refuse_reordered_header(self) -> None:
        """Exports joined end to end need not have their columns in the same order."""
        for at in self.block.values:
            if (column := self.table.columns[at]).dtype != pl.String:
                continue
            others = [name for name in set(self.names) - {self.names[at]} if is_name(name)]
            if others and (moved := column.is_in(others)).any():
                line = self.table.first_line + moved.arg_true()[0]
                raise InputError(
                    f"line {line} is a header with the columns in another order; "
                    "split the file there, and give the parts as separate files"
                )


def _present(column: pl.Series) -> Mask:
    filled = column.is_not_null()
    if column.dtype == pl.String:
        filled &= column.str.contains(r"\S")
    return filled.to_numpy()
