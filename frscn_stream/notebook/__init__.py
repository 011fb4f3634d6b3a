"""The file commands as functions. They import what they need when they are called."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from frscn_stream.notebook.reporter import PythonReporter
from frscn_stream.settings.arguments import as_arguments, naming_arguments
from frscn_stream.settings.description import Settings

if TYPE_CHECKING:
    from frscn_stream.historian.files.export import Export
    from frscn_stream.notebook.results import BacktestResult, Explanation, SoftSensor

File = str | os.PathLike[str]


def read_export(data: Any, *, pandas: bool = False, verbose: bool = False, **options: Any) -> Any:
    """Read files as `frscn convert` does, into a polars frame with a column for each tag.

    A reading that is not good is null. Options are the command's flags, as `timezone="+01:00"`.
    With `verbose`, it prints what it understood.
    """
    from frscn_stream.notebook.frames import wide_frame, with_library

    with naming_arguments():
        export, _ = _read(data, None, options, PythonReporter(verbose))
    return with_library(wide_frame(export), pandas)


def backtest(
    data: Any, *, settings: File | None = None, verbose: bool = False, **options: Any
) -> "BacktestResult":
    """`frscn backtest`, on a file, a pandas or polars frame, or a list of them.

    Options are the command's flags, as in `target="butane", train_until="2025-06-01"`, and
    override the `settings` file. They take Python's own values too, as in `limits=(0, 100)` or
    `label_delay=timedelta(hours=3)`. With `verbose`, it prints what the command would. The result
    shows its report in a notebook.
    """
    from frscn_stream.notebook.frames import any_pandas
    from frscn_stream.notebook.results import BacktestResult
    from frscn_stream.workflow.fitting import run_backtest

    reporter = PythonReporter(verbose)
    with naming_arguments():
        export, chosen = _read(data, settings, options, reporter)
        result = run_backtest(export, chosen, reporter)
    cautions = [*map(as_arguments, reporter.cautions)]
    return BacktestResult(result, cautions, export, chosen, any_pandas(data))


def fit(
    data: Any, *, settings: File | None = None, verbose: bool = False, **options: Any
) -> "SoftSensor":
    """`frscn fit`, with the arguments of `backtest`. Save the result for the daemon or `load`."""
    from frscn_stream.notebook.frames import any_pandas
    from frscn_stream.notebook.results import SoftSensor
    from frscn_stream.workflow.fitting import fit_sensor

    reporter = PythonReporter(verbose)
    with naming_arguments():
        export, chosen = _read(data, settings, options, reporter)
        return SoftSensor(fit_sensor(export, chosen, reporter), any_pandas(data))


def explain(path: File, *, pandas: bool = False) -> "Explanation":
    """`frscn explain` for a model file."""
    from frscn_stream.notebook.results import Explanation
    from frscn_stream.sensor.fitted_sensor import FittedSensor

    return Explanation(FittedSensor.read(path), pandas)


def _read(
    data: Any, path: File | None, options: dict[str, Any], reporter: PythonReporter
) -> tuple["Export", Settings]:
    from frscn_stream.notebook.frames import sources
    from frscn_stream.workflow.reading import read

    settings = Settings.of(options, None if path is None else Path(path))
    names = [name for name in (settings.grade, settings.batch) if name]
    return read(sources(data, names), settings, reporter), settings
