"""The predictions that have been read from the sink topic, in memory and in order of time."""

import threading
from array import array
from collections import defaultdict
from datetime import UTC, datetime, timedelta

import numpy as np

from frscn_stream.arrays import Matrix
from frscn_stream.daemon.state.asset_sensor import Published
from frscn_stream.model.outlook import FROM
from frscn_stream.opcua.addresses import Output, answer_in

TIME, SENT, VALUE, LOWER, UPPER, DOUBT = range(6)
"""The columns of a table, before those of any answers. A time in microseconds is exact as a
float until the year 2255."""

_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)


def microseconds(moment: datetime) -> int:
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // _MICROSECOND


class History:
    """One thread may add while another reads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._tables: dict[Output, Matrix] = {}
        self._new: dict[Output, array[float]] = defaultdict(lambda: array("d"))
        self._answers: dict[Output, list[str]] = defaultdict(list)
        self._numbers: dict[tuple[str, str], int] = {}
        self._count = 0
        self.doubts: list[tuple[str, str]] = []  # a quality and its reasons, by the column DOUBT
        self.capacity = 0  # in rows, over all outputs; the earliest to be sent go first

    def add(self, message: Published, sent: float) -> None:
        doubt, time = (message.quality, "; ".join(message.reasons)), microseconds(message.time)
        with self._lock:
            if (number := self._numbers.setdefault(doubt, len(self.doubts))) == len(self.doubts):
                self.doubts.append(doubt)
            for name, value in message.values.items():
                row = (time, sent, value, message.lower[name], message.upper[name], number)
                output, answers = (
                    Output(message.asset, message.sensor, name),
                    message.answers_of(name),
                )
                if new := [part for part in answers if part not in self._answers[output]]:
                    self._widen(output, new)
                self._new[output].extend(
                    [*row, *(answer_in(answers, part) for part in self._answers[output])]
                )
            self._count += len(message.values)
            if self._count > 1.25 * self.capacity:
                self._drop_the_oldest()

    def table(self, output: Output) -> Matrix:
        """It never changes. Of two predictions for one time, it has the one that was sent last."""
        with self._lock:
            return self._merged(output)

    def column(self, output: Output, part: str) -> int | None:
        """Of an answer, in the tables from now on. None if no message has had it."""
        with self._lock:
            known = self._answers.get(output, [])
            return DOUBT + 1 + known.index(part) if part in known else None

    def _widen(self, output: Output, parts: list[str]) -> None:
        table, known = self._merged(output), self._answers[output]
        is_split = ~np.isnan(
            table[:, DOUBT + 1 :][:, [each.startswith(FROM) for each in known]]
        ).all(axis=1)
        added = [np.where(is_split & part.startswith(FROM), 0.0, np.nan) for part in parts]
        self._tables[output] = np.column_stack([table, *added])
        known += parts

    def _merged(self, output: Output) -> Matrix:
        width = DOUBT + 1 + len(self._answers.get(output, ()))
        table = self._tables.get(output, np.zeros((0, width)))
        if new := self._new.pop(output, None):
            table = np.vstack([table, np.frombuffer(new).reshape(-1, width)])
            table = table[np.lexsort((table[:, SENT], table[:, TIME]))]
            self._tables[output] = table = table[np.append(np.diff(table[:, TIME]) > 0, True)]
        return table

    def _drop_the_oldest(self) -> None:
        tables = {output: self._merged(output) for output in {*self._tables, *self._new}}
        sent = np.concatenate([table[:, SENT] for table in tables.values()])
        kept = np.zeros(len(sent), bool)
        kept[np.argsort(sent, kind="stable")[max(len(sent) - self.capacity, 0) :]] = True
        ends = np.cumsum([len(table) for table in tables.values()])
        self._tables = {
            output: table[own]
            for (output, table), own in zip(tables.items(), np.split(kept, ends[:-1]))
            if own.any()
        }
        self._count = int(kept.sum())
