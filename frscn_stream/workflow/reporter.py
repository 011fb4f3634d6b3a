"""How the steps tell their caller what they find."""

from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from typing import TypeVar

from frscn_stream.errors import Caution

Item = TypeVar("Item")


class Reporter:
    """This one only keeps the cautions. An interface overrides the methods after `say`."""

    def __init__(self) -> None:
        self.cautions: list[str] = []

    def say(self, *lines: str) -> None:
        for line in lines:
            if isinstance(line, Caution):
                self.cautions.append(line)
                self.warn(line)
            else:
                self.note(line)

    def note(self, line: str) -> None:
        """What was understood, or what is going on."""

    def warn(self, line: str) -> None:
        self.note(line)

    def show(self, *lines: str) -> None:
        """Results."""

    def track(self, items: Iterable[Item], total: int) -> Iterable[Item]:
        """Wraps the steps through an export, to show progress."""
        return items

    def stage(self, description: str) -> AbstractContextManager[None]:
        """Wraps work of unknown length."""
        return nullcontext()
