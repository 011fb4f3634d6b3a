"""The commands that work on files."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from frscn_stream.cli.flags import Data, Reading, with_groups
from frscn_stream.cli.sensor_flags import RecoverSamples, Task, Tuning

if TYPE_CHECKING:
    from frscn_stream.cli.settings_file import Settings

SettingsFile = Annotated[
    Path | None,
    typer.Option(help="A file with any of these settings. Flags override it.", metavar="TOML"),
]


@with_groups
def convert(data: Data, reading: Reading) -> None:
    """Print an export's readings as time,tag,value,quality, to see how it is understood."""
    from frscn_stream.cli.parsing import read
    from frscn_stream.cli.terminal import say
    from frscn_stream.studies.csv_output import write_readings

    export = read(data, reading)
    if not export.timed:
        say("The time column below only counts the rows, at one second for each.")
    write_readings(export, sys.stdout.buffer)
    sys.stdout.flush()


@with_groups
def backtest(
    context: typer.Context,
    data: Data,
    task: Task,
    reading: Reading,
    tuning: Tuning,
    settings: SettingsFile = None,
    out: Annotated[
        Path | None, typer.Option(help="Write each prediction here.", metavar="CSV")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(help="Write a report, as one web page, here.", metavar="HTML")
    ] = None,
    write_settings: Annotated[
        Path | None,
        typer.Option(help="Write the sensor's settings here, for --settings.", metavar="TOML"),
    ] = None,
) -> None:
    """Show what a sensor would have published, and whether it beats simpler methods."""
    from frscn_stream.cli import parsing, studies, terminal
    from frscn_stream.files import replacing, write_bytes

    studies.refuse_to_overwrite([out, report, write_settings], [*data, str(settings)])
    chosen = _settings(context, settings, reading, task, tuning)
    export = parsing.read(data, chosen.reading)
    result, warnings = studies.run_backtest(export, chosen)
    if out is not None:
        with replacing(out) as file:
            result.run.write(file, export.timed, result.train_rows)
    if write_settings is not None:
        chosen.write(write_settings)
        terminal.say(f"Wrote {write_settings}")
    if report is not None:
        from frscn_stream.studies.report import model_name, render

        command = studies.fit_command(model_name(result.fitted.plan.targets[0]))
        write_bytes(report, render(result, export, command, warnings))
        terminal.say(f"Wrote {report}")


@with_groups
def fit(
    context: typer.Context,
    data: Data,
    task: Task,
    out: Annotated[Path, typer.Option(help="The model file to write.", metavar="MODEL")],
    reading: Reading,
    tuning: Tuning,
    settings: SettingsFile = None,
) -> None:
    """Tune and train a sensor, and save it as a model file."""
    from frscn_stream.cli import parsing, studies, terminal

    studies.refuse_to_overwrite([out], [*data, str(settings)])
    chosen = _settings(context, settings, reading, task, tuning)
    studies.fit(parsing.read(data, chosen.reading), chosen).write(out)
    terminal.say(f"Wrote {out}")


def _settings(context: Any, path: Path | None, *groups: Any) -> "Settings":
    from frscn_stream.cli.settings_file import Settings

    given = [
        name for name in context.params if context.get_parameter_source(name).name != "DEFAULT"
    ]
    return Settings.of(path, Settings(*groups).values(given))


def explain(model: Annotated[Path, typer.Argument(help="A model file.", metavar="MODEL")]) -> None:
    """Print a model's rules in the plant's own tags, with each input's gain and response time."""
    from frscn_stream.cli.explanation import explanation
    from frscn_stream.cli.terminal import announce_compilation, show
    from frscn_stream.sensor.fitted_sensor import FittedSensor

    announce_compilation()
    show(*explanation(FittedSensor.read(model)))


@with_groups
def replay(
    data: Data,
    model: Annotated[Path, typer.Option("--model", help="The model file to run.", metavar="MODEL")],
    out: Annotated[Path, typer.Option(help="Write each prediction here.", metavar="CSV")],
    reading: Reading,
    recover_samples: RecoverSamples = False,
) -> None:
    """Run a saved model over an export, predicting and learning as the daemon would."""
    from frscn_stream.cli import parsing, studies, terminal
    from frscn_stream.files import replacing
    from frscn_stream.historian.rows.planning import describe, plan_for
    from frscn_stream.sensor.fitted_sensor import FittedSensor
    from frscn_stream.sensor.fitting import ExportStream
    from frscn_stream.studies.runs import run

    studies.refuse_to_overwrite([out], [*data, str(model)])
    terminal.announce_compilation()
    fitted = FittedSensor.read(model)
    export = parsing.read(data, reading, fitted.plan.missing)
    studies.check_samples(export, fitted.plan.targets, recover_samples)
    for tag in fitted.plan.tags_for(fitted.model.used_inputs):
        export.find(tag)
    plan = plan_for(export, fitted.plan)
    terminal.say(describe(plan))
    with terminal.bars() as bars:
        sensor = fitted.start(plan)
        stream = ExportStream(export, plan, bars.track, sensor.unused_tags, sensor.aligner)
        result = run(stream, sensor)
    studies.report_losses(stream.aligner)
    studies.report_run(result, export)
    with replacing(out) as file:
        result.write(file, export.timed)
    for output, target in enumerate(plan.targets):
        if (labels := result.scored(output).sum()) > 1:
            text = f"{target}: NRMSE {result.nrmse(output):.4f} on {labels:,} labels"
            if held := result.scored(output, with_held=True).sum() - labels:
                text += f", or {result.nrmse(output, True):.4f} with the {held:,} held back"
            terminal.say(text)
