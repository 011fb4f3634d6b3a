"""Web pages and Excel's XML, which report servers save under the name .xls."""

import csv
import io
import re
from dataclasses import replace
from html.parser import HTMLParser

from frscn_stream.errors import InputError
from frscn_stream.historian.files.options import ReadOptions
from frscn_stream.historian.files.sizes import check_cells
from frscn_stream.historian.files.tables import Table
from frscn_stream.historian.files.text_tables import text_table
from frscn_stream.historian.readings import MAX_TAGS

Rows = list[list[str]]


def is_html(data: bytes) -> bool:
    return re.match(rb"(?i)\s*<[a-z!?]", data) is not None and bool(
        re.search(rb"(?i)<(ss:)?table", data)
    )


def html_table(data: bytes, options: ReadOptions, encoding: str) -> Table:
    parser = _Tables(len(data))
    parser.feed(data.decode())
    parser.close()
    # A report may repeat its header on each page, and has its titles in tables too.
    by_header: dict[tuple[str, ...], Rows] = {}
    for rows in filter(_has_readings, parser.tables):
        by_header.setdefault(tuple(rows[0]), rows[:1]).extend(rows[1:])
    tables = list(by_header.values())
    if not tables:
        raise InputError("it is a web page with no table of readings; export it as CSV")
    choices = [str(number) for number in range(1, len(tables) + 1)]
    if (number := options.sheet or ("1" if len(tables) == 1 else "")) not in choices:
        raise InputError(f"it has {len(tables)} tables; pass --sheet with the number of one")
    csv.writer(text := io.StringIO(), delimiter="\t").writerows(tables[int(number) - 1])
    table = text_table(text.getvalue().encode(), replace(options, separator="\t"), encoding)
    return replace(table, description=f"{encoding}, HTML table")


def _has_readings(rows: Rows) -> bool:
    """A list of facts, such as the date of the report and its page, has one number to a line."""
    counts = [sum(bool(re.match(r"\W?\d", cell)) for cell in row) for row in rows[:300]]
    return len(rows) > 1 and (max(counts) > 1 or sum(counts) > 10)


class _Tables(HTMLParser):
    def __init__(self, size: int) -> None:
        super().__init__()
        self._size, self._cells = size, 0  # a few bytes can make a cell span thousands
        self.tables: list[Rows] = []
        self._open: list[Rows] = []
        self._in_cell = False
        self._width = 1  # of the latest cell
        self._spanning: dict[int, tuple[int, int]] = {}  # by column: the first and last row

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag = tag.removeprefix("ss:")
        sizes = {
            key: min(int(text), MAX_TAGS)
            for key, text in attrs
            if text and text.isdecimal() and len(text) < 10
        }
        if tag == "table":
            self._open.append([])
            self.tables.append(self._open[-1])
            self._in_cell, self._spanning = False, {}
        elif self._open and tag in ("tr", "row"):
            self._end_cell(self._open[-1])
            self._open[-1].append([])
        elif self._open and self._open[-1] and tag in ("td", "th", "cell"):
            rows = self._open[-1]
            self._end_cell(rows)
            self._cells += sum(
                sizes.get(key, 0) for key in ("ss:index", "colspan", "ss:mergeacross")
            )
            self._cells += sizes.get("rowspan", 0)
            check_cells(len(rows), self._cells // len(rows), self._size)
            rows[-1] += [""] * (sizes.get("ss:index", 0) - 1 - len(rows[-1]))
            if (height := sizes.get("rowspan", 1)) > 1:
                self._spanning[len(rows[-1])] = (len(rows) - 1, len(rows) + height - 2)
            rows[-1].append("")
            self._in_cell = True
            self._width = sizes.get("colspan", sizes.get("ss:mergeacross", 0) + 1)
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        tag = tag.removeprefix("ss:")
        if self._open and tag in ("td", "th", "cell", "table"):
            self._end_cell(self._open.pop() if tag == "table" else self._open[-1])

    def handle_data(self, data: str) -> None:
        if self._in_cell:
            self._open[-1][-1][-1] += data

    def _end_cell(self, rows: Rows) -> None:
        """Also fills in the cells that reach down from rows above."""
        if not rows:
            return
        row = rows[-1]
        if self._in_cell:
            row[-1:] = [" ".join(row[-1].split()), *[""] * (self._width - 1)]
            self._in_cell = False
        while (span := self._spanning.get(len(row))) and span[0] < len(rows) - 1 <= span[1]:
            row.append(rows[span[0]][len(row)])
