"""Exports in awkward shapes, against the answers in their manifest."""

import csv
import io
import tomllib
from pathlib import Path

import pytest

FOLDER = Path(__file__).with_name("hard-exports")
CASES = [
    case | {"file": str(manifest.with_name(case["file"]).relative_to(FOLDER))}
    for manifest in sorted(FOLDER.rglob("cases.toml"))
    for case in tomllib.loads(manifest.read_text("utf-8"))["case"]
]
REFUSED = {"more/second-header.csv", "more/tag-blocks.csv", "more/autumn-hint.csv"}


@pytest.mark.parametrize(
    "case", [c for c in CASES if c["file"] in REFUSED], ids=lambda case: case["file"]
)
def test_a_refusal_says_what_settles_it(frscn, case):
    assert case["or_refusal"][0] in frscn("convert", FOLDER / case["file"], code=2).err


@pytest.mark.parametrize(
    "case", [c for c in CASES if c["file"] not in REFUSED], ids=lambda case: case["file"]
)
def test_the_good_readings_are_those_of_the_manifest(frscn, case):
    out = frscn("convert", FOLDER / case["file"], *case["flags"]).out
    found = {
        (row["time"], float(row["value"])): row["tag"]
        for row in csv.DictReader(io.StringIO(out))
        if row["quality"] == "good" and row["tag"] not in case.get("ignore", ())
    }
    assert set(found) == {(time, value) for time, _, value in case["good"]}
    series = {(tuple(words), found[time, value]) for time, words, value in case["good"]}
    assert len(series) == len(dict(series)) == len({tag for _, tag in series})
    assert all(word in tag for words, tag in series for word in words)
