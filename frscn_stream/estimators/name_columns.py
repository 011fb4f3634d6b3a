"""A data frame's columns of grades or batches, as codes."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from frscn_stream.historian.names import name_code


def with_codes(table: Any, columns: Iterable[Hashable]) -> Any:
    """A copy of a pandas or polars frame. An array has numbers already."""
    for name in (name for name in columns if name in getattr(table, "columns", ())):
        if hasattr(table, "iloc"):
            names = table[name].astype(object).where(table[name].notna(), None)
            table = table.copy()
            table[name] = np.array([*map(name_code, names)], float)
        else:
            codes = np.array([*map(name_code, table[name])], float)
            table = table.with_columns(**{str(name): codes})
    return table
