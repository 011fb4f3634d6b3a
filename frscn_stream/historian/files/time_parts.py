"""A time that is spread over several columns: a year, a month and a day, an hour and a minute."""

import re

import polars as pl

from frscn_stream.historian.files import headings
from frscn_stream.historian.files.cells import EXCEL_NO_DATE, CellType
from frscn_stream.historian.files.dates import EXCEL_1970
from frscn_stream.historian.files.headings import plain
from frscn_stream.historian.files.respellings import DATES, respelled
from frscn_stream.historian.files.tables import Table, as_text

_HALF_DAY = r"(?i)^([ap]\.?m\.?|上午|下午|午前|午後|오전|오후)$"
_PARTS = {  # the heading, and the cells
    "year": ("years?|yr|yyyy|yy|jahr|année|annee|año|ano|anno|jaar|год|年|년", r"(19|20)?\d\d"),
    "month": (
        "months?|mon|mo|mm|monat|mois|mes|mês|mese|maand|месяц|月|월", r"0?[1-9]|1[012]|\pL{3,9}",
    ),
    "day": ("days?|dy|da|dd|dayofmonth|tag|jour|día|dia|giorno|dag|день|日|일", r"[012]?\d|3[01]"),
    "day of year": ("doy|dayofyear|yday|jday|julian(day)?|days?", r"[012]?\d?\d|3[0-6]\d"),
    "hour": (headings.HOUR.pattern, r"[01]?\d|2[0-4]"),
    "minute": ("minutes?|minuten?|minuto|mins?|mn|mi|mm|分|분", r"[0-5]?\d"),
    "second": ("seconds?|sekunden?|seconde|segundo|secs?|ss|秒|초", r"[0-5]?\d([.,]\d+)?|60"),
    "millisecond": ("milliseconds?|millis|millitm|msecs?|ms", r"\d{1,3}"),
}  # fmt: skip


def is_part(table: Table, at: int, part: str) -> bool:
    if at >= len(table.columns):
        return False
    names, cells = _PARTS[part]
    heading = plain(re.sub(r"[(\[].*|^#", "", table.layout.names[at]))
    named = re.fullmatch(f"(sample|obs|local|utc)?({names})(utc|gmt|local|lst|rtm)?", heading)
    return named is not None and _holds(table, at, f"^({cells})$")


def first_part(table: Table, part: str) -> int | None:
    return next((at for at in range(len(table.columns)) if is_part(table, at, part)), None)


def _holds(table: Table, at: int, pattern: str) -> bool:
    """Nearly all its cells do. A header or a total may be among them."""
    cells = table.sample(at)
    cells = cells.filter(cells.str.contains(r"\w") & (cells != table.layout.names[at]))
    misses = len(cells) - cells.str.contains(pattern).sum()
    return len(cells) > 0 and misses <= max(len(cells) // 10, len(cells) > 3)


def date_parts(table: Table) -> list[int]:
    """A year with a month and a day, or with the day of the year."""
    if (year := first_part(table, "year")) is None:
        return []
    month = first_part(table, "month")
    day = first_part(table, "day of year" if month is None else "day")
    if month is None and day is not None and is_part(table, day, "day"):
        return []  # it may be of a month whose heading we do not know
    return [] if day is None else [at for at in (year, month, day) if at is not None]


def clock_parts(table: Table, date: list[int]) -> list[int]:
    """The columns of numbers that are the time of day for these dates, if that is plain."""
    for at in (at for at in range(len(table.columns)) if at not in date):
        heading = plain(table.layout.names[at])
        if is_part(table, at, "hour"):
            # Beside one line a day, H may be hydrogen.
            if (
                heading in ("h", "hr")
                and len(date) == 1
                and table.sample(date[0]).is_unique().all()
            ):
                continue
            parts = [at]
            for part in ("minute", "second"):
                # Away from the hour, Min may be a minimum.
                names = [plain(name) for name in table.layout.names]
                places = [parts[-1] + 1, *(k for k, name in enumerate(names) if name == part)]
                if (found := next((k for k in places if is_part(table, k, part)), None)) is None:
                    break
                parts.append(found)
            return parts
        if headings.TIME_OF_DAY.fullmatch(heading) and _is_packed(table.sample(at), heading):
            return [at]
    return []


def _is_packed(cells: pl.Series, heading: str) -> bool:
    """As in 0830 or 83000. Without zeros in front, small numbers might be minutes or hours."""
    cells = cells.filter(cells.str.contains(r"\d"))
    numbers = cells.cast(pl.Int64, strict=False)
    if not len(cells) or numbers.null_count() or (numbers < 0).any() or (numbers > 240_000).any():
        return False
    if ((numbers % 100 > 59) | (numbers // 100 % 100 > 59)).any():
        return False
    is_padded = cells.str.contains(r"^0\d{3}(\d\d)?$").any()
    return is_padded or "mm" in heading or (len(cells) > 2 and bool((numbers >= 600).any()))


def refinements(table: Table, time: list[int]) -> list[int]:
    """Columns right after a time of day that say which half of the day, or the milliseconds."""
    at = max(time) + 1
    if at >= len(table.columns) or not (
        table.layout.kinds[at] is CellType.TEXT or is_part(table, at, "millisecond")
    ):
        return []
    if table.layout.kinds[at] is CellType.TEXT and _holds(table, at, _HALF_DAY):
        return [at]
    has_seconds = is_part(table, at - 1, "second") or _holds(table, at - 1, r":\d\d:\d\d(\.0+)?$")
    if (
        plain(table.layout.names[at]) == "ms"
        and at - 1 in time[:1]
        and table.sample(at - 1).is_unique().all()
    ):
        return []  # it may as well be a measurement
    return [at] if has_seconds and is_part(table, at, "millisecond") else []


def joined(table: Table, time: list[int], columns: list[pl.Series]) -> pl.Series:
    """`columns` are the cells of `time`: a date or its parts, and then a time of day or its."""
    cells = [as_text(column).str.strip_chars().replace("", None) for column in columns]
    ending: str | pl.Series = ""
    if _holds(table, time[-1], _HALF_DAY) or is_part(table, time[-1], "millisecond"):
        is_half, last = _holds(table, time[-1], _HALF_DAY), cells.pop()
        ending = " " + last if is_half else "." + last.str.zfill(3)
        ending, cells[-1] = ending.fill_null(""), cells[-1].str.replace(r"(:\d\d)\.0+$", "$1")
    if len(cells) == 1:
        return cells[0] + ending
    count = 1
    if is_part(table, time[0], "year") or _holds(table, time[0], r"^(19|20)\d\d$"):
        count = 2 if len(cells) == 2 or is_part(table, time[1], "day of year") else 3
    # Some logs give the date on a day's first line alone.
    date = _date([each.forward_fill() for each in cells[:count]], is_part(table, time[1], "month"))
    return date + " " + _clock(cells[count:]) + ending if cells[count:] else date


def _date(cells: list[pl.Series], has_month: bool) -> pl.Series:
    if len(cells) == 1:
        date = respelled(cells[0], DATES).str.replace(r" 00:00:00(\.0*)?$", "")
        if (is_excel := date.str.contains(r"^[2-7]\d{4}$").fill_null(False)).any():
            days = date.cast(pl.Int32, strict=False).set(~is_excel, None) - EXCEL_1970
            date = days.cast(pl.Date).cast(pl.String).fill_null(date)
        return date.str.replace(r"^(\d{4})(\d\d)(\d\d)$", "$1-$2-$3")
    year = cells[0].str.replace(r"^([0-6]\d)$", "20${1}").str.replace(r"^(\d\d)$", "19${1}")
    if len(cells) == 3 or has_month:
        return year + "-" + cells[1] + "-" + (cells[2] if cells[2:] else "1")
    return (year + "-" + cells[1]).str.to_date("%Y-%j", strict=False).cast(pl.String)


def _clock(cells: list[pl.Series]) -> pl.Series:
    clock, *smaller = cells
    for part in smaller:
        clock = clock + ":" + part.str.replace(r"^(\d)([.,]|$)", "0${1}${2}")
    clock = clock.str.strip_prefix(EXCEL_NO_DATE)
    numbers = clock.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    if 2 * numbers.count() <= clock.count():
        return respelled(clock, DATES).str.replace(r"^(\d\d?)$", "${1}:00")
    digits = clock.filter(numbers.is_not_null())
    if (numbers % 1 == 0).all():
        width = 6 if (numbers > 2400).any() or (digits.str.len_chars() > 4).any() else 4
        if (digits.str.len_chars() <= 2).all() and (numbers <= 24).all():
            return clock + ":00"
        clock = clock.str.zfill(width).str.replace(r"^(\d\d)(\d\d)$", "${1}${2}00")
        return clock.str.replace(r"^(\d\d)(\d\d)(\d\d)$", "$1:$2:$3")
    if digits.str.contains(r"[.,][0-5]\d$").all():
        return clock.str.replace(",", ".", literal=True)
    # 8.3 may be 8:30 or 8:18, and so stays unreadable unless others show decimal hours.
    if not ((numbers % 1 >= 0.6).any() or (numbers % 0.5 == 0).all()):
        return clock
    seconds = (
        (numbers * (86_400 if (numbers < 1).all() else 3600)).round().cast(pl.Int64, strict=False)
    )
    return _clock(
        [part.cast(pl.String) for part in (seconds // 3600, seconds // 60 % 60, seconds % 60)]
    )
