"""The files that a command writes, and the command line that a report suggests."""

import shlex
import sys
from pathlib import Path

from frscn_stream.errors import InputError

_BACKTEST_ONLY = ("--train-rows", "--train-until", "--out", "--report", "--write-settings")


def refuse_to_overwrite(outputs: list[Path | None], inputs: list[str]) -> None:
    """Checked first, so that a slip costs neither the export nor a long fit."""
    taken = [Path(each).resolve() for each in inputs]
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(
                f"{path} would be overwritten, though it is in use; choose another name"
            )
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"cannot write {path}: give a file's name in a folder that exists")
        taken.append(path.resolve())


def fit_command(model: str) -> str:
    """The backtest's own command line, made into the fit that deploys it."""
    kept, words = [], iter(sys.argv[2:])
    for word in words:
        if word in ("--sample-less", "--no-sample-less"):
            continue
        if word.partition("=")[0] not in _BACKTEST_ONLY:
            kept.append(word)
        elif "=" not in word:
            next(words, None)
    return shlex.join(["frscn", "fit", *kept, "--out", model])
