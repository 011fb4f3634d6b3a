"""Open any export."""

import gzip
import io
import re
import sys
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import polars as pl

from frscn_stream.errors import InputError
from frscn_stream.files import read_bytes
from frscn_stream.historian.files.batches import with_names
from frscn_stream.historian.files.encodings import as_utf8
from frscn_stream.historian.files.export import Export
from frscn_stream.historian.files.html_tables import html_table, is_html
from frscn_stream.historian.files.influx import influx_table, is_influx
from frscn_stream.historian.files.interpretation import interpret
from frscn_stream.historian.files.json_files import read_json
from frscn_stream.historian.files.naming import Found, add_to_exports, of_one_asset
from frscn_stream.historian.files.options import Misfit, ReadOptions
from frscn_stream.historian.files.sizes import check_cells
from frscn_stream.historian.files.tables import Table, excel_table, typed_table
from frscn_stream.historian.files.text_tables import text_table

MAX_UNPACKED_BYTES = 4 * 2**30
_MAX_PACKING_RATIO = 500

Source = str | pl.DataFrame
"""A file, "-" for standard input, or a table that is already in memory."""


class _File(NamedTuple):
    export: Export
    found: list[Found]
    misfits: set[str]  # the options that it was read without


def read_exports(paths: Sequence[Source], options: ReadOptions) -> Export:
    """Read them, and combine them by time."""
    files = [_read(path, replace(options, is_shared=len(paths) > 1)) for path in paths]
    if set.intersection(*(each.misfits for each in files)):  # then that flag is meant for all
        files = [_read(path, options) for path in paths]
    found = [each for file in files for each in file.found]
    if options.only_asset is not None:
        found = of_one_asset(found, options.only_asset)
    add_to_exports(with_names(found, options))
    export, *others = (each.export for each in files)
    for other in others:
        export.merge(other)
    return export


def _read(path: Source, options: ReadOptions) -> _File:
    """One of several files is read without the flags that cannot be meant for it."""
    name = path if isinstance(path, str) else "the data frame"
    export = Export("standard input" if name == "-" else name)
    # In a list, so that the parser can take the only reference to the bytes and free them.
    content = []
    if isinstance(path, str):
        content.append(sys.stdin.buffer.read() if path == "-" else read_bytes(path))
    try:
        if isinstance(path, str):
            parsed = _parsed(_unpacked(content.pop()), export, options)
        else:
            parsed = typed_table(path, "a table", options)
        found = interpret(parsed, export, options) if isinstance(parsed, Table) else parsed
        if not any(each.kind == "new" for each in found):
            raise InputError("it holds no readings")
    except (InputError, pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        if isinstance(error, Misfit) and options.is_shared and name != "-":
            return _read_without(error.options, path, options)
        message = str(error).partition("\n")[0]
        if not message.startswith(export.name):
            message = f"{export.name}{',' if message.startswith('line ') else ':'} {message}"
        raise InputError(message) from None
    return _File(export, found, set())


def _read_without(misfits: tuple[str, ...], path: Source, options: ReadOptions) -> _File:
    unset: dict[str, Any] = {name: None for name in misfits if getattr(options, name)}
    file = _read(path, replace(options, **unset))
    flags = " and ".join(f"--{name.replace('_', '-')}" for name in unset)
    file.export.notes.append(f"{flags} does not fit {file.export.name}, which is read without it")
    file.misfits.update(unset)
    return file


def _parsed(data: bytes, export: Export, options: ReadOptions) -> Table | list[Found]:
    if data.startswith(b"PAR1"):
        scan = pl.scan_parquet(io.BytesIO(data))
        check_cells(
            scan.select(pl.len()).collect().item(), len(scan.collect_schema()), 10 * len(data)
        )
        return typed_table(pl.read_parquet(io.BytesIO(data)), "Parquet", options)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return excel_table(data, options)
    data, encoding = as_utf8(data, options.encoding)
    if re.match(rb'\s*(\{\s*["}]|\[\s*[\[\]{])', data) or options.format not in (None, "table"):
        return read_json(data, export, options)
    if is_html(data):
        return html_table(data, options, encoding)
    if is_influx(data):
        return influx_table(data, options)
    return text_table(data, options, encoding)


def _unpacked(data: bytes) -> bytes:
    if not data.startswith(b"\x1f\x8b"):
        return data
    limit = min(MAX_UNPACKED_BYTES, _MAX_PACKING_RATIO * len(data) + 2**20)
    pieces, size = [], 0
    try:
        with gzip.open(io.BytesIO(data)) as stream:
            while piece := stream.read(2**24):
                pieces.append(piece)
                if (size := size + len(piece)) > limit:
                    raise InputError(f"it unpacks to over {limit:,} bytes; unpack it yourself")
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"its gzip data is damaged ({error}); copy it again") from None
    return b"".join(pieces)
