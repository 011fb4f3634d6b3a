"""Find the header and the first data row among a table's first rows."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest

from frscn_stream.errors import InputError
from frscn_stream.historian.files import headings
from frscn_stream.historian.files.cells import USUAL_UNIT, CellType, is_words, kind_of, unit_of
from frscn_stream.historian.files.header_rows import (
    find_header,
    full_names,
    is_data,
    is_labelled_units,
    is_setting,
)
from frscn_stream.historian.files.options import ReadOptions
from frscn_stream.historian.files.respellings import (
    MAY_BE_RESPELLED_NUMBER,
    NUMBERS,
    respelled_cell,
)
from frscn_stream.historian.files.suffixes import MULTIPLIERS
from frscn_stream.historian.readings import MAX_TAGS

SAMPLE_ROWS = 300

_MOST_TITLE_ROWS = 100
_MOST_UNIT_ROWS = 4
_MOST_ROWS_ABOVE_TIMES = 20


@dataclass
class Layout:
    """Lists have an entry for each column."""

    first_data_row: int  # counted from 0
    names: list[str]  # "" where the header has none
    above: list[str]  # the row above the header, where side-by-side blocks may name their tags
    units: list[str]
    kinds: list[CellType]
    has_header: bool
    title: list[str]  # the lines above the readings, but for the header
    header: str = ""  # as it is written
    second_header: int | None = None  # the header's row, if there are readings above it


def find_layout(sample: list[list[str]], options: ReadOptions, spaced: bool = False) -> Layout:
    """`spaced` says that cells were split at spaces, so a title looks like a row of names."""
    _check_width(sample)
    written, sample = sample, _without_units(sample)
    lengths = [len(row) for row in sample]
    filled = [at for at, row in enumerate(sample) if any(cell.strip() for cell in row)]
    valued = [at for at in filled if not all(map(is_words, sample[at]))]
    if not valued:
        raise InputError("it holds no readings")
    body = valued[min(len(valued) // 2, _MOST_TITLE_ROWS) :]
    width = Counter(lengths[at] for at in body).most_common(1)[0][0]
    width = (
        width
        if spaced
        else max(width, *(lengths[at] for at in filled[: filled.index(body[0]) + 1]))
    )
    rows = [[cell.strip() for cell in row[:width]] + [""] * (width - len(row)) for row in sample]
    kinds = [_column_kind([rows[at][column] for at in body]) for column in range(width)]

    first = next((at for at in body if not is_setting(rows[at], kinds)), body[0])
    above_body = [at for at in filled if at <= first and not (spaced and lengths[at] != width)]
    if options.header_row is None:
        header = find_header(rows, kinds, above_body)
    elif options.header_row > len(rows):
        raise InputError(f"--header-row must be among the first {len(rows)} rows")
    else:
        header = options.header_row - 1 if options.header_row else None
    start = options.first_data_row - 1 if options.first_data_row else None
    if start is None:
        later = [at for at in filled if at > (-1 if header is None else header)]
        start = next((at for at in later if is_data(rows[at], kinds)), None)
        if start is None:
            raise InputError("no row of readings was found; see --separator and --header-row")
        if header is not None and later.index(start) > _MOST_UNIT_ROWS:
            start = later[0]
    blank = [""] * width
    title = [" ".join(written[at]).strip() for at in filled if at < start and at != header]
    if header is None:
        names = _names_in_title(sample[:start], width)
        return Layout(start, names, blank, blank, kinds, False, title)
    if not lengths[header]:
        raise InputError("the line that --header-row names is empty; count the lines from 1")
    if lengths[header] < width and kinds.count(CellType.MOMENT) < 2:
        # Cells past the header's last are no tags. They mean that a line has shifted.
        rows, blank = [row[: lengths[header]] for row in rows], blank[: lengths[header]]
        width = lengths[header]
    labelled = [at for at in filled if at < start and at != header and is_labelled_units(rows[at])]
    kinds = [_column_kind([row[column] for row in rows[start:]]) for column in range(width)]
    names, above = full_names(rows, kinds, header, start), rows[header - 1] if header else blank
    under = [
        at for at in filled if header < at < start and not names[-1].endswith(f".{rows[at][-1]}")
    ]
    units = next((rows[at] for at in labelled + under), blank)
    second = header if _has_readings(rows[:header], kinds) else None
    return Layout(start, names, above, units, kinds, True, title, " ".join(rows[header]), second)


def _check_width(sample: list[list[str]]) -> None:
    """At once, since all that follows takes time for each column."""
    if max(map(len, sample), default=0) <= MAX_TAGS:
        return
    others = sum(
        bool(headings.TIME.search(cell) or headings.ANY_QUALITY.fullmatch(headings.plain(cell)))
        for cell in next(row for row in sample if len(row) > MAX_TAGS)
    )
    if max(map(len, sample)) > MAX_TAGS + min(others + 1, MAX_TAGS):
        raise InputError(f"it is over the limit of {MAX_TAGS} tags; export fewer")


def _has_readings(title: list[list[str]], kinds: list[CellType]) -> bool:
    """Whether these rows have a table of their own, and not just a line of a logger's settings."""

    def is_reading(row: list[str]) -> bool:
        found = [kind_of(cell) for cell in row]
        is_dated = any(one is other is CellType.MOMENT for one, other in zip(found, kinds))
        is_alike = [k for k in found if k is not CellType.EMPTY] == kinds[: sum(map(bool, row))]
        return found.count(CellType.NUMBER) >= 2 - is_dated and (is_dated or is_alike)

    readings = [at for at, row in enumerate(title) if is_reading(row)]
    is_headed = any(at and any(map(headings.TIME.search, title[at - 1])) for at in readings)
    return len(readings) > 1 or (is_headed and CellType.MOMENT in kinds)


def times_across(sample: list[list[str]]) -> bool:
    """Whether a row has the times, and each row below it is a tag: its name, and then numbers."""
    for at, row in enumerate(sample[:_MOST_ROWS_ABOVE_TIMES]):
        dated = [k for k, cell in enumerate(row[:SAMPLE_ROWS]) if kind_of(cell) is CellType.MOMENT]
        if len(dated) < 2 or dated[0] == 0 or len(dated) <= dated[-1] - dated[0]:
            continue
        below = [each for each in sample[at + 1 :][:_MOST_TITLE_ROWS] if len(each) > dated[0]]
        below = [each for each in below if kind_of(each[dated[0]]) is not CellType.CLOCK]
        columns = zip_longest(*(each[: dated[-1] + 3] for each in below), fillvalue="")
        kinds = [_column_kind(list(column)) for column in columns]
        numbers = {k for k, kind in enumerate(kinds) if kind is CellType.NUMBER}
        if CellType.MOMENT in kinds or CellType.TEXT not in kinds[: dated[0]]:
            continue
        # Two dates over a row of names are the first and last of a report.
        is_title = len(dated) == 2 and all(map(is_words, next(filter(any, below), [])))
        if len(numbers & {*dated}) > 1 and not is_title:
            return True
    return False


def _with_plain_numbers(row: list[str]) -> list[str]:
    if not re.search(MAY_BE_RESPELLED_NUMBER, "".join(row)):
        return row
    return [respelled_cell(cell, NUMBERS) if len(cell) < 80 else cell for cell in row]


def _without_units(sample: list[list[str]]) -> list[list[str]]:
    """71.5 °C is a number where others of its column have that unit, but "400 nm" is a name."""
    sample = [*map(_with_plain_numbers, sample)]
    body = [row for row in sample if any(row)]
    body = body[min(len(body) // 2, max(len(body) - 10, 1)) :][:10]
    cells = Counter(
        (at, unit_of(cell)) for at, cell in {each for row in body for each in enumerate(row)}
    )
    units = {(at, unit) for at, unit in cells if unit}
    # "1 Top" and "2 Base" are names: each has its own word.
    variety = Counter(at for at, _ in units)
    columns = {
        at
        for at, unit in units
        if variety[at] == 1
        or cells[at, unit] > 1
        or USUAL_UNIT.fullmatch(unit)
        or unit in MULTIPLIERS
    }
    if not columns:
        return sample

    def bare(at: int, cell: str) -> str:
        unit = unit_of(cell) if at in columns else None
        return cell.strip().removesuffix(unit) if unit and (at, unit) in units else cell

    return [[bare(at, cell) for at, cell in enumerate(row)] for row in sample]


def _column_kind(cells: list[str]) -> CellType:
    """A column of numbers stays one however many of its cells say `I/O Timeout`."""
    counts = Counter(map(kind_of, cells))
    times = counts[CellType.MOMENT] + counts[CellType.CLOCK]
    if times and times >= counts[CellType.NUMBER] and 2 * times >= counts[CellType.TEXT]:
        return CellType.CLOCK if 10 * counts[CellType.CLOCK] > times else CellType.MOMENT
    return next((kind for kind in (CellType.NUMBER, CellType.TEXT) if counts[kind]), CellType.EMPTY)


def _names_in_title(title: list[list[str]], width: int) -> list[str]:
    """A title such as "Column data (u1,u2,y)" may list the names. Else they are positions."""
    for row in title:
        for listed in re.findall(r"\(([^()]+)\)", " ".join(row)):
            names = [name.strip() for name in listed.split(",")]
            if len(set(names)) == len(names) == width > 1 and all(names):
                return names
    return [str(column) for column in range(width)]
