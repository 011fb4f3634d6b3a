"""Grades and batches have names, and a reading is a number. So a name travels as a code."""

import hashlib
import math
import re
from collections.abc import Container

_FIRST_TEXT_CODE = 2**52  # up to twice this, a float holds every whole number
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.0+|\.\d{0,5}[1-9])?")
_NO_NAME = re.compile(
    r"(?i)\W*|#(n/?a|[a-z/0]+[!?])|n/a|nan|null|bad( input| quality)?|no data|i/o timeout"
    r"|comm fail|pt created|scan off|intf shut|calc failed|shutdown"
    r"|(grand |sub)?totals?:?|sum|summe|gesamt|mean|average"
)


class Written(float):
    """A value as a number, and as the message had it, in case it proves to be a name."""

    written: object

    @classmethod
    def of(cls, number: float, written: object) -> "Written":
        value = cls(number)
        value.written = written
        return value


def name_code(name: object) -> float:
    """The same for a name wherever it is met, and NaN for no name.

    A plain number is its own code, since one system sends as 600.0 what another saves as "600".

    >>> name_code("600") == name_code(600.0) == 600 != name_code("60E1")
    True
    >>> name_code(" A ") == name_code("A") != name_code("a")
    True
    """
    if isinstance(name, float):
        return name if math.isfinite(name) else math.nan
    text = "" if name is None else str(name).strip()
    if not text:
        return math.nan
    if _PLAIN_NUMBER.fullmatch(text):
        return float(text)
    digest = hashlib.sha256(text.encode(errors="replace")).digest()
    return float(_FIRST_TEXT_CODE + int.from_bytes(digest[:8]) % _FIRST_TEXT_CODE)


def reading_code(value: object, missing: Container[float]) -> float:
    """`name_code` for what a plant's system has sent or saved, which may be a mark for no name.

    >>> reading_code("No Data", ()), reading_code(-9999, [-9999]), reading_code("7", ())
    (nan, nan, 7.0)
    """
    name = value.written if isinstance(value, Written) else value
    text = "" if name is None else str(name).strip()
    return math.nan if _NO_NAME.fullmatch(text) or (code := name_code(text)) in missing else code
