"""The one kind of table that every format becomes, and how Excel and Parquet do."""

import re
from dataclasses import dataclass, field, replace
from itertools import zip_longest

import fastexcel
import polars as pl

from frscn_stream.arrays import Indices
from frscn_stream.errors import InputError, suggest
from frscn_stream.historian.files.layout import SAMPLE_ROWS, Layout, find_layout, times_across
from frscn_stream.historian.files.options import Misfit, ReadOptions
from frscn_stream.historian.files.sizes import check_cells, check_workbook
from frscn_stream.historian.readings import find_tag

_FRACTION = re.compile(r"^\s*[-+]?\d*[.,]\d|\d[eE]-\d")


@dataclass
class Table:
    """Cells as text, or already typed where that was safe. Row n is on line `first_line + n`."""

    columns: list[pl.Series]
    layout: Layout
    description: str
    first_line: int = 1
    separator: str | None = None  # None where the format has typed numbers
    series_key: list[int] | None = None  # the columns that name a series, where the format says
    _samples: dict[int, pl.Series] = field(default_factory=dict, init=False)

    def named(self, given: list[str], option: str) -> list[int]:
        """The columns that an option names. It may say "none"."""
        names, given = self.layout.names, [each for each in given if each.lower() != "none"]
        try:
            return [
                names.index(find_tag(each, filter(None, names), "its header")) for each in given
            ]
        except InputError as error:
            raise Misfit(str(error), option) from None

    def sample(self, at: int) -> pl.Series:
        if at not in self._samples:
            cells = as_text(self.columns[at].head(SAMPLE_ROWS).drop_nulls())
            self._samples[at] = cells.str.strip_chars()
        return self._samples[at]

    def rows(self, which: Indices) -> list[list[str]]:
        columns = [column.gather(which).to_list() for column in self.columns] if len(which) else []
        return [
            ["" if cell is None else str(cell).strip() for cell in row] for row in zip(*columns)
        ]

    def is_whole(self, at: int) -> bool:
        """Whether a column's numbers are all whole, going by its first rows."""
        cells = (cell for cell in self.columns[at].head(SAMPLE_ROWS).to_list() if cell)
        if self.columns[at].dtype.is_float():
            return not any(cell % 1 > 0 for cell in cells)
        return not any(_FRACTION.search(str(cell)) for cell in cells)


def as_text(column: pl.Series) -> pl.Series:
    """Excel keeps the number 7 as 7.0, which as a name or a code is 7."""
    text = column.cast(pl.String)
    return text.str.strip_suffix(".0") if column.dtype.is_float() else text


def transposed_table(rows: list[list[str]], options: ReadOptions, description: str) -> Table:
    """From one with a column for each time. Its lines are numbered as those columns are."""
    title = [" ".join(row).strip() for row in rows if sum(map(bool, row)) == 1]
    rows = [row for row in rows if sum(map(bool, row)) > 1]
    check_cells(len(rows), max(map(len, rows)), sum(map(len, rows)))
    lines = [list(line) for line in zip_longest(*rows, fillvalue="")]
    layout = find_layout(
        lines[:SAMPLE_ROWS], replace(options, header_row=None, first_data_row=None)
    )
    layout.title += title
    cells = list(zip(*lines[layout.first_data_row :]))[: len(layout.names)]
    columns = [pl.Series([cell or None for cell in column], dtype=pl.String) for column in cells]
    return Table(columns, layout, f"{description}, times across", layout.first_data_row + 1)


def excel_table(data: bytes, options: ReadOptions) -> Table:
    check_workbook(data, options.sheet)
    try:
        book = fastexcel.read_excel(data)
        if options.sheet is not None and options.sheet not in book.sheet_names:
            hint = suggest(options.sheet, book.sheet_names)
            raise Misfit(f'it has no sheet "{options.sheet}"; {hint}', "sheet")
        names = book.sheet_names if options.sheet is None else [options.sheet]
        sheets = {
            name: book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            for name in names
        }
        used = [name for name, sheet in sheets.items() if sheet.height > 1 and sheet.width > 1]
        if len(used) != 1:
            raise InputError(
                f"it has tables on the sheets {', '.join(used)}; pass --sheet"
                if used
                else "it is empty"
            )
        text = sheets[used[0]].to_polars()
        # As text, numbers come rounded. So those cells are read again.
        exact = book.load_sheet(used[0], header_row=None, skip_rows=0, dtypes="float").to_polars()
    except fastexcel.FastExcelError as error:
        raise InputError(f"it is not a readable Excel file ({error}); save it again") from None
    description = f'Excel sheet "{used[0]}"'
    if options.layout is None and times_across(_sample(text)):
        return transposed_table(_sample(text, len(text)), options, description)
    layout = find_layout(_sample(text), options)
    columns = []
    for words, numbers in zip(text[layout.first_data_row :], exact[layout.first_data_row :]):
        # Text such as 60E1 or 007 also reads as a number, but Excel never writes a number so.
        typed = numbers.is_not_null() & words.str.contains(r"^-?(0|[1-9]\d*)(\.\d*[1-9])?$")
        if (typed | words.is_null()).all():
            columns.append(numbers)
        else:
            columns.append(numbers.cast(pl.String).zip_with(typed, words))
    return Table(columns, layout, description, layout.first_data_row + 1)


def typed_table(frame: pl.DataFrame, description: str, options: ReadOptions) -> Table:
    """From Parquet or JSON records, where the columns have names and types."""
    given = frame.columns
    frame = frame.drop(name for name, kind in frame.schema.items() if kind.is_nested())
    if options.batch is not None:  # a duration may be the batch's age
        seconds = pl.col(pl.Duration).dt.total_microseconds() / 1e6
        frame = frame.with_columns(seconds.name.suffix(" (s)"))
    frame = frame.select(pl.exclude(pl.Duration, pl.Binary, pl.Object))
    frame = frame.with_columns(pl.col(pl.Categorical, pl.Enum, pl.Time).cast(pl.String))
    if frame.is_empty():
        raise InputError("it holds no readings")
    kept = {*frame.columns, *(name.removesuffix(" (s)") for name in frame.columns)}
    description += "".join(f', "{name}" left out' for name in given if name not in kept)
    sample = [frame.columns, *_sample(frame)]
    if options.layout is None and times_across(sample):
        return transposed_table([frame.columns, *_sample(frame, len(frame))], options, description)
    layout = find_layout(sample, ReadOptions(header_row=1, first_data_row=2))
    return Table(frame.get_columns(), layout, description)


def _sample(frame: pl.DataFrame, rows: int = SAMPLE_ROWS) -> list[list[str]]:
    text = frame.head(rows).cast(pl.String).fill_null("")
    return [list(row) for row in text.iter_rows()]
