"""Self-tuning from Python."""

from typing import Any

from frscn_stream.learning.examples import Examples
from frscn_stream.model.regressor_arguments import checked_delay
from frscn_stream.model.tuned_model import TunedModel
from frscn_stream.network.tables import paired, run_starts
from frscn_stream.tuning.options import tuning_options


def tune(U: Any, T: Any, *, label_delay: int = 1, runs: Any = None, **fixed: Any) -> TunedModel:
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
        Choices to make by hand: `n_rules`, `max_nodes`, `rules`, `ridge`, `shrinkage` and `seed`
        as for `FRSCN`; `update`, `gain`, `forgetting` and `coverage` as for `FRSCNRegressor`;
        `lags` (whole numbers, or pairs to average between); `dead_times` (`{input: rows}`);
        `label_lags`; `cycle` (in rows); `lab_checks`; `select=False` to keep every input.
        What you know of the plant: `transform="log"`; `limits` (low and high, either may be None)
        and `max_adaptation`, for every target or as `{target: ...}`; `signs` (`{input: "+"}`);
        `window` (a label is the mean over so many rows, up to its own); `learn=False`.

    Examples
    --------
    >>> import numpy as np
    >>> U = np.random.default_rng(0).normal(size=(400, 2))
    >>> tuned = tune(U, np.roll(U[:, 1], 25), max_nodes=0)
    >>> print(str(tuned).splitlines()[1])
    Dead times in rows: 1 25
    """
    (inputs, targets), label_delay = paired(U, T), checked_delay(label_delay)
    choices = tuning_options(inputs.names, targets.names, **fixed)
    breaks = run_starts(runs, len(inputs.values))
    examples = Examples.delayed(inputs.values, targets.values, label_delay, breaks)
    return TunedModel.of(inputs.names, targets.names, examples, choices, label_delay)
