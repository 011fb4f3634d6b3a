"""What people see. Results go to standard output, and everything else to standard error."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO, TypeVar

from rich.console import Console
from rich.progress import Progress

from frscn_stream.workflow.reporter import Reporter

Item = TypeVar("Item")

_console = Console(stderr=True)


def say(*lines: str) -> None:
    _write(lines, sys.stderr)


def show(*lines: str) -> None:
    _write(lines, sys.stdout)


def _write(lines: Iterable[str], stream: TextIO) -> None:
    """Names from files must not drive the terminal, nor fail to print on an ASCII one."""
    for line in lines:
        safe = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in line)
        print(
            safe.encode(stream.encoding or "utf-8", "replace").decode(stream.encoding or "utf-8"),
            file=stream,
            flush=True,
        )


class Terminal(Reporter):
    """Prints everything. Progress bars show on a terminal, and nowhere else."""

    def __init__(self, progress: Progress) -> None:
        super().__init__()
        self._progress = progress

    def note(self, line: str) -> None:
        with self._without_bars():
            say(line)

    def show(self, *lines: str) -> None:
        with self._without_bars():
            show(*lines)

    def track(self, items: Iterable[Item], total: int) -> Iterable[Item]:
        if self._progress.disable:
            return items
        return self._progress.track(items, total, description="Rows")

    @contextmanager
    def stage(self, description: str) -> Iterator[None]:
        task = self._progress.add_task(description, total=None)
        try:
            yield
        finally:
            self._progress.remove_task(task)

    @contextmanager
    def _without_bars(self) -> Iterator[None]:
        """Above a live bar, Rich would break long lines."""
        self._progress.live.stop()
        yield
        if not self._progress.disable:
            self._progress.live.start()


@contextmanager
def reporting() -> Iterator[Terminal]:
    with Progress(
        console=_console,
        transient=True,
        disable=not sys.stderr.isatty(),
        redirect_stdout=False,
    ) as progress:
        yield Terminal(progress)


def announce_compilation(tell: Any = say) -> None:
    """Numba compiles only what is not in its cache, so this speaks on the first run alone."""
    from numba.core import event

    class Announcer(event.Listener):
        told = False

        def on_start(self, _: object) -> None:
            if not self.told:
                self.told = True
                tell("Compiling the numerical kernels. This takes a minute or two, once.")

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Announcer())  # type: ignore[no-untyped-call]
