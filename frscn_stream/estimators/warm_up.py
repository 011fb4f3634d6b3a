"""What a regressor with no network does until it has enough samples to configure one."""

import dataclasses
import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from frscn_stream.errors import InputError
from frscn_stream.learning import engine
from frscn_stream.learning.examples import Examples
from frscn_stream.learning.prediction import Prediction
from frscn_stream.learning.updates import Update
from frscn_stream.model.model import Model
from frscn_stream.network.frscn import FRSCN, MIN_LABELS
from frscn_stream.network.scaling import plausible, without_spikes
from frscn_stream.tuning.options import TuningOptions
from frscn_stream.tuning.training import TooFewLabels

MOST_INPUTS = 500


def number(value: Any) -> float:
    """`value` as a finite float, or else NaN."""
    try:
        converted = float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
    return converted if math.isfinite(converted) else math.nan


class WarmUp(msgspec.Struct):
    """The latest samples, the first of which is row `start`."""

    start: int = 0
    samples: list[dict[Any, float]] = []
    labels: dict[Any, dict[int, float]] = {}  # output -> row -> label
    known_at: dict[Any, dict[int, int]] = {}  # likewise, for labels that came late
    resets: list[int] = []  # rows

    @property
    def rows(self) -> int:
        return self.start + len(self.samples)

    def advance(self, x: Mapping[Any, Any], capacity: int) -> None:
        numbers = ((name, number(value)) for name, value in x.items())
        self.samples.append({name: value for name, value in numbers if not math.isnan(value)})
        if len(self.samples) > capacity:
            del self.samples[0]
            for output, labels in list(self.labels.items()):
                labels.pop(self.start, None)
                self.known_at.get(output, {}).pop(self.start, None)
                if not labels:
                    del self.labels[output]
            self.start += 1

    def learn(self, row: int, output: Any, label: float) -> None:
        self.labels.setdefault(output, {})[row] = label
        if self.rows > row + 1:
            self.known_at.setdefault(output, {})[row] = self.rows

    def predictions(self, coverage: float) -> dict[Any, Prediction]:
        """The last label, drawn toward the mean as far as successive labels have differed."""
        predictions = {}
        for output, by_row in self.labels.items():
            labels = np.array([label for _, label in sorted(by_row.items())])
            labels = labels[plausible(labels)]
            if len(labels) == 0:
                continue
            mean, spread = labels.mean(), labels.var()
            persistence = (
                max(0.0, 1 - np.mean(np.diff(labels) ** 2) / (2 * spread)) if spread else 1
            )
            guesses = mean + persistence * (labels - mean)
            errors = np.abs(labels[1:] - guesses[:-1])
            width = float(np.quantile(errors, coverage)) if len(errors) > 2 else math.inf
            predictions[output] = Prediction(float(guesses[-1]), width, 1.0, 1.0, float(labels[-1]))
        return predictions

    def enough(self, warmup: int, capacity: int) -> bool:
        most = max(map(len, self.labels.values()), default=0)
        return most >= warmup or (len(self.samples) >= capacity and most >= 2 * MIN_LABELS)

    def examples(self) -> tuple[list[Any], list[Any], Examples]:
        """The names of the inputs and outputs worth keeping, and their table."""
        seen = Counter(name for sample in self.samples for name in sample)
        # Sorted by name, so that the order of a dict's keys does not matter.
        inputs = sorted(seen, key=lambda name: (-seen[name], repr(name)))[:MOST_INPUTS]
        inputs = sorted(inputs, key=repr) or [None]
        most = max(map(len, self.labels.values()))
        outputs = [name for name, by_row in self.labels.items() if len(by_row) >= min(most, 10)]
        outputs.sort(key=repr)
        rows = range(self.start, self.rows)
        table = [[sample.get(name, math.nan) for name in inputs] for sample in self.samples]
        labels = [[self.labels[name].get(row, math.nan) for name in outputs] for row in rows]
        breaks = np.array([row - self.start for row in self.resets if row in rows], dtype=int)
        examples = Examples.delayed(np.array(table), np.array(labels), 1, breaks)
        for output, name in enumerate(outputs):
            for row, known_at in self.known_at.get(name, {}).items():
                examples.known_at[row - self.start, output] = known_at - self.start
        return inputs, outputs, examples._replace(first_row=self.start)

    def tuned(self, choices: TuningOptions, horizon: int) -> Model | None:
        """None if too few of the labels are usable so far."""
        try:
            return Model.tuned(*self.examples(), choices, horizon)
        except TooFewLabels:
            return None

    def configured(
        self, template: FRSCN, update: Update, coverage: float, horizon: int | None
    ) -> Model | None:
        """The paper's model, with a history if there is a `horizon`. None as for `tuned`."""
        inputs, outputs, examples = self.examples()
        # However the labels lie, the washout must leave enough of them.
        last_few = min(
            np.flatnonzero(~np.isnan(each))[-MIN_LABELS - 2] for each in examples.labels.T
        )
        washout = min(int(last_few), len(examples.inputs) // 10, template.washout or 100)
        table = np.zeros((len(self.samples), 1)) if inputs == [None] else examples.inputs
        try:
            network = dataclasses.replace(template, washout=washout)
            network.fit(table, examples.labels, np.cumsum(examples.statuses))
        except InputError:
            return None
        fitted = replace(network._require_fitted(), input_names=inputs, output_names=outputs)
        model = Model.around(fitted, update, coverage)
        model.learner.rows = self.start
        if horizon:
            model.learner.remember(horizon)
        cleaned = examples._replace(labels=without_spikes(examples.labels))
        engine.run(model.learner, cleaned.block(), engine.NOTE)
        return model
