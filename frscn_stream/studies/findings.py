"""What a backtest shows beside its verdict: by grade, through a batch, and what was asked for."""

from collections.abc import Iterator

import numpy as np

from frscn_stream.arrays import Mask
from frscn_stream.historian.files.export import Export
from frscn_stream.model.outlook import OFF_SPEC
from frscn_stream.model.quality import NO_RECENT_LABEL
from frscn_stream.studies.answer_scores import ALARM, AheadScore, SpecScore, largest_moves
from frscn_stream.studies.backtest import Backtest
from frscn_stream.studies.controls import in_words
from frscn_stream.studies.explanation import figure
from frscn_stream.studies.fewer_labels import SHARES
from frscn_stream.studies.finding import Finding, rms
from frscn_stream.studies.runs import window_means
from frscn_stream.studies.step_tests import grade_name
from frscn_stream.studies.untested import batch_progress
from frscn_stream.studies.verdict import FROZEN, OURS

_MOST_PARTS = 3
_STAGES = ("early", "middle", "end")


def findings(result: Backtest, export: Export) -> Iterator[Finding]:
    choices = result.fitted.choices
    for output in range(len(result.run.outputs)):
        study = _Study(result, export, output)
        if choices.contributions:
            yield study.moves()
        if not len(study.rows):
            continue
        if choices.grade is not None:
            yield study.by_grade(result.fitted.model.inputs[choices.grade])
        if result.has_long_batches():
            yield study.by_stage()
        if OFF_SPEC in result.run.answers[output]:
            yield study.off_spec()
        if choices.ahead:
            yield study.ahead()
        if result.fewer_labels:
            yield study.fewer_labels()


class _Study:
    def __init__(self, result: Backtest, export: Export, output: int) -> None:
        self._result, self._export, self._output = result, export, output
        self._target, self.rows = (
            result.run.outputs[output],
            np.flatnonzero(result.run.scored(output)),
        )
        self._labels = result.run.labels[self.rows, output]
        self._errors = {
            name: each - self._labels for name, each in result.predictions[output].items()
        }
        _, lower, upper = result.run.compared(output)
        self._inside = (lower <= self._labels) & (self._labels <= upper)

    def by_grade(self, tag: str) -> Finding:
        codes, trained = (
            self._result.grades_at(self.rows),
            self._result.fitted.plan.names.get(tag, {}),
        )
        met, counts = np.unique(codes, return_counts=True)
        groups = {}
        for code in met[np.argsort(-counts, kind="stable")].tolist():
            name = (
                grade_name(self._export.names.get(tag, {}), code) if np.isfinite(code) else "none"
            )
            groups[name + " (new)" * (np.isfinite(code) and code not in trained)] = codes == code
        notes = [
            "Through a changeover, a result counts for the grade that most of the product is of."
        ]
        if absent := [name for code, name in trained.items() if code not in met]:
            notes.append(f"With no later results, and so not tested: {', '.join(absent)}.")
        return Finding(f"{self._target} by grade", self._scores("Grade", groups), notes)

    def by_stage(self) -> Finding:
        progress = batch_progress(self._result.batch_ages())[self._result.train_rows + self.rows]
        groups = {name: (3 * progress).clip(max=2) // 1 == at for at, name in enumerate(_STAGES)}
        notes = ["Each stage is a third of its batch."]
        return Finding(f"{self._target} through a batch", self._scores("Stage", groups), notes)

    def off_spec(self) -> Finding:
        score = SpecScore.of(self._result, self._output)
        table = [["Chance given", "Results", "On average", "Were off spec"]]
        for low, high, labels, said, true in score.bands():
            table.append([f"{low:.0%} to {high:.0%}", f"{labels:,}", f"{said:.0%}", f"{true:.0%}"])
        outside, alarms = score.outside, score.alarms
        notes = [
            f"{outside.sum():,} of {len(outside):,} results were off spec. An alarm at a chance of "
            f"{ALARM:.0%} would have caught {(outside & alarms).sum():,} of them, and was false at "
            f"{(alarms & ~outside).sum():,} of the others."
        ]
        if len(score.leads):
            notes.append(
                f"For the {len(score.leads):,} of those that began an off-spec run, the alarm came "
                f"a median of {self._span(round(np.median(score.leads)))} before the lab's result."
            )
        return Finding(f"{self._target}: the chance of being off spec", table, notes)

    def ahead(self) -> Finding:
        score = AheadScore.of(self._result, self._output)
        title = f"{self._target}, {self._span(self._result.fitted.choices.ahead)} ahead"
        if not score.labels:
            return Finding(title, [], ["No result comes that long after a prediction of its run."])
        table = [["Method", "RMSE"], ["the forecast", figure(score.rmse)]]
        table.append(["assuming no change", figure(score.unchanged_rmse)])
        note = (
            f"On {score.labels:,} results, of which the forecast's "
            f"{self._result.fitted.choices.coverage:.0%} interval covered {score.coverage:.0%}."
        )
        return Finding(title, table, [note])

    def moves(self) -> Finding:
        notes, run = [], self._result.run
        for start, stop, change, parts in largest_moves(self._result, self._output):
            named = [each for each in parts.items() if abs(each[1]) > 0.05 * abs(change)][
                :_MOST_PARTS
            ]
            rest = [("the rest", change - sum(part for _, part in named))]
            causes = ", ".join(
                f"{name} {'+' if part >= 0 else ''}{figure(part)}" for name, part in named + rest
            )
            since = self._export.format_time(int(run.times[start]))
            notes.append(
                f"In the {self._span(stop - start)} from {since} "
                f"it {'rose' if change > 0 else 'fell'} by {figure(abs(change))}: {causes}."
            )
        return Finding(f"{self._target}: the largest moves", [], notes or ["It did not move."])

    def fewer_labels(self) -> Finding:
        run, error = self._result.run, rms(self._errors[OURS])
        overdue = run.reason_counts()[NO_RECENT_LABEL]
        rows = [("all", error, self._inside.mean(), overdue / len(run.times))]
        for each in self._result.fewer_labels:
            published = each.published(self._output)
            values, lower, upper = window_means(published[:3], self.rows, run.window)
            inside = (lower <= self._labels) & (self._labels <= upper)
            rows.append(
                (SHARES[each.every], rms(values - self._labels), inside.mean(), published[3].mean())
            )
        table = [["Results learned from", "RMSE", "Against all", "In the interval", "Rows overdue"]]
        for name, own, covered, late in rows:
            table.append(
                [
                    name,
                    figure(own),
                    f"{own / (error or 1) - 1:+.0%}",
                    f"{covered:.0%}",
                    f"{late:.0%}",
                ]
            )
        notes = [
            f"Each is trained on the same rows, and scored on all {len(self.rows):,} later "
            f"results. With none of them, the RMSE is {figure(rms(self._errors[FROZEN]))}. Fewer "
            "samples also find a change in the plant later, which a calm spell cannot show."
        ]
        return Finding(f"{self._target} with fewer lab results", table, notes)

    def _scores(self, heading: str, groups: dict[str, Mask]) -> list[list[str]]:
        rivals = {name: each for name, each in self._errors.items() if name not in (OURS, FROZEN)}
        rival, errors = min(rivals, key=lambda name: rms(rivals[name])), self._errors[OURS]
        table = [[heading, "Results", "RMSE", "Bias", "In the interval", f"RMSE of {rival}"]]
        for name, own in groups.items():
            cells = ["not tested", "", "", ""]
            if own.any():
                cells = [figure(rms(errors[own])), figure(errors[own].mean())]
                cells += [f"{self._inside[own].mean():.0%}", figure(rms(rivals[rival][own]))]
            table.append([name, f"{own.sum():,}", *cells])
        return table

    def _span(self, rows: int) -> str:
        return in_words(rows, self._result.fitted.plan)
