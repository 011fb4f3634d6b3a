"""A process for long tasks, so that the page stays quick and a cancel stops them at once."""

import multiprocessing
import signal
import traceback
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import NamedTuple

from frscn_stream.errors import InputError
from frscn_stream.settings.description import Settings
from frscn_stream.workbench.data_files import DataFiles
from frscn_stream.workbench.outcome import Outcome
from frscn_stream.workbench.tasks import Download, Progress, Task


class Ended(NamedTuple):
    error: str = ""


class Worker:
    """The process is kept between tasks, since loading the compiled kernels takes seconds."""

    def __init__(self) -> None:
        self._running: tuple[BaseProcess, Connection] | None = None

    def start(self, task: Task, files: DataFiles, settings: Settings) -> None:
        if self._running is None or not self._running[0].is_alive():
            self.stop()
            context = multiprocessing.get_context("spawn")  # a fork would copy Polars' locks
            ours, theirs = context.Pipe()
            process = context.Process(target=_work, args=[theirs], daemon=True)
            process.start()
            theirs.close()
            self._running = process, ours
        self._running[1].send((task, files, settings))

    def messages(self) -> Iterator[Progress | Outcome | Download | Ended]:
        """Those that have come. It does not wait."""
        try:
            while self._running and self._running[1].poll():
                yield self._running[1].recv()
        except (EOFError, OSError):
            self.stop()
            yield Ended(
                "the work ended early, perhaps for lack of memory; try fewer inputs or a shorter "
                "export"
            )

    def stop(self) -> None:
        if self._running:
            (process, connection), self._running = self._running, None
            process.kill()
            process.join()
            connection.close()


def _work(connection: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C is for the server, which stops this
    with suppress(EOFError, ConnectionError):
        while True:
            task, files, settings = connection.recv()
            connection.send(_attempt(task, files, settings, connection))


def _attempt(task: Task, files: DataFiles, settings: Settings, connection: Connection) -> Ended:
    try:
        task(files, settings, connection.send)
    except InputError as error:
        return Ended(str(error))
    except ConnectionError:
        raise
    except Exception as error:
        traceback.print_exc()
        return Ended(fault_message(error))
    return Ended()


def fault_message(error: BaseException) -> str:
    return f"frscn has a fault ({error!r:.200}); please report it, with what the terminal shows"
