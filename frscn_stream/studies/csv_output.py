"""The CSV that we write."""

from typing import IO

import numpy as np
import polars as pl

from frscn_stream.arrays import Indices
from frscn_stream.historian.files.export import Export

_CONTROL_CODES = {
    chr(code): ascii(chr(code))[1:-1]
    for code in (*range(32), *range(0x7F, 0xA0), *range(0x202A, 0x202F), *range(0x2066, 0x206A))
    if chr(code) not in "\t\n"
}


def iso_times(times: Indices) -> pl.Series:
    return pl.Series("time", times).cast(pl.Datetime("us")).dt.to_string("%Y-%m-%dT%H:%M:%S%.fZ")


def as_text(cells: pl.Series) -> pl.Series:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.

    A terminal obeys control codes, so those are spelled out.
    """
    return cells.str.replace(r"^([=+\-@\t\r])", "'$1").str.replace_many(_CONTROL_CODES)


def write_csv(frame: pl.DataFrame, stream: IO[bytes]) -> None:
    for start in range(0, max(len(frame), 1), 500_000):
        stream.write(frame.slice(start, 500_000).write_csv(include_header=start == 0).encode())


def _values(export: Export) -> list[pl.Series]:
    """As text if there are grades or batches among them, which are written by name."""
    columns = [pl.Series("value", each.values, nan_to_null=True) for each in export.series.values()]
    if not export.names:
        return columns
    return [
        as_text(export.named(tag, column)) if tag in export.names else column.cast(pl.String)
        for tag, column in zip(export.series, columns)
    ]


def write_readings(export: Export, stream: IO[bytes]) -> None:
    """Every reading as time, tag, value and quality, oldest first."""
    times, values, uncertain = map(np.concatenate, zip(*export.series.values()))
    tags = np.repeat(
        np.arange(len(export.series)), [len(each.times) for each in export.series.values()]
    )
    order = np.argsort(times, kind="stable")
    quality = np.where(np.isnan(values), 2, uncertain)
    columns = [
        iso_times(times[order]),
        as_text(pl.Series("tag", list(export.series))).gather(tags[order]),
        pl.concat(_values(export)).gather(order),
        pl.Series("quality", ["good", "uncertain", "bad"]).gather(quality[order]),
    ]
    write_csv(pl.DataFrame(columns), stream)
