"""Keep predictions within a set distance of what the model gave as it was fitted."""

import copy
from dataclasses import replace

import msgspec
import numpy as np

from frscn_stream.learning import engine
from frscn_stream.learning.block import Block
from frscn_stream.learning.learner import Learner
from frscn_stream.learning.prediction import VALUE
from frscn_stream.learning.row_steps import look


class AdaptationLimit(msgspec.Struct):
    """`fitted` gets every row and no label, and outlasts every retuning."""

    fitted: Learner
    distances: list[float]  # for each output, in its own units

    @classmethod
    def around(cls, learner: Learner, distances: list[float]) -> "AdaptationLimit":
        fitted = copy.deepcopy(replace(learner, history=None))
        for output_model in fitted.output_models:
            output_model.feedback.restart(fitted.rows)
        return cls(fitted, distances)

    def impose(self, block: Block, advance: bool = True) -> None:
        """Give the block its bounds. Without `advance`, it is one row that is only looked at."""
        own = block.copy(with_labels=False)
        if advance:
            engine.run(self.fitted, own)
        else:
            look(self.fitted, own)
        block.bounds = own.predictions[:, :, [VALUE]] + np.outer(self.distances, (-1, 1))
