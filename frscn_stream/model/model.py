"""A named learner and its retuner: what a regressor or a sensor runs, and a file holds."""

import dataclasses
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from frscn_stream.arrays import Mask, Matrix
from frscn_stream.learning import engine
from frscn_stream.learning.block import Block
from frscn_stream.learning.examples import Examples
from frscn_stream.learning.feedback import Feedback
from frscn_stream.learning.intervals import ConformalInterval
from frscn_stream.learning.lab_checks import LabCheck
from frscn_stream.learning.learner import Learner
from frscn_stream.learning.output_model import OutputModel
from frscn_stream.learning.paper_readout import PaperReadout
from frscn_stream.learning.row_steps import look
from frscn_stream.learning.updates import Update
from frscn_stream.model.adaptation_limit import AdaptationLimit
from frscn_stream.model.archive import Archive
from frscn_stream.model.outlook import Outlook
from frscn_stream.model.retuner import Retuner, RetuneSchedule
from frscn_stream.network.frscn import Fitted
from frscn_stream.network.scaling import SPIKE
from frscn_stream.tuning.options import TuningOptions
from frscn_stream.tuning.summary import TuningSummary
from frscn_stream.tuning.training import train


class Part(NamedTuple):
    """Rows and labels that one learner has run."""

    block: Block
    learner: Learner
    retuned: bool  # the learner is new with these rows
    promoted: bool  # another takes over after them
    moved_input: int | None = None  # one that is on an excursion


class Model(msgspec.Struct):
    """Rows are numbered from the first training row, by every learner that it ever has."""

    inputs: list[Any]
    outputs: list[Any]
    learner: Learner
    retuner: Retuner | None = None
    chosen: TuningSummary | None = None
    promotions: int = 0
    retunes: int = 0
    archive: Archive | None = None  # in a file; a running model's is in its retuner
    schedule: RetuneSchedule | None = None  # likewise
    limit: AdaptationLimit | None = None
    frozen: bool = False  # labels are scored, and change nothing
    outlook: Outlook | None = None

    def __post_init__(self) -> None:
        # A name that was a tuple comes back from a file as a list.
        for names in (self.inputs, self.outputs):
            names[:] = [tuple(name) if isinstance(name, list) else name for name in names]

    @classmethod
    def tuned(
        cls,
        inputs: list[Any],
        outputs: list[Any],
        examples: Examples,
        choices: TuningOptions,
        horizon: int,
    ) -> "Model":
        """Tuned on `examples`, and ready for the row after them."""
        learner, chosen = train(examples, choices, horizon)
        model = cls(inputs, outputs, learner, chosen=chosen)
        model.archive = Archive.of(
            examples.stopped(chosen.stops).without(chosen.faults), choices.name_inputs
        )
        model.schedule = RetuneSchedule.after(examples.first_row, sum(chosen.labels), model.rows)
        model.frozen, model.outlook = not choices.learn, Outlook.of(choices, learner)
        if choices.max_adaptation:
            model.limit = AdaptationLimit.around(learner, choices.max_adaptation)
        return model

    @classmethod
    def around(cls, fitted: Fitted, update: Update, coverage: float) -> "Model":
        """The paper's online model: one readout on a network's features, from the zero state."""
        output_models = []
        columns = np.arange(fitted.network.n_features)
        for output, moments in enumerate(fitted.moments):
            mean, unit = float(fitted.target.mean[output]), float(fitted.target.unit[output])
            updater = update.start(columns, moments, fitted.penalty)
            readout = PaperReadout(fitted.weights[[output]], [updater], np.zeros(1), np.ones(1))
            error = float(fitted.held_out_error[output])
            interval = ConformalInterval.normal(coverage, error)
            check = LabCheck(mean, unit, strict=False, usual_error=error * unit)
            output_models.append(
                OutputModel(mean, unit, readout, interval, check, Feedback(), 1.25 * error * unit)
            )
        learner = Learner(fitted.network, output_models, fitted.network.start())
        return cls(list(fitted.input_names), list(fitted.output_names), learner)

    @property
    def rows(self) -> int:
        return self.learner.rows

    @property
    def used_inputs(self) -> list[Any]:
        return self.inputs_of(self.learner)

    def inputs_of(self, learner: Learner) -> list[Any]:
        columns = learner.columns
        return self.inputs if columns is None else [self.inputs[k] for k in columns]

    def usable(self, values: Matrix) -> Mask:
        """Which values of the used inputs, along the last axis, are neither missing nor spikes."""
        mean, gain = self.learner.network.layers.inputs[:2]
        with np.errstate(all="ignore"):
            return np.asarray(np.abs((values - mean) * gain) <= SPIKE)

    def retune_with(self, choices: TuningOptions | None) -> None:
        """Switch retuning on, or with None off. The learner needs a history for it."""
        kept = self.retuner or self
        changes = {k: np.zeros((0, 2)) for k in (choices.name_inputs if choices else ())}
        archive, schedule = (
            kept.archive or Archive(self.rows, self.rows, changes=changes),
            kept.schedule,
        )
        self.retuner = self.archive = self.schedule = None
        if choices is not None:
            self.retuner = Retuner.of(self.learner, choices, archive, schedule)

    def at_rest(self, rows: int = 0) -> "Model":
        """As a file holds it: without what belongs to one asset's stream, but for the last `rows`,
        whose labels may yet come. It shares the rest."""
        kept, history = self.retuner or self, self.learner.history
        history = history.newest(rows, rows) if history and rows else None
        return replace(
            self,
            learner=dataclasses.replace(self.learner, history=history),
            retuner=None,
            promotions=0,
            retunes=0,
            archive=kept.archive,
            schedule=kept.schedule,
        )

    def add_inputs(self, names: list[Any]) -> None:
        """For later tunings to choose from. Nothing happens while a learner is being trained."""
        if self.retuner is not None and self.retuner.job is None:
            self.inputs = [*self.inputs, *names]
            self.retuner.add_inputs(len(names))

    def reset(self) -> None:
        """Forget the rows so far, and keep what was learned. The next row is to be a NEW_RUN."""
        self.learner.start_washout(True)
        if self.limit is not None:
            self.limit.fitted.start_washout(True)

    def would_wait(self) -> bool:
        """Whether the next row needs a learner that is not ready."""
        retuner = None if self.frozen else self.retuner
        return retuner is not None and retuner.would_wait(self.learner)

    def look(self, block: Block) -> None:
        """Predict a block's one row as the next, with no change to the state."""
        if self.limit is not None:
            self.limit.impose(block, advance=False)
        look(self.learner, block)
        if self.outlook is not None:
            self.outlook.blend(self.learner, block, 0, False)

    def run(self, block: Block) -> None:
        """Fill in the block's predictions, and learn its labels."""
        if self.retuner is None:
            self._run_learner(block)
        else:
            for _ in self.parts(block):
                pass

    def parts(self, block: Block, wait: bool = True) -> Iterator[Part]:
        """`run`, in parts that end wherever the retuner may have something to decide.

        Without `wait`, it ends early at a row whose learner is still being trained.
        """
        if (retuner := self.retuner) is None:
            self._run_learner(block)
            yield Part(block, self.learner, False, False)
            return
        retuner.resume_job(self.learner, self.frozen)
        first_row, n_rows, n_labels = self.rows, len(block.inputs), len(block.labels)
        row = label = 0
        while row < n_rows or label < n_labels:
            rows, retunes = n_rows - row, self.retunes
            if not self.frozen and rows and retuner.is_due(self.learner):
                if label < n_labels and block.row_of_label(label, first_row) <= row:
                    rows = 0  # these labels count toward the decision
                elif wait or not retuner.would_wait(self.learner):
                    self._retune(retuner, block.inputs.shape[1])
                    rows = 1
                else:
                    return
            elif rows:
                rows = retuner.rows_before_decision(self.learner, block.inputs[row:])
            row_stop, label_stop = row + rows, label
            if label < n_labels:
                most = retuner.labels_before_decision(self.learner)
                row_stop, label_stop = block.cut(first_row, row_stop, label, label + most)
            whole = (row, row_stop, label, label_stop) == (0, n_rows, 0, n_labels)
            part = block if whole else block.part(slice(row, row_stop), slice(label, label_stop))
            self._run_learner(part)
            learner, moved, row, label = self.learner, retuner.moved_input, row_stop, label_stop
            if winner := retuner.follow(learner, part, self.frozen):
                self.learner, self.chosen, self.promotions = winner, None, self.promotions + 1
                self._interrupt()
            yield Part(part, learner, self.retunes > retunes, winner is not None, moved)

    def _retune(self, retuner: Retuner, n_inputs: int) -> None:
        if successor := retuner.decide(self.learner, n_inputs):
            (self.learner, self.chosen), self.retunes = successor, self.retunes + 1
            self._interrupt()

    def _interrupt(self) -> None:
        if self.outlook is not None:
            self.outlook.interrupt()

    def _run_learner(self, block: Block) -> None:
        if self.limit is not None:
            self.limit.impose(block)
        after_row = None
        if self.outlook is not None:
            block.answers.clear()
            after_row = partial(self.outlook.follow, self.learner, self.inputs, block)
        engine.run(self.learner, block, engine.SCORE if self.frozen else engine.LEARN, after_row)
