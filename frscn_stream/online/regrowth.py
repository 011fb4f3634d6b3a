"""Notice that the plant has changed, grow a challenger, and promote it if it proves better.

Every decision is a function of the rows and labels alone. The challenger is configured on another
thread, but it joins at a row fixed in advance, however long that takes.
"""

import logging
import math
from concurrent.futures import Future, ThreadPoolExecutor

import msgspec
import numpy as np

from frscn_stream.online.choices import Choices
from frscn_stream.online.history import Examples
from frscn_stream.online.learner import Learner, Lesson
from frscn_stream.online.training import TooFewLabels, stream, train

log = logging.getLogger(__name__)

_TOLERATED = 1.5  # times the usual error
_ALARM = 25.0
_RECOVERED = 1.25
_FIRST_WINDOW, _LARGEST_WINDOW = 60, 1920  # labels
_LEAD_ROWS = 16
_SHADOW_LABELS = 30
_REQUIRED_RATIO = 0.8  # of squared errors

_worker = ThreadPoolExecutor(1, thread_name_prefix="regrowth")


def cancel_waiting_jobs() -> None:
    """For a process that is about to exit. The jobs are in the state, and restart from there."""
    _worker.shutdown(wait=False, cancel_futures=True)


class Watch(msgspec.Struct):
    """Page's cumulative sum on one output's absolute errors, as in River's `PageHinkley`.

    A single label counts for little, so that only lasting degradation raises the alarm.
    """

    usual: float
    recent: float
    excess: float = 0.0
    since_row: int = 0  # where the excess began
    labels: int = 0  # since then

    def update(self, error: float, row: int, suspicious: bool) -> None:
        self.recent += 0.03 * (error - self.recent)
        self.labels += 1
        if suspicious:
            return
        self.excess = max(0.0, self.excess + min(error / (self.usual + 1e-300), 5.0) - _TOLERATED)
        if self.excess == 0:
            self.usual += 0.002 * (error - self.usual)
            self.since_row, self.labels = row, 0


class Job(msgspec.Struct, dict=True):
    """A challenger being configured on the champion's rows `start` to `stop`."""

    examples: Examples
    choices: Choices
    horizon: int
    start: int
    stop: int

    def __post_init__(self) -> None:
        self._future: Future[Learner | None] | None = None

    def future(self) -> "Future[Learner | None]":
        if self._future is None:
            self._future = _worker.submit(self._train)
        return self._future

    def _train(self) -> Learner | None:
        try:
            return train(self.examples, self.choices, self.horizon)[0]
        except (TooFewLabels, np.linalg.LinAlgError) as error:
            log.info("no challenger this time: %s", error)
            return None


class Contest(msgspec.Struct):
    """A challenger in shadow, and how it compares on labels that it was not trained on."""

    challenger: Learner
    offset: int  # the champion's row number minus the challenger's
    first_row: int
    labels: int = 0
    champion_loss: float = 0.0
    gain: float = 0.0
    gain_squared: float = 0.0

    def judge(self, row: int, output: int, label: float, lessons: list[Lesson]) -> None:
        if not self.challenger.knows(row - self.offset):
            return
        own = self.challenger.learn(row - self.offset, output, label)
        if own and lessons and row >= self.first_row:
            unit = self.challenger.heads[output].unit
            old, new = (((label - each[-1].forecast.value) / unit) ** 2 for each in (lessons, own))
            self.labels += 1
            self.champion_loss += old
            self.gain += old - new
            self.gain_squared += (old - new) ** 2

    @property
    def won(self) -> bool:
        """By a margin that matters, and that is not down to a label or two."""
        return (
            self.labels >= _SHADOW_LABELS
            and self.gain > (1 - _REQUIRED_RATIO) * self.champion_loss
            and self.gain > 2 * math.sqrt(self.gain_squared)
        )


class Regrowth(msgspec.Struct):
    """After an alarm, tries a challenger each time the labels since the change have doubled."""

    choices: Choices
    watches: list[Watch]
    suspect: int | None = None  # the output that raised the alarm
    window: int = _FIRST_WINDOW
    promoted: bool = False  # since the alarm
    job: Job | None = None
    contest: Contest | None = None

    @classmethod
    def of(cls, champion: Learner, choices: Choices) -> "Regrowth":
        errors = [head.check.usual_error for head in champion.heads]
        return cls(choices, [Watch(error, error, since_row=champion.rows) for error in errors])

    def would_wait(self, champion: Learner) -> bool:
        """Whether the next row needs a challenger that is not ready."""
        return self.job is not None and not self.job.future().done() and self._due(champion)

    def before_row(self, champion: Learner, inputs: list[float], use: int) -> None:
        if self.job is not None and self._due(champion):
            self._enter_challenger(self.job, champion)
        if self.contest is not None:
            self.contest.challenger.advance(inputs, use)

    def after_label(
        self, champion: Learner, row: int, output: int, label: float, lessons: list[Lesson]
    ) -> Learner:
        """Returns the champion from now on."""
        watch = self.watches[output]
        for lesson in lessons:
            if lesson.typical:
                error = abs(lesson.label - lesson.forecast.value)
                watch.update(error, lesson.row, self.suspect is not None)
        if self.suspect is None:
            if watch.excess <= _ALARM:
                return champion
            self.suspect = output
        if contest := self.contest:
            contest.judge(row, output, label, lessons)
            if contest.won:
                for each in self.watches:
                    each.since_row -= contest.offset
                self.contest, self.promoted = None, True
                return contest.challenger
        if self.job is None and self.watches[self.suspect].labels >= self.window:
            self._next_attempt(champion, self.watches[self.suspect])
        return champion

    def _due(self, champion: Learner) -> bool:
        return self.job is not None and champion.rows >= self.job.stop + _LEAD_ROWS

    def _next_attempt(self, champion: Learner, watch: Watch) -> None:
        assert champion.history is not None
        self.contest = None
        # A champion promoted on few labels is worth improving on, even if it does well for now.
        recovered = watch.recent < _RECOVERED * watch.usual and not self.promoted
        if recovered or self.window > _LARGEST_WINDOW:
            self.suspect, self.window, self.promoted = None, _FIRST_WINDOW, False
            for each in self.watches:
                each.excess, each.usual = 0.0, each.usual if recovered else each.recent
                each.since_row, each.labels = champion.rows, 0
            return
        start, horizon = max(watch.since_row, champion.history.start), champion.history.capacity
        self.job = Job(champion.examples(start), self.choices, horizon, start, champion.rows)
        self.job.future()
        self.window *= 2

    def _enter_challenger(self, job: Job, champion: Learner) -> None:
        """Bring it level with the champion, which has moved on by a few rows."""
        self.job, challenger = None, job.future().result()
        if challenger is None:
            return

        def learn(row: int, output: int, label: float) -> None:
            if challenger.knows(row):
                challenger.learn(row, output, label)

        assert champion.history is not None
        start = max(job.start, champion.history.start)
        stream(challenger, champion.examples(start), job.stop - start, learn)
        self.contest = Contest(challenger, job.start, job.stop)
