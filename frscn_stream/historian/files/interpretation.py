"""A table's cells to series."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from frscn_stream.arrays import Indices, Mask, Vector
from frscn_stream.errors import Caution, InputError
from frscn_stream.historian.files import headings
from frscn_stream.historian.files.accounting.checks import account_for
from frscn_stream.historian.files.accounting.notes import left_out_notes, unused_names
from frscn_stream.historian.files.accounting.outcome import Outcome
from frscn_stream.historian.files.ages import keeps_time
from frscn_stream.historian.files.cells import CellType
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
from frscn_stream.historian.files.qualities import (
    holds_truth_values,
    limit_lines,
    limits,
    read_quality,
)
from frscn_stream.historian.files.roles import Block, find_blocks
from frscn_stream.historian.files.row_times import RowReader, Rows
from frscn_stream.historian.files.suffixes import Suffixed, read_suffixes
from frscn_stream.historian.files.tables import Table, as_text
from frscn_stream.historian.files.units import in_other_units
from frscn_stream.historian.messages.origins import Origin, Part, Use
from frscn_stream.historian.quality import BAD
from frscn_stream.historian.readings import MAX_TAGS, fold
from frscn_stream.historian.times import SECOND

_DENSE = 0.9
_COLUMNS_AS_EVIDENCE = 5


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
    found: list[Found] = []
    names: dict[str, Vector] = {}
    for block in (each for each in blocks if each.values):
        reader = _BlockReader(table, block, numbers, export, options)
        found += reader.read()
        understood += reader.notes
        for at in () if block.is_tall else sorted(reader.values.keys() - block.counters):
            values = reader.values[at]
            if not np.array_equal(names.setdefault(name := block.values[at], values), values, True):
                raise InputError(
                    f'two columns are called "{name}"; rename one, or pass --header-row'
                )
    if not found and not names and not blocks[0].is_tall:
        raise InputError("it has no column of numbers; see --separator and --value-column")
    if count := len(table.layout.title):
        understood.append(f"{count:,} other line{'s' * (count > 1)} above the readings")
    export.notes.insert(0, f"{export.name}: {', '.join(dict.fromkeys(understood))}")
    return found


class _BlockReader:
    def __init__(
        self, table: Table, block: Block, numbers: Numbers, export: Export, options: ReadOptions
    ) -> None:
        self.table, self.block, self.numbers = table, block, numbers
        self.export, self.options, self.names = export, options, table.layout.names
        self.values = {at: numbers.read(at) for at in block.values}
        self.present = {at: _present(table.columns[at], self.values[at]) for at in block.values}
        self.codes = {
            at: column_codes(
                table.columns[at], export.names.setdefault(self.names[at], {}), options.missing
            )
            for at in block.named
        }
        self.rows = RowReader(table, block, self.present, export, options)
        self.notes = self.rows.notes
        self.counters = set(block.counters)
        self.qualities: dict[int, NDArray[np.uint8]] = {}
        self.line_names: dict[str, Vector] = {}
        self.suffixed: dict[int, Suffixed] = {}

    def read(self) -> list[Found]:
        block = self.block
        rows = self.rows.read(self.codes)
        self.line_names = {fold(self.names[at]): each[rows.at] for at, each in self.codes.items()}
        texts = (
            set() if block.is_tall else {*filter(self._is_text, self.values), *self._empty_twins()}
        )
        grades = [at for at in [*block.others, *self.values] if is_headed_grade(self.table, at)]
        names = [*self.codes.values(), *(codes_of(self.table.columns[at], {}, []) for at in grades)]
        names = [codes[rows.at] for codes in names]
        apart = rows._replace(times=set_apart(rows.times, names, []))
        naming = self._naming_columns(apart, texts, grades)
        for at in {*texts, *naming} & self.values.keys():
            del self.values[at]
        if not self.values:
            self.notes += [f'"{name}" left out' for name in block.values.values()]
            return []
        cells = {at: as_text(self.table.columns[at]) for at in naming}
        groups = list(self._groups(rows, naming, cells))
        series = np.full(len(rows.times), -1)
        numbers = {origin: number for number, (origin, _) in enumerate(groups)}
        for origin, lines in groups:  # stray spaces make two groups of one series
            series[lines] = numbers[origin]
        rows = self.rows.past_midnight(rows, series)
        self._read_suffixes(rows, series)
        self._read_unit_columns({*block.others, *texts} - naming.keys(), rows, series)
        self._leave_out_elapsed_time(rows)
        outcome = Outcome(
            self.table, block, rows, series, sorted(self.values.keys() - self.counters), [*naming],
            sorted({*block.others, *texts} - naming.keys()),
            {at: each.doubtful for at, each in self.suffixed.items()},
        )  # fmt: skip
        account_for(outcome, self.options)
        times = self.rows.in_utc(rows, list(cells.values()))
        times = set_apart(times, names, [cells[at][rows.at] for at in cells if at not in block.tag])
        whole = self._whole_columns(rows, times)
        found = [
            each
            for origin, lines in groups
            for at, column in whole.items()
            for each in self._found(at, column, origin, lines, rows, numbers[origin])
        ]
        for at in (at for at, use in naming.items() if use and self.table.series_key is None):
            varies = cells[at].n_unique() > 1
            self.notes.append(
                f'"{self.names[at]}" {"tells series apart" if varies else "left out"}'
            )
        self.export.text_columns += (unused := unused_names(outcome))
        self.notes += [f'"{name}" left out' for name in unused]
        self.export.notes += left_out_notes(outcome)
        self._advise({*block.others, *texts, *block.counters, *grades, *naming}, naming)
        return found

    def _empty_twins(self) -> list[int]:
        """Columns without a number that share their name, like the unit of each of some values."""
        counts = Counter(self.block.values.values())
        twins = [at for at, name in self.block.values.items() if counts[name] > 1]
        return [at for at in twins if np.isnan(self.values[at]).all()]

    def _read_suffixes(self, rows: Rows, series: Indices) -> None:
        for at in sorted(self.values.keys() & self.numbers.units.keys()):
            values, suffixes = self.values[at].copy(), self.numbers.units[at][rows.at]
            read = read_suffixes(values[rows.at], suffixes, series, self.options.suffixes)
            values[rows.at] = read.values
            self.values[at], self.suffixed[at] = values, read
        if count := sum(each.multiplied for each in self.suffixed.values()):
            self.notes.append(f"{count:,} numbers multiplied as their suffix says (see --suffixes)")
        if count := sum(each.strange for each in self.suffixed.values()):
            self.export.notes.append(
                f"{count:,} numbers are taken as bad, since the text after them is not the unit "
                "that the rest of their series has"
            )

    def _read_unit_columns(self, unused: set[int], rows: Rows, series: Indices) -> None:
        """In a wide table, such a column is about the value before it."""
        for column in (at for at in unused if headings.UNIT.search(headings.words(self.names[at]))):
            units, count = as_text(self.table.columns[column])[rows.at], 0
            for at in (at for at in self.values if self.block.is_tall or at == column - 1):
                values = self.values[at] = self.values[at].copy()
                strange = in_other_units(values[rows.at], units, series)
                values[rows.at] = np.where(strange, np.nan, values[rows.at])
                count += strange.sum()
            if count:
                caution = Caution(
                    f'{count:,} numbers are taken as bad, since "{self.names[column]}" gives them '
                    "another unit than the rest of their series; convert them"
                )
                self.export.notes.append(caution)

    def _leave_out_elapsed_time(self, rows: Rows) -> None:
        block = self.block
        if block.is_tall or not block.time or rows.ages is not None:
            return
        has_batches = self.options.batch or any(
            numbers_batches(self.table, at)
            for at in [*block.counters, *block.values.keys() - self.values.keys()]
        )
        for at in sorted(self.values.keys() - self.counters):
            if len(self.counters) + 1 < len(self.values) and keeps_time(
                self.names[at], self.values[at][rows.at], rows.times, bool(has_batches)
            ):
                self.counters.add(at)
                block.counters.append(at)

    def _is_text(self, at: int) -> bool:
        """A column that says only `I/O Timeout` is still a tag, and one that has failed."""
        if fold(self.block.values[at]) in self.options.name_columns:
            return False
        if not self.present[at].any():  # without times, a tag may be known by its position
            return bool(self.block.time or headings.REMARK.search(headings.words(self.names[at])))
        if at not in self.numbers.units and are_designations(
            self.table.columns[at], self.values[at]
        ):
            return True
        if self.table.layout.kinds[at] is CellType.NUMBER or not np.isnan(self.values[at]).all():
            return False
        cells = as_text(self.table.columns[at]).drop_nulls().unique()
        is_dead = len(cells) == 1 and re.search(r"\d", self.names[at])
        return not (is_dead or cells.str.contains(headings.FAILURE).all())

    def _naming_columns(self, rows: Rows, texts: set[int], grades: list[int]) -> dict[int, Use]:
        table, block, options = self.table, self.block, self.options
        kinds = table.layout.kinds
        labels = [at for at in block.others if kinds[at] in (CellType.TEXT, CellType.NUMBER)]
        labels = [at for at in labels if kinds[at] is CellType.TEXT or table.is_whole(at)]
        labels = [
            at
            for at in labels
            if kinds[at] is CellType.NUMBER or not holds_truth_values(table, at, varied=True)
        ]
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
            others = {*candidates, *block.counters}
            values = [each for at, each in self.values.items() if at not in others]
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
        measured = {at: each for at, each in values.items() if at not in self.counters}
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
        self,
        at: int,
        series: Series,
        origin: Origin,
        lines: Indices | slice,
        rows: Rows,
        number: int,
    ) -> Iterator[Found]:
        name = self.block.values[at]
        found = Found(
            self.export,
            (*origin, own_name(name)) if name else origin,
            series,
            self.table.layout.units[at].strip("[]() ") if name else "",
            "counter" if at in self.counters else "new",
            self.line_names,
            rows.ages,
        ).take(lines)
        if fold(found.tag) in self.options.name_columns:
            found.series = self._tag_of_names(
                found, at, np.arange(len(self.present[at]))[rows.at][lines]
            )
        elif at in self.suffixed:
            found.unit = self.suffixed[at].units.get(number, "")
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


def _present(column: pl.Series, values: Vector) -> Mask:
    if (is_number := ~np.isnan(values)).sum() + column.null_count() == len(column):
        return is_number
    filled = column.is_not_null()
    if column.dtype == pl.String:
        filled &= column.str.contains(r"\S")
    return filled.to_numpy()
