"""What the two River regressors share."""

import copy
import os
import threading
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, Literal

import numpy as np
from river import base

from frscn_stream.arrays import Matrix
from frscn_stream.errors import InputError
from frscn_stream.estimators.debugging import split_by_tag
from frscn_stream.estimators.files import stored_network, stored_state
from frscn_stream.estimators.misuse import Features
from frscn_stream.estimators.name_columns import with_codes
from frscn_stream.estimators.quality import Quality, quality_of
from frscn_stream.estimators.state import RegressorState
from frscn_stream.estimators.warm_up import WarmUp
from frscn_stream.files import write_bytes
from frscn_stream.historian.rows.plan import Plan
from frscn_stream.learning.prediction import VALUE, Prediction
from frscn_stream.learning.row_buffer import RowBuffer
from frscn_stream.model.model import Model
from frscn_stream.model.quality import WARMING_UP
from frscn_stream.model.regressor_arguments import UpdateArguments, checked_delay
from frscn_stream.model.tuned_model import TunedModel
from frscn_stream.network.frscn import FRSCN, MIN_LABELS
from frscn_stream.network.tables import as_columns, as_dicts, like, time_order
from frscn_stream.storage import schema
from frscn_stream.storage.envelope import seal
from frscn_stream.storage.records import convert

_LABELS_TO_TUNE, _LABELS_TO_CONFIGURE = 30, 150


class RegressorBase(base.Estimator):
    def __init__(
        self,
        network: FRSCN | TunedModel | None = None,
        *,
        update: Literal["projection", "rls"] | None = None,
        gain: float | None = None,
        memory: float = 0.0,
        forgetting: float | None = None,
        warmup: int | None = None,
        horizon: int = 10_000,
        time_feature: Hashable | None = None,
        coverage: float = 0.9,
        regrow: bool | None = None,
        seed: int = 0,
    ) -> None:
        self.network = network
        self.update = update
        self.gain = gain
        self.memory = memory
        self.forgetting = forgetting
        self.warmup = warmup
        self.horizon = horizon
        self.time_feature = time_feature
        self.coverage = coverage
        self.regrow = regrow
        self.seed = seed

        if not (network is None or isinstance(network, FRSCN | TunedModel)):
            raise InputError(f"network must be an FRSCN or the result of tune(), not {network!r}")
        if (warmup is not None and warmup < 2 * MIN_LABELS) or horizon < 1:
            raise InputError(f"warmup must be at least {2 * MIN_LABELS}, and horizon at least 1")
        arguments = UpdateArguments(update, gain, memory, forgetting)
        arguments.check(network, coverage)
        self._update = arguments.for_network()
        self._choices = arguments.for_tuning(network is not None, seed, coverage)
        self._regrows = network is None if regrow is None else regrow
        self._warm_up_labels = warmup or (_LABELS_TO_CONFIGURE if network else _LABELS_TO_TUNE)
        self._state = RegressorState(horizon, time_feature, network is None and self._regrows)
        self._state.warm_up_rows = max(horizon, self._warm_up_labels)
        self._lock = threading.RLock()
        if isinstance(network, TunedModel):
            self._choices, model = network.choices, copy.deepcopy(network.model)
            model.learner.remember(horizon)
            self._state.name_inputs = [model.inputs[k] for k in self._choices.name_inputs]
            self._state.model, self._state.waiting = self._adopted(model), sorted(network.waiting)
            if network.sensor is not None:
                self._state.calculations = convert(network.sensor.plan, Plan).calculations
        elif network is not None and network._fitted is not None:
            model = Model.around(network._fitted, self._update, coverage)
            if regrow:
                model.learner.remember(horizon)
            self._state.model = self._adopted(model)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"warmup": 170}
        yield {"network": FRSCN(n_rules=2, max_nodes=5), "warmup": 10}
        yield {"network": FRSCN(n_rules=2, max_nodes=5), "warmup": 10, "forgetting": 0.99}

    def quality_one(self, x: Features, t: Hashable | None = None) -> Quality:
        """The quality of `predict_one` ("good", "uncertain" or "bad"), and the reasons for it."""
        with self._lock:
            sample = self._sample(x, t)
            if sample is None:
                return Quality("uncertain", [WARMING_UP])
            model, row = self._model(), self._state.keys.rows.get(self._key(x, t))
            return quality_of(model, sample, model.learner.faults_at(row))

    def answers_one(self, x: Features, t: Hashable | None = None) -> dict[Any, dict[str, float]]:
        """By target, what the model was asked for beside its predictions: `off_spec`, `ahead` and
        the `from_...` parts, as in a backtest's columns. `t` must be new, or the newest.
        """
        with self._lock:
            model, state, key = self._model(), self._state, self._key(x, t)
            if key is None:  # a copy advances, so that nothing changes
                state.learn_what_is_due(model)
                block = state.look_ahead(model, np.array([state.inputs(model, x)]))
                return dict(zip(model.outputs, block.answers[0] if block.answers else ()))
            if state.row_of(x, key, None) != model.rows - 1:
                raise InputError(f"t={key!r} is not the newest sample; ask when it is predicted")
            return dict(zip(model.outputs, model.outlook.answers if model.outlook else ()))

    def reset(self) -> None:
        """Start a new run or batch: forget the recent samples, and keep what was learned."""
        with self._lock:
            self._state.reset()

    def freeze(self, frozen: bool = True) -> None:
        """Ignore labels from now on, or with False learn again. What was learned is kept."""
        with self._lock:
            self._model().frozen = frozen

    def learn_many(self, X: Any, y: Any) -> None:
        """`learn_one` for each row of a data frame in turn."""
        samples, labels = self._samples(X), as_columns(y, "y")
        if len(samples) != len(labels.values):
            raise InputError(f"X has {len(samples)} rows and y has {len(labels.values)}")
        multi_target = isinstance(self, base.MultiTargetRegressor)
        for x, row in [*zip(samples, labels.values.tolist())][time_order(X, y)]:
            self.learn_one(x, dict(zip(labels.names, row)) if multi_target else row[0])  # type: ignore[attr-defined]

    def predict_many(self, X: Any) -> Any:
        """Predictions for the rows of a data frame, as the next samples in turn.

        It changes nothing, so `learn_many` can follow for the same rows.
        """
        with self._lock:
            state, samples, outputs = self._state, self._samples(X), self._outputs()
            if (model := state.model) is None:
                values = [each.value for each in state.warm_up.predictions(self.coverage).values()]
                table = np.tile(values, (len(samples), 1))
            else:
                inputs = np.array([state.inputs(model, x) for x in samples])
                state.misuse.check_table(model, inputs := inputs.reshape(-1, len(model.inputs)))
                order = time_order(X)
                table = state.look_ahead(model, inputs[order]).predictions[order, :, VALUE].copy()
        if isinstance(self, base.MultiTargetRegressor):
            return like(X, table, outputs)
        return like(X, table[:, 0] if outputs else np.zeros(len(table)), outputs or ["y"])

    def replay(self, U: Any, T: Any, label_delay: int | None = None) -> Matrix:
        """Predict each row in turn, and learn its label `label_delay` rows later.

        That is by default the delay that the network was tuned for, or else 1. The result is that
        of single calls, only faster. Labels that are not due by the end wait for later samples.
        """
        model = self._model()
        usual = self.network.label_delay if isinstance(self.network, TunedModel) else 1
        delay = checked_delay(usual if label_delay is None else label_delay)
        inputs = as_columns(with_codes(U, self._state.name_inputs), "U", model.inputs).values
        labels = as_columns(T, "T", model.outputs)
        if len(inputs) != len(labels.values):
            raise InputError(f"U has {len(inputs)} rows and T has {len(labels.values)}")
        if delay > self.horizon:
            raise InputError(f"labels are {delay} rows late; raise horizon above {self.horizon}")
        with self._lock:
            self._state.misuse.check_table(model, inputs)
            order = time_order(U, T)
            block = self._state.replay(model, inputs[order], labels.values[order], delay)
        predictions = block.predictions[order, :, VALUE].copy()
        return predictions[:, 0] if labels.flat else predictions

    def debug_one(self, x: Features, decimals: int = 5) -> str:
        """A table of what each tag adds to the prediction for `x`. Changes nothing."""
        with self._lock:
            if (model := self._state.model) is None:
                return "Warming up: the prediction comes from the labels so far."
            published = self._state.as_published(model, self._state.look(model, x), None)
            return split_by_tag(model, published, decimals)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a model file, from which `load` continues bit for bit."""
        arguments = {name: value for name, value in self._get_params().items() if name != "network"}
        multi_target, network = isinstance(self, base.MultiTargetRegressor), self.network
        with self._lock:
            file = schema.ModelFile(
                convert(network, schema.TunedModel) if isinstance(network, TunedModel) else None,
                stored_network(network) if isinstance(network, FRSCN) else None,
                stored_state(self._state, multi_target, arguments),
            )
            data = seal(file, schema.MODEL_FILE)
        write_bytes(path, data)

    def _sample(self, x: Features, t: Hashable | None) -> RowBuffer | None:
        """The row as it is predicted, or None during the warm-up. The lock must be held."""
        state, row = self._state, None
        if t is None and self.time_feature is None:
            state.misuse.looked(x)
        else:
            row = state.row_of(x, self._key(x, t), None)
        if (model := state.model) is None:
            return None
        return state.look(model, x) if row is None else model.learner.published(row)

    def _predictions(self, x: Features, t: Hashable | None) -> list[Prediction]:
        """One for each of `_outputs()`."""
        with self._lock:
            if (sample := self._sample(x, t)) is None:
                return list(self._state.warm_up.predictions(self.coverage).values())
            return self._state.as_published(self._model(), sample, self._key(x, t))

    def _samples(self, X: Any) -> list[dict[Any, Any]]:
        """An array's columns are the model's inputs in order."""
        return as_dicts(X, self._state.model.inputs if self._state.model else None)

    def _model(self) -> Model:
        if self._state.model is None:
            raise InputError("the regressor is still warming up; give it a fitted network")
        return self._state.model

    def _outputs(self) -> list[Any]:
        model = self._state.model
        return model.outputs if model else list(self._state.warm_up.predictions(self.coverage))

    def _learn(self, x: Features, t: Hashable | None, labels: Mapping[Any, Any]) -> None:
        with self._lock:
            state, key = self._state, self._key(x, t)
            state.misuse.learned(x, key is not None)
            row = state.advance(x) if key is None else state.row_of(x, key, labels)
            if row is not None:
                state.learn(row, labels)
            if state.model is None:
                state.finish_warm_up(self._warm_up_labels, self._first_model)

    def _key(self, x: Features, t: Hashable | None) -> Any:
        if t is not None or self.time_feature is None:
            return t
        if self.time_feature not in x:
            raise InputError(f"x has no time feature {self.time_feature!r}; add it, or pass t")
        return x[self.time_feature]

    def _first_model(self, warm_up: WarmUp) -> Model | None:
        if isinstance(self.network, FRSCN):
            horizon = self.horizon if self.regrow or self._state.keys.rows else None
            model = warm_up.configured(self.network, self._update, self.coverage, horizon)
        else:
            model = warm_up.tuned(self._choices, self.horizon)
        return model and self._adopted(model)

    def _adopted(self, model: Model) -> Model:
        if len(model.outputs) > 1 and not isinstance(self, base.MultiTargetRegressor):
            raise InputError("the network has several outputs; use FRSCNMultiTargetRegressor")
        model.retune_with(self._choices if self._regrows else None)
        return model
