"""The one kind of table that every format becomes, and how Excel and Parquet do."""

from dataclasses import dataclass

import fastexcel
import polars as pl

from frscn_stream.errors import InputError, suggest
from frscn_stream.historian.files.layout import SAMPLE_ROWS, Layout, find_layout
from frscn_stream.historian.files.options import ReadOptions
from frscn_stream.historian.readings import find_tag


@dataclass
class Table:
    """Cells as text, or already typed where that was safe. Row n is on line `first_line + n`."""

    columns: list[pl.Series]
    layout: Layout
    description: str
    first_line: int = 1
    separator: str | None = None  # None where the format has typed numbers
    series_key: list[int] | None = None  # the columns that name a series, where the format says

    def find(self, name: str) -> int:
        names = self.layout.names
        return names.index(find_tag(name, filter(None, names), "its header"))

    def sample(self, at: int) -> pl.Series:
        return as_text(self.columns[at].head(SAMPLE_ROWS).drop_nulls()).str.strip_chars()

    def is_whole(self, at: int) -> bool:
        """Whether a column's numbers are all whole, going by its first rows."""
        return not self.sample(at).str.contains(r"^[-+]?\d*[.,]\d|\d[eE]-\d").any()


def as_text(column: pl.Series) -> pl.Series:
    """Excel keeps the number 7 as 7.0, which as a name or a code is 7."""
    text = column.cast(pl.String)
    return text.str.strip_suffix(".0") if column.dtype.is_float() else text


def excel_table(data: bytes, options: ReadOptions) -> Table:
    try:
        book = fastexcel.read_excel(data)
        if options.sheet is not None and options.sheet not in book.sheet_names:
            hint = suggest(options.sheet, book.sheet_names)
            raise InputError(f'it has no sheet "{options.sheet}"; {hint}')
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
    layout = find_layout(_sample(text), options)
    columns = []
    for words, numbers in zip(text[layout.first_data_row :], exact[layout.first_data_row :]):
        # Text such as 60E1 or 007 also reads as a number, but Excel never writes a number so.
        typed = numbers.is_not_null() & words.str.contains(r"^-?(0|[1-9]\d*)(\.\d*[1-9])?$")
        if (typed | words.is_null()).all():
            columns.append(numbers)
        else:
            columns.append(numbers.cast(pl.String).zip_with(typed, words))
    return Table(columns, layout, f'Excel sheet "{used[0]}"', layout.first_data_row + 1)


def typed_table(frame: pl.DataFrame, description: str, options: ReadOptions) -> Table:
    """From Parquet or JSON records, where the columns have names and types."""
    frame = frame.select(column for column in frame if not column.dtype.is_nested())
    if options.batch is not None:  # a duration may be the batch's age
        seconds = pl.col(pl.Duration).dt.total_microseconds() / 1e6
        frame = frame.with_columns(seconds.name.suffix(" (s)"))
    frame = frame.select(pl.exclude(pl.Duration, pl.Binary))
    frame = frame.with_columns(pl.col(pl.Categorical, pl.Enum, pl.Time).cast(pl.String))
    if frame.is_empty():
        raise InputError("it holds no readings")
    named = ReadOptions(header_row=1, first_data_row=2)
    layout = find_layout([frame.columns, *_sample(frame)], named)
    return Table(frame.get_columns(), layout, description)


def _sample(frame: pl.DataFrame) -> list[list[str]]:
    text = frame.head(SAMPLE_ROWS).cast(pl.String).fill_null("")
    return [list(row) for row in text.iter_rows()]
