"""The River regressors."""

import math
import os
from collections.abc import Hashable, Mapping
from typing import Any

from river import base

from frscn_stream.estimators.files import restore_state, restored_network
from frscn_stream.estimators.misuse import Features
from frscn_stream.estimators.regressor_base import RegressorBase
from frscn_stream.files import read_bytes
from frscn_stream.model.tuned_model import TunedModel
from frscn_stream.storage import schema
from frscn_stream.storage.envelope import restoring, unseal
from frscn_stream.storage.records import convert


class FRSCNRegressor(RegressorBase, base.Regressor):
    """An F-RSCN whose readout is updated by each label.

    A recurrent model must advance exactly once per sample. Without `t`, `predict_one` looks ahead
    and changes nothing, and `learn_one` advances and learns. With `t`, the first call with a new
    key advances, and a label for that key can follow at any time and in any order.

    An input that is missing, None, NaN, infinite or a spike keeps its last value. A label of that
    kind is not learned. With a `network`, extra features are ignored.

    Parameters
    ----------
    network
        A fitted `FRSCN`, or the result of `tune`. An unfitted `FRSCN` is fitted after the warm-up.
        With None, the regressor tunes itself then, and again as labels accumulate.
    update
        `"projection"`, or `"rls"` for the matrix form, which costs O(features²) per label. By
        default it is the projection for an `FRSCN`, and rls when the regressor tunes itself.
    gain
        The projection's step, from 0 (frozen) to 1 (the last label is then fitted exactly). For
        an `FRSCN` it is 0.5 by default.
    memory
        How much of the past stays in the projection's denominator. At 1, the sum as the paper
        prints it, adaptation dies away.
    forgetting
        The weight that rls gives a label relative to the next one. It implies `update="rls"`.
    warmup
        With no fitted network, how many labels to collect first: by default 30, or 150 for an
        unfitted `FRSCN`.
    horizon
        How many samples late a label may be.
    time_feature
        A feature of `x` to use as `t` instead of as an input.
    coverage
        The share of labels that `predict_interval_one` should cover.
    regrow
        Whether to tune again as labels accumulate and when the error stays high. By default, only
        without a `network`.
    seed
        For the networks that the regressor configures by itself.

    Examples
    --------
    >>> import math
    >>> from river import evaluate, metrics
    >>> rows = [({"u": math.sin(n / 5)}, math.sin(n / 5 - 1) ** 2, {"t": n}) for n in range(600)]
    >>> model = FRSCNRegressor()
    >>> evaluate.progressive_val_score(rows, model, metrics.MAE(), delay=10).get() < 0.05
    True
    """

    def learn_one(self, x: Features, y: Any, t: Hashable | None = None) -> None:
        model = self._state.model
        self._learn(x, t, {"y" if model is None else model.outputs[0]: y})

    def predict_one(self, x: Features, t: Hashable | None = None) -> float:
        predictions = self._predictions(x, t)
        return predictions[0].value if predictions else 0.0

    def predict_interval_one(self, x: Features, t: Hashable | None = None) -> tuple[float, float]:
        """The lower and upper bound around `predict_one`."""
        predictions = self._predictions(x, t)
        return predictions[0].interval if predictions else (-math.inf, math.inf)


class FRSCNMultiTargetRegressor(RegressorBase, base.MultiTargetRegressor):
    """`FRSCNRegressor` for several targets, with the same parameters.

    The targets share one network. A label may hold any of them.

    Examples
    --------
    >>> model = FRSCNMultiTargetRegressor()
    >>> model.learn_one({"flow": 1.0}, {"h2s": 0.2, "so2": 0.4})
    >>> model.predict_one({"flow": 1.0})
    {'h2s': 0.2, 'so2': 0.4}
    """

    def learn_one(  # type: ignore[override]
        self, x: Features, y: Mapping[Any, Any] | None, t: Hashable | None = None
    ) -> None:
        self._learn(x, t, y or {})

    def predict_one(self, x: Features, t: Hashable | None = None) -> dict[Any, Any]:
        predictions = self._predictions(x, t)
        return {name: each.value for name, each in zip(self._outputs(), predictions)}

    def predict_interval_one(
        self, x: Features, t: Hashable | None = None
    ) -> dict[Any, tuple[float, float]]:
        """The lower and upper bound around `predict_one`, for each target."""
        predictions = self._predictions(x, t)
        return {name: each.interval for name, each in zip(self._outputs(), predictions)}


def load(path: str | os.PathLike[str]) -> FRSCNRegressor | FRSCNMultiTargetRegressor:
    """Open a file from a regressor's `save`, from `frscn fit` or from `frscn export`."""
    file: schema.ModelFile = unseal(read_bytes(path), schema.MODEL_FILE, str(path))
    with restoring(str(path)):
        return _restored(file)


def _restored(file: schema.ModelFile) -> FRSCNRegressor | FRSCNMultiTargetRegressor:
    tuned = None if file.tuned is None else convert(file.tuned, TunedModel)
    network = tuned if file.network is None else restored_network(file.network)
    stored = file.regressor
    if stored is None:
        several = tuned is not None and len(tuned.model.outputs) > 1
        return (FRSCNMultiTargetRegressor if several else FRSCNRegressor)(network)
    kind = FRSCNMultiTargetRegressor if stored.multi_target else FRSCNRegressor
    regressor = kind(network, **stored.arguments)
    restore_state(regressor._state, stored)
    return regressor
