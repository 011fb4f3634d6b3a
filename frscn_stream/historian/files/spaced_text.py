"""Text whose columns are set apart by spaces."""

import re
from collections import Counter
from itertools import pairwise

from frscn_stream.errors import InputError
from frscn_stream.historian.files.cells import CLOCK, CellType, kind_of

_RULER = re.compile(r" *-{2,}( +-+)+ *")
_OF_READINGS = re.compile(r"\s*[-+.]?\d.*\s[-+.]?\d")
_BLANK = "\0"  # holds an empty cell's place


def with_tabs(data: bytes, lines: list[str], skipped: int) -> bytes:
    """With a tab between cells. `lines` are its first, after so many that were `skipped`."""
    if ruled := _by_ruler(data, lines):
        return ruled
    return _by_words(_with_blanks_held(data, skipped), lines).replace(_BLANK.encode(), b"")


def _by_ruler(data: bytes, lines: list[str]) -> bytes | None:
    """Under a line of dashes, columns have fixed places. Cells may then be empty or hold spaces."""
    ruler = next((line for line in lines[:20] if _RULER.fullmatch(line)), None)
    if ruler is None:
        return None
    edges = [gap.end() for gap in re.finditer(r"- +(?=-)", ruler)]
    rows = data.decode().replace("\r", "").split("\n")
    full = [row for row in rows[lines.index(ruler) :] if len(row) > edges[-1]]
    if any(row[edge - 1] != " " for row in full for edge in edges):
        return None
    cut = ("\t".join(row[a:b].strip() for a, b in pairwise([0, *edges, None])) for row in rows)
    return "\n".join("" if not row.strip("-\t") else row for row in cut).encode()


def _by_words(data: bytes, lines: list[str]) -> bytes:
    """Each word is a cell, but a date is kept with its time if they share a name."""
    rows = [line.split() for line in lines if line.strip()]
    usual = Counter(map(len, rows[len(rows) // 2 :])).most_common(1)[0][0] if rows else 0
    data = re.sub(rb"(?m)^[ \t]+|[ \t]*\r?$", b"", data)
    data = re.sub(rb"[ \t]+", b"\t", data)
    data = re.sub(rb"(?i)(?<=\d)\t([ap]m)\b", rb" \1", data)
    if not any(
        len(row) == usual and all(kind_of(cell) is CellType.TEXT for cell in row) for row in rows
    ):
        clock = re.sub(r"\?P<\w+>", "?:", CLOCK).replace("[:.]", ":").replace(r"\s*", " ?")
        data = re.sub(rf"(?<=\d)\t(?={clock})".encode(), b" ", data)
    return data


def _with_blanks_held(data: bytes, skipped: int) -> bytes:
    """Only its place on the line shows whose a value is, once a cell before it is empty."""
    rows = data.decode().split("\n")
    counts = {at: len(row.split()) for at, row in enumerate(rows) if _OF_READINGS.match(row)}
    if len(tally := Counter(counts.values())) < 2:
        return data
    usual = tally.most_common(1)[0][0]
    spans = _column_spans([rows[at].expandtabs() for at in counts])
    if len(spans) >= usual:
        for at in counts:
            row = rows[at].expandtabs()
            rows[at] = " ".join(row[start:stop].strip() or _BLANK for start, stop in spans)
        return "\n".join(rows).encode()
    # The last line may have been cut short, and a title may start with a number.
    inner = [*counts][[*counts.values()].index(usual) : -1]
    if (short := next((at for at in inner if counts[at] < usual), None)) is not None:
        raise InputError(
            f"line {skipped + short + 1} has fewer values than the rest, and nothing shows which "
            "is missing; write NaN in its place, or export the file with commas"
        )
    return data


def _column_spans(rows: list[str]) -> list[tuple[int, int]]:
    """The stretches of the line between those in which no row has anything."""
    shapes = set(re.sub(r"\S", "x", "\n".join(rows)).split("\n"))
    filled = {at for shape in shapes for at, mark in enumerate(shape) if mark == "x"}
    line = "".join("x" if at in filled else " " for at in range(max(filled) + 1))
    return [each.span() for each in re.finditer("x+", line)]
