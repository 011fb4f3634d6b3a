"""A model with its rules for rows: what a model file gives, and each asset starts from."""

import copy
import hashlib
import os
from dataclasses import dataclass

from msgspec.structs import replace

from frscn_stream.errors import InputError
from frscn_stream.files import read_bytes, write_bytes
from frscn_stream.historian.rows.aligner import Aligner
from frscn_stream.historian.rows.label_queue import Label, LabelQueue
from frscn_stream.historian.rows.plan import Plan
from frscn_stream.learning.block import RowStatus
from frscn_stream.learning.learner import WASHOUT
from frscn_stream.model.model import Model
from frscn_stream.model.regressor_arguments import UpdateArguments
from frscn_stream.model.tuned_model import TunedModel
from frscn_stream.sensor.sensor import Sensor
from frscn_stream.storage import schema
from frscn_stream.storage.envelope import restoring, seal, unseal
from frscn_stream.storage.records import convert
from frscn_stream.tuning.options import TuningOptions

_MAX_AGE = 10


@dataclass(frozen=True)
class FittedSensor:
    model: Model
    plan: Plan
    labels: LabelQueue
    choices: TuningOptions
    regrow: bool = True
    fingerprint: str = ""  # of the file that it came from

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "FittedSensor":
        """From `frscn fit`, or from a regressor's `save`, whose messages are then rows."""
        data = read_bytes(path)
        file: schema.ModelFile = unseal(data, schema.MODEL_FILE, str(path))
        tuned, fingerprint = file.tuned, hashlib.sha256(data).hexdigest()[:16]
        holder = file.regressor or tuned
        if holder is None or holder.model is None:
            raise InputError(f"{path} holds a regressor that is still warming up; train it further")
        with restoring(str(path)):
            model, choices = convert(holder.model, Model), _choices(file)
            settings = tuned.sensor if tuned else None
            plan = convert(settings.plan, Plan) if settings else None
        waiting = [Label(row, output, label, 0) for _, row, output, label in holder.waiting]
        labels = LabelQueue.after(model.rows, (each for each in waiting if each.row < model.rows))
        if settings is not None and plan is not None:
            if model.rows == settings.labels.rows:
                labels = convert(settings.labels, LabelQueue)
            return cls(model, plan, labels, choices, settings.regrow, fingerprint)
        model.inputs = [str(name) for name in model.inputs]
        unnamed = ["y"] if len(model.outputs) == 1 else [f"y{name}" for name in model.outputs]
        model.outputs = [
            name if isinstance(name, str) else y for name, y in zip(model.outputs, unnamed)
        ]
        model.learner.washout = max(model.learner.washout, WASHOUT)
        names: dict[str, dict[float, str]] = {model.inputs[k]: {} for k in choices.name_inputs}
        plan = Plan(model.inputs, model.outputs, [_MAX_AGE] * len(model.inputs), names=names)
        return cls(model, plan, labels, choices, True, fingerprint)

    @classmethod
    def stopped_at(
        cls, model: Model, plan: Plan, labels: LabelQueue, choices: TuningOptions, regrow: bool
    ) -> "FittedSensor":
        """Of the model's recent rows, it keeps those that a label may yet need."""
        first = min([labels.first_row, *(each.row for each in labels.waiting)])
        recent = min(model.rows - first + choices.window, plan.horizon)
        return cls(model.at_rest(recent), plan, labels, choices, regrow)

    @classmethod
    def of(cls, sensor: Sensor, choices: TuningOptions) -> "FittedSensor":
        """A running sensor's model, with all that it has learned."""
        plan, queue, model = sensor.aligner.plan, sensor.aligner.labels, sensor.model
        latest = sensor.latest.time if sensor.latest else plan.trained_until
        unused = [each for each in sensor.queue if isinstance(each, Label)]
        labels = queue.for_file(plan, model.rows, latest or 0, unused)
        model = replace(model, frozen=not choices.learn)  # and not as the pipeline had it
        plan = replace(plan, trained_until=latest)
        return cls.stopped_at(model, plan, labels, choices, model.retuner is not None)

    def write(self, path: str | os.PathLike[str]) -> None:
        plan, labels = self.plan, self.labels
        settings = schema.SensorSettings(
            convert(plan, schema.Plan), convert(labels, schema.LabelQueue), self.regrow
        )
        tuned = TunedModel(
            self.model, self.choices, settings, plan.label_delay_rows, labels.due_rows(plan)
        )
        file = schema.ModelFile(convert(tuned, schema.TunedModel), None, None)
        write_bytes(path, seal(file, schema.MODEL_FILE))

    def start(self, plan: Plan | None = None, regrow: bool | None = None) -> Sensor:
        """A sensor that shares nothing with any other."""
        plan = plan or self.plan
        model = copy.deepcopy(self.model.at_rest(plan.horizon))
        learner, aligner = model.learner, Aligner(plan, labels=copy.deepcopy(self.labels))
        learner.remember(plan.horizon)
        model.retune_with(self.choices if (self.regrow if regrow is None else regrow) else None)
        if plan.run_when and learner.knows(last := model.rows - 1):
            aligner.running = learner.published(last).status() != RowStatus.STOPPED
        return Sensor(model, aligner)


def _choices(file: schema.ModelFile) -> TuningOptions:
    """Those with which the file's maker would have tuned again."""
    if file.tuned is not None:
        return convert(file.tuned.choices, TuningOptions)
    assert file.regressor is not None
    given = file.regressor.arguments
    arguments = UpdateArguments._make(given[name] for name in UpdateArguments._fields)
    return arguments.for_tuning(file.network is not None, given["seed"], given["coverage"])
