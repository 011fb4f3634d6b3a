"""Quality codes. The same number means opposite things in different systems."""

import enum
import functools
import re
from collections.abc import Callable, Collection

from frscn_stream.errors import InputError


class Quality(enum.IntEnum):
    """Ordered so that the worse of two is their `max`."""

    GOOD = 0
    UNCERTAIN = 1
    BAD = 2


GOOD, UNCERTAIN, BAD = Quality


def _opc_da(code: int) -> Quality:
    """Bits 6 and 7."""
    return {3: GOOD, 1: UNCERTAIN}.get(code >> 6 & 3, BAD)


def _opc_ua(code: int) -> Quality:
    """The top two of 32 bits."""
    return {0: GOOD, 1: UNCERTAIN}.get(code >> 30 & 3, BAD)


def _ignition(code: int) -> Quality:
    """Version 8 has its level in the top bits or in ranges. From 300, version 7 has faults."""
    if code >> 30:
        return _opc_ua(code)
    return GOOD if 192 <= code < 256 else UNCERTAIN if 256 <= code < 300 else BAD


CODES: dict[str, Callable[[int], Quality]] = {
    "opc-da": _opc_da,
    "opc-ua": _opc_ua,
    "ignition": _ignition,
    "aveva": lambda code: {0: GOOD, 133: GOOD, 16: UNCERTAIN}.get(code, BAD),
    "zero-good": lambda code: GOOD if code == 0 else BAD,
    "one-good": lambda code: GOOD if code == 1 else BAD,
}

_STATUS_IN_HEX = re.compile(r"0x([0-9a-f]{1,8})\b")
_GOOD_WORDS = re.compile(r"(status)?(good|ok\b|true|valid\b|gut\b|normal\b|approved|verified)")
_UNCERTAIN_WORDS = re.compile(r"(status)?(uncertain|questionable|doubtful|suspect|unsicher)")


def quality_of(code: object, codes: str | None) -> Quality:
    """Decode a flag, a word or a number. What is not known to be good is bad; no code is good."""
    if code is None or isinstance(code, bool):
        return BAD if code is False else GOOD
    if not isinstance(code, str | int | float):
        return BAD
    return _decode(str(code)[:300], codes)


@functools.lru_cache(maxsize=1024)
def _decode(text: str, codes: str | None) -> Quality:
    text = text.strip().lower()
    if (number := _whole_number(text, hexadecimal=codes is not None)) is not None:
        if codes is None:
            raise InputError(
                f"quality {text} means different things in different systems; "
                f"set quality_codes to one of {', '.join(CODES)}"
            )
        return CODES[codes](number)
    if not text or _GOOD_WORDS.match(text):
        return GOOD
    if _UNCERTAIN_WORDS.match(text):
        return UNCERTAIN
    # Telegraf describes an OPC UA status in a sentence that ends with its code.
    if (status := _STATUS_IN_HEX.search(text)) and not text.startswith("bad"):
        return _opc_ua(int(status[1], 16))
    return BAD


def guess_codes(seen: Collection[object]) -> str | None:
    """The system whose numbers these must be. None if they do not say."""
    numbers = {_whole_number(str(code).strip().lower(), hexadecimal=True) for code in seen}
    codes = {number for number in numbers if number is not None}
    if 192 in codes:
        return "ignition" if any(not 0 <= code < 256 for code in codes) else "opc-da"
    return "opc-ua" if any(code >> 30 for code in codes) else None


def _whole_number(text: str, hexadecimal: bool) -> int | None:
    if hexadecimal and _STATUS_IN_HEX.fullmatch(text):
        return int(text, 16)
    if not re.fullmatch(r"[-+]?\d{1,20}([.,]\d*)?(e[-+]?\d\d?)?", text):
        return None
    number = float(text.replace(",", "."))  # a spreadsheet may have made 192 into 1,92E+02
    return int(number) if number.is_integer() else None
