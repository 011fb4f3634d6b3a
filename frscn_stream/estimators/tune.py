"""Self-tuning from Python."""

import math
from dataclasses import fields
from datetime import timedelta
from typing import Any

import numpy as np

from frscn_stream.errors import InputError
from frscn_stream.estimators.name_columns import with_codes
from frscn_stream.historian.times import MICROSECOND, in_rows
from frscn_stream.learning.examples import Examples
from frscn_stream.model.tuned_model import TunedModel
from frscn_stream.network.tables import paired, run_starts, time_order
from frscn_stream.settings.arguments import naming_arguments
from frscn_stream.settings.description import Settings, setting_name
from frscn_stream.settings.model_options import tuning_options
from frscn_stream.settings.sensor import ModelSettings

_SETTINGS = {each.name for each in fields(ModelSettings)} | {"period", "window", "grade", "batch"}


def tune(U: Any, T: Any, *, label_delay: Any = 1, runs: Any = None, **fixed: Any) -> TunedModel:
    """Find the inputs that matter and how quickly they act, and train a sensor's model on them.

    The model feeds past labels back by itself, so `U` should not hold them. It continues from the
    last row.

    Parameters
    ----------
    U, T
        Consecutive rows of inputs and targets, as arrays or data frames. NaN in `T` is no label.
    label_delay
        The label of row n may first help to predict row n + `label_delay`.
    runs
        For several separate runs or batches, the name of each row's.
    fixed
        The settings of `fit` that are about the model: `rules` (a number, or regions as for
        `FRSCN`), `nodes`, `ridge`, `shrinkage` and `seed`; `update`, `gain`, `forgetting` and
        `coverage` as for `FRSCNRegressor`; `lags` (rows, or pairs to average between); `dead_time`
        (`{input: rows}`, or "none"); `label_lags`; `cycle`; `lab_checks`; `select=False` to keep
        every input. `n_rules`, `max_nodes`, `dead_times` and `signs` are other names for four.
        What you know of the plant: `transform="log"`; `limits` (low and high, either may be None)
        and `max_adaptation`, for every target or as `{target: ...}`; `sign` (`{input: "+"}`);
        `window` (a label is the mean over so many rows, up to its own); `learn=False`;
        `grade`, `batch` and `flow` (each a column of `U`); `instrument_checks=False`.
        For `answers_one`: `spec`, `ahead` and `contributions`. For a controller: `ramp`.
        A duration will do for a number of rows, if `U` has times in its index or `period` gives
        the time between rows.

    Examples
    --------
    >>> import numpy as np
    >>> U = np.random.default_rng(0).normal(size=(400, 2))
    >>> tuned = tune(U, np.roll(U[:, 1], 25), nodes=0)
    >>> print(str(tuned).splitlines()[1])
    Dead times in rows: 1 25
    """
    inputs, targets = paired(with_codes(U, (fixed.get("grade"), fixed.get("batch"))), T)
    for key in fixed:
        if setting_name(key) == "regrow":
            raise InputError("tune does not take regrow; pass it to the regressor")
        if setting_name(key) not in _SETTINGS:
            raise InputError(f"tune takes rows as they are, so {key} does not apply; see fit")
    with naming_arguments():
        settings = Settings.of(fixed | {"label_delay": label_delay}, capped=False)
        step = settings.period or _step(U)
        window = max(in_rows(settings.window or 1, step, "--window"), 1)
        grades = inputs.values[:, [str(name) == settings.grade for name in inputs.names]].ravel()
        choices = tuning_options(settings, inputs.names, targets.names, step, window, grades)
        delay = in_rows(settings.label_delay, step, "--label-delay", math.ceil)
    order = time_order(U, T)
    breaks = run_starts(runs, len(inputs.values), order)
    rows, labels = (np.ascontiguousarray(each.values[order]) for each in (inputs, targets))
    examples = Examples.delayed(rows, labels, delay, breaks)
    return TunedModel.of(inputs.names, targets.names, examples, choices, delay)


def _step(U: Any) -> int | None:
    """The usual time between rows, if they are those of a pandas frame with times in its index."""
    if not (hasattr(U, "iloc") and U.index.dtype.kind in "mM" and len(U) > 1):
        return None
    step = U.index.to_series().diff().abs().median()
    return step // MICROSECOND if isinstance(step, timedelta) and step > timedelta() else None
