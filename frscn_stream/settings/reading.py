"""The settings that say how to read a file."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from frscn_stream.settings.compound_kinds import NUMBERS
from frscn_stream.settings.kinds import FILE, TEXT, ZONE, one_of, setting, whole

_reading = partial(setting, "Reading files (detected unless you give them)")
_known = partial(setting, "What you know of the plant")


@dataclass(frozen=True)
class ReadingSettings:
    grade: str | None = _known(
        TEXT, "COLUMN", "The column or tag that names the grade or product being made."
    )
    batch: str | None = _known(TEXT, "COLUMN", "The column or tag that names the batch.")
    timezone: str = _reading(
        ZONE,
        "ZONE",
        "The zone of times that name none, such as Europe/Berlin or +01:00. By default, UTC.",
        default="UTC",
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
