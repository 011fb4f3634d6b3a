"""Earlier releases, taken from the history, to run beside today's code."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
COMMITS = {1: "5dd6fc5", 2: "aa9cb93"}
"""The release of each earlier format version."""


class Release:
    """Unpacked under .cache, so that its kernels are compiled once."""

    def __init__(self, version):
        self.folder = ROOT / ".cache" / f"commit-{COMMITS[version]}"
        self.env = os.environ | {"PYTHONPATH": str(self.folder), "PYTHONSAFEPATH": "1"}
        if not self.folder.exists():
            archive = _git("archive", COMMITS[version], "frscn_stream", "tests/support").stdout
            draft = self.folder.with_suffix(f".{os.getpid()}")
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(draft, filter="data")
            draft.rename(self.folder)
        found = self.python("-c", "import frscn_stream; print(frscn_stream.__file__)")
        assert Path(found.strip()).is_relative_to(self.folder), found

    @staticmethod
    def in_history(version):
        return _git("cat-file", "-e", COMMITS[version]).returncode == 0

    def python(self, *arguments):
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(command, env=self.env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def frscn(self, *arguments):
        return self.python("-m", "frscn_stream", *arguments)


def _git(*arguments):
    return subprocess.run(["git", "-C", ROOT, *arguments], capture_output=True)
