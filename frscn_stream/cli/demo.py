"""`frscn demo`."""

from datetime import timedelta
from pathlib import Path
from typing import Annotated

import typer

from frscn_stream.errors import InputError
from frscn_stream.settings.description import Settings


def demo(
    out: Annotated[
        Path, typer.Option(help="The folder to write to. By default, frscn-demo.", metavar="FOLDER")
    ] = Path("frscn-demo"),
) -> None:
    """Fit and run a sensor on a simulated plant. Needs no broker and no download."""
    from frscn_stream.cli import terminal
    from frscn_stream.files import replacing
    from frscn_stream.studies import simulated_plant as plant
    from frscn_stream.studies.charts import Charts
    from frscn_stream.studies.report import model_name, pipeline_file, render
    from frscn_stream.workflow.fitting import run_backtest

    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {out} ({error.strerror}); pass --out") from None
    terminal.show(
        "This plant is simulated: a distillation column with 30 tags read every minute.",
        "Four of them act on the butane, with dead times of 20 to 150 minutes.",
        "The lab samples it every 8 hours, and reports 3 hours later.",
        f"After {plant.DEMO_TRAINING_DAYS} days of training a transmitter freezes for three days. "
        "Later the trays start to foul, and one lab result has a slipped decimal point.",
        "",
    )
    export = plant.demo()
    train_rows = plant.DEMO_TRAINING_DAYS * plant.DAY
    delay = timedelta(minutes=plant.LAB_DELAY)
    settings = Settings(target=plant.TARGET, label_delay=delay, train_rows=train_rows)
    terminal.announce_compilation()
    with terminal.reporting() as reporter:
        result = run_backtest(export, settings, reporter)

    model = model_name(plant.TARGET)
    result.fitted.write(out / model)
    files = {
        "demo.png": Charts(result, 0).overview("A simulated column whose trays foul"),
        "report.html": render(result, export, None, []),
        "history.csv": plant.as_csv(export, slice(train_rows)),
        "live.csv": plant.as_csv(export, slice(train_rows, None)),
        "pipeline.toml": pipeline_file(plant.TARGET, model).encode(),
    }
    for name, data in files.items():
        with replacing(out / name) as file:
            file.write(data)
    terminal.show("", f"Open {out / 'report.html'}, or the plot {out / 'demo.png'}.")
