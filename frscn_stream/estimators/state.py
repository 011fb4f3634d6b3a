"""From dicts and keys to a model's rows, and from a warm-up to a model."""

import copy
import heapq
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from msgspec.structs import replace

from frscn_stream.arrays import Matrix
from frscn_stream.estimators.keys import Keys
from frscn_stream.estimators.misuse import Features, Misuse
from frscn_stream.estimators.warm_up import MOST_INPUTS, WarmUp, number
from frscn_stream.historian.names import name_code
from frscn_stream.historian.rows.calculations import Calculation
from frscn_stream.learning.block import KNOWN_AT, LABEL, OUTPUT, ROW, Block, RowStatus
from frscn_stream.learning.examples import Examples
from frscn_stream.learning.prediction import FLAGS, Flag, Prediction
from frscn_stream.learning.row_buffer import RowBuffer
from frscn_stream.model.model import Model
from frscn_stream.model.tuned_model import WaitingLabel, waiting_labels

_UNUSABLE = Flag.SPIKE | Flag.MISSING_INPUT


class RegressorState:
    """It has a `model`, or else a `warm_up`. A single call is a block of one row or one label."""

    _row: Block | None = None
    _label: Block | None = None
    name_inputs: Sequence[Any] = ()  # whose values are the names of grades or batches

    def __init__(self, horizon: int, time_feature: Hashable, takes_new_inputs: bool) -> None:
        self.horizon, self.time_feature = horizon, time_feature
        self.takes_new_inputs = takes_new_inputs
        self.model: Model | None = None
        self.warm_up, self.warm_up_rows = WarmUp(), horizon
        self.keys, self.misuse = Keys(), Misuse()
        self.waiting: list[WaitingLabel] = []  # a heap
        self.after_reset = False
        self.calculations: list[Calculation] = []

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Learning writes to the arrays, which joblib may have mapped read-only from a file."""
        vars(self).update(copy.deepcopy(state))

    def look(self, model: Model, x: Features) -> RowBuffer:
        if self.waiting:
            self.learn_what_is_due(model)
        if self.misuse.any_unusable and not self.calculations:
            self.misuse.check_names(x, model.used_inputs)
        model.look(self._as_block(model, x))
        return model.learner.sample

    def as_published(self, model: Model, sample: RowBuffer, key: Hashable) -> list[Prediction]:
        """With any ramp, for a row that is looked at or is the latest."""
        if model.outlook is not None and key is None and self._row is not None:
            return [*map(Prediction._make, self._row.predictions[0].tolist())]
        if model.outlook is not None and self.keys.rows.get(key) == model.rows - 1:
            return [*map(Prediction._make, model.outlook.latest)] or sample.predictions()
        return sample.predictions()

    def row_of(self, x: Features, key: Hashable, labels: Mapping[Any, Any] | None) -> int | None:
        """The row that `key` stands for, advancing if it is new. None if there can be none."""
        model, row = self.model, self.keys.rows.get(key)
        if row is None and not self.keys.expired(key):
            if labels and _any_number(labels.values()) and not self._could_be_a_sample(x):
                self.misuse.warn_once(
                    "unknown key",
                    f"the label for t={key!r} is dropped, since no sample has that key; call "
                    "predict_one(x, t) first, or give learn_one the sample's inputs",
                )
                return None
            if model is not None and model.learner.history is None:
                model.learner.remember(self.horizon)
            self.keys.add(key, row := self.advance(x), self.horizon)
            return row
        if row is not None and (model.learner.knows(row) if model else row >= self.warm_up.start):
            # A scaler in front changes `x` before the first label comes.
            if x and (labels is None or self._has_label(row)):
                self._check_reuse(x, key, row)
            return row
        self.misuse.warn_once(
            "expired", f"t={key!r} is too old to learn from; raise horizon above {self.horizon}"
        )
        return None

    def advance(self, x: Features) -> int:
        model = self.model
        if model is None:
            sample = {name: value for name, value in x.items() if name != self.time_feature}
            self.warm_up.advance(sample, self.warm_up_rows)
            return self.warm_up.rows - 1
        if self.takes_new_inputs and (new := x.keys() - model.inputs):
            self._add_inputs(model, x, new)
        if self.waiting:
            self.learn_what_is_due(model)
        model.run(block := self._as_block(model, x))
        self.after_reset = False
        if self.misuse.any_unusable or int(block.predictions.item(FLAGS)) & _UNUSABLE:
            self.misuse.check_inputs(x, _unusable(model, block))
        return model.learner.rows - 1

    def replay(self, model: Model, inputs: Matrix, labels: Matrix, delay: int) -> Block:
        """(rows, inputs) and (rows, outputs), in which NaN is no label."""
        if delay > 1 and model.learner.history is None:
            model.learner.remember(self.horizon)
        new = Examples.delayed(inputs, labels, delay, np.zeros(0, np.int64))
        table = new._replace(first_row=model.rows).label_table()
        if self.waiting:
            earlier = [(row, output, label, due) for due, row, output, label in self.waiting]
            table = np.vstack([earlier, table])
            table = table[np.lexsort(table.T[[LABEL, OUTPUT, ROW, KNOWN_AT]])]
        due = table[:, KNOWN_AT] <= model.rows + len(inputs)
        block = Block.of(inputs, len(model.outputs), labels=table[due])
        self.waiting = waiting_labels(table[~due])
        if self.after_reset and len(inputs):
            block.statuses[0], self.after_reset = RowStatus.NEW_RUN, False
        model.run(block)
        return block

    def look_ahead(self, model: Model, inputs: Matrix) -> Block:
        """The predictions for these rows in turn, if no label came. The model does not change."""
        block = Block.of(inputs, len(model.outputs))
        copy.deepcopy(replace(model.at_rest(), archive=None)).run(block)
        return block

    def learn(self, row: int, labels: Mapping[Any, Any]) -> None:
        model = self.model
        for name, given in labels.items():
            if math.isnan(label := number(given)):
                if given is not None:
                    self.misuse.check_label(given)
                continue
            if model is None:
                self.warm_up.learn(row, name, label)
            elif name in model.outputs:
                self._learn_label(model, row, model.outputs.index(name), label)
            else:
                self.misuse.warn_once("target", f"the model has no target {name!r}; it is ignored")

    def learn_what_is_due(self, model: Model) -> None:
        while self.waiting and self.waiting[0][0] <= model.rows:
            self._learn_label(model, *heapq.heappop(self.waiting)[1:])

    def reset(self) -> None:
        if self.model is None:
            self.warm_up.resets.append(self.warm_up.rows)
        else:
            self.model.reset()
            self.after_reset = True

    def finish_warm_up(self, labels: int, make: Callable[[WarmUp], Model | None]) -> None:
        if self.warm_up.enough(labels, self.warm_up_rows) and (model := make(self.warm_up)):
            self.model, self.warm_up = model, WarmUp()
            self.misuse.any_unusable = False

    def inputs(self, model: Model, x: Features) -> list[float]:
        for each in self.calculations:
            if each.name not in x:
                x = {**x, each.name: each.value(x)}
        if self.name_inputs:
            x = {**x, **{name: name_code(x.get(name)) for name in self.name_inputs}}
        try:
            return [float(x[name]) for name in model.inputs]
        except (KeyError, TypeError, ValueError, OverflowError):
            if x and model.inputs != [None] and not any(name in x for name in model.inputs):
                self.misuse.warn_once(
                    "names", f"x has none of the model's inputs {model.inputs}, only {list(x)}"
                )
            return [number(x.get(name)) for name in model.inputs]

    def _as_block(self, model: Model, x: Features) -> Block:
        inputs, block = self.inputs(model, x), self._row
        if block is None or block.inputs.size != len(inputs):
            self._row = block = Block.of(np.zeros((1, len(inputs))), len(model.outputs))
        block.inputs[0] = inputs
        block.statuses[0] = RowStatus.NEW_RUN.value if self.after_reset else 0
        return block

    def _learn_label(self, model: Model, row: int, output: int, label: float) -> None:
        if self._label is None:
            self._label = Block.of(np.zeros((0, 0)), len(model.outputs), labels=np.zeros((1, 4)))
        self._label.labels[0] = row, output, label, 0
        model.run(self._label)

    def _could_be_a_sample(self, x: Features) -> bool:
        """It has an input, or no sample ever has."""
        if self.model is None:
            samples = self.warm_up.samples
            return bool(x.keys() - {self.time_feature}) or not (samples and samples[-1])
        names = self.model.inputs + [
            tag for each in self.calculations for tag in each.tags.values()
        ]
        return names == [None] or _any_number(map(x.get, names))

    def _has_label(self, row: int) -> bool:
        if (model := self.model) is None:
            return any(row in labels for labels in self.warm_up.labels.values())
        return not math.isnan(model.learner.label_of(row, 0))

    def _check_reuse(self, x: Features, key: Hashable, row: int) -> None:
        if (model := self.model) is None:
            recorded = self.warm_up.samples[row - self.warm_up.start]
        else:
            sample, checks = model.learner.published(row), model.learner.checks
            if sample.spread(0) or (checks and checks.calibrations.any()):
                return  # what was recorded is not what was given
            values = zip(model.used_inputs, sample.inputs.tolist())
            recorded = {name: value for name, value in values if name not in self.name_inputs}
        if any(abs(number(x.get(name)) - old) > 0 for name, old in recorded.items()):
            self.misuse.warn_once(
                "reused key",
                f"t={key!r} was used before with other inputs, and this call is taken to be about "
                "that earlier sample; give every sample a key of its own",
            )

    def _add_inputs(self, model: Model, x: Features, new: set[Any]) -> None:
        names = [name for name in new - {self.time_feature} if not math.isnan(number(x[name]))]
        if names := sorted(names, key=repr)[: max(MOST_INPUTS - len(model.inputs), 0)]:
            model.add_inputs(names)


def _any_number(values: Iterable[Any]) -> bool:
    return not all(math.isnan(number(each)) for each in values)


def _unusable(model: Model, block: Block) -> list[Any]:
    """The inputs that the last row had no value for."""
    usable = model.usable(block.inputs[0, model.learner.used])
    usable |= np.arange(len(usable)) == model.learner.layers.age_input
    return [name for name, each in zip(model.used_inputs, usable) if not each and name is not None]
