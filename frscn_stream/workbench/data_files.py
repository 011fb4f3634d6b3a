"""The only files that the workbench reads: those on its command line, and uploads."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from frscn_stream.errors import InputError
from frscn_stream.files import write_bytes

MAX_UPLOAD_BYTES = 500 * 10**6  # of all uploads together
MAX_FILES = 50
_LONGEST_NAME = 60  # characters, of up to four bytes


@dataclass(frozen=True)
class DataFiles:
    folder: Path  # of the uploads, and deleted when the workbench stops
    paths: tuple[str, ...] = ()

    @classmethod
    def given(cls, folder: Path, paths: list[str]) -> Self:
        for path in paths:
            if path == "-" or not Path(path).is_file():
                raise InputError(f"{path} is not a file; give the name of a saved export")
        return cls(folder, tuple(paths))

    def room(self) -> int:
        """How many more bytes may be uploaded."""
        uploads = (Path(path) for path in self.paths if self._is_upload(path))
        return MAX_UPLOAD_BYTES - sum(path.stat().st_size for path in uploads)

    def adding(self, uploads: dict[str, bytes]) -> Self:
        """An upload replaces an earlier one of the same name."""
        new = {str(self.folder / _plain_name(name)): data for name, data in uploads.items()}
        if len(new) < len(uploads):
            raise InputError("two of these files have nearly the same name; rename one")
        paths = tuple(dict.fromkeys([*self.paths, *new]))
        if len(paths) > MAX_FILES:
            raise InputError(f"at most {MAX_FILES} files can be open; combine or close some")
        for path, data in new.items():
            write_bytes(path, data)
        return replace(self, paths=paths)

    def closing(self, path: str) -> Self:
        if self._is_upload(path):
            Path(path).unlink(missing_ok=True)
        return replace(self, paths=tuple(each for each in self.paths if each != path))

    def shown(self, text: str) -> str:
        """With each upload under the name that its owner knows."""
        return text.replace(f"{self.folder}{os.sep}", "")

    def _is_upload(self, path: str) -> bool:
        return Path(path).parent == self.folder


def _plain_name(name: str) -> str:
    """
    >>> _plain_name("../exports/unit 1.csv"), _plain_name("..")
    ('unit 1.csv', 'upload')
    """
    last = re.split(r"[/\\]", name)[-1]
    return re.sub(r"[^\w .,()+-]", "_", last)[-_LONGEST_NAME:].strip(". ") or "upload"
