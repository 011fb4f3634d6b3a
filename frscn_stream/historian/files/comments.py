"""Comment lines at the top of a text file, the last of which may hold the columns' names."""

import re

from frscn_stream.historian.files.cells import CellType, is_name, kind_of
from frscn_stream.historian.files.header_rows import are_units

_MARK = r"(?:#+(?![\d#]|N/?[AV]\b)|//|[%!*]+(?=\s)|;(?= [^;\n]*$))"
_COMMENTS = re.compile(rf"(?m)(?:[ \t\r]*\n|\"?{_MARK}[^\n]*\n|/\*(?s:.*?)\*/[^\n]*\n)*+".encode())
_LABEL = re.compile(rf"(?i)^\"?{_MARK}\s*((column|field)s?( names)?\s*[:=]\s*)?")


def comments_end(data: bytes) -> int:
    match = _COMMENTS.match(data)
    return match.end() if match else 0


def header_lines(comments: list[str], lines: list[str], separator: str) -> list[str]:
    """The comments that head the columns of `lines`, as plain lines: names, and perhaps units."""

    def cells(line: str) -> list[str]:
        return [cell.strip(' "') for cell in line.split(separator.strip(" ") or None)]

    rows = [cells(line) for line in lines if line.strip()]
    if not rows or (_are_names(rows[0]) and not are_units(rows[0])):
        return []
    widths = {len(row) for row in rows[:3]}
    if separator == " ":  # a date and its time may have one name
        widths |= {len(row) - 1 for row in rows[:3] if CellType.CLOCK in map(kind_of, row)}
    found: list[str] = []
    for line in [line for line in comments if re.search(r"\w", line)][:-3:-1]:
        bare = line[0] * (line[0] == '"') + _LABEL.sub("", line)
        # "#" may itself head the row numbers, and "% CO2" may be a name like "% O2" after it.
        is_marked = any(cell.startswith(line[0]) for cell in cells(line)[1:]) and line[0] != '"'
        forms = [line] if is_marked or line[1:2] == separator != " " else [bare, line]
        fitting = [each for each in forms if len(cells(each)) in widths and _are_names(cells(each))]
        if fitting and separator == " " and fitting[0] is line and line.startswith("# "):
            fitting = []  # a remark with a word too few
        found[:0] = fitting[:1]
        if not (fitting and are_units(cells(fitting[0]))):
            break
    return found


def _are_names(cells: list[str]) -> bool:
    has_time = any(kind_of(cell) in (CellType.MOMENT, CellType.CLOCK) for cell in cells)
    numbers = sum(kind_of(cell) is CellType.NUMBER for cell in cells)
    return not has_time and any(map(is_name, cells)) and (not numbers or is_name(cells[0]))
