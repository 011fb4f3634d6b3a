"""Open any export."""

import gzip
import io
import re
import sys
import zlib
from collections.abc import Sequence

import polars as pl

from frscn_stream.errors import InputError
from frscn_stream.files import read_bytes
from frscn_stream.historian.files.encodings import as_utf8
from frscn_stream.historian.files.export import Export
from frscn_stream.historian.files.influx import influx_table, is_influx
from frscn_stream.historian.files.interpretation import interpret
from frscn_stream.historian.files.json_files import read_json
from frscn_stream.historian.files.options import ReadOptions
from frscn_stream.historian.files.tables import excel_table, text_table, typed_table

MAX_UNPACKED_BYTES = 4 * 2**30
_MAX_PACKING_RATIO = 500


def read_exports(paths: Sequence[str], options: ReadOptions) -> Export:
    """Read files, or standard input for "-", and combine them by time."""
    export, *others = (_read(path, options) for path in paths)
    for other in others:
        export.merge(other)
    return export


def _read(path: str, options: ReadOptions) -> Export:
    export = Export("standard input" if path == "-" else path)
    data = sys.stdin.buffer.read() if path == "-" else read_bytes(path)
    try:
        _fill(export, _unpacked(data), options)
        if not export.series:
            raise InputError("it holds no readings")
    except (InputError, pl.exceptions.PolarsError) as error:
        message = str(error).partition("\n")[0]
        if not message.startswith(export.name):
            message = f"{export.name}{',' if message.startswith('line ') else ':'} {message}"
        raise InputError(message) from None
    return export


def _fill(export: Export, data: bytes, options: ReadOptions) -> None:
    if data.startswith(b"PAR1"):
        table = typed_table(pl.read_parquet(io.BytesIO(data)), "Parquet")
    elif data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        table = excel_table(data, options)
    else:
        data, encoding = as_utf8(data, options.encoding)
        if re.match(rb'\s*(\{\s*["}]|\[\s*[\[\]{])', data) or options.format not in (None, "table"):
            read_json(data, export, options)
            return
        table = influx_table(data) if is_influx(data) else text_table(data, options, encoding)
    del data
    interpret(table, export, options)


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
