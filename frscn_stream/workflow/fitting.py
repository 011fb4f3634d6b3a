"""Fit a sensor on an export, backtest one, or replay a saved one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from frscn_stream.errors import Caution, InputError
from frscn_stream.historian.files.export import Export
from frscn_stream.historian.files.lab_results import undecidable
from frscn_stream.historian.rows.aligner import Aligner
from frscn_stream.historian.rows.planning import describe, make_plan, plan_for
from frscn_stream.sensor.fitted_sensor import FittedSensor
from frscn_stream.sensor.fitting import ExportStream, Training
from frscn_stream.settings.compound_kinds import LONGEST_LAG
from frscn_stream.settings.description import Settings
from frscn_stream.settings.model_options import tuning_options
from frscn_stream.settings.row_options import fit_options
from frscn_stream.studies.backtest import Backtest, backtest
from frscn_stream.studies.controls import controls
from frscn_stream.studies.findings import findings
from frscn_stream.studies.gains import Gains
from frscn_stream.studies.runs import Run, run
from frscn_stream.studies.spells import STOPPED, Spell, run_spells, training_spells
from frscn_stream.tuning.options import TuningOptions
from frscn_stream.workflow.dropped_labels import without_dropped
from frscn_stream.workflow.reading import check_samples
from frscn_stream.workflow.reporter import Reporter
from frscn_stream.workflow.text import laid_out, ranked_inputs, verdicts

_MOST_NOTICES = 5
_MOST_NAMES = 12


class _Trained(NamedTuple):
    stream: ExportStream
    training: Training
    fitted: FittedSensor


def fit_sensor(export: Export, settings: Settings, reporter: Reporter) -> FittedSensor:
    stream, training, fitted = _train(export, settings, reporter)
    if (settings.train_until or settings.train_rows) and any(table.times for table in stream):
        flag = "--train-until" if settings.train_until else "--train-rows"
        reporter.say(
            f"The rows after {export.format_time(int(training.times[-1]))} are left out, as {flag} "
            "says. To fit on all of them, take it out of the command or the settings file"
        )
    reporter.say(*_losses(stream.aligner))
    return fitted


def run_backtest(export: Export, settings: Settings, reporter: Reporter) -> Backtest:
    if not (settings.train_rows or settings.train_until):
        raise InputError("say where training ends, with --train-until or --train-rows")
    stream, training, fitted = _train(export, settings, reporter)
    result = backtest(stream, training, fitted, settings.sample_less)
    reporter.say(*_losses(stream.aligner), *_events(result.run, export))
    reporter.show(*laid_out(findings(result, export)), *verdicts(result))
    return result


def run_replay(export: Export, fitted: FittedSensor, settings: Settings, reporter: Reporter) -> Run:
    check_samples(export, fitted.plan.targets, settings.recover_samples, reporter)
    for tag in fitted.plan.tags_for(fitted.model.used_inputs):
        export.find(tag)
    plan = plan_for(export, fitted.plan)
    reporter.say(describe(plan))
    sensor = fitted.start(plan)
    stream = ExportStream(export, plan, reporter.track, sensor.unused_tags, sensor.aligner)
    result = run(stream, sensor)
    reporter.say(*_losses(stream.aligner), *_events(result, export))
    return result


def _train(export: Export, settings: Settings, reporter: Reporter) -> _Trained:
    options = fit_options(settings, export)
    check_samples(export, options.targets, settings.recover_samples, reporter)
    plan, notes = make_plan(export, options)
    reporter.say(*notes, describe(plan))
    grades = [code for names in plan.names.values() for code in names]
    choices = tuning_options(
        settings, plan.inputs, plan.targets, plan.step, options.window(plan), grades
    )
    choices = replace(choices, sources=plan.sources)
    _check_lags(choices)
    stream = ExportStream(
        without_dropped(export, plan.targets, settings, reporter), plan, reporter.track
    )
    training = stream.training(options.train_rows, options.train_until)
    try:
        with reporter.stage("Tuning"):
            fitted = training.fitted(choices, settings.regrow)
    except InputError:
        reporter.say(*_losses(stream.aligner))
        raise
    assert fitted.model.chosen is not None
    reporter.show(f"Chosen from the {len(training.examples.inputs):,} training rows:")
    chosen = fitted.model.chosen.describe(plan.inputs, plan.targets)
    reporter.show(*(f"  {line}" for line in (*chosen, *controls(fitted))))
    reporter.show(*ranked_inputs(fitted), *(f"{each}." for each in Gains.of(fitted).warnings))
    reporter.say(*_left_out(training_spells(fitted, training.times), export))
    reporter.say(*_specs_beyond_limits(training, choices))
    if settings.inputs is None:
        reporter.say(*_possible_lab_results(export, fitted))
    return _Trained(stream, training, fitted)


def _check_lags(choices: TuningOptions) -> None:
    lags = {"--lags": [last for _, last in choices.lags or ()], "--dead-time": choices.dead_times}
    for flag, rows in lags.items():
        if (longest := max(rows or [0])) > LONGEST_LAG:
            raise InputError(f"{flag} may be up to {LONGEST_LAG} rows, and not {longest}")


def _specs_beyond_limits(training: Training, choices: TuningOptions) -> Iterator[Caution]:
    """A limit says what cannot be, so nothing beyond it counts toward the chance of off spec."""
    for k, (lowest, highest) in enumerate(choices.limits or ()):
        labels = training.examples.labels[:, k]
        unseen = np.zeros(len(labels), dtype=bool)
        for low, high in (each[2:] for each in choices.specs if each[1] == k):
            unseen |= (labels < low) & (low <= lowest) | (labels > high) & (high >= highest)
        if count := unseen.sum():
            yield Caution(
                f"Warning: {count:,} results for {training.plan.targets[k]} are off spec beyond "
                "--limits. The sensor takes such values to be impossible, and will give them no "
                "chance. Put the limits outside --spec"
            )


def _left_out(spells: list[Spell], export: Export) -> Iterator[Caution]:
    for spell in spells[:_MOST_NOTICES]:
        if spell.what == STOPPED:
            yield Caution(
                f"The plant seems to have been stopped {_when(spell, export)}, so those rows are "
                "left out, and such rows will be marked as not running. If it was running, say "
                "when it does with --run-when"
            )
        else:
            yield Caution(f"{spell.text} {_when(spell, export)}, so a stand-in was trained on")
    if len(spells) > _MOST_NOTICES:
        yield Caution(
            f"... and {len(spells) - _MOST_NOTICES} more such spells in the training rows"
        )


def _when(spell: Spell, export: Export) -> str:
    return f"from {export.format_time(spell.first)} to {export.format_time(spell.last)}"


def _possible_lab_results(export: Export, fitted: FittedSensor) -> Iterator[Caution]:
    used = fitted.plan.tags_for(fitted.model.used_inputs)
    for target in fitted.plan.targets:
        if tags := undecidable(export, used, target):
            names = ", ".join(tags[:_MOST_NAMES]) + ", ..." * (len(tags) > _MOST_NAMES)
            yield Caution(
                f"Warning: the data cannot show whether these inputs are process tags or other "
                f"results of the same sample as {target}, since they have the same times: {names}. "
                "A result is not known in time, and makes every score look better than it is. "
                "Name the process tags with --inputs, and pass --select to choose among them"
            )


def _losses(aligner: Aligner) -> Iterator[Caution]:
    if count := aligner.labels.unmatched:
        yield Caution(
            f"{count:,} labels were dropped, because no row is near their sample time. Check the "
            "time zone of the lab's file, or pass a longer --label-tolerance"
        )
    if count := aligner.clock.rejected + sum(len(each.values) for each in aligner.clock.doubted):
        yield Caution(
            f"{count:,} readings were left out, because their times are far from all others. If "
            "those times are right, pass a longer --max-gap"
        )


def _events(result: Run, export: Export) -> Iterator[str]:
    for notice in result.notices[:_MOST_NOTICES]:
        yield f"At {export.format_time(notice.time)}: {notice.text}"
    if len(result.notices) > _MOST_NOTICES:
        yield f"... and {len(result.notices) - _MOST_NOTICES:,} more such events"
    faults = [each for each in run_spells(result) if each.what not in (STOPPED, "missing")]
    for spell in sorted(faults, key=lambda spell: -spell.rows)[:_MOST_NOTICES]:
        yield f"{spell.text} {_when(spell, export)}"
    good, uncertain, bad = ((result.quality == quality).sum() for quality in range(3))
    reasons = "; ".join(
        f"{reason} ({rows:,})" for reason, rows in result.reason_counts().most_common(4)
    )
    yield (
        f"{len(result.times):,} predictions: {good:,} good, {uncertain:,} uncertain, {bad:,} bad"
        + f". {reasons}" * bool(reasons)
    )
