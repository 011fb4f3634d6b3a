"""Where the public data is. docs/benchmarks.md lists its files."""

import os
from pathlib import Path

_DEFAULT = Path(__file__).parents[2] / "shared/data"
# Absolute, since tests and benchmarks change the working directory.
FOLDER = Path(os.environ.get("FRSCN_DATA") or _DEFAULT).absolute()


class MissingData(SystemExit):
    """Ends a benchmark with its message, and no traceback."""


def data_file(name: str) -> Path:
    path = FOLDER / name
    if not path.is_file():
        raise MissingData(
            f"the public data file {name} is not in {FOLDER}; get it as 'Data' in "
            "docs/benchmarks.md describes, and set FRSCN_DATA to the folder that holds the data"
        )
    return path
