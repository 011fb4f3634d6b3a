"""The two checks that `shapes` and its neighbours are made of."""

from collections.abc import Sized
from typing import Any

import numpy as np

ROWS = 2**52  # row numbers are kept in floats too
MOST_VALUES = 50_000_000  # in an array that is made from a stored number


def require_shapes(record: Any, **wanted: int | tuple[int | None, ...]) -> None:
    """For each field, its length or its shape. None stands for any length."""
    for name, shape in wanted.items():
        value: Sized = getattr(record, name)
        found = value.shape if isinstance(value, np.ndarray) else (len(value),)
        shape = shape if isinstance(shape, tuple) else (shape,)
        if found == shape:
            continue
        if len(found) != len(shape) or any(b not in (a, None) for a, b in zip(found, shape)):
            raise ValueError(f"{type(record).__name__}.{name} has the shape {found}, not {shape}")


def require_within(name: str, values: Any, low: float, stop: float) -> None:
    """`values` is a number, a list or an array. `stop` is just too high."""
    if isinstance(values, int):
        fits = low <= values < stop
    else:
        values = np.asarray(values)
        fits = not values.size or (low <= values.min() and values.max() < stop)
    if not fits:
        raise ValueError(f"{name} must be at least {low} and below {stop}")
