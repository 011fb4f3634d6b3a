"""Tune again as labels accumulate, and afresh when the plant has changed.

Every decision is a function of the rows and labels alone, so timing never changes a prediction.
"""

import math

import msgspec
import numpy as np

from frscn_stream.arrays import Indices, Matrix
from frscn_stream.learning import engine
from frscn_stream.learning.block import ROW, Block, RowStatus, ScoredLabel
from frscn_stream.learning.learner import Learner
from frscn_stream.learning.mixture import Mixture
from frscn_stream.learning.prediction import FLAGS, Flag
from frscn_stream.model.archive import Archive
from frscn_stream.model.drift import DriftDetector, ShadowTrial
from frscn_stream.model.excursion import Excursion
from frscn_stream.model.late_labels import archive_late_labels
from frscn_stream.model.training_job import Trained, TrainingJob, keeping_ranges
from frscn_stream.tuning.options import TuningOptions

_GROWTH = 1.2  # of the labels, from one tuning to the next
_DENSE_GROWTH = 1.5  # with a label on most rows, where tuning would take most of the time
_RECOVERED = 1.25
_FIRST_WINDOW, _FIRST_SPARSE_WINDOW, _LARGEST_WINDOW = 60, 24, 1920  # labels
_RUN_UP_ROWS = 200
_FAR_MISS = 1.2  # times the interval's reach
_FAULTY_LABELS = 24  # between two looks at whether a fault has come to stay


class RetuneSchedule(msgspec.Struct):
    """When a champion is next tuned. Labels are counted from `first_row`."""

    first_row: int
    labels: int
    trained_on: int  # how many of them the champion was tuned on
    due: int

    @classmethod
    def after(cls, first_row: int, labels: int, row: int) -> "RetuneSchedule":
        schedule = cls(first_row, labels, labels, labels)
        schedule.postpone(row)
        return schedule

    def postpone(self, row: int) -> None:
        dense = 2 * self.labels > row - self.first_row
        self.due = math.ceil((_DENSE_GROWTH if dense else _GROWTH) * self.labels)


class Retuner(msgspec.Struct):
    """The champion is the learner whose predictions are published.

    A learner that was tuned on schedule knows all that the champion does, and takes over at once.
    After an alarm, a challenger is tuned on the labels since the change, each time that they have
    doubled, and must win a shadow trial. The champion that it replaces stays in shadow for a while.
    That one knows more of the plant's past, and comes back if the change was only a spell.
    """

    choices: TuningOptions
    detectors: list[DriftDetector]
    archive: Archive
    schedule: RetuneSchedule | None  # None until the present tuner has made a champion
    drifting_output: int | None = None  # the output that raised the alarm
    window: int = 0  # the labels since the change at which to try again; 0 for the first
    job: TrainingJob | None = None
    trial: ShadowTrial | None = None
    former_champion: ShadowTrial | None = None
    faulty_labels: int = 0
    excursion: Excursion | None = None

    @classmethod
    def of(
        cls,
        champion: Learner,
        choices: TuningOptions,
        archive: Archive,
        schedule: RetuneSchedule | None,
    ) -> "Retuner":
        return cls(choices, _detectors(champion, archive.end), archive, schedule)

    def resume_job(self, champion: Learner, frozen: bool) -> None:
        """One that was restored from storage starts its training again."""
        if frozen:
            self.job = None
        elif self.job is not None:
            self.job.future(self.archive, champion)

    def is_due(self, champion: Learner) -> bool:
        """Whether there is anything to `decide` before the next row."""
        if self.job is not None:
            return champion.rows >= self.job.due
        if self.schedule and self.schedule.labels >= self.schedule.due:
            return True
        if self.faulty_labels >= _FAULTY_LABELS or (self.excursion and self.excursion.stop):
            return True
        output = self.drifting_output
        return output is not None and self.detectors[output].labels >= self._window(champion)

    def labels_before_decision(self, champion: Learner) -> int:
        """So many can be learned before anything is due, or a rival can have won."""
        if self.trial or self.former_champion or _is_sparse(champion):
            return 1
        labels = self._window(champion) - max(each.labels for each in self.detectors)
        if champion.checks is not None:
            labels = min(labels, _FAULTY_LABELS - self.faulty_labels)
        if self.schedule:
            labels = min(labels, self.schedule.due - self.schedule.labels)
        return max(labels - sum(len(each.check.held) for each in champion.output_models), 1)

    def rows_before_decision(self, champion: Learner, inputs: Matrix) -> int:
        """So many of these can be predicted before anything is due."""
        rows, excursion = len(inputs), self.excursion
        if self.job is not None:
            rows = min(rows, max(self.job.due - champion.rows, 0))
        if excursion is not None and excursion.stop is None:
            rows = excursion.rows_until_back(inputs[:rows]) or rows
        return rows

    @property
    def moved_input(self) -> int | None:
        """One whose excursion the sensor has not yet learned to follow."""
        return self.excursion.input if self.excursion and self.excursion.is_doubted else None

    def would_wait(self, champion: Learner) -> bool:
        job = self.job
        return bool(job and not job.future(self.archive, champion).done() and self.is_due(champion))

    def decide(self, champion: Learner, n_inputs: int) -> Trained | None:
        """Start a job, or finish one. Returns a new champion, if one is to predict the next row."""
        if self.job is not None:
            return self._finish_job(self.job, champion)
        self._start_job(champion, n_inputs)
        return None

    def follow(self, champion: Learner, block: Block, frozen: bool) -> Learner | None:
        """Take in a block that the champion has run. Returns a rival that has now won its trial."""
        accepted = [] if frozen else block.scored()
        for scored in accepted:
            self._count(scored)
        if not frozen:
            archive_late_labels(self.archive, champion, block)
        if len(block.inputs):
            self.archive.append(block.believed, _statuses_to_tune_on(block))
        if _is_sparse(champion):  # with many labels, the readout follows in no time
            self._watch_for_excursion(block, accepted, frozen)
        for trial in filter(None, (self.trial, self.former_champion)):
            own = block.copy(with_labels=not frozen)
            own.bounds = block.bounds  # it is judged by what it would publish
            engine.run(trial.rival, own)
            if accepted and own.n_scored:
                output_model = champion.output_models[accepted[-1].output]
                unit = max(output_model.usual_rmse, 1e-9 * output_model.unit)
                trial.judge(accepted[-1], own.scored()[-1], unit)
        return self._winner(champion) if accepted else None

    def _count(self, scored: ScoredLabel) -> None:
        self.archive.new_labels.append((scored.row, scored.output, scored.label, scored.known_at))
        if self.schedule and math.isnan(scored.replaces):
            self.schedule.labels += 1
        self.faulty_labels += bool(scored.flags & Flag.FAULTY_TAG)
        detector = self.detectors[scored.output]
        if scored.typical:
            error = abs(scored.label - scored.value)
            detector.update(error, scored.row, self.drifting_output is not None)
        if self.drifting_output is None and detector.alarmed:
            self.drifting_output = scored.output

    def _watch_for_excursion(self, block: Block, accepted: list[ScoredLabel], frozen: bool) -> None:
        excursion = self.excursion
        if excursion and excursion.stop is None and excursion.rows_until_back(block.inputs[-1:]):
            excursion.stop = self.archive.end
            self.excursion = excursion if excursion.has_taught_much and not frozen else None
        misses = [
            (each.row, abs(each.label - each.value) / (each.reach or math.inf))
            for each in accepted
            if each.typical
        ]
        misses += [(int(block.labels[at, ROW]), math.inf) for at, _ in block.held]
        for row, miss in misses:
            if self.excursion is not None:
                self.excursion.count(miss > 1)
            elif miss > _FAR_MISS and self.schedule:
                self.excursion = Excursion.behind_miss(self.archive, row, self.schedule.first_row)
        if self.excursion and not (self.excursion.is_doubted or self.excursion.has_taught_much):
            self.excursion = None

    def _after_excursion(self) -> int | None:
        """The row to tune from, if the plant is back where it was and that is still known."""
        excursion, archive = self.excursion, self.archive
        if excursion is None or excursion.stop is None:
            return None
        self.excursion, first = None, max(excursion.tuned_from, archive.start)
        if len(archive.labels_between(first, excursion.start)) < _FIRST_WINDOW / 2:
            return None
        kept = [span for span in archive.set_aside if span[1] > archive.start]
        archive.set_aside = [*kept, (excursion.start, excursion.stop)]
        labels = len(archive.labels_between(first, archive.end))
        self.schedule, self.former_champion = RetuneSchedule.after(first, labels, archive.end), None
        self._end_alarm()
        return first

    def _winner(self, champion: Learner) -> Learner | None:
        trial, former = self.trial, self.former_champion
        if not (trial or former):
            return None
        least = _first_window(champion) // 2
        if former and former.won(least):
            if self.schedule:
                self.archive.forget_labels(self.schedule.first_row, former.first_row)
            return self._promote(former, champion, None)
        if former and former.gain < 0:  # only the labels since it last did worse count
            expired = self.schedule and self.schedule.labels > 32 * _first_window(champion)
            self.former_champion = None if expired else former.restarted()
        # In a calm spell a challenger can win by little that matters, and fail at the next upset.
        if trial and trial.won(least) and trial.champion_loss > _RECOVERED**2 * trial.labels:
            first_row = self.schedule.first_row if self.schedule else self.archive.start
            return self._promote(trial, champion, ShadowTrial(champion, champion.rows, first_row))
        return None

    def _window(self, champion: Learner) -> int:
        return self.window or _first_window(champion)

    def add_inputs(self, count: int) -> None:
        """Tune again once they have been there for some labels. There must be no job."""
        self.archive.add_inputs(count)
        if schedule := self.schedule:
            schedule.trained_on = 0
            schedule.due = min(schedule.due, schedule.labels + _FIRST_WINDOW)

    def _promote(
        self, winner: ShadowTrial, champion: Learner, loser: ShadowTrial | None
    ) -> Learner:
        labels = len(self.archive.labels_between(winner.trained_from, self.archive.end))
        self.schedule = RetuneSchedule.after(winner.trained_from, labels, self.archive.end)
        if loser is not None:  # it was tuned on about half of them
            self.schedule.due = labels
        self.job, self.former_champion = None, loser and (self.former_champion or loser)
        self._end_alarm()
        self.detectors = _detectors(winner.rival, self.archive.end)
        winner.rival.keep_published(champion)
        return winner.rival

    def _end_alarm(self) -> None:
        self.drifting_output, self.trial, self.window = None, None, 0
        for detector in self.detectors:
            detector.excess, detector.since_row, detector.labels = 0.0, self.archive.end, 0

    def _start_job(self, champion: Learner, n_inputs: int) -> None:
        archive, first_label, scheduled = self.archive, self._after_excursion(), True
        if first_label is None:
            first_label = self._after_alarm(champion)
            scheduled = first_label is None
        if first_label is None and (first_label := self._on_schedule(champion)) is None:
            return
        archive.close_block()
        patience = min(each.feedback.patience for each in champion.output_models)
        start = int(max(first_label - max(_RUN_UP_ROWS, min(patience, 1e5)), archive.start))
        choices = keeping_ranges(self.choices, champion, n_inputs)
        self.job = TrainingJob(choices, start, first_label, archive.end, scheduled)
        self.job.future(archive, champion)

    def _after_alarm(self, champion: Learner) -> int | None:
        """The row at which the plant changed, if it is time for a challenger."""
        if self.drifting_output is None:
            return None
        detector, window = self.detectors[self.drifting_output], self._window(champion)
        if detector.labels < window:
            return None
        self.trial, self.window = None, 2 * window
        recovered = detector.recent < _RECOVERED * detector.usual
        if not recovered and window <= _LARGEST_WINDOW:
            return detector.since_row
        if not recovered:
            for each in self.detectors:
                each.usual = each.recent
        self._end_alarm()
        return None

    def _on_schedule(self, champion: Learner) -> int | None:
        """The row to tune from, if it is time and there is something to gain.

        Once the archive is full, a new tuning would know less than a champion that has learned
        every label. That only pays if the champion has been getting worse, or has lost a tag.
        A tuning in the midst of a passing fault would drop the tag, and so it waits.
        """
        schedule, checks, self.faulty_labels = self.schedule, champion.checks, 0
        if schedule and checks and checks.faulty_rows:
            if checks.faulty_rows < checks.lasting_rows:
                schedule.due = max(schedule.due, schedule.labels + 1)
                return None
            schedule.postpone(self.archive.end)
            checks.faulty_rows = 0
            return schedule.first_row
        if schedule is None or schedule.labels < schedule.due:
            return None
        schedule.postpone(self.archive.end)
        held = len(self.archive.labels_between(schedule.first_row, self.archive.end))
        worse = any(each.recent > _RECOVERED * each.usual for each in self.detectors)
        unchecked = checks is None and self.choices.instrument_checks
        needed = 0.5 if worse or unchecked else (1 + _GROWTH) / 2
        return schedule.first_row if held >= needed * schedule.trained_on else None

    def _finish_job(self, job: TrainingJob, champion: Learner) -> Trained | None:
        self.job, trained = None, job.future(self.archive, champion).result()
        if trained is None:
            return None
        learner, summary = trained
        for new, old in zip(learner.output_models, champion.output_models):
            new.check.unit = max(new.check.unit, old.check.unit)
            new.check.training_peak = max(new.check.training_peak, old.check.training_peak)
        job.catch_up(learner, self.archive)
        learner.inherit(champion)
        if not job.scheduled:
            self.trial = ShadowTrial(learner, job.stop, job.first_label)
            return None
        assert self.schedule is not None
        self.schedule.trained_on = sum(summary.labels)
        learner.keep_published(champion)
        learner.settles_at = champion.settles_at
        for new, old in zip(learner.output_models, champion.output_models):
            new.inherit(old)
        return trained


def _statuses_to_tune_on(block: Block) -> Indices:
    """A tuning cannot weigh its labels, so it leaves out those that a fault would mislead."""
    inexact = block.predictions[:, :, FLAGS] >= Flag.INEXACT.value  # the highest bit
    if not np.count_nonzero(inexact):
        return block.statuses
    return np.maximum(block.statuses, RowStatus.INCOMPLETE * inexact.any(axis=1))


def _detectors(champion: Learner, row: int) -> list[DriftDetector]:
    errors = [output_model.check.usual_error for output_model in champion.output_models]
    return [DriftDetector(error, error, since_row=row) for error in errors]


def _is_sparse(champion: Learner) -> bool:
    """Whether its labels are several rows apart, as a lab's are."""
    return all(
        isinstance(each.readout, Mixture) and each.interval.usual_age > 4
        for each in champion.output_models
    )


def _first_window(champion: Learner) -> int:
    """With one label a shift, sixty of them would be three weeks."""
    return _FIRST_SPARSE_WINDOW if _is_sparse(champion) else _FIRST_WINDOW
