"""Between pandas and polars frames and exports, with no need for Arrow."""

import os
from typing import Any

import numpy as np
import polars as pl

from frscn_stream.errors import InputError
from frscn_stream.historian.files.export import Export
from frscn_stream.historian.files.reading import Source
from frscn_stream.historian.readings import fold


def sources(data: Any, names: list[str]) -> list[Source]:
    """`names` are columns that are needed even where pandas has them as its index."""
    if not (given := _listed(data)):
        raise InputError("there is no data; give a file or a data frame")
    return [_source(each, names) for each in given]


def any_pandas(data: Any) -> bool:
    return any(hasattr(each, "iloc") for each in _listed(data))


def with_library(frame: pl.DataFrame, pandas: bool) -> Any:
    """For pandas, the times become the index."""
    if not pandas:
        return frame
    import pandas as pd

    converted = pd.DataFrame({column.name: column.to_numpy() for column in frame})
    if isinstance(frame.dtypes[0], pl.Datetime):
        return converted.set_index(frame.columns[0]).tz_localize("UTC")
    return converted


def wide_frame(export: Export) -> pl.DataFrame:
    times, name = export.times(list(export.series)), "time"
    while name in export.series:
        name += "_"
    columns = [pl.Series(name, times).cast(pl.Datetime("us", "UTC"))] * export.timed
    for tag, series in export.series.items():
        values = np.full(len(times), np.nan)
        values[np.searchsorted(times, series.times)] = np.where(
            series.uncertain, np.nan, series.values
        )
        column = pl.Series(tag, values, nan_to_null=True)
        columns.append(export.named(tag, column) if tag in export.names else column)
    return pl.DataFrame(columns)


def _listed(data: Any) -> list[Any]:
    return list(data) if isinstance(data, list | tuple) else [data]


def _source(data: Any, names: list[str]) -> Source:
    if isinstance(data, str | os.PathLike):
        return str(data)
    if hasattr(data, "iloc"):
        data = _from_pandas(data.to_frame() if data.ndim == 1 else data, names)
    if not isinstance(data, pl.DataFrame):
        raise InputError(f"data must be a file or a data frame, not {type(data).__name__}")
    return data.fill_nan(None)


def _from_pandas(frame: Any, names: list[str]) -> pl.DataFrame:
    if frame.index.dtype.kind not in "iu" or fold(str(frame.index.name)) in map(fold, names):
        frame = frame.reset_index(names=[name or "time" for name in frame.index.names])
    if len(set(map(str, frame.columns))) < len(frame.columns):
        raise InputError("the data frame has two columns of the same name; rename one")
    return pl.DataFrame([_column(str(name), cells) for name, cells in frame.items()])


def _column(name: str, cells: Any) -> pl.Series:
    if cells.dtype.kind == "M":
        if cells.dt.tz is None:
            return pl.Series(name, cells.to_numpy("datetime64[us]"))
        return pl.Series(
            name, cells.dt.tz_convert(None).to_numpy("datetime64[us]")
        ).dt.replace_time_zone("UTC")
    if cells.dtype.kind == "m":
        return pl.Series(name, cells.to_numpy("timedelta64[us]"))
    if cells.dtype.kind in "iu" and not cells.hasnans:
        return pl.Series(name, cells.to_numpy(f"{cells.dtype.kind}8"))
    if cells.dtype.kind in "iuf":
        return pl.Series(name, cells.to_numpy(np.float64, na_value=np.nan))
    texts = [None if absent else str(cell) for cell, absent in zip(cells, cells.isna())]
    return pl.Series(name, texts, pl.String)
