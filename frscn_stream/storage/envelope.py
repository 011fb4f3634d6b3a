"""A document to bytes and back: MessagePack with arrays, in a versioned and checksummed envelope.

Decoding builds only the schema's records, so nothing in the bytes can run.
"""

import hashlib
import struct
import zlib
from typing import Any

import msgspec
import numpy as np
import zstandard

from frscn_stream.errors import InputError
from frscn_stream.storage.migrations import migrations
from frscn_stream.storage.records import convert
from frscn_stream.storage.schema import MODEL_FILE, SNAPSHOT, VERSION, Document

_HEADER = struct.Struct(">8sHQ32s")  # magic, version, length and SHA-256 of what follows
_DTYPES = {"f": "<f8", "i": "<i8", "e": "<f2"}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        kind = "e" if value.dtype == np.float16 else value.dtype.kind
        return kind, value.shape, value.astype(_DTYPES[kind], copy=False).tobytes()
    if isinstance(value, np.generic):
        return value.item()
    raise InputError(f"{value!r} cannot be stored; use text, a number or a tuple of them")


def _array(_: type, stored: Any) -> Any:
    kind, shape, data = stored
    return np.frombuffer(data, _DTYPES[kind]).reshape(shape).copy()


def _encode(value: object) -> bytes:
    return msgspec.msgpack.encode(value, enc_hook=_plain)


def _decode(data: bytes, document: Document, version: int) -> Any:
    if steps := migrations(document.name, version):
        plain = msgspec.msgpack.decode(data)
        for migrate in steps:
            migrate(plain)
        data = _encode(plain)
    return msgspec.msgpack.decode(data, type=document.content, dec_hook=_array)


def _compress(plain: bytes, document: Document) -> bytes:
    """A fleet's state is written and read all the time, and Zstandard is several times as fast.

    A snapshot is mostly noisy numbers, on which level 1 takes twice the time to save a twentieth.
    """
    if document is MODEL_FILE:
        return zlib.compress(plain, 1)
    return zstandard.compress(plain, -1 if document is SNAPSHOT else 1)


def seal(value: object, document: Document) -> bytes:
    """`value` is the document's record, or a running object with the same fields."""
    plain = _encode(convert(value, document.content))
    body = _compress(plain, document)
    return _HEADER.pack(document.magic, VERSION, len(body), hashlib.sha256(body).digest()) + body


def unseal(data: bytes, document: Document, what: str) -> Any:
    """The document's record, in the current version. `what` names the bytes in errors."""
    again = "restore it from a copy, or make it again"
    if not data or not data.startswith(document.magic[: len(data)]):
        raise InputError(f"{what} was not written by frscn-stream; `frscn fit` makes model files")
    if len(data) < _HEADER.size:
        raise InputError(f"{what} is truncated; {again}")
    _, version, length, digest = _HEADER.unpack_from(data)
    body = data[_HEADER.size :]
    if version > VERSION:
        raise InputError(
            f"{what} has format version {version}, newer than this release's {VERSION}; "
            "upgrade frscn-stream"
        )
    if len(body) < length:
        raise InputError(f"{what} is truncated, at {len(body)} of {length} bytes; {again}")
    if version < 1 or len(body) > length or hashlib.sha256(body).digest() != digest:
        raise InputError(f"{what} is damaged: its checksum does not match; {again}")
    try:
        codec = zstandard if body.startswith(zstandard.FRAME_HEADER) else zlib
        return _decode(codec.decompress(body), document, version)
    except (zlib.error, zstandard.ZstdError, msgspec.DecodeError, KeyError) as error:
        raise InputError(f"{what} is damaged ({error}); {again}") from None
