"""Everything that belongs to one output, and the scratch space of one row."""

import math
from typing import TypeVar

import msgspec
import numpy as np
from msgspec.structs import astuple

from frscn_stream.network.arrays import Vector
from frscn_stream.network.network import Network
from frscn_stream.network.scaling import SPREAD
from frscn_stream.online.feedback import Feedback
from frscn_stream.online.intervals import Band
from frscn_stream.online.lab_checks import LabCheck
from frscn_stream.online.readout import Readout

_Label = TypeVar("_Label", float, Vector)

_UNSETTLED_WIDENING = 3.0
_WIDTH_WITHOUT_LABELS = 1.645 / SPREAD  # what covers 90% of the training labels, scaled


class Forecast(msgspec.Struct, array_like=True, gc=False):
    """A prediction as it was made, in the output's own units."""

    value: float
    half_width: float
    difficulty: float
    age: float  # of the last label, in rows
    last_label: float  # NaN if there is none

    @property
    def interval(self) -> tuple[float, float]:
        return self.value - self.half_width, self.value + self.half_width


class Head(msgspec.Struct):
    mean: float
    unit: float
    readout: Readout
    band: Band
    check: LabCheck
    feedback: Feedback
    usual_rmse: float  # in validation, in the output's units
    last_row: int = -1  # of the newest accepted label; what is fed back may be a stand-in
    last_label: float = math.nan

    def scaled(self, label: _Label) -> _Label:
        return (label - self.mean) / self.unit

    def note(self, row: int, label: float) -> None:
        self.feedback.add(row, self.scaled(label))
        if row >= self.last_row:
            self.last_row, self.last_label = row, label

    def forecast(
        self, row: int, features: Vector, fed_back: Vector, votes: Vector, settled: bool
    ) -> Forecast:
        """`fed_back` is this output's part of `features`, and is filled here."""
        feedback, age, last = self.feedback, math.inf, math.nan
        if feedback.rows:
            age, last = row - feedback.rows[-1], feedback.values[-1]
        if feedback.lags or feedback.cycle:
            fed_back[:] = feedback.features(row)
        overdue = age > feedback.patience
        value = self.readout.predict(features, votes, overdue)
        difficulty = self.band.difficulty(age, abs(value - last))
        half_width = self.band.half_width(difficulty)
        if not settled:
            half_width *= _UNSETTLED_WIDENING
        if overdue:
            half_width = max(half_width, _WIDTH_WITHOUT_LABELS)
        mean, unit = self.mean, self.unit
        return Forecast(value * unit + mean, half_width * unit, difficulty, age, self.last_label)


class Sample:
    """The numbers of one row, as views of one buffer so that keeping them is a single copy.

    [ network's features | fed back | inputs | votes | use, settled | per output: note ]
    `------------ features ---------'
                         `------------------------ record ---------------------------'

    A note is the label, the row at which it became known, and the forecast.
    """

    NOTE = 2 + len(Forecast.__struct_fields__)

    def __init__(self, network: Network, heads: list[Head]) -> None:
        fed_back = [head.feedback.width for head in heads]
        members = [len(head.readout.updaters) for head in heads]
        sizes = [*fed_back, network.n_inputs, *members, 2 + self.NOTE * len(heads)]
        buffer = np.zeros(network.n_features + sum(sizes))
        self.features = buffer[: network.n_features + sum(fed_back)]
        self.record = buffer[network.n_features :]
        parts = np.split(self.record, np.cumsum(sizes)[:-1])
        self.fed_back, self.inputs = parts[: len(heads)], parts[len(heads)]
        self.votes, self.notes = parts[len(heads) + 1 : -1], parts[-1]
        self.input_columns = slice(sum(fed_back), sum(fed_back) + network.n_inputs)
        self.use_column = len(self.record) - len(self.notes)
        self.fire = np.zeros(network.n_rules)
        self.use, self.settled = 0, True
        self.forecasts: list[Forecast] = []

    def label_column(self, output: int) -> int:
        return self.use_column + 2 + self.NOTE * output

    def pack(self) -> Vector:
        """The record of a row that has no labels yet."""
        notes: list[float] = [self.use, self.settled]
        for forecast in self.forecasts:
            notes += (math.nan, math.inf, *astuple(forecast))
        self.notes[:] = notes
        return self.record

    def unpack(self, record: Vector) -> None:
        self.record[:] = record
        use, settled, *notes = self.notes.tolist()
        self.use, self.settled = int(use), bool(settled)
        starts = range(0, len(notes), self.NOTE)
        self.forecasts = [Forecast(*notes[at + 2 : at + self.NOTE]) for at in starts]
