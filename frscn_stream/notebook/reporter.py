"""What a caller in Python hears: warnings, and the rest only if asked for."""

import warnings

from frscn_stream.errors import callers_level
from frscn_stream.settings.arguments import as_arguments
from frscn_stream.workflow.reporter import Reporter


class PythonReporter(Reporter):
    def __init__(self, verbose: bool) -> None:
        super().__init__()
        self._verbose = verbose

    def note(self, line: str) -> None:
        self.show(as_arguments(line))

    def warn(self, line: str) -> None:
        warnings.warn(as_arguments(line).removeprefix("Warning: "), stacklevel=callers_level())

    def show(self, *lines: str) -> None:
        if self._verbose:
            print(*lines, sep="\n")
