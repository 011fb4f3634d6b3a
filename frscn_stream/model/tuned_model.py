"""A tuned model, with the options that it was tuned under."""

from typing import Any

import msgspec

from frscn_stream.arrays import Matrix
from frscn_stream.learning.block import KNOWN_AT
from frscn_stream.learning.examples import Examples
from frscn_stream.model.model import Model
from frscn_stream.storage import schema
from frscn_stream.tuning.options import TuningOptions

_USUAL_HORIZON = 2_880

WaitingLabel = tuple[int, int, int, float]
"""The row from which it may be used, its own row, its output, and the label."""


def waiting_labels(table: Matrix) -> list[WaitingLabel]:
    """From a table as a block holds it."""
    return [(int(due), int(row), int(output), label) for row, output, label, due in table.tolist()]


class TunedModel(msgspec.Struct):
    """A network with tuned readouts, to give to a regressor. Print it to see what was chosen."""

    model: Model
    choices: TuningOptions
    sensor: schema.SensorSettings | None = None  # how readings become rows, if fitted from a file
    label_delay: int = 1  # in rows
    waiting: list[WaitingLabel] = []  # for training rows, and not yet due when training ended

    @classmethod
    def of(
        cls,
        inputs: list[Any],
        outputs: list[Any],
        examples: Examples,
        choices: TuningOptions,
        label_delay: int,
    ) -> "TunedModel":
        recent = label_delay + choices.window
        model = Model.tuned(inputs, outputs, examples, choices, max(recent, _USUAL_HORIZON))
        table = examples.label_table()
        waiting = waiting_labels(table[table[:, KNOWN_AT] > examples.end])
        return cls(model.at_rest(recent), choices, None, label_delay, waiting)

    def __repr__(self) -> str:
        return f"TunedModel(inputs={self.model.inputs}, outputs={self.model.outputs})"

    def __str__(self) -> str:
        chosen = self.model.chosen
        if chosen is None:
            return repr(self)
        return "\n".join(chosen.describe(self.model.inputs, self.model.outputs))
