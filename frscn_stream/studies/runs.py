"""Run a sensor over a stream and keep what it published, in arrays."""

from array import array
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import IO

import numpy as np
import polars as pl

from frscn_stream.arrays import Indices, Mask, Matrix, Vector
from frscn_stream.learning.block import KNOWN_AT, LABEL, NO_LABELS, OUTPUT, ROW, RowStatus
from frscn_stream.learning.prediction import CEILING, FLOOR, HALF_WIDTH, VALUE
from frscn_stream.model.outlook import Answers
from frscn_stream.sensor.row_table import RowTable
from frscn_stream.sensor.scores import nrmse
from frscn_stream.sensor.sensor import QUALITY_NAMES, Notice, PredictedBlock, Sensor
from frscn_stream.studies.csv_output import as_text, iso_times, write_csv


@dataclass
class Run:
    """Matrices are (rows, outputs)."""

    outputs: list[str]
    times: Indices
    predictions: Matrix
    half_widths: Matrix
    lower: Matrix
    upper: Matrix
    labels: Matrix
    held: Mask  # labels that the lab check held back and that were never confirmed
    running: Mask
    quality: Indices
    reasons: list[str]
    notices: list[Notice]
    window: int  # a label is the mean over so many rows, up to its own
    answers: list[dict[str, Vector]]  # for each output, by the name of the column

    def scored(self, output: int, with_held: bool = False) -> Mask:
        scored: Mask = ~np.isnan(self.labels[:, output]) & self.running
        scored[: self.window - 1] = False  # they are partly of earlier rows
        return scored if with_held else scored & ~self.held[:, output]

    def compared(self, output: int) -> Matrix:
        """The predictions, lower and upper bounds that the scored labels are compared with."""
        tables = np.array([each[:, output] for each in (self.predictions, self.lower, self.upper)])
        return window_means(tables, np.flatnonzero(self.scored(output)), self.window)

    def nrmse(self, output: int, with_held: bool = False) -> float:
        rows = np.flatnonzero(self.scored(output, with_held))
        predictions = window_means(self.predictions[:, output], rows, self.window)
        with np.errstate(over="ignore", invalid="ignore"):
            return nrmse(predictions, self.labels[rows, output])

    def reason_counts(self) -> Counter[str]:
        counts: Counter[str] = Counter()
        for joined, rows in Counter(self.reasons).items():
            counts.update(dict.fromkeys(filter(None, joined.split("; ")), rows))
        return counts

    def write(self, stream: IO[bytes], timed: bool, first_row: int = 0) -> None:
        frame = self.frame(timed, first_row)
        times = [iso_times(self.times)] * timed
        write_csv(frame.with_columns(*times, as_text(frame["reasons"])), stream)

    def frame(self, timed: bool, first_row: int = 0) -> pl.DataFrame:
        """The first target's columns have plain names, and those of others end in the target's."""
        rows = pl.Series("row", np.arange(len(self.times)) + first_row)
        columns = [pl.Series("time", self.times).cast(pl.Datetime("us", "UTC")) if timed else rows]
        tables = {
            "prediction": self.predictions,
            "lower": self.lower,
            "upper": self.upper,
            "label": self.labels,
        }
        for output, name in enumerate(self.outputs):
            own = {kind: table[:, output] for kind, table in tables.items()} | self.answers[output]
            for kind, values in own.items():
                columns.append(
                    pl.Series(f"{kind}_{name}" if output else kind, values, nan_to_null=True)
                )
        columns.append(pl.Series("quality", QUALITY_NAMES).gather(self.quality))
        columns.append(pl.Series("reasons", self.reasons, dtype=pl.String).replace("", None))
        return pl.DataFrame(columns)


def window_means(series: Matrix, rows: Indices, window: int) -> Matrix:
    """Along the last axis, over the `window` rows up to each of `rows`."""
    if window == 1:
        return series[..., rows]
    totals, starts = np.insert(np.cumsum(series, -1), 0, 0, -1), np.maximum(rows + 1 - window, 0)
    return np.asarray((totals[..., rows + 1] - totals[..., starts]) / (rows + 1 - starts))


def run(tables: Iterable[RowTable], sensor: Sensor) -> Run:
    """The tables are to come from the sensor's own aligner."""
    recorder = _Recorder(sensor)
    for table in tables:
        for predicted in sensor.run(table):
            recorder.add(predicted)
    return recorder.result()


def labels_left(sensor: Sensor) -> Matrix:
    """Those that were not yet due at the end teach nothing, but they can still be scored."""
    left = sensor.aligner.labels.remaining()
    table = [(each.row, each.output, each.value, sensor.model.rows) for each in left]
    return np.reshape(table, (-1, KNOWN_AT + 1)).astype(float)


def _add_row(columns: "dict[str, array[float]]", answers: Answers, rows: int) -> None:
    """After so many rows. A tag's part is 0 while the sensor does not use it."""
    for name in (name for name in answers if name not in columns):
        columns[name] = array("d", bytes(8 * rows))
    for name, column in columns.items():
        column.append(answers.get(name, 0.0))


class _Recorder:
    def __init__(self, sensor: Sensor) -> None:
        self.sensor, self.first_row = sensor, sensor.model.rows
        self.times, self.statuses = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        self.numbers, self.labels = [np.zeros((0, len(sensor.model.outputs), 4))], [NO_LABELS]
        self.quality = bytearray()
        self.reasons: list[str] = []
        self.answers: list[dict[str, array[float]]] = [{} for _ in sensor.model.outputs]
        self.held: dict[tuple[int, int], float] = {}

    def add(self, predicted: PredictedBlock) -> None:
        block, first, count = predicted.block, len(self.reasons), len(predicted.times)
        self.times.append(np.array(predicted.times, np.int64))
        self.statuses.append(block.statuses)
        self.numbers.append(block.predictions[:, :, [VALUE, HALF_WIDTH, FLOOR, CEILING]])
        self.labels.append(block.labels)
        self.quality += bytes(count)
        self.reasons += [""] * count
        for at, (quality, reasons) in predicted.doubts.items():
            self.quality[first + at], self.reasons[first + at] = quality, "; ".join(reasons)
        for at, answers in enumerate(block.answers, first):
            for columns, own in zip(self.answers, answers):
                _add_row(columns, own, at)
        for at, _ in block.held:
            row, output, label = block.labels[at, :KNOWN_AT].tolist()
            self.held[int(row), int(output)] = label
        for scored in block.scored() if self.held else ():
            self.held.pop((scored.row, scored.output), None)

    def result(self) -> Run:
        model, first_row = self.sensor.model, self.first_row
        values, half_widths, floors, ceilings = np.concatenate(self.numbers).transpose(2, 0, 1)
        labels, held = np.full(values.shape, np.nan), np.zeros(values.shape, dtype=bool)
        table = np.vstack([*self.labels, labels_left(self.sensor)])
        table = table[table[:, ROW] >= first_row]  # the others are of training rows
        labels[table[:, ROW].astype(int) - first_row, table[:, OUTPUT].astype(int)] = table[
            :, LABEL
        ]
        for (row, output), label in self.held.items():
            if row >= first_row:
                held[row - first_row, output] = labels[row - first_row, output] == label
        for output, each in enumerate(model.learner.output_models):
            held[:, output] |= each.check.is_absurd(labels[:, output] - each.check.mean)
        return Run(
            model.outputs, np.concatenate(self.times), values, half_widths,
            np.maximum(values - half_widths, floors), np.minimum(values + half_widths, ceilings),
            labels, held, np.concatenate(self.statuses) != RowStatus.STOPPED,
            np.array(self.quality, np.int64), self.reasons, self.sensor.notices,
            model.learner.window,
            [{name: np.array(each) for name, each in own.items()} for own in self.answers],
        )  # fmt: skip
