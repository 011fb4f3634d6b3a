"""Self-tuning from Python."""

from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
import numpy as np

from frscn_stream.errors import InputError, suggest
from frscn_stream.network.rules import Modes, prior_rules
from frscn_stream.network.tables import as_columns
from frscn_stream.online.choices import Choices
from frscn_stream.online.history import Examples
from frscn_stream.online.model import Model
from frscn_stream.online.training import train


class Tuned(msgspec.Struct):
    """A network with tuned readouts, to give to a regressor. Print it to see what was chosen."""

    model: Model
    choices: Choices
    sensor: bytes | None = None  # how readings become rows, if it was fitted from a file

    def __repr__(self) -> str:
        return f"Tuned(inputs={self.model.inputs}, outputs={self.model.outputs})"

    def __str__(self) -> str:
        chosen = self.model.chosen
        if chosen is None:
            return repr(self)
        return "\n".join(chosen.describe(self.model.inputs, self.model.outputs))


def tune(U: Any, T: Any, *, label_delay: int = 1, **fixed: Any) -> Tuned:
    """Choose and train a sensor's model by time-ordered validation inside these rows.

    The model feeds past labels back by itself, so `U` should not hold them. It continues from the
    last row.

    Parameters
    ----------
    U, T
        Consecutive rows of inputs and targets, as arrays or data frames. NaN in `T` is no label.
    label_delay
        The label of row n may first help to predict row n + `label_delay`.
    fixed
        Choices to make by hand: `n_rules`, `max_nodes`, `rules`, `ridge`, `shrinkage` and `seed`
        as for `FRSCN`; `update`, `gain`, `forgetting` and `coverage` as for `FRSCNRegressor`;
        `lags` (whole numbers, or pairs to average between); `dead_times` (`{input: rows}`);
        `label_lags`; `cycle` (in rows); `lab_checks`.

    Examples
    --------
    >>> import numpy as np
    >>> U = np.random.default_rng(0).normal(size=(400, 2))
    >>> tuned = tune(U, np.roll(U[:, 1], 25), max_nodes=0)
    >>> print(str(tuned).splitlines()[1])
    Dead times in rows: 1 25
    """
    inputs, targets = as_columns(U, "U"), as_columns(T, "T")
    if len(inputs.values) != len(targets.values):
        raise InputError(f"U has {len(inputs.values)} rows and T has {len(targets.values)}")
    if not (isinstance(label_delay, int | np.integer) and label_delay >= 1):
        raise InputError(f"label_delay must be a whole number, 1 or more, not {label_delay!r}")
    choices = choices_for(inputs.names, **fixed)
    examples = Examples.delayed(inputs.values, targets.values, label_delay)
    learner, chosen = train(examples, choices, horizon=1)
    return Tuned(Model(inputs.names, targets.names, learner, chosen=chosen), choices)


def choices_for(
    inputs: list[Any],
    *,
    lags: Sequence[int | tuple[int, int]] | None = None,
    dead_times: Mapping[Any, int] | None = None,
    rules: Modes | None = None,
    **fixed: Any,
) -> Choices:
    """Check the user's choices, and refer to inputs by position instead of by name."""
    known = set(Choices.__struct_fields__) - {"earlier_inputs"}
    for name in set(fixed) - known:
        raise InputError(f'there is no choice "{name}"; {suggest(name, sorted(known))}')
    if lags is not None:
        fixed["lags"] = tuple((lag, lag) if np.isscalar(lag) else lag for lag in lags)
    if dead_times is not None:
        for name in set(dead_times) - set(inputs):
            hint = suggest(str(name), map(str, inputs))
            raise InputError(f'a dead time is given for "{name}", which is not an input; {hint}')
        fixed["dead_times"] = tuple(dead_times.get(name, 0) for name in inputs)
    if rules is not None:
        prior_rules(rules, inputs)
        fixed["rules"] = [
            {inputs.index(name): tuple(mode[name]) for name in mode} for mode in rules
        ]
    return Choices(**fixed)
