"""Which of the rows above a table's readings has its names, and which others add to them."""

import re
from collections import Counter

from frscn_stream.historian.files import headings
from frscn_stream.historian.files.cells import USUAL_UNIT, CellType, is_name, is_words, kind_of
from frscn_stream.historian.files.headings import plain

Rows = list[list[str]]

_UNIT = re.compile(r"(?i)^[\[(]|[°%/]|^(-|s|sec|min|h|k|c|m|bar|k?pa|k?w|deg ?c|utc)$")
_ABOUT_TIMES = re.compile(r"(?i)zone|format|interval|offset")
_MOST_HEADING_ROWS = 30


def are_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    units = [cell for cell in filled if _UNIT.search(cell) or USUAL_UNIT.fullmatch(cell)]
    return 2 * sum(len(cell) < 9 for cell in units) > len(filled)


def is_labelled_units(row: list[str]) -> bool:
    """Its first cell says so, and the others are short."""
    label = re.search(r"(^|_| )(units?|einheit|unité|単位|单位)(_label)?\W*$", row[0].lower())
    return label is not None and are_units(row[1:])


def is_data(row: list[str], kinds: list[CellType]) -> bool:
    if CellType.MOMENT in kinds:
        return any(kind is CellType.MOMENT and not is_words(cell) for cell, kind in zip(row, kinds))
    values = [cell for cell, kind in zip(row, kinds) if kind is CellType.NUMBER]
    readings = sum(bool(cell) and not is_name(cell) for cell in values)
    return readings > sum(map(is_name, values)) and any(
        kind_of(cell) is CellType.NUMBER for cell in values
    )


def is_setting(row: list[str], kinds: list[CellType]) -> bool:
    """Such as "Samples,100": a word where the readings have none, and then numbers."""
    cells = [cell for cell in row[1:] if cell]
    is_labelled = kinds[0] is not CellType.TEXT and is_name(row[0])
    return is_labelled and bool(cells) and not any(map(_could_name, cells))


def _could_name(cell: str) -> bool:
    return is_name(cell) or re.fullmatch(r"0\d+", cell) is not None  # a recorder's channel


def find_header(rows: Rows, kinds: list[CellType], candidates: list[int]) -> int | None:
    """Of the rows that could be names, the fullest. Of those, one that names a time, and one
    that no setting or empty line parts from the readings. Then the first."""
    used = [column for column, kind in enumerate(kinds) if kind is not CellType.EMPTY]
    typed = [column for column in used if kinds[column] is not CellType.TEXT]
    dated = [column for column in used if kinds[column] is CellType.MOMENT]
    scores: dict[int, tuple[int, ...]] = {}
    data_rows = settings = breaks = 0
    for at in candidates:
        row = rows[at]
        names = {row[column] for column in used} - {""}
        is_full = 2 * sum(bool(row[column]) for column in used) >= len(used)
        if dated:
            could_be = all(is_words(row[column]) for column in dated)
        else:
            could_be = any(is_name(row[column]) for column in typed) or row == [
                *map(str, range(len(row)))
            ]
        if at and not data_rows:
            settings += is_setting(rows[at - 1], kinds)
            breaks += not any(re.search(r"\w", cell) for cell in rows[at - 1])
        if is_full and could_be:
            words = sum(map(_could_name, names))
            if not scores or words > len(names) / 2:
                times = [row[column] for column in dated] or names
                has_time = any(
                    headings.TIME.search(n) and not _ABOUT_TIMES.search(n) for n in times
                )
                scores[at] = (
                    not is_labelled_units(row), len(names), has_time and bool(dated),
                    not are_units(row), settings, has_time, words, breaks, -at,
                )  # fmt: skip
        elif is_full and is_data(row, kinds) and (data_rows := data_rows + 1) > 3:
            break
    return max(scores, key=scores.__getitem__, default=None)


def full_names(rows: Rows, kinds: list[CellType], header: int, start: int) -> list[str]:
    """Where columns of numbers share a name, another row above the readings tells them apart."""
    names = rows[header]
    if kinds.count(CellType.MOMENT) > 1 and _repeat(names, _of_kind(kinds, CellType.MOMENT)):
        return names  # tables side by side
    own = _spread(names, kinds) if header + 1 < start else names
    tags = {own[at] for at in _of_kind(kinds, CellType.NUMBER) if not _is_no_tag(own[at])}
    measured = [
        at for at, name in enumerate(own) if name in tags and kinds[at] is not CellType.EMPTY
    ]
    if not (shared := _repeat(own, measured)):
        return names
    is_quality = {at for at, name in enumerate(own) if headings.QUALITY.fullmatch(plain(name))}
    best, most = names, len({own[at] for at in measured})
    nearby = [at for at in range(max(start - _MOST_HEADING_ROWS, 0), start) if at != header]
    for at in sorted(nearby, key=lambda at: (are_units(rows[at]), abs(at - header))):
        other = _spread(rows[at], kinds) if at < header else rows[at]
        columns = [k for k, name in enumerate(own) if name in shared or k in is_quality]
        if not all(_could_name(other[k]) for k in columns) or (own != names and are_units(other)):
            continue
        joined = list(names)
        for k in columns:
            joined[k] = f"{other[k]}.{own[k]}" if at < header else f"{own[k]}.{other[k]}"
        if (count := len({joined[k] for k in measured})) > most:
            best, most = joined, count
    return best


def _of_kind(kinds: list[CellType], wanted: CellType) -> list[int]:
    return [at for at, kind in enumerate(kinds) if kind is wanted]


def _is_no_tag(name: str) -> bool:
    return any(each.fullmatch(plain(name)) for each in (headings.QUALITY, headings.ELAPSED))


def _repeat(names: list[str], columns: list[int]) -> set[str]:
    counts = Counter(names[at] for at in columns if names[at])
    return {name for name, count in counts.items() if count > 1}


def _spread(row: list[str], kinds: list[CellType]) -> list[str]:
    """A merged cell has its text only in the first of its columns."""
    spread = list(row)
    for at in range(1, len(row)):
        if (
            not row[at]
            and kinds[at] is not CellType.EMPTY
            and at > 1
            and kinds[at - 1] in (CellType.NUMBER, CellType.TEXT)
        ):
            spread[at] = spread[at - 1]
    return spread
