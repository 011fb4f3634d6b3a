"""Tune a new learner on the archive, on another thread."""

import logging
import os
import threading
from concurrent.futures import Future, ThreadPoolExecutor

import msgspec
import numpy as np
from msgspec.structs import replace

from frscn_stream.errors import InputError
from frscn_stream.learning import engine
from frscn_stream.learning.block import KNOWN_AT, Block
from frscn_stream.learning.learner import Learner
from frscn_stream.model.archive import Archive
from frscn_stream.tuning.options import TuningOptions
from frscn_stream.tuning.summary import TuningSummary
from frscn_stream.tuning.training import train

log = logging.getLogger(__name__)

Trained = tuple[Learner, TuningSummary]

_LEAD_ROWS = 16

_training = threading.Lock()
_worker = ThreadPoolExecutor(1, thread_name_prefix="retuning")


def _after_fork() -> None:
    """A forked process has none of its parent's threads."""
    global _worker
    _worker = ThreadPoolExecutor(1, thread_name_prefix="retuning")
    _training.release()


if hasattr(os, "register_at_fork"):
    # A fork waits for a training to end, or the child would inherit whatever locks that held.
    os.register_at_fork(
        before=_training.acquire, after_in_parent=_training.release, after_in_child=_after_fork
    )


def cancel_waiting_jobs() -> None:
    """For a process that is about to exit. The jobs are in the state, and restart from there."""
    _worker.shutdown(wait=False, cancel_futures=True)


class TrainingJob(msgspec.Struct, dict=True):
    """Trains on the rows from `start` to `stop`, and on their labels from `first_label` on.

    Its learner joins at a row fixed in advance, however long the training takes.
    """

    choices: TuningOptions
    start: int
    first_label: int
    stop: int
    scheduled: bool  # or else it answers an alarm

    def __post_init__(self) -> None:
        self._submitted: tuple[ThreadPoolExecutor, Future[Trained | None]] | None = None

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return TrainingJob, msgspec.structs.astuple(self)

    @property
    def due(self) -> int:
        return self.stop + _LEAD_ROWS

    def future(self, archive: Archive, champion: Learner) -> "Future[Trained | None]":
        if self._submitted is None or self._submitted[0] is not _worker:
            assert champion.history is not None
            self.start = max(self.start, archive.start)
            n_outputs, horizon = len(champion.output_models), champion.history.capacity
            future = _worker.submit(self._train, archive.copy(), n_outputs, horizon)
            self._submitted = _worker, future
        return self._submitted[1]

    def catch_up(self, learner: Learner, archive: Archive) -> None:
        """Take the trained learner through the rows and labels that have come meanwhile."""
        labels = archive.labels_between(self.start, archive.end)
        inputs, statuses = archive.rows(self.stop, archive.end)
        labels = labels[labels[:, KNOWN_AT] > self.stop]
        engine.run(learner, Block.of(inputs, len(learner.output_models), statuses, labels))

    def _train(self, archive: Archive, n_outputs: int, horizon: int) -> Trained | None:
        examples = archive.examples(self.start, self.stop, n_outputs)
        examples.labels[: max(self.first_label - self.start, 0)] = np.nan
        if self.choices.transform:  # online, a result below zero counts as a zero
            np.maximum(examples.labels, 0, out=examples.labels)
        try:
            with _training:
                return train(examples, self.choices, horizon)
        except (InputError, np.linalg.LinAlgError) as error:
            log.info("no new network this time: %s", error)
            return None


def keeping_ranges(choices: TuningOptions, champion: Learner, n_inputs: int) -> TuningOptions:
    """What was ordinary to the champion is to be ordinary to its successor."""
    earlier = np.full((5, n_inputs), np.nan)
    earlier[:, champion.columns or slice(None)] = champion.network.layers.inputs
    return replace(choices, earlier_inputs=earlier)
