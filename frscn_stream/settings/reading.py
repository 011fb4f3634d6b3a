"""The settings that say how to read a file."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from frscn_stream.errors import InputError
from frscn_stream.settings.compound_kinds import NUMBERS
from frscn_stream.settings.kinds import FILE, TEXT, ZONE, checked_text, one_of, setting, whole


def _check_format(text: str) -> None:
    try:
        datetime.strptime(datetime(2025, 3, 13, tzinfo=UTC).strftime(text), text)
    except (ValueError, re.error):
        text = ""
    if "%" not in text:
        raise InputError('write the codes of strftime, each once, as in "%d.%m.%Y %H:%M"')


def _check_clock(text: str) -> None:
    if not re.fullmatch(r"([01]?[0-9]|2[0-3]):[0-5][0-9]", text):
        raise InputError(f'"{text}" is not a time of day; write one like 07:00')


_TIME_FORMAT = checked_text("a format", _check_format)
_CLOCK = checked_text("a time of day", _check_clock)
_reading = partial(setting, "Reading files (detected unless you give them)")
_known = partial(setting, "What you know of the plant")


@dataclass(frozen=True)
class ReadingSettings:
    grade: str | None = _known(
        TEXT, "COLUMN", "The column or tag that names the grade or product being made."
    )
    batch: str | None = _known(TEXT, "COLUMN", "The column or tag that names the batch.")
    timezone: str | None = _reading(
        ZONE,
        "ZONE",
        "The zone of times that name none, such as Europe/Berlin or +01:00. By default, the "
        "one that the file states, or else UTC.",
    )
    missing: list[float] | None = _reading(
        NUMBERS, "NUMBER", "A number that stands for no reading, such as -200. May be repeated."
    )
    date_order: str | None = _reading(
        one_of("dmy", "mdy", "ymd"),
        "ORDER",
        "How to read a date such as 03/04/25: dmy, mdy or ymd.",
    )
    decimal: str | None = _reading(
        one_of(".", ","), "MARK", "The decimal mark: a point or a comma."
    )
    thousands: str | None = _reading(
        one_of(".", ","), "MARK", "The mark between thousands: a point or a comma."
    )
    separator: str | None = _reading(
        TEXT, "CHAR", "The character between columns, or the word tab or space."
    )
    encoding: str | None = _reading(TEXT, "NAME", "The text encoding, such as utf-8 or cp1252.")
    sheet: str | None = _reading(TEXT, "NAME", "The sheet of an Excel file to read.")
    header_row: int | None = _reading(
        whole(0), "LINE", "The line with the column names, or 0 if there is none."
    )
    first_data_row: int | None = _reading(whole(1), "LINE", "The first line with readings.")
    layout: str | None = _reading(
        one_of("wide", "tall", "pairs"),
        "LAYOUT",
        "wide has a column for each tag. tall has a line for each reading. pairs has a time "
        "column beside each tag.",
    )
    time_column: str | None = _reading(
        TEXT,
        "NAME",
        "The column with the sample time. Give DATE,TIME for two columns, or none to ignore times.",
    )
    time_unit: str | None = _reading(
        one_of("s", "ms", "us", "ns", "excel"),
        "UNIT",
        "The unit of times that are numbers: s, ms, us, ns or excel.",
    )
    time_format: str | None = _reading(
        _TIME_FORMAT,
        "FORMAT",
        'How the times are written, in the codes of strftime, as in "%d.%m.%Y %Hh%M". Several '
        "time columns are joined by spaces.",
    )
    day_starts: str | None = _reading(
        _CLOCK,
        "HH:MM",
        "When a log's date changes, if not at midnight. Earlier times are of the next day.",
    )
    suffixes: str | None = _reading(
        one_of("multiply", "ignore"),
        "WHAT",
        "If only some numbers of a tag have a suffix, as in 980 and 1.02 K: multiply or ignore.",
    )
    age_unit: str | None = _reading(
        one_of("ms", "s", "min", "h", "d"),
        "UNIT",
        "With --batch, the unit of an age that stands in place of times: ms, s, min, h or d. "
        "By default, as its heading says, or else hours.",
    )
    tag_column: str | None = _reading(
        TEXT, "NAMES", "The columns that name the series, as in Point,Analysis, or none."
    )
    value_column: str | None = _reading(
        TEXT, "NAME", "The column of a tall table that holds the value."
    )
    quality_column: str | None = _reading(
        TEXT, "NAME", "The column with each reading's quality, or none to ignore it."
    )
    quality_codes: str | None = _reading(
        one_of("opc-da", "opc-ua", "ignition", "aveva", "zero-good", "one-good"),
        "SYSTEM",
        "Whose quality numbers the file has: opc-da, opc-ua, ignition, aveva, zero-good "
        "or one-good.",
    )
    row_order: str | None = _reading(
        one_of("oldest-first", "newest-first"),
        "ORDER",
        "Whether the lines run oldest-first or newest-first.",
    )
    repeated_hour: str | None = _reading(
        one_of("first", "second"),
        "WHICH",
        "When clocks go back in autumn, an hour comes twice. If the file does not show "
        "which one a time is in, say first or second.",
    )
    empty_rows: str | None = _reading(
        one_of("drop", "keep"),
        "WHAT",
        "In a file without times, drop empty rows, or keep them as rows of bad readings. "
        "By default, drop.",
    )
    format: str | None = _reading(
        one_of("table", "native", "telegraf", "kepware", "opc-ua", "pi-web-api", "umh", "mapped"),
        "NAME",
        "What a JSON file holds: table, native, telegraf, kepware, opc-ua, pi-web-api, umh, "
        "or mapped with --source.",
    )
    source: Path | None = _reading(
        FILE,
        "TOML",
        "Read saved messages as the daemon would, by the source in this pipeline file.",
    )
    only_asset: str | None = _reading(
        TEXT, "NAME", "The asset to read, if the files are about several."
    )
