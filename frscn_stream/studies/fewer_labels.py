"""The same sensor, if the lab took fewer samples after the training rows."""

import numpy as np

from frscn_stream.arrays import Matrix
from frscn_stream.learning.block import OUTPUT, ROW, Block
from frscn_stream.learning.prediction import CEILING, FLAGS, FLOOR, HALF_WIDTH, VALUE, Flag
from frscn_stream.sensor.fitted_sensor import FittedSensor
from frscn_stream.sensor.row_table import RowTable

SHARES = {2: "a half", 4: "a quarter"}


class FewerLabels:
    """It is given one sample in `every`, and can be scored on all."""

    def __init__(self, fitted: FittedSensor, every: int) -> None:
        self.every, self._model = every, fitted.start().model
        if outlook := self._model.outlook:
            outlook.specs, outlook.contributions, outlook.forecast = [], False, None
        self._numbers: list[dict[float, int]] = [{} for _ in self._model.outputs]  # by row
        self._parts: list[Matrix] = []

    def run(self, table: RowTable) -> None:
        kept = []
        for row, output in table.label_table[:, [ROW, OUTPUT]].tolist():
            numbers = self._numbers[int(output)]
            kept.append(numbers.setdefault(row, len(numbers) + 1) % self.every == 0)
        labels = table.label_table[np.array(kept, bool)]
        block = Block.of(table.inputs, len(self._numbers), table.statuses, labels)
        self._model.run(block)
        self._parts.append(block.predictions[:, :, [VALUE, HALF_WIDTH, FLOOR, CEILING, FLAGS]])

    def published(self, output: int) -> Matrix:
        """Each row's prediction, the ends of its interval, and whether any label was overdue."""
        table = np.concatenate(self._parts)
        values, reaches, floors, ceilings, _ = table[:, output].T
        overdue = (table[:, :, -1].astype(int) & Flag.NO_RECENT_LABEL).any(axis=1)
        lower, upper = np.maximum(values - reaches, floors), np.minimum(values + reaches, ceilings)
        return np.array([values, lower, upper, overdue])
