"""Readings of one tag that are said to be in different units. Since a unit has many spellings,
they count as different only if the values are of different sizes too."""

import re

import numpy as np
import polars as pl

from frscn_stream.arrays import Indices, Mask, Vector
from frscn_stream.historian.readings import fold


def are_spelled_alike(one: str, other: str) -> bool:
    """
    >>> [are_spelled_alike("deg C", unit) for unit in ("°C", "[degc]", "°F")]
    [True, True, False]
    """
    one, other = (re.sub(r"deg|[^\w%/]", "", fold(each)) for each in (one, other))
    return one == other


def are_of_another_size(values: Vector, usual: Vector) -> bool:
    values, usual = values[~np.isnan(values)], usual[~np.isnan(usual)]
    if not (len(values) and len(usual)):
        return False
    middle, margin = np.median(values), 0.1 * abs(np.median(usual))
    return not usual.min() - margin <= middle <= usual.max() + margin


def in_other_units(values: Vector, units: pl.Series, series: Indices) -> Mask:
    """The lines with another unit than most of their series, which `series` numbers."""
    lines = pl.DataFrame({"series": series, "unit": units.str.strip_chars()}).with_row_index()
    lines = lines.filter(~np.isnan(values)).filter(pl.col("unit") != "")
    found = np.zeros(len(values), dtype=bool)
    for _, own in lines.filter(pl.col("unit").n_unique().over("series") > 1).group_by("series"):
        at = {unit: part["index"].to_numpy() for (unit,), part in own.group_by("unit")}
        usual = min(at, key=lambda unit: (-len(at[unit]), unit))
        for unit in (unit for unit in at if not are_spelled_alike(unit, usual)):
            found[at[unit]] = are_of_another_size(values[at[unit]], values[at[usual]])
    return found
