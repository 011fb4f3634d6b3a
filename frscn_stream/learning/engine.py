"""The one loop over rows and labels. Everything that predicts or learns goes through `run`.

Rows and ordinary labels are compiled. A label that the lab check doubts, that corrects an earlier
one or that is a grade's first is rare, and is handled here in Python. A block's size never changes
a bit.
"""

import math
from collections.abc import Callable

import numpy as np

from frscn_stream.arrays import Vector
from frscn_stream.compilation.gil import release_gil, retake_gil
from frscn_stream.compilation.kernels import compiled
from frscn_stream.learning.block import KNOWN_AT, Block, RowStatus
from frscn_stream.learning.label_steps import accept, note
from frscn_stream.learning.learner import Learner
from frscn_stream.learning.row_steps import advance
from frscn_stream.learning.updates import Correction

LEARN, NOTE, SCORE = range(3)
"""What labels are used for. NOTE only feeds them back, and SCORE changes nothing."""

_NO_PAUSE, _DONE, _UNUSUAL_LABEL, _HISTORY_FULL, _ROW_DONE = range(5)
_LONG_RUN = 256  # rows; for fewer, handing over the GIL could cost more than they do


def run(
    learner: Learner, block: Block, use: int = LEARN, after_row: Callable[[int], None] | None = None
) -> None:
    """Predict each row after the labels that are known by then, and end with all the others.

    `after_row` is told the position of each row, while that is the learner's latest.
    """
    block.held.clear()
    if learner.checks is not None:
        block.prepare_for_checks()
    pause = _run(learner, block, use, False, after_row is not None)
    while pause != _DONE:
        if pause == _ROW_DONE and after_row is not None:
            after_row(learner.rows - 1 - block.first_row)
        elif pause == _UNUSUAL_LABEL:
            _review(learner, block)
            block.labels_done += 1
        elif learner.history is not None:
            learner.history.make_room()
        pause = _run(learner, block, use, True, after_row is not None)


@compiled
def _run(learner: Learner, block: Block, use: int, resumed: bool, row_by_row: bool) -> int:
    if not resumed:
        block.first_row, block.labels_done, block.n_scored, block.expired = learner.rows, 0, 0, 0
    history, end, pause = learner.history, block.first_row + len(block.inputs), _NO_PAUSE
    thread = release_gil() if end - learner.rows >= _LONG_RUN and not row_by_row else 0
    while pause == _NO_PAUSE:
        at = block.labels_done
        if at < len(block.labels) and learner.rows >= min(block.labels[at, KNOWN_AT], end):
            row, output, label, _ = block.labels[at]
            is_ordinary = _take(learner, block, int(row), int(output), label, use)
            block.labels_done += is_ordinary
            pause = _NO_PAUSE if is_ordinary else _UNUSUAL_LABEL
        elif learner.rows == end:
            pause = _DONE
        elif history is not None and history.needs_room():
            pause = _HISTORY_FULL
        else:
            advance(learner, block, learner.rows - block.first_row)
            pause = _ROW_DONE if row_by_row else _NO_PAUSE
    if thread:
        retake_gil(thread)
    return pause


@compiled
def _take(learner: Learner, block: Block, row: int, output: int, label: float, use: int) -> bool:
    """False, with nothing changed, for a label that is not an ordinary one."""
    if not math.isfinite(label):
        return True
    if use == NOTE:
        if learner.knows(row):
            learner.recall(row, learner.window)
        if learner.knows(row) or not len(learner.past.grades):
            note(learner, row, output, label)
        return True
    if not learner.knows(row):
        block.expired += 1
        return True
    learner.recall(row, learner.window)
    earlier, prediction = learner.label_of(row, output), learner.past.prediction(output)
    if learner.past.status() == RowStatus.STOPPED:
        return True
    if use == SCORE:
        block.score(row, output, label, learner.rows, prediction, math.nan, False)
    elif earlier != label:
        check, grades = learner.output_models[output].check, learner.output_models[output].grades
        if grades is not None and grades.lacks_entry(learner.past.grades):
            return False
        if check.holding or check.confirmations(label, prediction) or not math.isnan(earlier):
            return False
        check.accept(abs(label - prediction.value))
        accept(learner, block, row, output, label)
    return True


def _review(learner: Learner, block: Block) -> None:
    """Hold the next label back, or learn it along with the held ones that it confirms."""
    *place, label = block.labels[block.labels_done, :KNOWN_AT].tolist()
    row, output = map(int, place)
    output_model, prediction = learner.output_models[output], learner.past.prediction(output)
    confirmed, learner.looked_ahead = output_model.check.review(row, label, prediction), False
    if not confirmed:
        block.held.append((block.labels_done, prediction.value))
        # Something stands in, so that the labels fed back keep their usual spacing.
        if not output_model.feedback.has(row):
            stand_in = output_model.check.stand_in(label, prediction.value)
            output_model.feedback.add(row, output_model.shared(stand_in, learner.past.grades))
    block.make_room(len(confirmed))
    for row, label in confirmed:
        if learner.knows(row):
            learner.recall(row, learner.window)
            if output_model.grades is not None:
                output_model.grades.add_entries(learner.past.grades)
            if math.isnan(learner.label_of(row, output)):
                accept(learner, block, row, output, label)
            else:
                _replace_label(learner, block, row, output, label)


def _replace_label(learner: Learner, block: Block, row: int, output: int, label: float) -> None:
    output_model, past, history = learner.output_models[output], learner.past, learner.history
    first, prediction = learner.label_of(row, output), past.prediction(output)
    assert history is not None
    if past.settled() and not past.status():
        weight = output_model.weight(past.spread(output) ** 2)
        before = output_model.shared(first, past.grades)
        output_model.correct_grades(
            past.grades, weight * (output_model.scaled(label) - output_model.scaled(first))
        )
        votes, scaled = past.votes(output).copy(), output_model.shared(label, past.grades)
        change = weight * (scaled - before)
        correction = _correction(learner, row, output, change)
        overdue = prediction.age > output_model.feedback.patience
        output_model.readout.correct(correction, votes, scaled, overdue)
    history.records[history.slot(row), past.label_column(output)] = label
    output_model.note(row, label, past.grades)
    block.score(row, output, label, learner.rows, prediction, first, False)


def _correction(learner: Learner, row: int, output: int, change: float) -> Correction:
    history, past = learner.history, learner.past
    assert history is not None
    rows = np.arange(history.start(), learner.rows)
    records = history.records[history.slots_between(history.start(), learner.rows)]
    learned = records[:, past.status_column] < records[:, past.status_column + 1]
    known_at = records[:, past.label_column(output) + 1]
    since = (known_at - known_at[row - rows[0]]) * len(rows) + (rows - row) > 0
    later = np.flatnonzero(learned & np.isfinite(known_at) & since)
    later_rows = rows[later[np.argsort(known_at[later], kind="stable")]].tolist()

    def features_of(row: int) -> Vector:
        learner.recall(row, learner.window)
        learner.recall_features(row)
        return past.features.copy()

    return Correction(row, features_of(row), change, later_rows, features_of)
