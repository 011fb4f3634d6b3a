"""What the page keeps of a backtest."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from frscn_stream.arrays import Indices
from frscn_stream.model.outlook import BOUNDS, FROM, LAB, OFF_SPEC, RAMP, USUAL
from frscn_stream.sensor.sensor import QUALITY_NAMES
from frscn_stream.settings.description import Settings
from frscn_stream.studies.explanation import Influence
from frscn_stream.studies.runs import Run
from frscn_stream.studies.spells import Spell
from frscn_stream.studies.verdict import OURS, Verdict

_PART_NAMES = {LAB: "Lab correction", BOUNDS: "Limits", RAMP: "Ramp"}


class Prediction(NamedTuple):
    time: int
    value: float
    lower: float
    upper: float
    quality: str
    reasons: list[str]
    off_spec: float | None
    usual: float | None  # None without contributions
    parts: list[tuple[str, float]]  # which add up to the rest, largest first


class Comparison(NamedTuple):
    """The RMSE of two runs on the labels that both scored."""

    labels: int
    now: float
    before: float


@dataclass
class Outcome:
    """Charts and comparisons are of the first target."""

    settings: Settings
    run: Run
    verdicts: list[Verdict]
    spells: list[Spell]
    inputs: list[Influence]
    cautions: list[str]

    @property
    def target(self) -> str:
        return self.run.outputs[0]

    def prediction(self, time: int) -> Prediction:
        """The nearest."""
        run = self.run
        row = int(np.abs(run.times - time).argmin())
        answers = {name: float(column[row]) for name, column in run.answers[0].items()}
        parts = {name[len(FROM) :]: own for name, own in answers.items() if name.startswith(FROM)}
        usual = parts.pop(USUAL, None)
        named = [(_PART_NAMES.get(name, name), part) for name, part in parts.items() if part]
        value, lower, upper = (
            float(own[row, 0]) for own in (run.predictions, run.lower, run.upper)
        )
        return Prediction(
            int(run.times[row]), value, lower, upper, QUALITY_NAMES[run.quality[row]],
            [*filter(None, run.reasons[row].split("; "))], answers.get(OFF_SPEC), usual,
            sorted(named, key=lambda each: -abs(each[1])),
        )  # fmt: skip

    def compared(self, before: "Outcome") -> Comparison | None:
        """Leaving out hard labels lowers a run's own error, and makes the sensor no better."""
        _, own, other = np.intersect1d(self._scored(), before._scored(), return_indices=True)
        if before.target != self.target or not len(own):
            return None
        errors = self.verdicts[0].errors[OURS][own], before.verdicts[0].errors[OURS][other]
        return Comparison(len(own), *(float(np.sqrt(np.mean(each**2))) for each in errors))

    def changes(self, before: "Outcome") -> list[tuple[str, str, str]]:
        """Each setting that differs, with what was taken out of it and what was put in."""
        old, new = before.settings.written(), self.settings.written()
        return [
            (name, _without(old.get(name), new.get(name)), _without(new.get(name), old.get(name)))
            for name in old | new
            if old.get(name) != new.get(name)
        ]

    def _scored(self) -> Indices:
        return self.run.times[self.run.scored(0)]


def _without(value: object, other: object) -> str:
    if isinstance(value, list):
        return ", ".join(
            str(own) for own in value if not isinstance(other, list) or own not in other
        )
    return "" if value is None else str(value)
