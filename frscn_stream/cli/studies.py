"""The steps that fit, backtest and demo share."""

import math
import shlex
import sys
from pathlib import Path
from typing import NamedTuple

from frscn_stream.cli import parsing, terminal
from frscn_stream.cli.explanation import ranked_inputs
from frscn_stream.cli.settings_file import Settings
from frscn_stream.cli.terminal import Bars, announce_compilation, say, show, table
from frscn_stream.errors import InputError
from frscn_stream.historian.files.export import Export
from frscn_stream.historian.files.filled_in import filled_in
from frscn_stream.historian.rows.aligner import Aligner
from frscn_stream.historian.rows.planning import describe, make_plan
from frscn_stream.sensor.fitted_sensor import FittedSensor
from frscn_stream.sensor.fitting import ExportStream, Training
from frscn_stream.studies.backtest import Backtest, backtest
from frscn_stream.studies.controls import controls
from frscn_stream.studies.explanation import figure
from frscn_stream.studies.runs import Run
from frscn_stream.tuning.options import tuning_options

_MOST_NOTICES = 5
_BACKTEST_ONLY = ("--train-rows", "--train-until", "--out", "--report", "--write-settings")


class Trained(NamedTuple):
    stream: ExportStream
    training: Training
    fitted: FittedSensor
    warnings: list[str]


def train(export: Export, settings: Settings, bars: Bars) -> Trained:
    options = parsing.fit_options(settings.task, settings.reading, export)
    warnings = check_samples(export, options.targets, settings.task.recover_samples)
    announce_compilation()
    plan, notes = make_plan(export, options)
    say(*notes, describe(plan))
    fixed = parsing.fixed_choices(settings.tuning, plan.inputs, plan.targets)
    fixed |= {"select": options.inputs is None, "window": options.window(plan)}
    choices = tuning_options(plan.inputs, plan.targets, **fixed)
    stream = ExportStream(export, plan, bars.track)
    training = stream.training(options.train_rows, options.train_until)
    try:
        with bars.stage("Tuning"):
            fitted = training.fitted(choices, settings.tuning.regrow)
    except InputError:
        report_losses(stream.aligner)
        raise
    assert fitted.model.chosen is not None
    show(f"Chosen from the {len(training.examples.inputs):,} training rows:")
    chosen = fitted.model.chosen.describe(plan.inputs, plan.targets)
    show(*(f"  {line}" for line in (*chosen, *controls(fitted))))
    show(*ranked_inputs(fitted))
    return Trained(stream, training, fitted, warnings)


def fit(export: Export, settings: Settings) -> FittedSensor:
    with terminal.bars() as bars:
        trained = train(export, settings, bars)
    report_losses(trained.stream.aligner)
    return trained.fitted


def run_backtest(export: Export, settings: Settings) -> tuple[Backtest, list[str]]:
    """Also returns the warnings that it gave."""
    if not (settings.task.train_rows or settings.task.train_until):
        raise InputError("say where training ends, with --train-until or --train-rows")
    with terminal.bars() as bars:
        stream, training, fitted, warnings = train(export, settings, bars)
        result = backtest(stream, training, fitted)
    report_losses(stream.aligner)
    report_run(result.run, export)
    show_verdicts(result)
    return result, warnings


def check_samples(export: Export, targets: list[str], recover: bool) -> list[str]:
    """Warn of targets that were filled in between lab results, or put the real samples back."""
    export.use_heartbeats(targets)
    warnings = []
    for tag in export.present(targets):
        if found := filled_in(export.series[tag]):
            count = f"{len(found.samples.times):,} of its {len(export.series[tag].times):,} values"
            if recover:
                export.series[tag] = found.samples
                say(f"{tag} was {found.how} between lab results. Kept {count}, as the samples")
                continue
            harm = "gives the next result away" if found.how == "interpolated" else "repeats each"
            warnings.append(
                f"Warning: {tag} seems to be {found.how} between lab results, which {harm} and "
                f"makes every score look better than it is. Only {count} seem to be samples. "
                "Export the results alone, or pass --recover-samples"
            )
        elif recover:
            say(f"{tag} does not seem to be held or interpolated, so all its values are kept")
    say(*warnings)
    return warnings


def report_losses(aligner: Aligner) -> None:
    if count := aligner.labels.unmatched:
        say(
            f"{count:,} labels were dropped, because no row is near their sample time. Check the "
            "time zone of the lab's file, or pass a longer --label-tolerance"
        )
    if count := aligner.clock.rejected + sum(len(each.values) for each in aligner.clock.doubted):
        say(
            f"{count:,} readings were left out, because their times are far from all others. If "
            "those times are right, pass a longer --max-gap"
        )


def report_run(run: Run, export: Export) -> None:
    for notice in run.notices[:_MOST_NOTICES]:
        say(f"At {export.format_time(notice.time)}: {notice.text}")
    if len(run.notices) > _MOST_NOTICES:
        say(f"... and {len(run.notices) - _MOST_NOTICES:,} more such events")
    good, uncertain, bad = ((run.quality == quality).sum() for quality in range(3))
    reasons = "; ".join(
        f"{reason} ({rows:,})" for reason, rows in run.reason_counts().most_common(4)
    )
    say(
        f"{len(run.times):,} predictions: {good:,} good, {uncertain:,} uncertain, {bad:,} bad"
        + f". {reasons}" * bool(reasons)
    )


def show_verdicts(result: Backtest) -> None:
    aim = result.fitted.choices.coverage
    for verdict in result.verdicts():
        if not math.isnan(verdict.coverage):
            held = f", {verdict.held:,} held back and not scored" * bool(verdict.held)
            rows = [
                [name, f"{error:.4f}", figure(verdict.rmse[name])]
                for name, error in verdict.nrmse.items()
            ]
            show(
                "", f"{verdict.target}, on {verdict.labels:,} labels after the training rows{held}:"
            )
            show(*table([["", "NRMSE", "RMSE"], *rows]))
            if verdict.held:
                show(f"With those held back, the sensor's NRMSE is {verdict.nrmse_with_held:.4f}.")
            show(f"The {aim:.0%} interval covered {verdict.coverage:.1%} of them.")
        show(str(verdict))


def refuse_to_overwrite(outputs: list[Path | None], inputs: list[str]) -> None:
    """Checked first, so that a slip costs neither the export nor a long fit."""
    taken = [Path(each).resolve() for each in inputs]
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(
                f"{path} would be overwritten, though it is in use; choose another name"
            )
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"cannot write {path}: give a file's name in a folder that exists")
        taken.append(path.resolve())


def fit_command(model: str) -> str:
    """The backtest's own command line, made into the fit that deploys it."""
    kept, words = [], iter(sys.argv[2:])
    for word in words:
        if word.partition("=")[0] not in _BACKTEST_ONLY:
            kept.append(word)
        elif "=" not in word:
            next(words, None)
    return shlex.join(["frscn", "fit", *kept, "--out", model])
