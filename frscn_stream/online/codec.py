"""State to bytes and back: MessagePack with arrays, in a versioned and checksummed envelope.

Decoding builds only the types asked for, so nothing in the bytes can run. The names of the stored
classes' fields are the format: a change to them needs a new version and a migration.
"""

import hashlib
import struct
import zlib
from typing import Any, TypeVar

import msgspec
import numpy as np

from frscn_stream.errors import InputError

Value = TypeVar("Value")

FORMAT_VERSION = 1

_HEADER = struct.Struct(">8sHQ32s")  # magic, version, length and SHA-256 of what follows
_DTYPES = {"f": "<f8", "i": "<i8"}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        kind = value.dtype.kind
        return kind, value.shape, value.astype(_DTYPES[kind], copy=False).tobytes()
    if isinstance(value, np.generic):
        return value.item()
    raise InputError(f"{value!r} cannot be stored; use text, a number or a tuple of them")


def _array(_: type, stored: Any) -> Any:
    kind, shape, data = stored
    return np.frombuffer(data, _DTYPES[kind]).reshape(shape).copy()


def encode(value: object) -> bytes:
    return msgspec.msgpack.encode(value, enc_hook=_plain)


def decode(data: bytes, kind: type[Value]) -> Value:
    return msgspec.msgpack.decode(data, type=kind, dec_hook=_array)


def seal(value: object, magic: bytes) -> bytes:
    body = zlib.compress(encode(value), 1)
    return _HEADER.pack(magic, FORMAT_VERSION, len(body), hashlib.sha256(body).digest()) + body


def unseal(data: bytes, magic: bytes, kind: type[Value], what: str) -> Value:
    """`what` names the bytes in errors, for example by a file's path."""
    again = "restore it from a copy, or make it again"
    if not data or not data.startswith(magic[: len(data)]):
        raise InputError(f"{what} was not written by frscn-stream; `frscn fit` makes model files")
    if len(data) < _HEADER.size:
        raise InputError(f"{what} is truncated; {again}")
    _, version, length, digest = _HEADER.unpack_from(data)
    body = data[_HEADER.size :]
    if version > FORMAT_VERSION:
        raise InputError(
            f"{what} has format version {version}, newer than this release's {FORMAT_VERSION}; "
            "upgrade frscn-stream"
        )
    if len(body) < length:
        raise InputError(f"{what} is truncated, at {len(body)} of {length} bytes; {again}")
    if version < 1 or len(body) > length or hashlib.sha256(body).digest() != digest:
        raise InputError(f"{what} is damaged: its checksum does not match; {again}")
    try:
        return decode(zlib.decompress(body), kind)
    except (zlib.error, msgspec.DecodeError, KeyError) as error:
        raise InputError(f"{what} is damaged ({error}); {again}") from None
