"""A model with its rules for rows: what a model file gives, and each asset starts from."""

import hashlib
import os
from dataclasses import dataclass
from functools import cached_property

import msgspec
from msgspec.structs import replace

from frscn_stream.errors import InputError
from frscn_stream.files import read_bytes
from frscn_stream.historian.alignment import Aligner
from frscn_stream.historian.plan import Plan
from frscn_stream.online import codec
from frscn_stream.online.choices import Choices
from frscn_stream.online.model import Model
from frscn_stream.online.model_file import ModelFile
from frscn_stream.online.tuned import Tuned
from frscn_stream.sensor.sensor import Sensor

_WASHOUT = 20
_MAX_AGE = 10


class _Section(msgspec.Struct):
    """The part of a model file that only sensors read."""

    plan: Plan
    regrow: bool


@dataclass(frozen=True)
class Blueprint:
    model: Model
    plan: Plan
    choices: Choices
    regrow: bool = True
    fingerprint: str = ""  # of the file that it came from

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Blueprint":
        """From `frscn fit`, or from a regressor's `save`, whose messages are then rows."""
        data = read_bytes(path)
        file, fingerprint = ModelFile.parse(data, str(path)), hashlib.sha256(data).hexdigest()[:16]
        tuned, stored = file.tuned, file.regressor
        model = stored.model if stored is not None else tuned and tuned.model
        if not model:
            raise InputError(f"{path} holds a regressor that is still warming up; train it further")
        choices = Choices(label_lags=0) if tuned is None else tuned.choices
        if tuned is not None and tuned.sensor is not None:
            section = codec.decode(tuned.sensor, _Section)
            return cls(model, section.plan, choices, section.regrow, fingerprint)
        model.inputs = [str(name) for name in model.inputs]
        unnamed = ["y"] if len(model.outputs) == 1 else [f"y{name}" for name in model.outputs]
        model.outputs = [
            name if isinstance(name, str) else y for name, y in zip(model.outputs, unnamed)
        ]
        model.learner.washout = max(model.learner.washout, _WASHOUT)
        plan = Plan(model.inputs, model.outputs, [_MAX_AGE] * len(model.inputs))
        return cls(model, plan, choices, True, fingerprint)

    @classmethod
    def of(cls, sensor: Sensor, choices: Choices) -> "Blueprint":
        """A running sensor's model, with all that it has learned."""
        plan = sensor.aligner.plan
        plan = replace(
            plan, trained_until=sensor.latest.time if sensor.latest else plan.trained_until
        )
        return cls(sensor.model, plan, choices, sensor.model.regrowth is not None)

    def write(self, path: str | os.PathLike[str]) -> None:
        section = codec.encode(_Section(self.plan, self.regrow))
        ModelFile(Tuned(codec.decode(self._bare, Model), self.choices, section)).write(path)

    def start(self, plan: Plan | None = None, regrow: bool | None = None) -> Sensor:
        """A sensor that shares nothing with any other."""
        plan, model = plan or self.plan, codec.decode(self._bare, Model)
        model.learner.remember(plan.horizon)
        model.regrow(self.choices if (self.regrow if regrow is None else regrow) else None)
        return Sensor(model, Aligner(plan))

    @cached_property
    def _bare(self) -> bytes:
        """The model without its remembered rows, which belong to one asset's stream."""
        learner = replace(self.model.learner, history=None)
        return codec.encode(replace(self.model, learner=learner, regrowth=None, promotions=0))
