"""The online model: rows in, forecasts out, and labels for any recent row at any time."""

import math

import msgspec
import numpy as np

from frscn_stream.network.arrays import Vector
from frscn_stream.network.kernels import FAMILIAR, SPIKED, step_unnamed
from frscn_stream.network.network import Network
from frscn_stream.online.head import Forecast, Head, Sample
from frscn_stream.online.history import Examples, History, Use


class Lesson(msgspec.Struct, gc=False):
    """An accepted label, beside the forecast that was made before it was known."""

    row: int
    label: float
    forecast: Forecast
    typical: bool  # past the washout, with its inputs and a recent label


class Learner(msgspec.Struct, dict=True):
    """The fields are its whole state. What `__post_init__` adds is scratch space.

    Without a history it can only learn the row that it has just advanced to.
    """

    network: Network
    heads: list[Head]
    state: Vector
    washout: int = 0
    rows: int = 0
    settles_at: int = 0
    history: History | None = None
    frozen: bool = False  # labels are fed back, but change no weight

    def __post_init__(self) -> None:
        self.sample = Sample(self.network, self.heads)
        self.strangeness = FAMILIAR
        self._next_state, self._layers = self.state.copy(), tuple(self.network.layers)
        self._sample_row = -1
        self._looked_at: list[float] | None = None
        self._past = Sample(self.network, self.heads)
        self._trail = (math.inf, self.state)  # a row, and the state before it

    def remember(self, capacity: int) -> None:
        """Start an empty history of `capacity` rows."""
        self.history = History.starting_at(self.rows, capacity, len(self.sample.record))
        self._trail = (math.inf, self.state)

    def look(self, inputs: list[float]) -> list[Forecast]:
        """What `advance` would return, with no change to the state. NaN is a missing input."""
        sample, row = self.sample, self.rows
        if inputs == self._looked_at:
            return sample.forecasts
        sample.inputs[:] = self._looked_at = inputs
        self._sample_row = -1
        self.strangeness = step_unnamed(
            self._layers, self.state, sample.inputs,
            self._next_state, sample.features, sample.fire,
        )  # fmt: skip
        sample.settled = settled = row >= self.settles_at and self.strangeness != SPIKED
        sample.forecasts = forecasts = []
        for head, fed_back, votes in zip(self.heads, sample.fed_back, sample.votes):
            forecasts.append(head.forecast(row, sample.features, fed_back, votes, settled))
        return forecasts

    def advance(self, inputs: list[float], use: int = Use.LEARN) -> list[Forecast]:
        """Move on by one row, and forecast it."""
        if use and use == Use.RESTART:
            self.settles_at, self._looked_at = self.rows + max(self.washout, 1), None
            for head in self.heads:
                head.feedback.restart(self.rows)
        forecasts = self.look(inputs)
        self.sample.use = use
        if self.history is not None:
            self.history.append(self.sample.pack(), self.state)
        self.state, self._next_state = self._next_state, self.state
        self._sample_row, self._looked_at = self.rows, None
        self.rows += 1
        return forecasts

    def jump(self, rows: int, state: Vector) -> None:
        """Take the state after rows that were run elsewhere. There must be no history."""
        self.state, self.rows = state, self.rows + rows
        self._sample_row, self._looked_at = -1, None

    def forecasts_of(self, row: int) -> list[Forecast]:
        """Those that were made for a row that it `knows`."""
        return self._recall(row).forecasts

    def knows(self, row: int) -> bool:
        """Whether a label for `row` can still be learned."""
        if self.history is None:
            return row == self._sample_row
        return self.history.start <= row < self.rows

    def learn(self, row: int, output: int, label: float) -> list[Lesson] | None:
        """Take a finite label for a row that it `knows`. None if the lab check holds it back.

        There is no lesson in a repeat or in a stopped plant's label, and there are several when
        the label confirms held ones.
        """
        head, sample = self.heads[output], self._recall(row)
        self._looked_at = None
        if sample.use and sample.use == Use.IGNORE:
            return []
        if self.history is not None and self.history[row][sample.label_column(output)] == label:
            return []
        forecast = sample.forecasts[output]
        confirmed = head.check.review(row, label, forecast.value, forecast.half_width)
        if confirmed is None:
            return [self._accept(sample, row, output, label)]
        if not confirmed:
            # Something stands in, so that the labels fed back keep their usual spacing.
            if row not in head.feedback.rows:
                stand_in = head.check.stand_in(label, forecast.value)
                head.feedback.add(row, head.scaled(stand_in))
            return None
        return [
            self._accept(self._recall(each.row), each.row, output, each.label)
            for each in confirmed
            if self.knows(each.row)
        ]

    def note(self, row: int, output: int, label: float) -> None:
        """Record a label and feed it back, without learning from it."""
        self._looked_at = None
        self.heads[output].note(row, label)
        if self.history is not None and row >= self.history.start:
            record, column = self.history[row], self.sample.label_column(output)
            record[column], record[column + 1] = label, self.rows

    def examples(self, start: int) -> Examples:
        """The remembered rows from `start` on, renumbered from 0."""
        assert self.history is not None
        records, sample = self.history.since(start), self.sample
        labels = np.array([sample.label_column(output) for output in range(len(self.heads))])
        return Examples(
            records[:, sample.input_columns],
            records[:, labels],
            records[:, labels + 1] - start,
            records[:, sample.use_column],
        )

    def _accept(self, sample: Sample, row: int, output: int, label: float) -> Lesson:
        head, forecast = self.heads[output], sample.forecasts[output]
        self.note(row, output, label)
        overdue, unit = forecast.age > head.feedback.patience, head.unit
        if sample.settled:
            if not overdue:
                error = abs(label - forecast.value) / unit
                head.band.update(error, forecast.half_width / unit, forecast.difficulty)
            if not sample.use and not self.frozen:
                if sample is self._past:
                    self._recompute_features(row)
                scaled = head.scaled(label)
                head.readout.learn(sample.features, sample.votes[output], scaled, overdue)
        return Lesson(row, label, forecast, row >= self.settles_at and not (sample.use or overdue))

    def _recall(self, row: int) -> Sample:
        if row == self._sample_row:
            return self.sample
        assert self.history is not None
        self._past.unpack(self.history[row])
        return self._past

    def _recompute_features(self, row: int) -> None:
        """Run up to `row` from its checkpoint, or from the last such run if that is nearer."""
        history, past = self.history, self._past
        assert history is not None
        start, state = self._trail
        if not history.checkpoint_for(row) <= start <= row:
            start = history.checkpoint_for(row)
            state = history.checkpoints[start].copy()
        after = np.empty_like(state)
        for n in range(int(start), row + 1):
            inputs = history[n][past.input_columns]
            step_unnamed(self._layers, state, inputs, after, past.features, past.fire)
            state, after = after, state
        self._trail = (row + 1, state)
