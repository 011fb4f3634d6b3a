"""InfluxDB's annotated CSV: several tables, each with its own annotations and header."""

import io
import re

import polars as pl

from frscn_stream.errors import InputError
from frscn_stream.historian.files.options import ReadOptions
from frscn_stream.historian.files.tables import Table, typed_table
from frscn_stream.historian.readings import fold

_BOOKKEEPING = ("", "result", "table", "_start", "_stop", "_time", "_value", "_field")
_ABOUT_THE_VALUE = ("Quality", "quality", "DataType")


def is_influx(data: bytes) -> bool:
    return re.match(rb"(#(group|datatype|default),.*\n)*,result,table,", data[:10_000]) is not None


def influx_table(data: bytes, options: ReadOptions) -> Table:
    """A tag is named by its field. Where fields collide, whatever tells them apart comes first."""
    parts = re.split(rb"(?m)^(?=,result,table,)", re.sub(rb"(?m)^(#.*|\s*)\n", b"", data))
    frames = [pl.read_csv(io.BytesIO(part), infer_schema=False) for part in parts if part.strip()]
    frame = pl.concat(frames, how="diagonal")
    if "_time" not in frame.columns:
        raise InputError("it has no _time column; keep that in the Flux query")
    rest = [
        name
        for name in frame.columns
        if name not in _BOOKKEEPING and not name.startswith("column_")
    ]
    only_asset, named = options.only_asset, [n for n in rest if fold(n) in options.name_columns]
    if "_field" not in frame.columns and "_value" not in frame.columns:  # pivoted
        keys = [name for name in _group_key(data, frame, rest) if name not in _ABOUT_THE_VALUE]
        return _table(
            frame.select("_time", *rest), [key for key in keys if key not in named], options
        )
    keys = [name for name in rest if name not in _ABOUT_THE_VALUE]
    name = pl.col("_field") if "_field" in frame.columns else pl.lit("value")
    if "_measurement" in keys:
        name = pl.when(name == "value").then("_measurement").otherwise(name)
    frame = _with_quality(frame.with_columns(name.alias("_field")), keys)
    for key in keys if only_asset else ():
        if wanted := [
            each
            for each in frame[key].drop_nulls().unique()
            if fold(each) == fold(only_asset or "")
        ]:
            frame = frame.filter(pl.col(key).is_in(wanted) | pl.col(key).is_null())
    keys = [key for key in keys if key not in named]
    varying = [
        key for key in keys if frame.select(pl.col(key).n_unique().over("_field").max()).item() > 1
    ]
    tag = pl.concat_str(*varying, "_field", separator=".", ignore_nulls=True)
    keys = [key for key in keys if key not in varying]
    origin = (pl.col(key).alias(f"_{key}") for key in keys)
    tall = frame.select(*origin, *named, time="_time", tag=tag, value="_value", quality="_quality")
    return _table(tall, [f"_{key}" for key in keys], options)


def _table(frame: pl.DataFrame, keys: list[str], options: ReadOptions) -> Table:
    table = typed_table(frame, "InfluxDB CSV", options)
    table.series_key = [frame.columns.index(key) for key in keys]
    return table


def _group_key(data: bytes, frame: pl.DataFrame, columns: list[str]) -> list[str]:
    """As annotated or, without annotations, the text that is the same throughout each table."""
    annotated = re.findall(rb"(?m)^#group,(.*)\n(?:#.*\n)*,(.*)", data)
    grouped = {
        name.decode().strip()
        for flags, names in annotated
        for flag, name in zip(flags.split(b","), names.split(b","))
        if flag.strip() == b"true"
    }
    return [
        name
        for name in columns
        if name in grouped
        or (
            frame[name].cast(pl.Float64, strict=False).is_null().all()
            and not frame[name].is_in(["true", "false"]).any()
            and (name == "_measurement" or not annotated)
            and frame.select(pl.col(name).n_unique().over("table").max()).item() == 1
        )
    ]


def _with_quality(frame: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """Telegraf's OPC UA inputs store a point's status as a field beside its value, or as a tag."""
    is_status = pl.col("_field") == "Quality"
    status = (
        frame.filter(is_status).select("_time", *keys, _quality="_value").unique(["_time", *keys])
    )
    frame = frame.filter(~is_status).join(
        status, on=["_time", *keys], how="left", nulls_equal=True, maintain_order="left"
    )
    tags = [name for name in frame.columns if name.lower() == "quality"]
    return frame.with_columns(_quality=pl.coalesce("_quality", *tags))
