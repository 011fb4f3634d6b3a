"""The rules in the plant's own tags and units, and how each input acts under them."""

from typing import NamedTuple

import numpy as np

from frscn_stream.arrays import Vector
from frscn_stream.network.network import Network
from frscn_stream.network.scaling import SPREAD
from frscn_stream.sensor.fitted_sensor import FittedSensor
from frscn_stream.studies.step_tests import Point, StepTests

BATCH_AGE, BY_GRADE = "batch age", "depends on the grade"

_LEVELS = (
    (-1.2, "very low"),
    (-0.35, "low"),
    (0.35, "medium"),
    (1.2, "high"),
    (np.inf, "very high"),
)
_MOST_CONDITIONS = 4
_MOST_GRADES = 8  # that the ranking is made on
_TELLING_SWING = 0.25  # of the usual one; in a grade with less, its direction does not count
_TELLING = 0.9  # an estimate that leaves more of a tag's swing is no stand-in
_STEP = 0.1  # scaled units


class Effect(NamedTuple):
    tag: str
    gain: float  # change in the target per unit of the input
    swing: float  # change in the target per standard deviation of the input
    response: str  # until 63% of the change is through


class Rule(NamedTuple):
    number: int
    condition: str
    share: float
    effects: dict[str, list[Effect]]  # by target, strongest first


class Influence(NamedTuple):
    """How one input acts on one target, around the usual operating point."""

    tag: str
    share: float  # of the sum of all inputs' swings
    direction: str
    swing: float  # the most that one standard deviation of the input moves the target
    response: str


class StandIn(NamedTuple):
    """What takes the place of a tag that has failed."""

    tag: str
    partners: list[str]  # none if it has no stand-in, and the prediction falls back on the labels
    unknown: float  # the share of the tag's usual swing that they cannot tell


def stand_ins(fitted: FittedSensor) -> list[StandIn]:
    checks, tags, found = fitted.model.learner.checks, fitted.model.inputs, []
    for tag in checks.tags if checks else ():
        assert checks is not None
        best, alone = tag.estimates.spreads[[0, -1]]
        partners = checks.signals.columns[tag.estimates.partners] if best < _TELLING * alone else ()
        unknown = float(best / alone) if len(partners) else 1.0
        found.append(StandIn(tags[checks.column(tag)], [tags[k] for k in partners], unknown))
    return found


def ranking(fitted: FittedSensor) -> dict[str, list[Influence]]:
    """By target, the inputs that are used, strongest first."""
    steps, ranked = StepTests(fitted), {}
    points = steps.grades[:_MOST_GRADES] or [steps.usual]
    found = [_influences(steps, points, k) for k in steps.tags]
    if len(steps.usual.inputs) > 1:
        found.append([_of_age(steps, course) for course in steps.course(steps.usual).T])
    if (grade := fitted.choices.grade) is not None and len(steps.grades) > 1:
        found.append(_of_grades(steps, fitted.model.inputs[grade]))
    for output, target in enumerate(fitted.plan.targets):
        total = sum(each[output].swing for each in found) or 1.0
        shared = [each[output]._replace(share=each[output].swing / total) for each in found]
        ranked[target] = sorted(shared, key=lambda each: -each.swing)
    return ranked


def _influences(steps: StepTests, points: list[Point], k: int) -> list[Influence]:
    """Of input k on each output. Grades count by their share of the labels."""
    rises, falls = (
        np.array([steps.responses(point, k, 0, side * steps.swings[k]).T for point in points])
        for side in (1, -1)
    )
    shares, found = np.array([point.share or 1e-9 for point in points]), []
    for ups, downs in zip(rises.swapaxes(0, 1), falls.swapaxes(0, 1)):
        swings = np.maximum(np.abs(ups[:, -1]), np.abs(downs[:, -1]))
        swing = float(np.sqrt(np.average(swings**2, weights=shares)))
        up, down = (each[np.argmax(shares * swings)] for each in (ups, downs))
        slopes, both = (ups - downs)[swings > _TELLING_SWING * swing, -1], up[-1] * down[-1] > 0
        if not swing:
            direction = "no effect"
        elif slopes.min() < 0 < slopes.max():
            direction = BY_GRADE
        else:
            direction = "either way" if both else _direction(up[-1] - down[-1])
        response = steps.response_time(up + down if both else up - down)
        found.append(Influence(steps.tags[k], 0.0, direction, swing, response))
    return found


def _of_age(steps: StepTests, course: Vector) -> Influence:
    """The course of a typical batch, which no input's swing accounts for."""
    direction, response = (
        _direction(course[-1] - course[0]),
        steps.response_time(course - course[0]),
    )
    return Influence(BATCH_AGE, 0.0, direction, float(course.std()), response)


def _of_grades(steps: StepTests, tag: str) -> list[Influence]:
    """How far the grades' levels are apart, at the same inputs."""
    points = [each._replace(inputs=steps.usual.inputs) for each in steps.grades]
    levels = np.array([steps.settled(each)[0] for each in points])
    shares = np.array([each.share or 1e-9 for each in points])
    variances = np.average((levels - np.average(levels, 0, shares)) ** 2, 0, shares)
    return [
        Influence(tag, 0.0, BY_GRADE, each**0.5, steps.changeover) for each in variances.tolist()
    ]


def _direction(change: float) -> str:
    return "raises it" if change > 0 else "lowers it"


def explain(fitted: FittedSensor) -> list[Rule]:
    """Gains come from small steps at each rule's centre, with no labels coming in. A batch passes
    through its rules in turn, so they are taken together."""
    steps, network, rules = StepTests(fitted), fitted.model.learner.network, []
    if steps.in_batches:
        return [Rule(1, "BY THE END OF A TYPICAL BATCH", 1.0, _effects(fitted, steps, steps.usual))]
    for rule, share in _distinct(network).items():
        centre, widths = (each[rule] for each in network.rules)
        values = steps.mean + centre * steps.unit
        effects = _effects(fitted, steps, steps.usual._replace(inputs=values[None]))
        condition = _condition(fitted, centre, widths, values) if share < 0.999 else "ALWAYS"
        rules.append(
            Rule(
                rule + 1, condition + ", IN THE AVERAGE GRADE" * bool(steps.grades), share, effects
            )
        )
    return rules


def _effects(fitted: FittedSensor, steps: StepTests, point: Point) -> dict[str, list[Effect]]:
    effects: dict[str, list[Effect]] = {target: [] for target in fitted.plan.targets}
    for k, tag in steps.tags.items():
        size = _STEP * steps.unit[k]
        for own, response in zip(
            effects.values(), steps.responses(point, k, -size / 2, size / 2).T
        ):
            gain = response[-1] / size
            own.append(Effect(tag, gain, gain * steps.swings[k], steps.response_time(response)))
    return {
        target: sorted(own, key=lambda each: -abs(each.swing)) for target, own in effects.items()
    }


def _distinct(network: Network) -> dict[int, float]:
    """Each rule's share of the rows. One that is nearly the same as an earlier one adds to that."""
    centres, widths = network.rules
    shares: dict[int, float] = {}
    for rule, share in enumerate(network.shares.tolist()):
        alike = (
            other
            for other in shares
            if SPREAD * np.abs(centres[rule] - centres[other]).max() < _LEVELS[2][0]
            and (np.isinf(widths[rule]) == np.isinf(widths[other])).all()
        )
        first = next(alike, rule)
        shares[first] = shares.get(first, 0) + share
    return shares


def _condition(fitted: FittedSensor, centre: Vector, widths: Vector, values: Vector) -> str:
    """Names the inputs that most set this rule apart from the usual."""
    plan, deviations = fitted.plan, centre * SPREAD
    bounded = [k for k in np.argsort(-np.abs(deviations)).tolist() if np.isfinite(widths[k])]
    if fitted.model.learner.network.n_rules == 1 or not bounded:
        return "ALWAYS"
    telling = [k for k in bounded if abs(deviations[k]) > 0.35 or fitted.choices.rules]
    parts = []
    for k in (telling or bounded)[:_MOST_CONDITIONS]:
        tag = fitted.model.used_inputs[k]
        level = next(name for limit, name in _LEVELS if deviations[k] < limit)
        about = f"{figure(values[k])} {plan.units.get(tag, '')}".strip()
        parts.append(f"{tag} is {level} (about {about})")
    return "IF " + " AND ".join(parts)


def figure(value: float) -> str:
    """Three significant digits, and no exponent for everyday sizes.

    >>> figure(1250.25), figure(92.04), figure(0.000431)
    ('1,250', '92', '0.000431')
    """
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"
