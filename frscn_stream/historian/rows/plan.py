"""The rules by which readings become rows. They are stored with the model."""

import math
import operator
import re
from typing import Any, NamedTuple

import msgspec

from frscn_stream.errors import InputError
from frscn_stream.historian.rows.calculations import Calculation
from frscn_stream.historian.times import format_duration, parse_duration

_COMPARISONS = {">=": operator.ge, "<=": operator.le, "==": operator.eq, "!=": operator.ne}
_COMPARISONS |= {">": operator.gt, "<": operator.lt}


class RunCondition(msgspec.Struct, frozen=True):
    """The plant counts as running while `tag` compares so with `threshold`."""

    tag: str
    comparison: str
    threshold: float

    @classmethod
    def parse(cls, text: str) -> "RunCondition":
        number = r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?"
        parts = re.fullmatch(rf"\s*(.+?)\s*({'|'.join(_COMPARISONS)})\s*({number})\s*", text)
        if parts is None:
            raise InputError(f'"{text}" is not a run condition; write one like "FI202 > 100"')
        return cls(parts[1], parts[2], float(parts[3]))

    def holds(self, value: Any) -> Any:
        """Of a number, or of each in an array."""
        return _COMPARISONS[self.comparison](value, self.threshold)

    def __str__(self) -> str:
        return f"{self.tag} {self.comparison} {self.threshold:g}"


class Delay(NamedTuple):
    """How long after its row a label may first be used: both of these must have passed."""

    rows: int = 1
    duration: int = 0

    @classmethod
    def parse(cls, text: str) -> "Delay":
        if not re.fullmatch(r"-?\d+", text.strip()):
            return cls(1, parse_duration(text))
        if int(text) < 1:
            raise InputError("the label delay must be at least 1: a label cannot help its own row")
        return cls(int(text))

    def __str__(self) -> str:
        if self.duration:
            return format_duration(self.duration)
        return f"{self.rows} row" + "s" * (self.rows > 1)


class Plan(msgspec.Struct, frozen=True):
    """Times are in microseconds, and ages in rows."""

    inputs: list[str]
    targets: list[str]
    max_ages: list[int]  # for each of `tags`
    step: int | None = None  # the usual time between rows, if the training data had times
    on_grid: bool = False  # whether rows are made every `step`, rather than one for each message
    phase: int = 0  # of the grid
    lateness: int = 0
    max_gap: int | None = None  # a longer silence is a break
    label_delay: Delay = Delay()
    label_tolerance: int = 0
    horizon: int = 2_880  # how many rows back a label may refer
    run_when: RunCondition | None = None
    missing: list[float] = []
    units: dict[str, str] = {}
    trained_until: int | None = None
    excluded: list[tuple[int, int]] = []  # spans of time that are treated as a stopped plant
    calculations: list[Calculation] = []  # of the last inputs, in order
    label_shift: int = 0  # from a label's sample time to the last row that it stands for
    collection: int = 0  # from a label's sample time to when its collection ends
    names: dict[str, dict[float, str]] = {}  # the inputs that are a grade or a batch; names by code

    @property
    def label_delay_rows(self) -> int:
        return max(self.label_delay.rows, math.ceil(self.label_delay.duration / (self.step or 1)))

    @property
    def tags(self) -> list[str]:
        """All that is read but the targets. The inputs that are not calculated come first."""
        return self.tags_for(self.inputs)

    @property
    def sources(self) -> list[tuple[int, int]]:
        """The position of each calculated input, beside that of each input that it is made from."""
        return [
            (self.inputs.index(each.name), self.inputs.index(tag))
            for each in self.calculations
            for tag in msgspec.structs.replace(self, run_when=None).tags_for([each.name])
            if tag in self.inputs
        ]

    def tags_for(self, inputs: list[str]) -> list[str]:
        """The tags that these inputs and the run condition need."""
        needed = dict.fromkeys(inputs)
        for each in reversed(self.calculations):
            if each.name in needed:
                del needed[each.name]
                needed |= dict.fromkeys(each.tags.values())
        return list(needed | ({self.run_when.tag: None} if self.run_when else {}))

    def label_due(self, time: int) -> int:
        """When a label may first be used, given the time of the last row that it stands for."""
        return time - self.label_shift + self.collection + self.label_delay.duration

    def follows_training(self, time: int) -> bool:
        """Whether a row at `time` is the next after the last training row."""
        if self.trained_until is None or self.step is None:
            return False
        return 0 < time - self.trained_until < 1.5 * self.step

    def excludes(self, time: int) -> bool:
        return any(start <= time < stop for start, stop in self.excluded)
