"""How a setting is declared, and the simple kinds of value that it can have."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import field
from datetime import date, timedelta, timezone, tzinfo
from pathlib import Path
from typing import Any, Literal, NamedTuple

from frscn_stream.errors import InputError
from frscn_stream.historian.times import (
    MICROSECOND,
    SECOND,
    format_duration,
    parse_duration,
    parse_time,
    parse_zone,
)

Rows = int | timedelta
"""So many rows, or as many as that time holds."""


def plain(value: Any) -> Any:
    """In the types that a flag or a file could give. Times and durations become their text.

    >>> plain({"FI202": timedelta(minutes=90), "TI101": range(2)})
    {'FI202': '1h30m', 'TI101': [0, 1]}
    """
    if hasattr(value, "dtype") and getattr(value, "ndim", None) == 0:  # one of NumPy's scalars
        if value.dtype.kind in "mM":
            return plain(value.astype(f"{value.dtype.kind}8[us]").item() or str(value))
        return value.item()
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, timedelta):
        return _duration_text(value // MICROSECOND)
    if isinstance(value, tzinfo):
        offset = value.utcoffset(None)
        return str(value if offset is None else timezone(offset))
    if isinstance(value, os.PathLike):
        return Path(value).as_posix()
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, tuple):
        return tuple(map(plain, value))
    if isinstance(value, set | frozenset):  # whose order differs from run to run
        return sorted(map(plain, value), key=str)
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return [*map(plain, value)]
    return value


def _duration_text(duration: int) -> str:
    if duration >= SECOND and parse_duration(short := format_duration(duration)) == duration:
        return short
    return f"{duration / SECOND:f}s"


class Kind(NamedTuple):
    """`read` takes a `plain` value, and raises TypeError if it is not what is `expected`."""

    expected: str
    read: Callable[[Any], Any]
    write: Callable[[Any], Any] = plain  # to what `read` takes from a TOML file
    flag_type: Any = str
    least: int | None = None
    most: int | None = None
    blanks: tuple[Any, ...] = ()  # values that leave the setting unset


class Declaration(NamedTuple):
    section: str | None  # of the help page
    kind: Kind
    metavar: str | None
    help: str
    old_name: str | None


def setting(
    section: str | None,
    kind: Kind,
    metavar: str | None,
    text: str,
    *,
    default: Any = None,
    old_name: str | None = None,
) -> Any:
    """A field that is also a flag, a key of the settings file and an argument in Python."""
    declaration = Declaration(section, kind, metavar, text, old_name)
    return field(default=default, metadata={"declaration": declaration})


def listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def read_text(value: Any) -> str:
    """A number may be a name, and a list stands for its items with commas between them."""
    parts = listed(value)
    if not parts or any(
        isinstance(each, bool) or not isinstance(each, str | int | float) for each in parts
    ):
        raise TypeError
    return ",".join(map(str, parts))


def read_number(value: Any) -> float:
    if isinstance(value, str) and re.fullmatch(r"[-+]?\d*\.?\d+([eE][-+]?\d+)?", value):
        return float(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise TypeError
    return float(value)


def read_whole(value: Any) -> int:
    if not (number := read_number(value)).is_integer():
        raise TypeError
    return value if isinstance(value, int) else int(number)  # a float would round a long seed


def read_rows(value: Any) -> Rows:
    if not isinstance(value, str):
        return read_whole(value)
    if re.fullmatch(r"\s*[-+]?\d+(_\d+)*\s*", value):
        return int(value)
    return parse_duration(value) * MICROSECOND or 0


def read_time(value: Any) -> str:
    """It stays ISO 8601 text, since its zone may be given by another setting."""
    text = read_text(value).strip()
    if not re.match(r"\d{4}-", text):
        raise InputError(f'"{text}" is not a time such as 2025-06-01 or 2025-06-01T06:00')
    parse_time(text)
    return text


def _read_switch(value: Any) -> bool:
    if value not in (True, False):
        raise TypeError
    return bool(value)


def _read_duration(value: Any) -> int:
    return parse_duration(read_text(value))


def checked_text(expected: str, check: Callable[[str], object]) -> Kind:
    def read(value: Any) -> str:
        check(text := read_text(value))
        return text

    return Kind(expected, read)


def whole(least: int, most: int | None = None) -> Kind:
    return Kind("a whole number", read_whole, flag_type=int, least=least, most=most)


def rows(least: int) -> Kind:
    return Kind("a whole number of rows, or a duration", read_rows, least=least)


def one_of(*choices: str) -> Kind:
    def read(value: Any) -> Any:
        if value not in choices:
            raise TypeError
        return value

    expected = " or ".join(f'"{choice}"' for choice in choices)
    return Kind(expected, read, flag_type=Literal[choices])


TEXT = Kind("text", read_text)
NUMBER = Kind("a number", read_number, flag_type=float)
SWITCH = Kind("true or false", _read_switch, flag_type=bool)
FILE = Kind("a file's name", Path, lambda path: path.resolve().as_posix(), Path)
TIME = Kind("a time", read_time, blanks=("",))
ZONE = checked_text("a time zone", parse_zone)
DURATION = Kind("a duration", _read_duration, _duration_text)  # in microseconds
DURATION_OR_NONE = DURATION._replace(
    read=lambda value: 0 if value == "none" else _read_duration(value)
)
