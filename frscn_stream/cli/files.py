"""The commands that work on files."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from frscn_stream.cli.flags import READING, Data, Flags, from_flags, with_flags
from frscn_stream.cli.outputs import fit_command, refuse_to_overwrite
from frscn_stream.settings.description import DECLARATIONS

SettingsFile = Annotated[
    Path | None,
    typer.Option(help="A file with any of these settings. Flags override it.", metavar="TOML"),
]


@with_flags(*READING)
def convert(data: Data, flags: Flags) -> None:
    """Print an export's readings as time,tag,value,quality, to see how it is understood."""
    from frscn_stream.cli.terminal import reporting, say
    from frscn_stream.studies.csv_output import write_readings
    from frscn_stream.workflow.reading import read

    with reporting() as reporter:
        export = read(data, from_flags(flags), reporter)
    if not export.timed:
        say("The time column below only counts the rows, at one second for each.")
    write_readings(export, sys.stdout.buffer)
    sys.stdout.flush()


@with_flags(*DECLARATIONS)
def backtest(
    data: Data,
    flags: Flags,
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
    from frscn_stream.cli import terminal
    from frscn_stream.files import replacing, write_bytes
    from frscn_stream.workflow.fitting import run_backtest
    from frscn_stream.workflow.reading import read

    refuse_to_overwrite([out, report, write_settings], [*data, str(settings)])
    chosen = from_flags(flags, settings)
    terminal.announce_compilation()
    with terminal.reporting() as reporter:
        export = read(data, chosen, reporter)
        result = run_backtest(export, chosen, reporter)
    if out is not None:
        with replacing(out) as file:
            result.run.write(file, export.timed, result.train_rows)
    if write_settings is not None:
        chosen.write(write_settings)
        terminal.say(f"Wrote {write_settings}")
    if report is not None:
        from frscn_stream.studies.report import model_name, render

        command = fit_command(model_name(result.fitted.plan.targets[0]))
        write_bytes(report, render(result, export, command, reporter.cautions))
        terminal.say(f"Wrote {report}")


@with_flags(*DECLARATIONS)
def fit(
    data: Data,
    flags: Flags,
    out: Annotated[Path, typer.Option(help="The model file to write.", metavar="MODEL")],
    settings: SettingsFile = None,
) -> None:
    """Tune and train a sensor, and save it as a model file."""
    from frscn_stream.cli import terminal
    from frscn_stream.workflow.fitting import fit_sensor
    from frscn_stream.workflow.reading import read

    refuse_to_overwrite([out], [*data, str(settings)])
    chosen = from_flags(flags, settings)
    terminal.announce_compilation()
    with terminal.reporting() as reporter:
        fit_sensor(read(data, chosen, reporter), chosen, reporter).write(out)
    terminal.say(f"Wrote {out}")


def explain(model: Annotated[Path, typer.Argument(help="A model file.", metavar="MODEL")]) -> None:
    """Print a model's rules in the plant's own tags, with each input's gain and response time."""
    from frscn_stream.cli.terminal import announce_compilation, show
    from frscn_stream.sensor.fitted_sensor import FittedSensor
    from frscn_stream.workflow.text import explanation

    announce_compilation()
    show(*explanation(FittedSensor.read(model)))


@with_flags(*READING, "recover_samples")
def replay(
    data: Data,
    model: Annotated[Path, typer.Option("--model", help="The model file to run.", metavar="MODEL")],
    out: Annotated[Path, typer.Option(help="Write each prediction here.", metavar="CSV")],
    flags: Flags,
) -> None:
    """Run a saved model over an export, predicting and learning as the daemon would."""
    from frscn_stream.cli import terminal
    from frscn_stream.files import replacing
    from frscn_stream.sensor.fitted_sensor import FittedSensor
    from frscn_stream.workflow.fitting import run_replay
    from frscn_stream.workflow.reading import read_for

    refuse_to_overwrite([out], [*data, str(model)])
    terminal.announce_compilation()
    fitted, chosen = FittedSensor.read(model), from_flags(flags)
    with terminal.reporting() as reporter:
        export = read_for(fitted, data, chosen, reporter)
        result = run_replay(export, fitted, chosen, reporter)
    with replacing(out) as file:
        result.write(file, export.timed)
    for output, target in enumerate(fitted.plan.targets):
        if (labels := result.scored(output).sum()) > 1:
            text = f"{target}: NRMSE {result.nrmse(output):.4f} on {labels:,} labels"
            if held := result.scored(output, with_held=True).sum() - labels:
                text += f", or {result.nrmse(output, True):.4f} with the {held:,} held back"
            terminal.say(text)
