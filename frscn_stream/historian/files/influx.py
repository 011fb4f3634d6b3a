"""InfluxDB's annotated CSV: several tables, each with its own annotations and header."""

import io
import re

import polars as pl

from frscn_stream.errors import InputError
from frscn_stream.historian.files.tables import Table, typed_table

_BOOKKEEPING = ("", "result", "table", "_start", "_stop", "_time", "_value", "_field")


def is_influx(data: bytes) -> bool:
    return re.match(rb"(#(group|datatype|default),.*\n)*,result,table,", data[:10_000]) is not None


def influx_table(data: bytes) -> Table:
    """A tag is named by its field. Where fields collide, whatever tells them apart comes first."""
    parts = re.split(rb"(?m)^(?=,result,table,)", re.sub(rb"(?m)^(#.*|\s*)\n", b"", data))
    frames = [pl.read_csv(io.BytesIO(part), infer_schema=False) for part in parts if part.strip()]
    frame = pl.concat(frames, how="diagonal")
    if "_time" not in frame.columns:
        raise InputError("it has no _time column; keep that in the Flux query")
    keys = [
        name
        for name in frame.columns
        if name not in _BOOKKEEPING and not name.startswith("column_")
    ]
    if "_field" not in frame.columns:  # pivoted
        fields = frame.select("_time", *keys).drop("_measurement", strict=False)
        return typed_table(fields, "InfluxDB CSV")
    name = pl.col("_field")
    if "_measurement" in keys:
        name = pl.when(name == "value").then("_measurement").otherwise(name)
    frame = frame.with_columns(name.alias("_field"))
    frame = _with_quality(frame, keys)
    varying = [
        key for key in keys if frame.select(pl.col(key).n_unique().over("_field").max()).item() > 1
    ]
    tag = pl.concat_str(*varying, "_field", separator=".", ignore_nulls=True)
    return typed_table(
        frame.select(time="_time", tag=tag, value="_value", quality="_quality"), "InfluxDB CSV"
    )


def _with_quality(frame: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """Telegraf's OPC UA inputs store a point's status as a field beside its value."""
    is_status = pl.col("_field") == "Quality"
    status = (
        frame.filter(is_status).select("_time", *keys, _quality="_value").unique(["_time", *keys])
    )
    return frame.filter(~is_status).join(
        status, on=["_time", *keys], how="left", nulls_equal=True, maintain_order="left"
    )
