"""Grades and batches have names, and a reading is a number. So a name travels as a code."""

import hashlib
import math
import re

_FIRST_TEXT_CODE = 2**52  # up to twice this, a float holds every whole number
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.0+|\.\d{0,5}[1-9])?")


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
