"""Overrides for everything that reading a file would otherwise detect."""

from dataclasses import dataclass, field
from datetime import UTC, tzinfo

from frscn_stream.errors import InputError
from frscn_stream.historian.messages.decoder import Decoder
from frscn_stream.historian.readings import fold


class Misfit(InputError):
    """These options cannot be meant for the file, though they may be for another."""

    def __init__(self, message: str, *options: str) -> None:
        super().__init__(message)
        self.options = options


@dataclass(frozen=True)
class ReadOptions:
    """Each is the command-line flag of the same name."""

    format: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    sheet: str | None = None
    header_row: int | None = None  # counted from 1; 0 for no header
    first_data_row: int | None = None
    layout: str | None = None
    time_column: list[str] | None = None  # a date and a time, or ["none"]
    tag_column: str | None = None
    value_column: str | None = None
    quality_column: str | None = None
    quality_codes: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    row_order: str | None = None
    repeated_hour: str | None = None
    timezone: tzinfo = UTC
    is_zone_given: bool = False  # even if it is UTC
    time_format: str | None = None
    day_starts: str | None = None
    suffixes: str | None = None
    missing: list[float] = field(default_factory=list)
    only_asset: str | None = None
    empty_rows: str | None = None
    source: Decoder | None = None
    grade: str | None = None
    batch: str | None = None
    age_unit: str | None = None
    is_shared: bool = False  # by several files, so that a flag may be meant for another

    @property
    def has_zone(self) -> bool:
        return self.is_zone_given or self.timezone is not UTC

    @property
    def name_columns(self) -> list[str]:
        """The columns or tags whose values are names, as `fold` spells them."""
        return [*dict.fromkeys(fold(name) for name in (self.grade, self.batch) if name)]
