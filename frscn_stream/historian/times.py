"""Single times, durations and zones. Inside, a time is microseconds since 1970 UTC."""

import math
import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo, available_timezones

from frscn_stream.errors import InputError, suggest

SECOND = 1_000_000
DAY = 86_400 * SECOND

EPOCH_UNITS = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3}
"""Microseconds per unit."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MICROSECOND = timedelta(microseconds=1)
EARLIEST, LATEST = -25_567 * DAY, 2_932_890 * DAY  # the years 1900 and 9999
_DURATION_UNITS = {"d": DAY, "h": 3600 * SECOND, "m": 60 * SECOND, "s": SECOND, "ms": 1000}
_DATE_IN_DIGITS = re.compile(
    r"20\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])([0-5]\d){0,2})?"
)
_DURATION_PART = re.compile(r"(?<!\d)(\d+(?:\.\d+)?)\s*(ms|min|d|h|m|s)\s*")


def parse_time(value: object, zone: tzinfo = UTC, unit: str | None = None) -> int:
    """ISO 8601 text, or a count since 1970 whose unit, unless given, follows from its size.

    >>> parse_time("2025-03-13T09:00:00+01:00") == parse_time(1741852800e3)
    True
    >>> format_time(parse_time("2025031308"))
    '2025-03-13T08:00:00Z'
    """
    if isinstance(value, str) and unit is None and _DATE_IN_DIGITS.fullmatch(value):
        value = f"{value[:8]}T{value[8:] or '00'}"
    if isinstance(value, str) and not value.replace(".", "", 1).isdecimal():
        try:
            moment = datetime.fromisoformat(value)
        except ValueError:
            raise InputError(f'the time "{value:.60}" is not ISO 8601 or an epoch count') from None
        time = ((moment if moment.tzinfo else _in_zone(moment, zone)) - _EPOCH) // MICROSECOND
    elif isinstance(value, str) and len(value) < 30:
        time = _from_epoch(int(value) if value.isdecimal() else float(value), unit)
    elif isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e30:
        time = _from_epoch(value, unit)
    else:
        raise InputError("there is no time" if value is None else f"{value!r:.60} is not a time")
    if not EARLIEST <= time <= LATEST:
        raise InputError(f"the time {value!r:.60} is outside the years 1900 to 9999")
    return time


def epoch_unit(count: float) -> str | None:
    """The one unit in which `count` falls between 1973 and 2286, if there is one."""
    return next((unit for unit, size in EPOCH_UNITS.items() if 1e14 <= count * size < 1e16), None)


def _from_epoch(count: float, unit: str | None) -> int:
    unit = unit or epoch_unit(count)
    if unit is None:
        raise InputError(f"the time {count} is not a plausible epoch count; set its time_unit")
    if isinstance(count, int):
        return count // 1000 if unit == "ns" else count * int(EPOCH_UNITS[unit])
    return round(count * EPOCH_UNITS[unit])


def _in_zone(moment: datetime, zone: tzinfo) -> datetime:
    local = moment.replace(tzinfo=zone)
    if zone is not UTC and local.utcoffset() != local.replace(fold=1).utcoffset():
        raise InputError(
            f"{moment} is skipped or repeated by the clock change in {zone}; send times with a zone"
        )
    return local


def as_datetime(time: int) -> datetime:
    return _EPOCH + time * MICROSECOND


def format_time(time: int) -> str:
    """
    >>> format_time(1741852800 * SECOND)
    '2025-03-13T08:00:00Z'
    """
    return as_datetime(time).isoformat()[:-6] + "Z"


def parse_duration(text: str) -> int:
    """
    >>> parse_duration("1h30m") == 5400 * SECOND
    True
    """
    cleaned = text.strip().lower()
    if cleaned == "0":
        return 0
    if not cleaned or _DURATION_PART.sub("", cleaned):
        raise InputError(f'"{text}" is not a duration; write one like 500ms, 30s, 45m, 2h or 1d')
    parts = _DURATION_PART.findall(cleaned)
    total = sum(float(count) * _DURATION_UNITS[unit.replace("min", "m")] for count, unit in parts)
    if total > 3650 * DAY:
        raise InputError(f'the duration "{text}" is over ten years; give a shorter one')
    return round(total)


def format_duration(duration: float) -> str:
    """In the two largest units that apply, as `parse_duration` reads it.

    >>> [format_duration(seconds * SECOND) for seconds in (0.25, 1.5, 90, 3600, 601762)]
    ['250ms', '1.5s', '1m30s', '1h', '6d23h']
    """
    if duration < 60 * SECOND:
        return f"{duration / 1000:g}ms" if 0 < duration < SECOND else f"{duration / SECOND:.4g}s"
    (large, large_size), (small, small_size) = next(
        pair for pair in pairwise(_DURATION_UNITS.items()) if duration >= pair[0][1]
    )
    count, rest = divmod(round(duration / small_size), large_size // small_size)
    return f"{count}{large}" + f"{rest}{small}" * bool(rest)


def in_rows(
    span: int | timedelta, step: int | None, flag: str, rounding: Callable[[float], int] = round
) -> int:
    """A number of rows as it is, or those in a duration when rows are `step` apart."""
    if not isinstance(span, timedelta):
        return span
    if not step:
        raise InputError(
            f"{flag} is a duration, but the data has no times; give it as a number of rows"
        )
    return rounding(span / MICROSECOND / step)


def round_duration(duration: float) -> int:
    """The nearest usual sampling period, if one is within 10%."""
    usual = [n * unit for unit in (1000, SECOND, 60 * SECOND) for n in (1, 2, 3, 5, 10, 15, 20, 30)]
    usual += [n * 1000 for n in (50, 100, 200, 250, 500)]
    usual += [n * 3600 * SECOND for n in (1, 2, 4, 6, 8, 12, 24)]
    nearest = min(usual, key=lambda period: abs(math.log(period / duration)))
    return nearest if abs(nearest / duration - 1) < 0.1 else max(round(duration / 1000), 1) * 1000


def parse_zone(name: str) -> tzinfo:
    """An IANA name such as Europe/Berlin, or a fixed offset such as +01:00."""
    if name.upper() in ("UTC", "Z"):
        return UTC
    if offset := re.fullmatch(r"(?:UTC)?([+-])([01]?\d)(?::?([0-5]\d))?", name):
        span = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(span if offset[1] == "+" else -span)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = suggest(name, sorted(available_timezones()))
        raise InputError(f'there is no time zone "{name}"; {hint}') from None
