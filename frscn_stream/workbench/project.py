"""All that the workbench knows. It is held by the server, so a reload loses nothing."""

import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import tomli_w

from frscn_stream.errors import InputError
from frscn_stream.files import write_bytes
from frscn_stream.settings.description import DECLARATIONS, Settings
from frscn_stream.settings.reading import ReadingSettings
from frscn_stream.workbench import demo_plant, tasks
from frscn_stream.workbench.data_files import DataFiles
from frscn_stream.workbench.outcome import Outcome
from frscn_stream.workbench.plant_data import PlantData
from frscn_stream.workbench.tasks import Download, Progress
from frscn_stream.workbench.worker import Ended, Worker, fault_message

DATA, TRENDS, RESULTS, DOWNLOADS = range(4)
READING = [each.name for each in fields(ReadingSettings)]
PATHS = [name for name, each in DECLARATIONS.items() if each.kind.flag_type is Path]

_FIRST_SETTINGS = Settings(contributions=True)
_TRAINING_SHARE = 0.6
_FIRST_TRENDS = 2


@dataclass
class Position:
    """Where the engineer is looking. None of it changes a number."""

    step: int = DATA
    trended: list[str] = field(default_factory=list)
    zooms: dict[int, tuple[int, int]] = field(default_factory=dict)  # by step
    clicked: int | None = None  # the time of a prediction


class Project:
    """Only the server's thread touches it. `version` rises with each change but of progress."""

    def __init__(self, files: DataFiles, settings_file: Path | None = None) -> None:
        self.files, self.settings_file = files, settings_file
        exists = settings_file and settings_file.exists()
        self._saved = Settings.of({}, settings_file) if exists else None
        self.settings, self._is_demo = self._saved or _FIRST_SETTINGS, False
        self.position, self.version = Position(), 0
        self.data: PlantData | None = None
        self.refusal = ""  # why the files could not be read
        self.error = ""  # why the last action failed
        self.failure = ""  # why the last task did
        self.outcome: Outcome | None = None
        self.outcome_before: Outcome | None = None
        self.downloads: dict[str, Download] = {}
        self.progress: Progress | None = None
        self._worker, self._reader = Worker(), ThreadPoolExecutor(1)
        self._reading: Future[PlantData] | None = None
        self._task_settings = self.settings
        self._fitted_with: Settings | None = None
        self._suggested_end: object = None  # of training; it follows the files until it is moved
        self._read()

    @property
    def is_reading(self) -> bool:
        return self._reading is not None

    def settings_text(self) -> str:
        return tomli_w.dumps(self.settings.written())

    def attempt(self, action: Callable[[], object], keep_error: bool = False) -> None:
        """Do what the engineer asked, or keep the reason why not."""
        self.error = self.error if keep_error else ""
        try:
            action()
        except InputError as error:
            self.error = str(error)
        self.version += 1

    def change(self, **given: Any) -> None:
        """Values are as a settings file takes them, and None removes one."""
        if given.get("train_until"):
            given["train_rows"] = None
        elif given.get("train_rows"):
            given["train_until"] = None
        self._adopt(Settings.of(self.settings.written() | given))

    def replace_settings(self, text: str) -> None:
        with TemporaryDirectory(dir=self.files.folder) as folder:
            write_bytes(path := Path(folder, tasks.SETTINGS_FILE), text.encode(errors="replace"))
            try:
                settings = Settings.of({}, path)
            except InputError as error:
                raise InputError(str(error).replace(str(path), path.name)) from None
        self._adopt(settings)

    def upload(self, uploads: dict[str, bytes]) -> None:
        self._open(self.files.adding(uploads))

    def close_file(self, path: str) -> None:
        self._open(self.files.closing(path))
        if self._is_demo and not self.files.paths:
            self.settings, self._is_demo = _FIRST_SETTINGS, False

    @property
    def offers_demo(self) -> bool:
        """Its settings must not replace anyone's own."""
        return not (self.files.paths or self.settings_file)

    def open_demo(self) -> None:
        if not self.offers_demo:
            raise InputError("the simulated plant needs a workbench without files; close them")
        self.settings = Settings.of(_FIRST_SETTINGS.written() | demo_plant.SETTINGS)
        self._is_demo = True
        self.upload(demo_plant.files())
        self.position.trended = list(demo_plant.TRENDED)

    def start(self, task: tasks.Task) -> None:
        if self.progress:
            raise InputError("a run is under way; wait for it, or cancel it")
        if self.data is None:
            raise InputError("no data has been read; open a file first")
        self._save(self.settings)
        self._worker.start(task, self.files, self.settings)
        self.failure = ""
        self.progress, self._task_settings = Progress("Starting", 0), self.settings

    def cancel(self) -> None:
        if self.progress:
            self._worker.stop()
            self.progress = None

    def poll(self) -> None:
        """Take in what the reader and the worker have finished."""
        if self._reading and self._reading.done():
            reading, self._reading = self._reading, None
            self._take_data(reading)
            self.version += 1
        for message in self._worker.messages() if self.progress else ():
            if isinstance(message, Progress):
                self.progress = message
                continue
            if isinstance(message, Ended):
                self.progress, self.failure = None, message.error
            elif isinstance(message, Outcome):
                self.outcome_before, self.outcome = self.outcome, message
                self.position.step = RESULTS
                self.downloads.pop("model", None)
                self.downloads.pop("report", None)
            else:
                self.downloads[message.kind] = message
                if message.kind == "full-model":
                    self._fitted_with = self._task_settings
            self.version += 1

    def download(self, kind: str) -> Download | None:
        """A model fitted on all rows is offered only while the settings are those that made it."""
        if kind == "settings":
            return Download(kind, tasks.SETTINGS_FILE, self.settings_text().encode())
        if kind == "full-model" and self._fitted_with != self.settings:
            return None
        return self.downloads.get(kind)

    def close(self) -> None:
        self._worker.stop()
        self._reader.shutdown(cancel_futures=True)

    def _adopt(self, settings: Settings) -> None:
        old, new = self.settings.written(), settings.written()
        for name in PATHS:
            if new.get(name) not in (None, old.get(name)):
                raise InputError(
                    f"{name} names a file, and the workbench reads only those that it was given; "
                    "put it in a settings file, and start the workbench with --settings"
                )
        self._save(settings)
        self.settings, self.failure = settings, ""
        if any(old.get(name) != new.get(name) for name in READING):
            self._read()

    def _save(self, settings: Settings) -> None:
        """A file that already says the same keeps its comments."""
        if self.settings_file and settings != self._saved:
            write_bytes(self.settings_file, tomli_w.dumps(settings.written()).encode())
            self._saved = settings

    def _open(self, files: DataFiles) -> None:
        """Results are of the files that they were made from, so they go."""
        self.cancel()
        self.files, self.outcome, self.outcome_before, self.downloads = files, None, None, {}
        self.position = replace(self.position, step=DATA, zooms={}, clicked=None)
        self._read()

    def _read(self) -> None:
        if self._reading:
            self._reading.cancel()
        self.data, self.refusal, self._reading = None, "", None
        if self.files.paths:
            self._reading = self._reader.submit(PlantData.read, self.files.paths, self.settings)

    def _take_data(self, reading: Future[PlantData]) -> None:
        if error := reading.exception():
            self.refusal, self.position.step = str(error), DATA
            if not isinstance(error, InputError):
                traceback.print_exception(error)
                self.refusal = fault_message(error)
            return
        self.data = data = reading.result()
        kept = [tag for tag in self.position.trended if tag in data.export.series]
        busiest = sorted(data.tags, key=lambda each: -each.readings)[:_FIRST_TRENDS]
        self.position.trended = kept or [each.tag for each in busiest]
        if self._training_end() in (self._suggested_end, (None, None)):
            first, last = data.axis.places(data.times[[0, -1]])
            end = data.axis.time(first + _TRAINING_SHARE * (last - first), (last - first) / 50)
            unset = replace(self.settings, train_rows=None, train_until=None)
            self.settings = Settings.of(unset.written() | data.training_until(end))
            self._suggested_end = self._training_end()

    def _training_end(self) -> tuple[object, object]:
        return self.settings.train_rows, self.settings.train_until
