"""Delimited and spaced text as a table."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import polars as pl

from frscn_stream.errors import InputError
from frscn_stream.historian.files import headings
from frscn_stream.historian.files.cells import CellType, is_name, kind_of
from frscn_stream.historian.files.comments import comments_end, header_lines
from frscn_stream.historian.files.layout import SAMPLE_ROWS, Layout, find_layout, times_across
from frscn_stream.historian.files.options import ReadOptions
from frscn_stream.historian.files.sizes import check_cells
from frscn_stream.historian.files.spaced_text import with_tabs
from frscn_stream.historian.files.tables import Table, transposed_table
from frscn_stream.historian.readings import fold

_SEPARATOR_NAMES = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
_RECORD = re.compile(rb'(?:(?<![^\t;|, \n])"(?:[^"]|""){0,2000}+"(?![^\t;|, \r\n])|[^\n])*+')
_BYTES_AT_ONCE = 2**25


def text_table(data: bytes, options: ReadOptions, encoding: str) -> Table:
    named = {name: separator for separator, name in _SEPARATOR_NAMES.items()} | {"\\t": "\t"}
    given = options.separator and named.get(options.separator, options.separator)
    if given and len(given.encode()) != 1:
        raise InputError(f"--separator must be one character, or one of {', '.join(named)}")
    whole = data
    data, skipped = _without_preamble(data, given, options)
    comments = [line.decode(errors="ignore").strip() for line in islice(io.BytesIO(whole), skipped)]
    del whole
    options = replace(
        options,
        header_row=options.header_row and options.header_row - skipped,
        first_data_row=options.first_data_row and options.first_data_row - skipped,
    )
    lines, starts = _first_lines(data)
    separator = splitter = given or _separator(lines)
    if separator == " ":
        data, splitter = with_tabs(data, lines, skipped), "\t"
        lines, starts = _first_lines(data)
    sample = [_cells(line, splitter) for line in lines]
    description = f"{encoding}, separated by {_SEPARATOR_NAMES.get(separator, repr(separator))}"
    if options.layout is None and times_across(sample):
        rows = [_cells(line.rstrip("\r"), splitter) for line in data.decode().split("\n")]
        table = transposed_table(rows, options, description)
        table.layout.title[:0], table.separator = comments, separator
        return table
    layout = find_layout(sample, options, spaced=separator == " ")
    layout.title[:0] = filter(None, comments)
    check_cells(data.count(b"\n"), len(layout.names), len(data))
    if layout.first_data_row >= len(starts):
        raise InputError(f"--first-data-row must be within {len(starts)} lines of the header")
    first_line = skipped + layout.first_data_row + 1
    plain = _plain_columns(sample[layout.first_data_row :], layout, separator, options)
    columns = _read(data, starts[layout.first_data_row], splitter, plain, first_line)
    return Table(columns, layout, description, first_line, separator)


def _without_preamble(
    data: bytes, separator: str | None, options: ReadOptions
) -> tuple[bytes, int]:
    """Also how many lines fewer it has. Names that stood in a comment become a plain header."""
    if named := min(filter(None, (options.header_row, options.first_data_row)), default=0):
        skipped = max(named - SAMPLE_ROWS // 3, 0)
        return (data.split(b"\n", skipped)[-1], skipped) if skipped else (data, 0)
    end = comments_end(data)
    if not data[:end].strip() or not re.compile(rb"\d").search(data, end):
        skipped = _unmarked_preamble(data, separator)
        return (data.split(b"\n", skipped)[-1] if skipped else data), skipped
    comments, rest = data[:end].decode().replace("\r", "").split("\n")[:-1], data[end:]
    lines, _ = _first_lines(rest)
    header = header_lines(comments, lines, separator or _separator(lines))
    return "".join(f"{line}\n" for line in header).encode() + rest, len(comments) - len(header)


def _unmarked_preamble(data: bytes, separator: str | None) -> int:
    """How many lines come before the header, if the dated lines start too late for a sample."""

    def has_date(line: bytes) -> bool:
        cells = re.split(r"[\t;|,]|  +", line[:500].decode(errors="ignore").replace('"', ""))
        return any(kind_of(cell) is CellType.MOMENT for cell in cells)

    lines = data[: 2**18].split(b"\n")
    if sum(map(has_date, lines[: SAMPLE_ROWS // 2])) > 10 or not has_date(
        data[-500:].strip().rpartition(b"\n")[2]
    ):
        return 0
    dated = [has_date(line) for line in lines]
    first = next((at for at in range(len(lines) - 1) if dated[at] and dated[at + 1]), 0)
    if first < SAMPLE_ROWS // 3:
        return 0
    text = [line.decode(errors="ignore") for line in lines[first - 5 : first + 20]]
    mark = separator or _separator(text[5:])
    widths = [len(_cells(line, mark)) for line in text]
    return first - 5 + widths.index(widths[5]) if widths[5] in widths[:5] else 0


def _first_lines(data: bytes) -> tuple[list[str], list[int]]:
    """And where each starts. A break within quotes becomes a space, and an empty line after."""
    lines: list[str] = []
    starts: list[int] = []
    at = 0
    while at <= len(data) and len(lines) < SAMPLE_ROWS and at < 16 * 2**20:
        end = data.find(b"\n", at)
        end = len(data) if end < 0 else end
        if data.count(b'"', at, end) % 2 and (record := _RECORD.match(data, at)):
            end = record.end()
        parts = data[at:end].decode(errors="ignore").replace("\r", "").split("\n")
        lines += [" ".join(parts), *[""] * (len(parts) - 1)]
        starts += [at, *[end + 1] * (len(parts) - 1)]
        at = end + 1
    return lines, starts


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _separator(lines: list[str]) -> str:
    """A tab, semicolon or bar on most lines decides. A comma could also be a decimal mark."""
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):
        return declared[1]
    body = [line for line in lines if re.search(r"\d", line) and not line.startswith("#")]
    body = body[len(body) // 2 :]
    for separator in "\t;|":
        if 2 * sum(len(_cells(line, separator)) > 1 for line in body) > len(body):
            return separator

    def clean_share(rows: list[list[str]]) -> float:
        cells = [cell.strip() for row in rows for cell in row]
        clean = sum(kind_of(cell) is not CellType.TEXT and "  " not in cell for cell in cells)
        return clean / len(cells) if len(cells) > len(rows) else -1

    by_comma = clean_share([_cells(line, ",") for line in body])
    by_space = clean_share([line.split() for line in body])
    header_has_commas = any("," in line and not re.search(r"\d,\d", line) for line in lines)
    return "," if by_comma > by_space or (by_comma >= 0 and header_has_commas) else " "


def _plain_columns(
    sample: list[list[str]], layout: Layout, separator: str, options: ReadOptions
) -> list[bool]:
    """Which columns seem to hold only numbers with a decimal point, and can be read as such."""
    columns = [[row[at] for row in sample if at < len(row)] for at in range(len(layout.kinds))]
    plain = [
        any("." in cell for cell in cells)
        and all(re.fullmatch(r"(-?\d{1,9}(\.\d+)?([eE][-+]?\d+)?)?", cell) for cell in cells)
        and (separator == "," or any(re.search(r"\.(\d\d?|\d{4,})$", cell) for cell in cells))
        for cells in columns
    ]
    # A name must stay as it is written. It may stand in a column of any tag's values.
    has_values = (
        options.value_column
        or not all(layout.names)
        or any(headings.ANY_VALUE.fullmatch(headings.plain(name)) for name in layout.names)
    )
    if (
        options.decimal == ","
        or options.thousands == "."
        or (options.name_columns and (has_values or options.tag_column or not layout.has_header))
    ):
        return [False] * len(plain)
    as_written = {*options.name_columns, *map(fold, options.time_column or ())}
    return [
        is_plain and fold(name) not in as_written for is_plain, name in zip(plain, layout.names)
    ]


def _read(
    data: bytes, start: int, separator: str, plain: list[bool], first_line: int
) -> list[pl.Series]:
    """One column more than expected is read, to notice a line whose cells have shifted."""
    names, mark = [*map(str, range(len(plain))), "beyond"], separator.encode()
    has_spaced_quotes = b'%b "' % mark in data[start : start + 100_000]

    def read(floats: list[bool]) -> pl.DataFrame:
        schema = {
            name: pl.Float64 if typed else pl.String for name, typed in zip(names, [*floats, False])
        }
        frames = []
        for piece in _pieces(data, start):
            text = b"".join([separator.join(names).encode(), b"\n", piece])
            if has_spaced_quotes:
                text = re.sub(rb'%b +"' % re.escape(mark), b'%b"' % mark, text)
            frames.append(
                pl.read_csv(
                    io.BytesIO(text), separator=separator, schema=schema, truncate_ragged_lines=True
                )
            )
        return pl.concat(frames)

    try:
        try:
            frame = read(plain)
        except pl.exceptions.ComputeError:
            frame = read([False] * len(plain))
    except pl.exceptions.PolarsError as error:
        reason = str(error).splitlines()[0][:200]
        raise InputError(f"it cannot be split into cells ({reason}); check its quotes") from None
    *columns, beyond = frame.get_columns()
    if beyond.null_count() < len(beyond) and (shifted := beyond.str.strip_chars() != "").any():
        raise _too_many_cells(frame, shifted, first_line)
    return columns


def _too_many_cells(frame: pl.DataFrame, shifted: pl.Series, first_line: int) -> InputError:
    at, width = shifted.arg_true()[0], frame.width - 1
    cells, line = frame.row(at), first_line + at
    if all(isinstance(cell, str) and is_name(cell) for cell in cells):
        return InputError(
            f"line {line} is a second header, with more than the {width} names of the first; "
            "split the file there, and give the parts as separate files"
        )
    if 2 * shifted.sum() > len(frame) and (empty := [c for c in frame if c.is_null().all()]):
        return InputError(
            f"line {line} and those after it have more cells than the header has names, and cell "
            f"{int(empty[0].name) + 1} of each is empty. Give that column a name in the header, or "
            "pass --header-row 0 to number the columns"
        )
    return InputError(
        f"line {line} has more than the {width} cells of the others. Quote numbers and "
        "text that hold the separator, or pass --separator"
    )


def _pieces(data: bytes, start: int) -> Iterator[memoryview]:
    """Whole lines, so that the file is never copied all at once. Quotes may hold line breaks."""
    end = start
    while (end := data.find(b"\n", end + _BYTES_AT_ONCE) + 1) > 0:
        if data.find(b'"', start, end) < 0 or data.count(b'"', start, end) % 2 == 0:
            yield memoryview(data)[start:end]
            start = end
    yield memoryview(data)[start:]
