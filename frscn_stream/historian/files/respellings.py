"""Other ways to write a date or a number, each with the plain form that the readers know.

A rule is a pattern and its replacement, in a syntax that both `re` and polars take.
"""

import re

import polars as pl

Rules = tuple[tuple[str, str], ...]

_DATE = r"\d{1,4}[-/.](?:\d\d?|[A-Za-z]{3})[-/.]\d{1,4}"
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp][Mm])?"
_CURRENCY = r"(?:US|R)?[$€£¥₹₩]"
# Against being run as a formula, or changed, by a spreadsheet.
_GUARDS: Rules = ((r"^\s*['`]\s*([-+=.]?[$€£]?\d.*)$", "${1}"), (r'^\s*="(.*)"\s*$', "${1}"))

DATES: Rules = (
    *_GUARDS,
    (r"(?i)^(?:l?d(?:ate|tl?|ate_and_time)?|l?tod|l?time_of_day)#", ""),  # IEC 61131-3
    (r"(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]\s*", "${1}-${2}-${3} "),
    (r"(\d) ?[時时点點시] ?(\d\d?) ?[分분] ?(\d\d?) ?[秒초]", "${1}:${2}:${3}"),
    (r"(\d) ?[時时点點시] ?(\d\d?) ?[分분]", "${1}:${2}"),
    (r"\s*(?:[(（][月火水木金土日월화수목금토일][)）]|(?:星期|周|週)[一二三四五六日天])\s*", " "),
    (r"(?:上午|凌晨|午前|오전|AM) ?(\d\d?:[\d:.]+)$", "${1} AM"),
    (r"(?:下午|晚上|午後|오후|PM) ?(\d\d?:[\d:.]+)$", "${1} PM"),
    (r"(\d) ?(?:上午|午前|오전)$", "${1} AM"),
    (r"(\d) ?(?:下午|午後|오후)$", "${1} PM"),
    (r"^(\d{4}\. ?\d\d?\. ?\d\d?|\d\d?\. ?\d\d?\. ?\d{4})\.(\s|$)", "${1} "),
    (r"^(\d{4})[:_](\d\d)[:_](\d\d)([\s_T:-]|$)", "${1}-${2}-${3}${4}"),
    (r"^(\d\d?)([A-Za-z]{3})(\d{4}|\d\d)([\s:]|$)", "${1}-${2}-${3}${4}"),
    (rf"^({_DATE})[-_ T](\d\d)[-_](\d\d)[-_](\d\d)", "${1} ${2}:${3}:${4}"),
    (rf"^({_DATE})[-:/;,](\d\d?[:.]\d\d)", "${1} ${2}"),
    (r"^(.*\s)?([01]?\d|2[0-3])h([0-5]\d)$", "${1}${2}:${3}"),
    (r" \([A-Z][\w. ]+ Time\)$", ""),  # JavaScript has the zone's name after its offset
    (rf"^(\D*[A-Za-z]{{3}})\s+(\d\d?) ({_CLOCK})( \S+)? (\d{{4}})$", "${1} ${2} ${5} ${3}${4}"),
    (rf"^({_CLOCK}),?\s+({_DATE})$", "${2} ${1}"),
    (r":(\d)(:|\s|$)", ":0${1}${2}"),
    (r":(\d)(\s|$)", ":0${1}${2}"),
)
NUMBERS: Rules = (
    *_GUARDS,
    (rf"^\s*\( ?({_CURRENCY}) ?(\d[\d.,]*)\)\s*$", "-${2} ${1}"),
    (rf"^\s*([-+−]?) ?({_CURRENCY}) ?([-−]?\d[\d.,]*)\s*$", "${1}${3} ${2}"),
    (rf"^\s*([-+−]?) ?{_CURRENCY} ?([-−]?\d[\d.,]* ?[A-Za-z]{{1,3}})\s*$", "${1}${2}"),
)
MAY_BE_RESPELLED_NUMBER = r"['`=$€£¥₹₩]"


def respelled_cell(cell: str, rules: Rules) -> str:
    """
    >>> respelled_cell("Thu Mar  6 09:00:00 CET 2025", DATES)
    'Thu Mar 6 2025 09:00:00 CET'
    >>> respelled_cell("-$1,248.10", NUMBERS)
    '-1,248.10 $'
    """
    for pattern, replacement in rules:
        if re.search(pattern, cell):
            cell = re.sub(pattern, re.sub(r"\$\{(\d)}", r"\\g<\1>", replacement), cell, count=1)
    return cell.strip()


def respelled(cells: pl.Series, rules: Rules) -> pl.Series:
    for pattern, replacement in rules:
        if cells.str.contains(pattern).any():
            cells = cells.str.replace(pattern, replacement)
    return cells.str.strip_chars()
