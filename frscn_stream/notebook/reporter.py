"""What a caller in Python hears: warnings, and the rest only if asked for."""

import inspect
import warnings

from frscn_stream.settings.arguments import as_arguments
from frscn_stream.workflow.reporter import Reporter


class PythonReporter(Reporter):
    def __init__(self, verbose: bool) -> None:
        super().__init__()
        self._verbose = verbose

    def note(self, line: str) -> None:
        self.show(as_arguments(line))

    def warn(self, line: str) -> None:
        warnings.warn(as_arguments(line).removeprefix("Warning: "), stacklevel=_callers_level())

    def show(self, *lines: str) -> None:
        if self._verbose:
            print(*lines, sep="\n")


def _callers_level() -> int:
    """The `stacklevel` of the user's own line."""
    level, frame = 0, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("frscn_stream."):
        level, frame = level + 1, frame.f_back
    return level
