"""One output's training labels: cleaned, scaled, and placed in time."""

import copy

import numpy as np

from frscn_stream.arrays import Indices, Mask, Matrix, Vector
from frscn_stream.compilation.kernels import compiled
from frscn_stream.errors import InputError
from frscn_stream.instruments.stops import SampledRange
from frscn_stream.learning.block import RowStatus
from frscn_stream.learning.examples import Examples
from frscn_stream.learning.feedback import Feedback
from frscn_stream.learning.lab_checks import doubtful, wild
from frscn_stream.network.scaling import Scaling, plausible


class Labels:
    """Every array has one entry for each label. `usable` marks those that can be learned, and
    `followed` those of them that came while an earlier label was still recent."""

    def __init__(
        self,
        examples: Examples,
        output: int,
        settled: Mask,
        check: bool,
        log: bool = False,
        grades: Vector | None = None,
    ) -> None:
        """`grades` has a code for each row. A jump at a change of grade is no mistake."""
        running = np.where(
            examples.statuses == RowStatus.STOPPED, np.nan, examples.labels[:, output]
        )
        self.first_row = examples.first_row
        self.rows = np.flatnonzero(plausible(running))
        self.known_at = examples.known_at[self.rows, output].astype(np.int64)
        self._restarts = np.flatnonzero(examples.statuses >= RowStatus.AFTER_BREAK)

        wrong, repaired = doubtful(running[self.rows])
        for at, likelier in zip(*wild(repaired)):
            if not _inputs_explain(examples.inputs, self.rows, at):
                wrong[at], repaired[at] = True, likelier
        wrong &= check
        if grades is not None and len(wrong):
            same = np.diff(grades[self.rows]) == 0
            wrong &= np.append(same, True) & np.append(True, same)
        self.values = np.where(wrong, repaired, running[self.rows])
        self.n_doubtful = int(np.isfinite(running).sum() - len(self.rows) + wrong.sum())
        self.log_from = _least_positive(self.values) / 2 if log else 0.0
        learned = np.log(np.maximum(self.values, self.log_from)) if log else self.values
        self._scale(learned)

        newest = self._newest_known(len(settled))
        ages = np.where(newest >= 0, np.arange(len(newest)) - newest, np.inf)
        self.ages = ages[self.rows]
        self.interval = int(np.median(np.diff(self.rows))) if len(self.rows) > 1 else 1
        # The last label is overdue after three missed ones, or more where such gaps are common.
        usual = self.ages[np.isfinite(self.ages)]
        self.patience = float(np.quantile(usual, 0.9) + 3 * self.interval) if len(usual) else 0.0
        self.usable = settled[self.rows] & ~wrong
        self.followed = self.usable & (self.ages <= self.patience)

    def less(self, part: Vector) -> "Labels":
        """With `part` taken off each label as it is learned, and scaled again."""
        rest = copy.copy(self)
        rest._scale(self.scaled * self.unit + self.mean - part)
        return rest

    def _scale(self, learned: Vector) -> None:
        scaling = Scaling.of(learned[:, None]).without_constants()
        self.mean, self.unit = float(scaling.mean[0]), float(scaling.unit[0])
        self.scaled = (learned - self.mean) / self.unit

    def fed_back(self, feedback: Feedback, which: Indices, extra_delay: int = 0) -> Matrix:
        """What an empty `feedback` would come to offer at the rows of the labels `which`."""
        order = np.argsort(self.known_at, kind="stable")
        arrivals = self.known_at[order] + extra_delay, self.rows[order], self.scaled[order]
        features = np.zeros((len(which), feedback.width))
        _feed_back(feedback, *arrivals, self._restarts, self.rows[which], features)
        return features

    def _newest_known(self, n_rows: int) -> Indices:
        """At each row, the row of the newest label known since the last break; -1 for none."""
        newest = np.full(n_rows + 1, -1)
        np.maximum.at(newest, np.minimum(self.known_at, n_rows), self.rows)
        newest = np.maximum.accumulate(newest)[:n_rows]
        since = np.zeros(n_rows, dtype=np.int64)
        since[self._restarts] = self._restarts
        return np.where(newest >= np.maximum.accumulate(since), newest, -1)


@compiled
def _feed_back(
    feedback: Feedback, known_at: Indices, rows: Indices, labels: Vector, restarts: Indices,
    asked_at: Indices, features: Matrix,
) -> None:  # fmt: skip
    restart = label = 0
    for at, row in enumerate(asked_at):
        while restart < len(restarts) and restarts[restart] <= row:
            feedback.restart(restarts[restart])
            restart += 1
        while label < len(labels) and known_at[label] <= row:
            feedback.add(rows[label], labels[label])
            label += 1
        feedback.write_features(row, features[at])


def _inputs_explain(inputs: Matrix, rows: Indices, at: int) -> bool:
    """Whether a tag went far from where it usually is, since the label before the one `at`."""
    lately = inputs[rows[at - 1] + 1 if at else 0 : rows[at] + 1]
    return bool(SampledRange.of(inputs[rows]).is_far(lately).any())


def _least_positive(values: Vector) -> float:
    if len(values) and not values.min() >= 0 < values.max():
        raise InputError(
            f"the log transform needs labels above 0, and these go down to {values.min():g}; "
            "leave it out, or exclude those results"
        )
    return float(values[values > 0].min(initial=1e300))


def settled_rows(examples: Examples, washout: int) -> Mask:
    """The rows that can be learned from: not in a washout, and with sound inputs."""
    rows = np.arange(len(examples.statuses))
    last_restart = np.maximum.accumulate(
        np.where(examples.statuses >= RowStatus.AFTER_BREAK, rows, 0)
    )
    return np.asarray((examples.statuses == RowStatus.USABLE) & (rows >= last_restart + washout))


def in_blocks(count: int, most: int, blocks: int) -> Indices:
    """At most `most` of the positions up to `count`, in evenly spaced runs that end at the last.

    >>> in_blocks(12, 6, 3).tolist()
    [2, 3, 6, 7, 10, 11]
    """
    if count <= most:
        return np.arange(count)
    parts = np.array_split(np.arange(count), blocks)
    return np.concatenate([part[-(most // blocks) :] for part in parts])
