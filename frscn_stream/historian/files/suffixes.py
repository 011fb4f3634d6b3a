"""What follows the numbers of one series: a unit, or a multiplier as in 980 and 1.02 K."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from frscn_stream.arrays import Indices, Mask, Vector

MULTIPLIERS = {"": 1.0, "%": 1e-2, "‰": 1e-3, "m": 1e-3, "µ": 1e-6, "μ": 1e-6}
MULTIPLIERS |= dict.fromkeys(("k", "K", "Tsd", "Tsd."), 1e3)
MULTIPLIERS |= dict.fromkeys(("M", "Mil", "Mio", "Mio."), 1e6)
MULTIPLIERS |= dict.fromkeys(("G", "B", "Bil", "Mrd", "Mrd."), 1e9)
MULTIPLIERS |= dict.fromkeys(("T", "Tri"), 1e12)
MULTIPLIERS |= dict.fromkeys("$€£¥₹₩", 1.0)
_NEAR, _APART = 10, 30  # ratios between the sizes of two kinds of cell


class Suffixed(NamedTuple):
    values: Vector  # NaN for a number with another unit than most of its series
    units: dict[int, str]  # by series
    multiplied: int
    strange: int
    doubtful: Mask  # lines whose suffix may or may not change their size


def read_suffixes(
    values: Vector, suffixes: pl.Series, series: Indices, rule: str | None
) -> Suffixed:
    """`series` numbers each line's. `rule` is "multiply", "ignore", or None to go by size."""
    lines = pl.DataFrame({"series": series, "suffix": suffixes, "value": values}).with_row_index()
    values, doubtful = values.copy(), np.zeros(len(values), dtype=bool)
    units, multiplied, strange = {}, 0, 0
    for (number,), own in lines.filter(pl.col("value").is_not_nan()).group_by("series"):
        at = {suffix: part["index"].to_numpy() for (suffix,), part in own.group_by("suffix")}
        usual = min(at, key=lambda suffix: (-len(at[suffix]), suffix))
        sizes = {suffix: np.abs(values[where]) for suffix, where in at.items()}
        sizes = {suffix: each[each > 0] for suffix, each in sizes.items() if each.any()}
        factors = {MULTIPLIERS.get(suffix) for suffix in at}
        could_multiply = None not in factors and len(factors) == len(at) > 1
        if could_multiply and (rule == "multiply" or (rule is None and _are_multipliers(sizes))):
            for suffix in at.keys() - {""}:
                scaled = values[at[suffix]] * MULTIPLIERS[suffix]
                values[at[suffix]] = [float(f"{each:.15g}") for each in scaled.tolist()]
                multiplied += len(scaled)
            continue
        units[number] = usual
        for suffix in at.keys() - {"", usual} - ({"%"} if rule == "ignore" or not usual else set()):
            values[at[suffix]] = np.nan
            strange += len(at[suffix])
        # A bare number is taken to be in the unit of the rest, so it must be of their size.
        if (kept := usual or "%") in sizes and "" in sizes and rule != "ignore":
            doubtful[at[kept]] = _ratio([sizes[""], sizes[kept]]) > _APART
    return Suffixed(values, units, multiplied, strange, doubtful)


def _are_multipliers(sizes: dict[str, Vector]) -> bool:
    """Whether multiplying puts each kind next above another, where they were far apart."""
    if "%" in sizes or len(sizes) < 2:
        return False
    ordered = sorted(sizes, key=MULTIPLIERS.__getitem__)
    return all(
        sizes[small].max() > _APART * sizes[large].min()
        and 1
        <= sizes[large].min() * MULTIPLIERS[large] / MULTIPLIERS[small] / sizes[small].max()
        < _NEAR
        for small, large in pairwise(ordered)
    )


def _ratio(sizes: list[Vector]) -> float:
    low, high = sorted(float(np.median(each)) for each in sizes)
    return high / low
