"""Notice that the plant has changed, grow a challenger, and promote it if it proves better.

Every decision is a function of the rows and labels alone. The challenger is configured on another
thread, but it joins at a row fixed in advance, however long that takes.
"""

import logging
import math
from concurrent.futures import Future, ThreadPoolExecutor

import msgspec
import numpy as np
from msgspec.structs import replace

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
    """A rival in shadow, and how it compares on labels that it was not trained on."""

    rival: Learner
    offset: int  # the champion's row number minus the rival's
    first_row: int  # the rival's first that counts
    labels: int = 0
    champion_loss: float = 0.0  # in squared multiples of the champion's usual error
    gain: float = 0.0
    gain_squared: float = 0.0

    def judge(
        self, row: int, output: int, label: float, lessons: list[Lesson], unit: float
    ) -> None:
        if not self.rival.knows(row := row - self.offset):
            return
        own = self.rival.learn(row, output, label)
        if own and lessons and row >= self.first_row:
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
    """After an alarm, tries a challenger each time the labels since the change have doubled.

    The champion that the first of them replaces stays in shadow to the end of those attempts. It
    knows more of the plant's past, and comes back if the change was only a spell.
    """

    choices: Choices
    watches: list[Watch]
    suspect: int | None = None  # the output that raised the alarm
    window: int = _FIRST_WINDOW
    job: Job | None = None
    contest: Contest | None = None
    veteran: Contest | None = None

    @classmethod
    def of(cls, champion: Learner, choices: Choices) -> "Regrowth":
        errors = [head.check.usual_error for head in champion.heads]
        return cls(choices, [Watch(error, error, since_row=champion.rows) for error in errors])

    def would_wait(self, champion: Learner) -> bool:
        """Whether the next row needs a challenger that is not ready."""
        return self.job is not None and not self.job.future().done() and self._due(champion)

    def before_row(self, champion: Learner, inputs: list[float], use: int) -> None:
        if self.suspect is None:
            return
        if self.job is not None and self._due(champion):
            self._enter_challenger(self.job, champion)
        for contest in filter(None, (self.contest, self.veteran)):
            contest.rival.advance(inputs, use)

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
        head = champion.heads[output]
        for each in filter(None, (self.contest, self.veteran)):
            each.judge(row, output, label, lessons, max(head.usual_rmse, 1e-9 * head.unit))
        if veteran := self.veteran:
            if veteran.won:
                self._stand_down(veteran.rival, recovered=True)
                return veteran.rival
            if veteran.gain < 0:  # only its latest run of form counts
                self.veteran = Contest(veteran.rival, veteran.offset, veteran.first_row)
        # In a calm spell a challenger can win by little that matters, and fail at the next upset.
        contest = self.contest
        if (
            contest
            and contest.won
            and (veteran or contest.champion_loss > _RECOVERED**2 * contest.labels)
        ):
            return self._promote(contest, champion)
        if self.job is None and self.watches[self.suspect].labels >= self.window:
            self._next_attempt(champion, self.watches[self.suspect])
        return champion

    def _promote(self, contest: Contest, champion: Learner) -> Learner:
        for watch in self.watches:
            watch.since_row -= contest.offset
        veteran = champion if self.veteran is None else self.veteran.rival
        self.veteran = Contest(veteran, contest.rival.rows - veteran.rows, veteran.rows)
        self.contest = None
        return contest.rival

    def _stand_down(self, champion: Learner, recovered: bool) -> None:
        """Without a recovery, the present error becomes the usual one."""
        self.suspect = self.job = self.contest = self.veteran = None
        self.window = _FIRST_WINDOW
        for watch in self.watches:
            watch.excess, watch.usual = 0.0, watch.usual if recovered else watch.recent
            watch.since_row, watch.labels = champion.rows, 0

    def _due(self, champion: Learner) -> bool:
        return self.job is not None and champion.rows >= self.job.stop + _LEAD_ROWS

    def _next_attempt(self, champion: Learner, watch: Watch) -> None:
        assert champion.history is not None
        self.contest = None
        # A champion promoted on few labels is worth improving on, even if it does well for now.
        recovered = watch.recent < _RECOVERED * watch.usual and self.veteran is None
        if recovered or self.window > _LARGEST_WINDOW:
            self._stand_down(champion, recovered)
            return
        start, horizon = max(watch.since_row, champion.history.start), champion.history.capacity
        choices = replace(self.choices, earlier_inputs=champion.network.layers.inputs)
        self.job = Job(champion.examples(start), choices, horizon, start, champion.rows)
        self.job.future()
        self.window *= 2

    def _enter_challenger(self, job: Job, champion: Learner) -> None:
        """Bring it level with the champion, which has moved on by a few rows."""
        self.job, challenger = None, job.future().result()
        if challenger is None:
            return

        for new, old in zip(challenger.heads, champion.heads):
            new.check.unit = max(new.check.unit, old.check.unit)
            new.check.training_peak = max(new.check.training_peak, old.check.training_peak)

        def learn(row: int, output: int, label: float) -> None:
            if challenger.knows(row):
                challenger.learn(row, output, label)

        assert champion.history is not None
        start = max(job.start, champion.history.start)
        stream(challenger, champion.examples(start), job.stop - start, learn)
        self.contest = Contest(challenger, job.start, job.stop - job.start)
