"""What a regressor's arguments mean for the network that it was given."""

import warnings
from typing import Any, Literal, NamedTuple

import numpy as np

from frscn_stream.errors import InputError
from frscn_stream.learning.updates import Update
from frscn_stream.model.tuned_model import TunedModel
from frscn_stream.tuning.options import TuningOptions


class UpdateArguments(NamedTuple):
    """None is what was not given."""

    update: Literal["projection", "rls"] | None
    gain: float | None
    memory: float
    forgetting: float | None

    def for_network(self) -> Update:
        """`forgetting` alone asks for rls."""
        rule = self.update or ("rls" if self.forgetting and self.gain is None else "projection")
        return Update(
            rule,
            0.5 if self.gain is None else self.gain,
            self.memory,
            1.0 if self.forgetting is None else self.forgetting,
        )

    def for_tuning(self, has_network: bool, seed: int, coverage: float) -> TuningOptions:
        """A regressor that was given an `FRSCN` feeds no labels back, and nor do its successors."""
        if has_network:
            return TuningOptions(label_lags=0, seed=seed, coverage=coverage, lab_checks=False)
        projection = self.for_network().rule == "projection"
        return TuningOptions(
            update=self.update,
            gain=self.gain if projection else None,
            forgetting=None if projection else self.forgetting,
            seed=seed,
            coverage=coverage,
            lab_checks=False,
        )

    def check(self, network: object, coverage: float) -> None:
        """Warn of each argument that can have no effect."""
        update, given = self.for_network(), self._asdict() | {"memory": self.memory or None}
        if isinstance(network, TunedModel):
            if update != Update("projection") or coverage != 0.9:
                raise InputError(
                    "a tuned network has its own update and coverage; pass them to tune()"
                )
            unused, remedy = list(given), "with a tuned network; pass it to tune()"
        elif update.rule == "rls":
            unused, remedy = ["gain", "memory"], 'with rls; pass update="projection"'
        else:
            unused, remedy = ["forgetting"], 'with the projection update; pass update="rls"'
            if network is None and self.memory:
                unused, remedy = ["memory"], "without a network; pass an FRSCN"
        for name in unused:
            if given[name] is not None:
                warnings.warn(f"{name} has no effect {remedy}, or leave it out", stacklevel=3)


def checked_delay(label_delay: Any) -> int:
    if not (isinstance(label_delay, int | np.integer) and label_delay >= 1):
        raise InputError(f"label_delay must be a whole number, 1 or more, not {label_delay!r}")
    return int(label_delay)
