import re
from pathlib import Path

import frscn_stream

ORDER = ["network", "online", "historian", "sensor", "daemon", "studies", "cli"]


def test_each_package_imports_only_from_those_before_it():
    for at, package in enumerate(ORDER):
        for path in (Path(frscn_stream.__file__).parent / package).rglob("*.py"):
            imported = re.findall(r"(?:from|import) frscn_stream\.(\w+)", path.read_text())
            assert not set(imported) & set(ORDER[at + 1 :]), path
