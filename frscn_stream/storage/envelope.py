"""A document to bytes and back: MessagePack with arrays, in a versioned and checksummed envelope.

Decoding builds only the schema's records, so nothing in the bytes can run.
"""

import functools
import hashlib
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, get_args

import msgspec
import numpy as np
import zstandard

from frscn_stream.errors import InputError
from frscn_stream.storage.migrations import migrations
from frscn_stream.storage.records import convert
from frscn_stream.storage.schema import MODEL_FILE, SNAPSHOT, VERSION, Document
from frscn_stream.storage.shapes import check_shapes

_HEADER = struct.Struct(">8sHQ32s")  # magic, version, length and SHA-256 of what follows
_DTYPES = {"f": "<f8", "i": "<i8", "e": "<f2"}
_ALWAYS_UNPACKED, _PACKING_RATIO = 2**28, 20  # what is larger must be mostly noisy numbers
_AGAIN = "restore it from a copy, or make it again"
# A migration takes the document's shape on trust, so any of these may come of a wrong one.
_DAMAGE = (
    zlib.error, zstandard.ZstdError, msgspec.MsgspecError, ValueError, TypeError, LookupError,
    AttributeError, ArithmeticError, RecursionError, MemoryError,
)  # fmt: skip


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        kind = "e" if value.dtype == np.float16 else value.dtype.kind
        return kind, value.shape, value.astype(_DTYPES[kind], copy=False).tobytes()
    if isinstance(value, np.generic):
        return value.item()
    raise InputError(f"{value!r} cannot be stored; use text, a number or a tuple of them")


@functools.cache
def _holds_integers(array_type: type) -> bool:
    return get_args(get_args(array_type)[1])[0] is np.int64


def _array(wanted: type, stored: Any) -> Any:
    kind, shape, data = stored
    if (kind == "i") != _holds_integers(wanted):
        raise ValueError("an array has the wrong type of number")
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
        body = zlib.compress(plain, 1)
    else:
        body = zstandard.compress(plain, -1 if document is SNAPSHOT else 1)
    return body if len(plain) <= _most_unpacked(body) else zlib.compress(plain, 0)


def _most_unpacked(body: bytes) -> int:
    return max(_ALWAYS_UNPACKED, _PACKING_RATIO * len(body))


def _unpacked(body: bytes) -> bytes:
    limit = _most_unpacked(body)
    if not body.startswith(zstandard.FRAME_HEADER):
        plain = (stream := zlib.decompressobj()).decompress(body, limit + 1)
        if len(plain) <= limit and not stream.eof:
            raise ValueError("its packed data ends early")
    elif zstandard.frame_content_size(body) <= limit:
        plain = zstandard.decompress(body, max_output_size=limit)
    else:
        raise ValueError(f"it unpacks to over {limit:,} bytes")
    if len(plain) > limit:
        raise ValueError(f"it unpacks to over {limit:,} bytes")
    return plain


def seal(value: object, document: Document) -> bytes:
    """`value` is the document's record, or a running object with the same fields."""
    plain = _encode(convert(value, document.content))
    body = _compress(plain, document)
    return _HEADER.pack(document.magic, VERSION, len(body), hashlib.sha256(body).digest()) + body


def unseal(data: bytes, document: Document, what: str) -> Any:
    """The document's record, in the current version. `what` names the bytes in errors."""
    if not data or not data.startswith(document.magic[: len(data)]):
        raise InputError(f"{what} was not written by frscn-stream; `frscn fit` makes model files")
    if len(data) < _HEADER.size:
        raise InputError(f"{what} is truncated; {_AGAIN}")
    _, version, length, digest = _HEADER.unpack_from(data)
    body = data[_HEADER.size :]
    if version > VERSION:
        raise InputError(
            f"{what} has format version {version}, newer than this release's {VERSION}; "
            "upgrade frscn-stream"
        )
    if len(body) < length:
        raise InputError(f"{what} is truncated, at {len(body)} of {length} bytes; {_AGAIN}")
    if version < 1 or len(body) > length or hashlib.sha256(body).digest() != digest:
        raise InputError(f"{what} is damaged: its checksum does not match; {_AGAIN}")
    try:
        check_shapes(record := _decode(_unpacked(body), document, version))
    except _DAMAGE as error:
        raise _damaged(what, error) from None
    return record


@contextmanager
def restoring(what: str) -> Iterator[None]:
    """Around the making of running objects from records, which may refuse their values."""
    try:
        yield
    except _DAMAGE as error:
        raise _damaged(what, error) from None


def _damaged(what: str, error: Exception) -> InputError:
    return InputError(f"{what} is damaged ({str(error) or type(error).__name__:.300}); {_AGAIN}")
