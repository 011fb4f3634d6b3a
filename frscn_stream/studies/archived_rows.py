"""What a sensor's archive holds of the rows that it was tuned on, as far as studies need it."""

from typing import NamedTuple

import numpy as np

from frscn_stream.arrays import Indices, Matrix
from frscn_stream.learning.batches import ages
from frscn_stream.learning.block import ROW
from frscn_stream.network.scaling import without_spikes
from frscn_stream.sensor.fitted_sensor import FittedSensor

_PIECE = 2_000_000  # values


class ArchivedRows(NamedTuple):
    """Rows are numbered from the archive's first. A reading that is unsound is NaN."""

    inputs: Matrix  # those that the network has, with a batch's age in place of its name
    grades: Matrix  # a column of codes, if there are grades
    labels: Matrix  # as a block holds them
    labelled: Indices  # the rows that have one
    offered: Matrix  # every input, at those rows

    @classmethod
    def of(cls, fitted: FittedSensor) -> "ArchivedRows | None":
        model, choices = fitted.model, fitted.choices
        archive, used = (model.retuner or model).archive, model.learner.used
        if archive is None or not len(labels := archive.labels_between(archive.start, archive.end)):
            return None
        labelled, size = np.unique(labels[:, ROW]).astype(np.int64), _PIECE // len(model.inputs) + 1
        grade = [] if choices.grade is None else [choices.grade]
        pieces = []
        for first in range(archive.start, archive.end, size):
            rows = archive.rows(first, min(first + size, archive.end))[0]
            own = labelled[(labelled >= first) & (labelled < first + size)] - first
            pieces.append((rows[:, used], rows[:, grade], rows[own]))
        inputs, grades, offered = map(np.vstack, zip(*pieces))
        if (k := model.learner.layers.age_input) >= 0:
            inputs[:, k] = ages(inputs[:, k])
        offered[:, choices.name_inputs] = np.nan
        labels = labels - np.array([archive.start, 0, 0, archive.start])
        return cls(
            without_spikes(inputs),
            grades,
            labels,
            labelled - archive.start,
            without_spikes(offered),
        )
