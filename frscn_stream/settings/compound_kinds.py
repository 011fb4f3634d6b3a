"""The kinds of value that have parts: lists, ranges, and values for each of several tags."""

import math
from collections.abc import Callable, Hashable, Iterator
from typing import Any

from frscn_stream.errors import InputError
from frscn_stream.historian.rows.plan import Delay, RunCondition
from frscn_stream.historian.times import MICROSECOND
from frscn_stream.settings.kinds import (
    Kind,
    Rows,
    checked_text,
    listed,
    plain,
    read_rows,
    read_text,
    read_time,
    read_whole,
    rows,
    whole,
)

LONGEST_LAG = 10_000

Range = tuple[float, float]
"""An open end is infinite."""
Period = tuple[str, str]
"""Two ISO 8601 times. An open end is empty."""
Sample = tuple[str | None, str]
"""A target, or None for all of them, and an ISO 8601 time."""
Region = dict[Hashable, Any]
"""The centre and the width of each input that a rule names."""


def _read_tags(value: Any) -> str | list[str]:
    """Text is parted later, since only the export shows which commas are inside a name."""
    if isinstance(value, list | tuple) and value:
        return [*map(read_text, value)]
    return read_text(value)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f'"{text}" is not a number; write one like 2.5') from None


def _read_numbers(value: Any) -> list[float]:
    return [_number(part) for each in listed(value) for part in read_text(each).split(",")]


def _read_label_delay(value: Any) -> Rows:
    delay = Delay.parse(value if isinstance(value, str) else str(read_whole(value)))
    return delay.duration * MICROSECOND or delay.rows


def _read_formulas(value: Any) -> list[str]:
    if isinstance(value, dict):
        return [f"{name}={read_text(formula)}" for name, formula in value.items()]
    return [*map(read_text, listed(value))]


def _is_pair(value: Any) -> bool:
    """Whether these are the two ends of one range, and not two ranges."""
    return (
        isinstance(value, list | tuple)
        and len(value) == 2
        and not any(isinstance(end, list | tuple) or ".." in str(end) for end in value)
    )


def _ends(value: Any, form: str) -> list[str]:
    """The two ends of a range, as text. An open one is empty."""
    if _is_pair(value):
        return ["" if end is None else read_text(end) for end in value]
    text = read_text(value)
    first, dots, last = (part.strip() for part in text.partition(".."))
    if not (dots and first + last) or "..." in text:
        raise InputError(f'"{text}" is not {form}')
    return [first, last]


def _read_range(value: Any) -> Range:
    low, high = _ends(value, "LOW..HIGH, as in 0..100 or 0..")
    return _number(low) if low else -math.inf, _number(high) if high else math.inf


def _write_range(ends: Range) -> str:
    low, high = ends
    if high == math.inf:
        return f"{low}.."
    return f"..{high}" if low == -math.inf else f"{low}..{high}"


def _read_periods(value: Any) -> list[Period]:
    # Only a tuple is one period. A list of two dates, as from a repeated flag, may mean two days.
    periods = []
    for each in [value] if isinstance(value, tuple) and _is_pair(value) else listed(value):
        first, last = _ends(each, "FROM..TO, as in 2025-03-01..2025-03-09T06:00")
        periods.append((first and read_time(first), last and read_time(last)))
    return periods


def _read_lags(value: Any) -> list[tuple[Rows, Rows]]:
    lags = []
    for each in value.split(",") if isinstance(value, str) else listed(value):
        ends = each.split("-") if isinstance(each, str) else listed(each)
        try:
            first, last = map(read_rows, ends * 2 if len(ends) == 1 else ends)
        except ValueError:
            raise InputError(
                f'"{each}" is not a lag up to {LONGEST_LAG}, or a range such as 4-7 or 1h-2h'
            ) from None
        lags.append((first, last))
    return lags


def _write_lags(lags: list[tuple[Rows, Rows]]) -> str:
    ranges = (str(first) if first == last else f"{first}-{last}" for first, last in plain(lags))
    return ",".join(ranges)


def _by_tag(value: Any, form: str | None = None) -> Iterator[tuple[Hashable, Any]]:
    """From a table, or from texts like TAG=X. Unless a `form` requires it, the tag may be None."""
    if isinstance(value, dict):
        for tag, own in value.items():
            if isinstance(own, dict):  # TOML reads a bare key like TI101.PV as a table in a table
                yield from ((f"{tag}.{part}", inner) for part, inner in _by_tag(own))
            else:
                yield tag, own
        return
    for each in listed(value):
        tag, _, own = each.rpartition("=") if isinstance(each, str) else ("", "", each)
        if form and not tag:
            raise InputError(f'"{each}" is not {form}')
        yield tag or None, own


def _tag_texts(write: Callable[[Any], Any]) -> Callable[[dict[Hashable, Any]], list[str]]:
    return lambda values: [
        ("" if tag is None else f"{tag}=") + str(write(own)) for tag, own in values.items()
    ]


def _read_limits(value: Any) -> dict[Hashable, Range]:
    is_repeated_flag = isinstance(value, list) and all(isinstance(each, str) for each in value)
    if _is_pair(value) and not is_repeated_flag:
        value = [value]
    return {tag: _read_range(own) for tag, own in _by_tag(value)}


def _read_distances(value: Any) -> dict[Hashable, float]:
    return {tag: _number(read_text(own)) for tag, own in _by_tag(value)}


def _read_signs(value: Any) -> dict[Hashable, int]:
    signs = {}
    for tag, sign in _by_tag(value, "TAG=+ or TAG=-"):
        sign = sign.strip() if isinstance(sign, str) else sign
        if sign not in ("+", "-", 1, -1):
            raise InputError(f'the sign of "{tag}" must be + or -, not {sign!r}')
        signs[tag] = 1 if sign in ("+", 1) else -1
    return signs


def _read_samples(value: Any) -> list[Sample]:
    samples = []
    for tag, times in _by_tag(value):
        samples += [(None if tag is None else str(tag), read_time(each)) for each in listed(times)]
    return samples


def _write_samples(samples: list[Sample]) -> list[str]:
    return [time if tag is None else f"{tag}={time}" for tag, time in samples]


def _read_dead_times(value: Any) -> dict[Hashable, Rows]:
    if not isinstance(value, dict):
        value = [each for each in listed(value) if each != "none"]
    form = f"TAG=ROWS, with up to {LONGEST_LAG} rows"
    return {tag: read_rows(own) for tag, own in _by_tag(value, form)}


def read_regions(value: Any) -> list[Region]:
    """An input has `(centre, width)`, or a table with those two keys."""
    if not all(isinstance(rule, dict) for rule in value):
        raise TypeError
    return [{tag: _membership(own) for tag, own in rule.items()} for rule in value]


def _membership(value: Any) -> tuple[Any, ...]:
    if isinstance(value, dict):
        return value.get("centre"), value.get("width")
    return tuple(listed(value))


def _read_rules(value: Any) -> int | list[Region]:
    return read_regions(value) if isinstance(value, list | tuple) else read_whole(value)


def _repeated(expected: str, read: Callable[[Any], Any], write: Callable[[Any], Any]) -> Kind:
    return Kind(expected, read, write, flag_type=list[str], blanks=([], (), {}))


TAGS = Kind("a tag or a list of them", _read_tags)
NUMBERS = _repeated("a number or a list of them", _read_numbers, plain)
LABEL_DELAY = rows(1)._replace(read=_read_label_delay)
CONDITION = checked_text('text such as "FI202 > 100"', RunCondition.parse)._replace(blanks=("",))
FORMULAS = _repeated("a formula for each name", _read_formulas, plain)
RANGE = Kind("a low and a high end", _read_range, _write_range)
PERIODS = _repeated(
    "pairs of times", _read_periods, lambda periods: ["..".join(each) for each in periods]
)
SAMPLES = _repeated("a time or a list of them", _read_samples, _write_samples)
LAGS = Kind("a list of lags, or of pairs to average between", _read_lags, _write_lags)
LIMITS = _repeated(RANGE.expected, _read_limits, _tag_texts(RANGE.write))
DISTANCES = _repeated("a number, or one for each target", _read_distances, _tag_texts(plain))
SIGNS = _repeated(
    "+ or - for each tag", _read_signs, _tag_texts(lambda sign: "+" if sign > 0 else "-")
)
DEAD_TIMES = _repeated(
    "a number of rows or a duration for each tag",
    _read_dead_times,
    lambda dead_times: _tag_texts(plain)(dead_times) or "none",
)
RULES = whole(1, 50)._replace(expected="a whole number, or a list of regions", read=_read_rules)
