"""The rules in the plant's own tags and units, and how each input acts under them."""

from typing import NamedTuple

import numpy as np

from frscn_stream.arrays import Matrix, Vector
from frscn_stream.historian.times import format_duration
from frscn_stream.network.network import Network
from frscn_stream.network.scaling import SPREAD
from frscn_stream.sensor.fitted_sensor import FittedSensor

_LEVELS = (
    (-1.2, "very low"),
    (-0.35, "low"),
    (0.35, "medium"),
    (1.2, "high"),
    (np.inf, "very high"),
)
_MOST_CONDITIONS = 4
_SETTLING_ROWS = 150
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
    steps, ranked = _Steps(fitted), {}
    found: list[list[Influence]] = [[] for _ in fitted.plan.targets]
    for k, tag in steps.tags.items():
        start = np.zeros(len(steps.mean))
        rises, falls = (steps.responses(start, k, 0, side / SPREAD) for side in (1, -1))
        for influences, up, down in zip(found, rises.T, falls.T):
            swing = max(abs(up[-1]), abs(down[-1]))
            slope, both = up - down, up[-1] * down[-1] > 0
            direction = "either way" if both else "raises it" if slope[-1] > 0 else "lowers it"
            direction = direction if swing else "no effect"
            response = steps.response_time(up + down if both else slope)
            influences.append(Influence(tag, 0.0, direction, swing, response))
    for target, influences in zip(fitted.plan.targets, found):
        total = sum(each.swing for each in influences) or 1.0
        shared = [each._replace(share=each.swing / total) for each in influences]
        ranked[target] = sorted(shared, key=lambda each: -each.swing)
    return ranked


def explain(fitted: FittedSensor) -> list[Rule]:
    """Gains come from small steps at each rule's centre, with no labels coming in."""
    steps, network, rules = _Steps(fitted), fitted.model.learner.network, []
    for rule, share in _distinct(network).items():
        centre, widths = (each[rule] for each in network.rules)
        effects: dict[str, list[Effect]] = {target: [] for target in fitted.plan.targets}
        for k, tag in steps.tags.items():
            responses = steps.responses(centre, k, -_STEP / 2, _STEP / 2) / _STEP
            for own, response in zip(effects.values(), responses.T):
                gain, swing = response[-1] / steps.unit[k], response[-1] / SPREAD
                own.append(Effect(tag, gain, swing, steps.response_time(response)))
        for each in effects.values():
            each.sort(key=lambda effect: -abs(effect.swing))
        condition = _condition(fitted, centre, widths, steps.mean + centre * steps.unit)
        rules.append(Rule(rule + 1, condition if share < 0.999 else "ALWAYS", share, effects))
    return rules


class _Steps:
    """Step tests on the model, through the weights that use no past label."""

    def __init__(self, fitted: FittedSensor) -> None:
        learner, self._step = fitted.model.learner, fitted.plan.step
        self._network = network = learner.network
        self.mean, gain = network.layers.inputs[:2]
        self.unit = np.divide(1, gain, out=np.zeros_like(gain), where=gain > 0)
        self.tags = {k: tag for k, tag in enumerate(fitted.model.used_inputs) if gain[k]}
        self._models = learner.output_models
        self._weights = np.array(
            [each.readout.input_weights(network.n_features) for each in self._models]
        )
        leaks = network.layers.filters[:, 2:]
        slowest = (1 / leaks[(leaks > 0).all(axis=1)]).sum(axis=1).max(initial=0)
        self._rows = _SETTLING_ROWS + network.reach + int(4 * slowest)

    def responses(self, start: Vector, k: int, before: float, after: float) -> Matrix:
        """(rows, outputs): the change as input k steps. Inputs are in scaled units from `start`."""
        rows = np.tile(start, (_SETTLING_ROWS + self._rows, 1))
        rows[:, k] += np.repeat([before, after], [_SETTLING_ROWS, self._rows])
        chunks = self._network.run(self.mean + rows * self.unit)
        scaled = np.vstack([chunk.features @ self._weights.T for chunk in chunks])
        outputs = np.column_stack([each.unscaled(own) for each, own in zip(self._models, scaled.T)])
        return np.asarray(outputs[_SETTLING_ROWS:] - outputs[_SETTLING_ROWS - 1])

    def response_time(self, response: Vector) -> str:
        rows = int(np.argmax(response * np.sign(response[-1]) >= 0.632 * abs(response[-1])))
        if not rows:
            return "at once"
        return (
            format_duration(rows * self._step) if self._step else f"{rows} row" + "s" * (rows > 1)
        )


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
