"""Arrays, lists and data frames (pandas or polars), as named columns of floats."""

import sys
import warnings
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from frscn_stream.arrays import Indices, Matrix
from frscn_stream.errors import InputError, callers_level, suggest


class Columns(NamedTuple):
    """`values` is (rows, columns), with NaN for what is missing."""

    names: list[Any]
    values: Matrix
    flat: bool  # whether it came as one column with no second axis


def as_columns(data: Any, what: str, wanted: Sequence[Hashable] | None = None) -> Columns:
    """Read `data`. With `wanted`, take a frame's columns by name and an array's by position."""
    if hasattr(data, "columns"):
        names = list(data.columns if wanted is None else wanted)
        if len(set(data.columns)) < len(data.columns):
            raise InputError(f"{what} has two columns of the same name; rename one")
        if absent := [name for name in names if name not in list(data.columns)]:
            if names != list(range(len(data.columns))):
                hint = suggest(str(absent[0]), map(str, data.columns))
                raise InputError(f'{what} has no column "{absent[0]}"; {hint}')
            return as_columns(data.to_numpy(), what, wanted)
        columns = [_floats(data[name], f'column "{name}" of {what}') for name in names]
        return Columns(names, np.column_stack(columns or [np.empty((len(data), 0))]), flat=False)

    values = _floats(data, what)
    if values.ndim not in (1, 2):
        raise InputError(f"{what} must be (rows,) or (rows, columns), not {values.shape}")
    flat = values.ndim == 1
    values = values[:, None] if flat else values
    if wanted is not None and len(wanted) != values.shape[1]:
        raise InputError(f"{what} has {values.shape[1]} columns, but the model has {len(wanted)}")
    name = getattr(data, "name", None)
    names = [name] if flat and name not in (None, "") else list(range(values.shape[1]))
    return Columns(names if wanted is None else list(wanted), values, flat)


def _floats(data: Any, what: str) -> Matrix:
    try:
        if np.asarray(data).dtype.kind in "mM":
            raise TypeError("it holds times")
        if hasattr(data, "isna"):  # pandas: its NA does not convert by itself
            data = data.to_numpy(dtype=np.float64, na_value=np.nan)
        return np.asarray(data, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} is not numeric ({error}); convert it or leave it out") from None


def run_starts(runs: Any, n_rows: int, order: slice = slice(None)) -> Indices:
    """The rows in that `order`, other than the first, at which the name of the run changes.

    >>> run_starts(["a", "a", "b", "c", "c"], 5).tolist()
    [2, 3]
    """
    names = np.zeros(n_rows) if runs is None else np.asarray(runs)
    if names.shape != (n_rows,):
        raise InputError(f"runs must name the run of each of the {n_rows} rows, not {names.shape}")
    if (names != names).any():
        raise InputError("runs has missing values; give every row the name of its run")
    names = names[order]
    return np.flatnonzero(names[1:] != names[:-1]) + 1


def time_order(*tables: Any) -> slice:
    """Takes the rows oldest first, going by the first pandas index of times among `tables`."""
    for index in (each.index for each in tables if hasattr(each, "iloc")):
        if index.inferred_type.startswith(("date", "timedelta", "period")):
            times = index.dropna()
            back, on = (times[1:] < times[:-1]).sum(), (times[1:] > times[:-1]).sum()
            if back > 9 * on:
                message = "the rows are newest first, so they are taken from the last to the first"
                warnings.warn(f"{message}; call sort_index() first", stacklevel=callers_level())
                return slice(None, None, -1)
            if 2 * back > on:
                message = "the rows are not in time order, and a recurrent model needs them so"
                warnings.warn(f"{message}; call sort_index() first", stacklevel=callers_level())
            break
    return slice(None)


def paired(U: Any, T: Any) -> tuple[Columns, Columns]:
    """Inputs and targets to train on."""
    inputs, targets = as_columns(U, "U"), as_columns(T, "T")
    if len(inputs.values) != len(targets.values):
        raise InputError(f"U has {len(inputs.values)} rows and T has {len(targets.values)}")
    usable = map(np.any, np.isfinite(inputs.values).T)
    if empty := [name for name, each in zip(inputs.names, usable) if not each]:
        warnings.warn(f"U has no usable value for {empty}, so they will be ignored", stacklevel=3)
    return inputs, targets


def as_dicts(data: Any, names: Sequence[Hashable] | None) -> list[dict[Any, Any]]:
    """Each row by its columns' names, or an array's by `names`."""
    if hasattr(data, "iter_rows"):
        return list(data.iter_rows(named=True))
    if hasattr(data, "columns"):
        return list(data.to_dict("records"))
    columns = as_columns(data, "X", names)
    return [dict(zip(columns.names, row)) for row in columns.values.tolist()]


def like(frame: Any, values: Matrix, names: list[Any]) -> Any:
    """A series or a frame of the same library as `frame`, with its index; or else the array."""
    library = sys.modules[type(frame).__module__.partition(".")[0]]
    if library.__name__ == "pandas":
        if values.ndim == 1:
            return library.Series(values, frame.index, name=names[0])
        return library.DataFrame(values, frame.index, names)
    if library.__name__ == "polars":
        if values.ndim == 1:
            return library.Series(str(names[0]), values)
        return library.DataFrame(values, [*map(str, names)], orient="row")
    return values
