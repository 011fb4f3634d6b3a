"""JSON and JSON Lines: saved messages, read by the daemon's own decoders, or plain records."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import polars as pl

from frscn_stream.errors import InputError
from frscn_stream.historian.files.export import Export, Series
from frscn_stream.historian.files.name_columns import code_of
from frscn_stream.historian.files.naming import Found, own_name
from frscn_stream.historian.files.options import ReadOptions
from frscn_stream.historian.files.sizes import check_cells
from frscn_stream.historian.files.tables import Table, typed_table
from frscn_stream.historian.messages.decoder import (
    Decoder,
    Format,
    detect_format,
    parse_json,
)
from frscn_stream.historian.messages.gateways import flatten
from frscn_stream.historian.messages.origins import Origin, Part
from frscn_stream.historian.readings import fold

Documents = list[tuple[int, Any]]
"""Each with the line that it is on."""


def read_json(data: bytes, export: Export, options: ReadOptions) -> Table | list[Found]:
    documents = _documents(data, export)
    format_ = options.format or detect_format(documents[0][1])
    if options.source is not None:
        decoder = replace(options.source, missing=options.source.missing | set(options.missing))
    elif format_ == "mapped":
        raise InputError("--format mapped needs the mapping; pass --source with its TOML file")
    elif format_ in (None, "table"):
        return typed_table(_records(documents, len(data)), "JSON records", options)
    else:
        missing = frozenset(options.missing)
        decoder = Decoder(cast(Format, format_), options.timezone, options.time_unit, missing)
    if options.name_columns:
        decoder = decoder.keeping_names()
    file = Path(export.name.removesuffix(".gz")).stem
    key = file if decoder.format == "pi-web-api" else None  # a single stream has no other name
    series: dict[tuple[str | None, Origin, str], dict[str, list[tuple[int, float, bool]]]] = {}
    for line, document in documents:
        try:
            decoded = decoder.decode_document(document, key=key)
        except InputError as error:
            _skip(export, line, error, len(documents))
            continue
        for readings, origin, kind in decoded:
            by_tag = series.get(sender := (readings.asset, origin, kind))
            if by_tag is None:
                by_tag = series[sender] = defaultdict(list)
            for tag, value in readings.values.items():
                by_tag[tag].append((readings.time, value, tag in readings.uncertain))
    assets = sorted({asset for asset, _, _ in series if asset is not None})
    if options.only_asset is None and len(assets) > 1:
        raise InputError(f"it holds the assets {', '.join(assets[:10])}; pass --only-asset")
    export.notes.insert(0, f"{export.name}: {decoder.format} messages")
    return [
        _found(
            export, (*[Part("asset", asset or "")] * bool(asset), *origin), tag, rows, kind, options
        )
        for (asset, origin, kind), by_tag in series.items()
        for tag, rows in by_tag.items()
    ]


def _found(
    export: Export, origin: Origin, tag: str, rows: list[tuple[int, float, bool]], kind: str,
    options: ReadOptions,
) -> Found:  # fmt: skip
    """A grade or a batch may be a tag, or a part of the origin such as a Telegraf tag."""

    def code(tag: str, name: Any) -> float:
        return code_of(name, export.names.setdefault(tag, {}), options.missing)

    if fold(tag) in options.name_columns:
        rows = [(time, code(tag, getattr(v, "written", v)), doubt) for time, v, doubt in rows]
    names = {
        fold(part.key): np.full(len(rows), code(part.key, part.value))
        for part in origin
        if fold(part.key) in options.name_columns
    }
    parts = (*(part for part in origin if fold(part.key) not in names), own_name(tag))
    return Found(export, parts, Series(*map(np.array, zip(*rows))), kind=kind, names=names)


def _documents(data: bytes, export: Export) -> Documents:
    lines = [(at, line) for at, line in enumerate(data.split(b"\n"), 1) if line.strip()]
    whole_lines = [line.strip()[:1] + line.strip()[-1:] in (b"{}", b"[]") for _, line in lines[:2]]
    if len(lines) < 2 or not whole_lines[0]:
        return [(1, parse_json(data))]
    documents = []
    for at, line in lines:
        try:
            documents.append((at, parse_json(line)))
        except InputError as error:
            _skip(export, at, error, len(lines))
    return documents


def _skip(export: Export, line: int, error: InputError, total: int) -> None:
    """A capture may hold a few broken messages, as the topic did."""
    export.skipped += 1
    if export.skipped > total // 10:
        raise InputError(f"line {line}: {error}; correct or remove it, or see --format") from None
    if export.skipped == 1:
        export.notes.append(f"line {line} skipped: {error}")


def _records(documents: Documents, size: int) -> pl.DataFrame:
    """Objects with the same keys, in a list or one to a line, or an object of columns."""
    first = documents[0][1]
    if len(documents) == 1 and isinstance(first, dict):
        lists = [value for value in first.values() if isinstance(value, list)]
        if "columns" in first and "data" in first:
            first = [dict(zip(first["columns"], row)) for row in first["data"]]
        elif len(lists) == len(first) > 1 and len(set(map(len, lists))) == 1:
            first = [dict(zip(first, row)) for row in zip(*lists)]
        elif len(lists) == 1:
            first = lists[0]
        documents = [(1, first)]
    records = [
        each for _, part in documents for each in (part if isinstance(part, list) else [part])
    ]
    if not records or not all(isinstance(each, dict) for each in records):
        raise InputError("its JSON is neither a list of records nor a known --format")
    rows = [row for each in records for row in _rows(each)]
    names = dict.fromkeys(name for row in rows for name in row)
    check_cells(len(rows), len(names), size)
    return pl.DataFrame([_column(name, [row.get(name) for row in rows]) for name in names])


def _rows(record: dict[str, Any]) -> list[dict[str, Any]]:
    """A record with one list of objects gives a row for each, with its own fields beside them."""
    fields = dict(flatten(record, []))
    lists = [
        name
        for name, value in fields.items()
        if isinstance(value, list) and value and all(isinstance(each, dict) for each in value)
    ]
    if len(lists) != 1:
        return [fields]
    items = fields.pop(lists[0])
    return [fields | row for item in items for row in _rows(item)]


def _column(name: str, cells: list[Any]) -> pl.Series:
    if all(cell is None or type(cell) is float for cell in cells):
        return pl.Series(name, cells, dtype=pl.Float64)
    return pl.Series(name, [None if cell is None else str(cell) for cell in cells], dtype=pl.String)
