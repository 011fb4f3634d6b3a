"""The working memory for one row."""

import math

import numpy as np

from frscn_stream.arrays import Indices, Matrix, Vector
from frscn_stream.compilation.kernels import compiled
from frscn_stream.compilation.structs import Struct
from frscn_stream.instruments.checks import SPREADS
from frscn_stream.learning.output_model import OutputModel
from frscn_stream.learning.prediction import PREDICTION_SIZE, Prediction, as_prediction
from frscn_stream.network.network import Network


class RowBuffer(Struct):
    """The numbers of one row, as views of one buffer so that keeping them is a single copy.

    [ network's features | fed back | inputs | votes | checked | grades | status, settled | notes ]
    `------------ features ---------'
                         `-------------------------- record --------------------------------------'

    `checked` is what the instrument checks keep, and `grades` are the slots of the grades' rules,
    if there are any. Each output's note is the label, the row at which it became known, and the
    prediction.
    """

    features: Vector
    record: Vector
    inputs: Vector
    checked: Vector
    grades: Matrix
    notes: Matrix
    fire: Vector
    fed_back_at: Indices  # where each output's part of the record starts, and where the last ends
    votes_at: Indices
    input_column: int
    status_column: int

    @classmethod
    def of(
        cls,
        network: Network,
        output_models: list[OutputModel],
        checked: bool,
        slots: tuple[int, ...],
    ) -> "RowBuffer":
        fed_back_at = np.cumsum([0, *(each.feedback.width for each in output_models)])
        first_vote = fed_back_at[-1] + network.n_inputs
        votes_at = np.cumsum([first_vote, *(each.readout.n_votes for each in output_models)])
        first_slot = votes_at[-1] + checked * (SPREADS + len(output_models))
        status_column = first_slot + math.prod(slots)
        shape = (len(output_models), 2 + PREDICTION_SIZE)
        buffer = np.zeros(network.n_features + status_column + 2 + shape[0] * shape[1])
        features = buffer[: network.n_features + fed_back_at[-1]]
        record = buffer[network.n_features :]
        return cls(
            features, record, record[fed_back_at[-1] : first_vote],
            record[votes_at[-1] : first_slot], record[first_slot:status_column].reshape(slots),
            record[status_column + 2 :].reshape(shape), np.zeros(network.n_rules), fed_back_at,
            votes_at, fed_back_at[-1], status_column,
        )  # fmt: skip

    @compiled
    def votes(self, output: int) -> Vector:
        return self.record[self.votes_at[output] : self.votes_at[output + 1]]

    @compiled
    def spread(self, output: int) -> float:
        """Of the error that faulty instruments cause, in scaled units."""
        return float(self.checked[SPREADS + output]) if len(self.checked) else 0.0

    @compiled
    def status(self) -> int:
        return int(self.record[self.status_column])

    @compiled
    def settled(self) -> bool:
        """Whether the row is past the washout, and has no spike."""
        return bool(self.record[self.status_column + 1] >= 0.5)

    @compiled
    def prediction(self, output: int) -> Prediction:
        return as_prediction(self.notes[output, 2:])

    @compiled
    def write_note(self, output: int, prediction: Prediction) -> None:
        """For a row that has no label yet."""
        self.notes[output, 0], self.notes[output, 1] = math.nan, math.inf
        for column, number in enumerate(prediction):
            self.notes[output, 2 + column] = number

    @compiled
    def label_column(self, output: int) -> int:
        return int(self.status_column + 2 + self.notes.shape[1] * output)

    def prediction_columns(self, output: int) -> slice:
        return slice(self.label_column(output) + 2, self.label_column(output + 1))

    def predictions(self) -> list[Prediction]:
        return [Prediction(*note[2:]) for note in self.notes.tolist()]
