"""Bytes in any usual encoding, as UTF-8."""

import codecs
import re

from charset_normalizer import from_bytes

from frscn_stream.errors import InputError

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
    # Western text has its accents one or two at a time. Statistics do badly on so few.
    head = data[:100_000].rpartition(b"\n")[0] or data
    if re.search(rb"[\x80-\xff]{4}", head) and (
        best := from_bytes(head, cp_isolation=_NON_LATIN).best()
    ):
        return best.encoding
    return "cp1252" if _decodes(data, "cp1252") else "latin-1"


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True
