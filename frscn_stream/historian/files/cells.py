"""What a single cell looks like, for working out a table's layout from its first rows."""

import enum
import functools
import re

from frscn_stream.historian.files.respellings import DATES, respelled_cell

MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "jan jän ene gen", "feb fév fev", "mar mär mrz mrt maa", "apr avr abr",
            "may mai mag mei", "jun juin giu", "jul juil lug", "aug aoû aou ago",
            "sep set", "oct okt ott out", "nov", "dec dez déc dic",
        ),
        1,
    )
    for name in names.split()
}  # fmt: skip

_PART = r"\d{1,4}|[^\W\d_]{3,10}"
CLOCK = (
    r"(?P<hour>\d{1,2})[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?"
    r"\s*(?P<half>[ap]\.?\s?m\.?)?"
)
DATE = (
    r"(?:[^\W\d_]{2,10}\.?,?\s+)??"  # a weekday
    rf"(?P<a>{_PART})(?:st|nd|rd|th)?(?P<mark>[-/.]\s?|\s)(?P<b>{_PART})(?:st|nd|rd|th)?"
    r"(?:[-/.,]{1,2}\s?|\s)(?P<c>\d{1,4})"
)
ZONE = r"(?P<zone>[a-z]{1,4})?\s*(?P<offset>[+-]\d\d?(?::?\d\d)?)?(?:\s+[a-z]{3,4})?"
MOMENT = rf"(?i)^{DATE}(?:(?:t|_|,?\s+(?:at\s+|-\s+)?){CLOCK})?\s*{ZONE}$"
COMPACT = (
    r"(?i)^((?:19|20)\d\d)(0[1-9]|1[012])(0[1-9]|[12]\d|3[01])"
    r"(?:[t_ ]?([01]\d|2[0-4])([0-5]\d)?([0-5]\d)?(z)?)?$"
)
_END = r"\d\d?:\d\d(?::\d\d)?(?:\s?[ap]m)?"
PERIOD = (
    rf"(?i)^(?P<start>(?:.*?[\st_])?{_END}(?:z|\+\d\d:\d\d)?)(?P<mark>\s*[-–—~/]\s*|\s(?:to|bis|à|a)\s)"
    rf"(?P<end>(?:\d\S{{5,10}}[\st])?{_END})(?:z|\+\d\d:\d\d)?(?:\s+\(?(?P<zone>[a-z]{{3,4}})\)?)?$"
)
DOTTED_PERIOD = r"\b([01]\d|2[0-3])\.([0-5]\d) ?- ?([01]\d|2[0-4])\.([0-5]\d)$"
# Not an exponent, a hexadecimal number, or a lab's letter for a limit or an estimate.
NO_UNIT = r"(?i)^([ed][-+]?\d+|x[\da-f]+|u|uj|nd|lo[dq]|bad|est\.?|[ap]m|st|rd|th)$"
WITH_UNIT = (
    r"^\s*(?P<number>[-+−]?\d(?:[\d.,'’ \u00a0\u202f]*\d)?(?:[eE][-+]?\d+)?)(?P<space>\s?)"
    r"(?P<unit>(?:° ?|deg |[%‰℃℉$€£¥₹₩]|/?[^\W\d_])[^\s<>]{0,11})\s*$"
)
NUMBER = r"^[-+−]?(?:\d[\d.,'’ \u00a0\u202f]*|[.,]\d+)(?:[eEdD][-+]?\d+)?$"
EXCEL_NO_DATE = "1899-12-31 "  # how a cell that holds only a time of day comes out

USUAL_UNIT = re.compile(r"[kmM]?(V|W|Wh|Hz|Pa|bar)|mA|psi|pp[mb]|rpm|kg|mm|[a-z]+3?/[a-zL]+")
_PLAIN_NUMBER = re.compile(r"-?\d+[.,]?\d*")
_FULL_WIDTH_MARKS = str.maketrans("．，－", ".,-")
_NO_VALUE = re.compile(r"(?i)#.*|n/?a|nan|null|none|nil|-+|\?+|[-+]?inf(inity)?|true|false|bad.*")


class CellType(enum.Enum):
    EMPTY = enum.auto()
    NUMBER = enum.auto()
    MOMENT = enum.auto()  # a date, with or without a time of day
    CLOCK = enum.auto()
    TEXT = enum.auto()


def kind_of(cell: str) -> CellType:
    cell = cell.strip()
    if not cell:
        return CellType.EMPTY
    if _PLAIN_NUMBER.fullmatch(cell):
        return CellType.NUMBER
    return CellType.TEXT if len(cell) > 80 else _kind_in_any_spelling(cell)


@functools.lru_cache(maxsize=2**16)
def _kind_in_any_spelling(cell: str) -> CellType:
    kind = _kind_as_spelled(cell.translate(_FULL_WIDTH_MARKS))
    if kind is CellType.TEXT and re.search(r"\d\D+\d", cell):
        other = _kind_as_spelled(respelled_cell(cell, DATES))
        return other if other in (CellType.MOMENT, CellType.CLOCK) else kind
    return kind


def _kind_as_spelled(cell: str) -> CellType:
    if "-" in cell:
        cell = re.sub(DOTTED_PERIOD, r"\1:\2-\3:\4", cell)
    if ":" in cell and (period := re.match(PERIOD, cell)):
        cell = period["start"]
    if _is_moment(cell):
        return CellType.MOMENT
    clock = re.fullmatch(rf"(?i){CLOCK}\s*{ZONE}", cell.removeprefix(EXCEL_NO_DATE))
    if clock and (":" in cell or clock["half"] or (clock["second"] and not clock["zone"])):
        return CellType.CLOCK
    return CellType.NUMBER if re.match(NUMBER, cell) else CellType.TEXT


def is_words(cell: str) -> bool:
    return kind_of(cell) in (CellType.TEXT, CellType.EMPTY)


def is_name(cell: str) -> bool:
    """Text that could head a column, rather than stand for a missing or a true/false value."""
    return kind_of(cell) is CellType.TEXT and not _NO_VALUE.fullmatch(cell.strip())


def unit_of(cell: str) -> str | None:
    """
    >>> [unit_of(cell) for cell in ("71.5 °C", "2,75bar", "80°C", "101A", "1.5e3")]
    ['°C', 'bar', '°C', None, None]
    """
    parts = re.match(WITH_UNIT, cell)
    if parts is None or re.match(NO_UNIT, parts["unit"]) or kind_of(cell) is not CellType.TEXT:
        return None
    is_code = not parts["space"] and parts["number"].isdecimal() and parts["unit"][0].isalpha()
    return None if is_code and not USUAL_UNIT.fullmatch(parts["unit"]) else parts["unit"]


def month_of(name: str) -> int | None:
    name = name.lower()
    return MONTHS.get(name[:4]) or MONTHS.get(name[:3])


def _is_moment(cell: str) -> bool:
    if re.match(COMPACT, cell):
        return not cell.isdecimal()
    parts = re.match(MOMENT, cell)
    if parts is None or cell.startswith(EXCEL_NO_DATE):
        return False
    a, b, c = parts["a"], parts["b"], parts["c"]
    if not (a + b).isdecimal():
        return all(part.isdecimal() or month_of(part) for part in (a, b))
    if len(b) > 2 or 3 in (len(a), len(c)):  # 1.250.000
        return False
    # 18.00.00 alone is a time of day, and 13.03.25 may be either: the layout looks at the rest.
    return min(int(b), int(a) + 1, int(c) + 1) > 0 and min(int(a), int(b)) <= 12
