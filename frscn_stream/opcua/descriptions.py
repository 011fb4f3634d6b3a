"""What the pipeline's model files say about each output."""

from typing import NamedTuple

from frscn_stream.daemon.catalogue import Catalogue, SensorDefinition
from frscn_stream.historian.times import SECOND
from frscn_stream.learning.block import LABEL, OUTPUT
from frscn_stream.learning.lab_checks import doubtful
from frscn_stream.model.outlook import FROM, OFF_SPEC, USUAL
from frscn_stream.network.scaling import plausible
from frscn_stream.opcua.addresses import Output, output_in

_MISSED_ROWS = 3
_SOONEST_STALE = 60.0  # seconds; a rebalance or a retuning may hold predictions up for less


class Scale(NamedTuple):
    unit: str
    low: float
    high: float


class Descriptions:
    def __init__(self, catalogue: Catalogue, stale_after: float | None) -> None:
        self._catalogue, self._stale_after = catalogue, stale_after
        self._scales: dict[tuple[str, str], Scale] = {}  # by model file and output

    def stale_after(self, asset: str, sensor: str) -> float:
        """The seconds without a prediction until a sensor's values turn bad."""
        definition, usual = self._catalogue.definition(sensor, asset), 0.0
        if definition:
            usual = (_MISSED_ROWS * (definition.plan.step or 0) + definition.plan.lateness) / SECOND
        return self._stale_after or max(usual, _SOONEST_STALE)

    def scale(self, output: Output, part: str = "") -> Scale | None:
        """A tag's contribution can be as large as the output's span, either way."""
        if (definition := self._definition(output)) is None or part == "reasons":
            return None
        if part == OFF_SPEC:
            return Scale("", 0.0, 1.0)
        if (key := (definition.fitted.fingerprint, output.name)) not in self._scales:
            self._scales[key] = _scale(definition, output.name)
        unit, low, high = scale = self._scales[key]
        is_change = part.startswith(FROM) and part != FROM + USUAL
        return Scale(unit, low - high, high - low) if is_change else scale

    def answers(self, output: Output) -> list[str]:
        """Those that its model file starts with."""
        definition = self._definition(output)
        return _answers(definition, output.name) if definition else []

    def named(self) -> list[Output]:
        """The outputs of the assets that the pipeline names in full."""
        outputs = (
            Output(asset, each.name, target)
            for each in self._catalogue.definitions.values()
            for asset in (*each.settings.assets, *each.settings.asset_models)
            if not {*"*?["} & {*asset}
            for target in each.plan.targets
        )
        return [output for output in outputs if self._definition(output)]

    def expected(self, identifier: str) -> Output | None:
        """The output with a variable of this id, if the daemon would publish it given readings."""
        for each in self._catalogue.definitions.values():
            for target in each.plan.targets:
                output = output_in(identifier, each.name, target, _answers(each, target))
                if output and self._definition(output):
                    return output
        return None

    def _definition(self, output: Output) -> SensorDefinition | None:
        definition = self._catalogue.definition(output.sensor, output.asset)
        return definition if definition and output.name in definition.plan.targets else None


def _answers(definition: SensorDefinition, target: str) -> list[str]:
    model, number = definition.fitted.model, definition.plan.targets.index(target)
    return model.outlook.answer_names(model.learner, model.inputs, number) if model.outlook else []


def _scale(definition: SensorDefinition, target: str) -> Scale:
    """The range is that of the labels in training, without the rare ones far from all others."""
    model, number = definition.fitted.model.at_rest(), definition.plan.targets.index(target)
    own = model.learner.output_models[number]
    low, high = own.check.mean - 3 * own.check.unit, own.check.mean + 3 * own.check.unit
    if archive := model.archive:
        table = archive.labels_between(archive.start, archive.end)
        labels = table[table[:, OUTPUT] == number, LABEL]
        labels = labels[plausible(labels)]
        labels = labels[~doubtful(labels)[0]]
        if len(labels) and labels.min() < labels.max():
            low, high = labels.min(), labels.max()
    low, high = max(low, own.lower_limit), min(high, own.upper_limit)
    return Scale(definition.plan.units.get(target, ""), float(low), float(high))
