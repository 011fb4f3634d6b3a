"""What the engineer has told a sensor, in sentences."""

import math
from collections.abc import Iterator

from frscn_stream.historian.rows.plan import Plan
from frscn_stream.historian.times import EARLIEST, LATEST, format_duration, format_time
from frscn_stream.sensor.fitted_sensor import FittedSensor
from frscn_stream.studies.step_tests import grade_name


def controls(fitted: FittedSensor) -> Iterator[str]:
    plan, choices = fitted.plan, fitted.choices
    if plan.trained_until is not None:
        yield f"Trained on rows up to {format_time(plan.trained_until)}"
    for start, stop in plan.excluded:
        times = [f"from {format_time(start)}"] * (start > EARLIEST)
        times += [f"until {format_time(stop)}"] * (stop < LATEST)
        yield f"Excluded: {' '.join(times)}"
    for each in plan.calculations:
        yield f"Calculated: {each}"
    if choices.transform:
        yield f"Learned as a logarithm: {', '.join(plan.targets)}"
    for target, (low, high) in zip(plan.targets, choices.limits or ()):
        if ends := _ends(low, high):
            yield f"Limits: {target} is {ends}"
    for k, sign in choices.signs.items():
        never = "lowers" if sign > 0 else "raises"
        tag = plan.inputs[k]
        made = [each.name for each in plan.calculations if tag in plan.tags_for([each.name])]
        unless = f", except through {', '.join(made)}" * bool(made)
        yield f"Known sign: a rise in {tag} never {never} the prediction{unless}"
    for target, distance in zip(plan.targets, choices.max_adaptation or ()):
        if distance < math.inf:
            yield f"Adaptation limit: {target} stays within {distance:g} of the fitted model"
    if choices.window > 1:
        span = in_words(choices.window, plan)
        end = f"{format_duration(plan.label_shift)} after" if plan.label_shift else "at"
        yield f"Each label stands for the mean over {span}, ending {end} its sample time"
    if fitted.model.frozen:
        yield "Learning is frozen"
    yield from _modes_and_answers(fitted)


def in_words(rows: int, plan: Plan) -> str:
    """A number of rows, as a duration if they have times."""
    return format_duration(rows * plan.step) if plan.step else f"{rows:,} row" + "s" * (rows != 1)


def _modes_and_answers(fitted: FittedSensor) -> Iterator[str]:
    plan, choices, names = fitted.plan, fitted.choices, {}
    if choices.grade is not None:
        names = plan.names.get(plan.inputs[choices.grade], {})
        yield f"Grades are named by {plan.inputs[choices.grade]}"
    if choices.batch is not None:
        yield f"Batches are named by {plan.inputs[choices.batch]}"
    if choices.flow is not None:
        yield f"Dead times and lags lengthen as {plan.inputs[choices.flow]} falls"
    for title, ranges in (("Limits", choices.grade_limits), ("Spec", choices.specs)):
        for code, output, low, high in ranges:
            grade = "" if code is None else f" in grade {grade_name(names, code)}"
            yield f"{title}{grade}: {plan.targets[output]} is {_ends(low, high) or 'anything'}"
    if choices.ahead:
        yield f"It also predicts {in_words(choices.ahead, plan)} ahead"
    if choices.ramp > 1:
        span = in_words(choices.ramp, plan)
        yield f"Changes that the process did not make are blended in over {span}"
    if choices.contributions:
        yield "Each prediction is split into a part for each tag"


def _ends(low: float, high: float) -> str:
    ends = [f"at least {low:g}"] * (low > -math.inf) + [f"at most {high:g}"] * (high < math.inf)
    return " and ".join(ends)
