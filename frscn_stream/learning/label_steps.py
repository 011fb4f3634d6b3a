"""What a learner does with one label, whose row has just been recalled."""

import math

from frscn_stream.compilation.kernels import compiled
from frscn_stream.instruments.checks import SUSPECT
from frscn_stream.learning.block import Block
from frscn_stream.learning.grades import CODE, SLOTS, STRENGTH
from frscn_stream.learning.learner import Learner
from frscn_stream.learning.prediction import Flag

_SOUND = 0.7  # the weight from which a label shows how well the sensor does
_UNTYPICAL = Flag.FAULTY_TAG.value | Flag.NEW_GRADE.value


@compiled
def note(learner: Learner, row: int, output: int, label: float) -> None:
    """Record a label and feed it back, without learning from it."""
    history, column, learner.looked_ahead = (
        learner.history,
        learner.past.label_column(output),
        False,
    )
    learner.output_models[output].note(row, label, learner.past.grades)
    if history is not None and row >= history.start():
        record = history.records[history.slot(row)]
        record[column], record[column + 1] = label, learner.rows


@compiled
def accept(learner: Learner, block: Block, row: int, output: int, label: float) -> None:
    """Learn the first label of a row."""
    output_model, past = learner.output_models[output], learner.past
    feedback, prediction, votes = output_model.feedback, past.prediction(output), past.votes(output)
    overdue, usable = prediction.age > feedback.patience, past.settled() and not past.status()
    if overdue or feedback.wait:
        # After an outage, rows were predicted long after the last label, but are not late.
        feedback.allow_for(min(prediction.age, learner.rows - 1 - output_model.last_row))
    error = output_model.shared(label, past.grades) - votes[0]
    shift, weight = _allow_for_faults(learner, row, output, error)
    if usable:
        output_model.learn_grades(past.grades, error - shift, weight)
    note(learner, row, output, label)
    if past.settled() and not overdue and weight > _SOUND:
        output_model.track(label, prediction)
    ordinary, shared = (
        row >= learner.settles_at and not overdue,
        output_model.shared(label, past.grades),
    )
    if usable:
        learner.recall_features(row)
        output_model.readout.learn(past.features, votes, shared, row, overdue, shift, weight)
    else:
        output_model.readout.follow(votes, shared, row, ordinary * weight**2)
    sound = weight > _SOUND and not int(prediction.flags) & _UNTYPICAL
    typical = ordinary and sound and not past.status()
    block.score(row, output, label, learner.rows, prediction, math.nan, typical)


@compiled
def _allow_for_faults(learner: Learner, row: int, output: int, error: float) -> tuple[float, float]:
    """What the instruments were thought to add to a label's error, and the label's weight."""
    output_model, past, checks = learner.output_models[output], learner.past, learner.checks
    if checks is None or not past.spread(output):
        return 0.0, 1.0
    usual = math.hypot(output_model.readout.usual_error(), output_model.grade_part(past.grades)[1])
    misjudged = 0.0
    if past.checked[SUSPECT] >= 0:
        suspect = checks.tags[int(past.checked[SUSPECT])]
        gain = suspect.gains[output] + _grade_gain(learner, output, checks.column(suspect))
        misjudged = checks.weigh_label(past.checked, row, gain, error, usual)
    shift, added = output_model.instrument_error.learn(
        row, past.spread(output), checks.error_rate, error, usual**2
    )
    return shift, output_model.weight(added + misjudged**2)


@compiled
def _grade_gain(learner: Learner, output: int, column: int) -> float:
    """What the recalled row's grades add to an input's gain."""
    lag, grades, gain = learner.grade_lag, learner.output_models[output].grades, 0.0
    if lag is None or grades is None:
        return gain
    for at, place in enumerate(lag.places):
        for slot in learner.past.grades[: SLOTS * (learner.used[place] == column)]:
            gain += slot[STRENGTH] * grades.weights[grades.place_of(slot[CODE]), 1 + at]
    return gain / learner.output_models[output].unit
