"""The long work, by the steps that `frscn backtest` and `frscn fit` take."""

import shlex
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple, TypeVar

from frscn_stream.historian.times import DAY, format_time
from frscn_stream.sensor.fitted_sensor import FittedSensor
from frscn_stream.settings.description import Settings
from frscn_stream.studies.explanation import ranking
from frscn_stream.studies.gains import Gains
from frscn_stream.workbench.data_files import DataFiles
from frscn_stream.workbench.outcome import Outcome
from frscn_stream.workflow.fitting import fit_sensor, run_backtest
from frscn_stream.workflow.reading import read
from frscn_stream.workflow.reporter import Reporter

Item = TypeVar("Item")

SETTINGS_FILE = "sensor.toml"


class Progress(NamedTuple):
    stage: str
    share: float  # of the rows


class Download(NamedTuple):
    kind: str
    name: str
    data: bytes


Send = Callable[[Progress | Outcome | Download], None]
Task = Callable[[DataFiles, Settings, Send], None]


def backtest(files: DataFiles, settings: Settings, send: Send) -> None:
    from frscn_stream.studies.report import render  # only this process needs Matplotlib

    reporter = _ProgressReporter(send)
    export = read(files.paths, settings, reporter)
    result = run_backtest(export, settings, reporter)
    inputs = ranking(result.fitted)[result.run.outputs[0]]
    cautions = [*map(files.shown, reporter.cautions)]
    shown = [*cautions, *Gains.of(result.fitted).warnings]  # the report has these by the gains
    send(Outcome(settings, result.run, result.verdicts(), result.spells(), inputs, shown))
    send(Progress("Writing the report", 1))
    model = _send_model("model", result.fitted, files, send)
    # The settings file says where training ends, and the report's fit is on all the data.
    end = f"--train-rows={result.train_rows + len(result.run.times)}"
    if export.timed:
        end = f"--train-until={format_time(int(result.run.times[-1]) + 2 * DAY)[:10]}"
    names = map(files.shown, files.paths)
    command = shlex.join(["frscn", "fit", *names, "--settings", SETTINGS_FILE, end, "--out", model])
    export.name, export.notes = files.shown(export.name), [*map(files.shown, export.notes)]
    send(Download("report", "report.html", render(result, export, command, cautions)))


def fit_on_all_rows(files: DataFiles, settings: Settings, send: Send) -> None:
    reporter, settings = (
        _ProgressReporter(send),
        replace(settings, train_rows=None, train_until=None),
    )
    fitted = fit_sensor(read(files.paths, settings, reporter), settings, reporter)
    _send_model("full-model", fitted, files, send)


def _send_model(kind: str, fitted: FittedSensor, files: DataFiles, send: Send) -> str:
    """And the pipeline file that runs it. Returns the model's name."""
    from frscn_stream.studies.report import model_name, pipeline_file

    target = fitted.plan.targets[0]
    with TemporaryDirectory(dir=files.folder) as folder:
        fitted.write(path := Path(folder, "model"))
        send(Download(kind, name := model_name(target), path.read_bytes()))
    send(Download("pipeline", "pipeline.toml", pipeline_file(target, name).encode()))
    return name


class _ProgressReporter(Reporter):
    def __init__(self, send: Send) -> None:
        super().__init__()
        self._send, self._progress = send, Progress("Reading the files", 0)
        send(self._progress)

    def track(self, items: Iterable[Item], total: int) -> Iterator[Item]:
        for done, item in enumerate(items):
            self._tell(Progress("Going through the rows", round(done / total, 2)))
            yield item
        self._tell(Progress("Scoring", 1))

    @contextmanager
    def stage(self, description: str) -> Iterator[None]:
        self._tell(self._progress._replace(stage=description))
        yield

    def _tell(self, progress: Progress) -> None:
        if progress != self._progress:
            self._progress = progress
            self._send(progress)
