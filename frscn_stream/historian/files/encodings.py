"""Bytes in any usual encoding, as UTF-8."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

from frscn_stream.errors import InputError
from frscn_stream.files import read_bytes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NON_LATIN = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]


def as_utf8(data: bytes, encoding: str | None = None) -> tuple[bytes, str]:
    """The text with plain line ends or Windows's, and the encoding that it was in."""
    if encoding is None and data.isascii() and b"\0" not in data[:400]:
        encoding = "utf-8"
    else:
        encoding = encoding or _detect(data)
        try:
            data = data.decode(encoding).lstrip("\ufeff").encode()
        except LookupError:
            raise InputError(f'there is no encoding "{encoding}"; try utf-8 or cp1252') from None
        except UnicodeError as error:
            raise InputError(f"it is not {encoding} text ({error}); pass --encoding") from None
    if b"\0" in data[:400]:
        raise InputError("it is not text, Excel or Parquet; export it as CSV, or pass --encoding")
    if b"\n" not in data[:100_000]:
        data = data.replace(b"\r", b"\n")
    elif b"\r\r\n" in data[:100_000]:
        data = data.replace(b"\r\r\n", b"\n")
    return data.removesuffix(b"\x1a"), encoding.removesuffix("-sig")


def _detect(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if _decodes(data, "utf-8"):
        return "utf-8"
    head = data[:100_000].rpartition(b"\n")[0] or data
    attempt = head.decode(errors="replace")
    if sum(not c.isascii() for c in attempt) > 4 * attempt.count("\ufffd"):
        raise InputError("it mixes UTF-8 with another encoding; correct it, or pass --encoding")
    # Western text has its accents one or two at a time. Statistics do badly on so few.
    if words := re.findall(rb"[\x80-\xff][\x80-\xff ]{2,}[\x80-\xff]", head):
        best = from_bytes(b" ".join(words), cp_isolation=_NON_LATIN).best()
        if best is None or best.coherence < 0.3:
            raise InputError("its code page is unclear; pass --encoding, such as cp1251 or gbk")
        return best.encoding
    return "cp1252" if _decodes(data, "cp1252") else "latin-1"


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def read_toml(path: Path) -> dict[str, Any]:
    """TOML is UTF-8. What Notepad marks as another form of Unicode is taken too."""
    data = read_bytes(path)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    try:
        return tomllib.loads(data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8; save it in that encoding") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
