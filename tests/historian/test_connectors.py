"""Every sample holds the same two minutes, in which TI301 fails."""

import math
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest

from frscn_stream.daemon.routing.source_decoder import SourceDecoder
from frscn_stream.daemon.settings import Source
from frscn_stream.historian.files.options import ReadOptions
from frscn_stream.historian.files.reading import read_exports
from frscn_stream.historian.messages.decoder import native_message

FOLDERS = sorted(
    each.parent for each in (Path(__file__).parents[2] / "connectors").glob("*/source.toml")
)
START = 1748874600 * 10**6
GOOD = {(START, "TI301", 88.25), (START, "FI302", 412.5), (START + 60 * 10**6, "FI302", 409.75)}


def good(readings):
    return {
        (each.time, tag.rpartition(".")[2], value)
        for each in readings
        for tag, value in each.values.items()
        if not math.isnan(value)
    }


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_the_source_block_reads_the_sample(folder):
    (block,) = tomllib.loads((folder / "source.toml").read_text())["sources"]
    source = Source.model_validate(block)
    if source.format == "native":
        export = read_exports([str(folder / "sample.csv")], ReadOptions())
        values = [native_message(each, "column-1") for each in export.readings()]
    else:
        values = (folder / "sample.jsonl").read_bytes().splitlines()
    decoder = SourceDecoder(
        source,
        SimpleNamespace(has_names=False, has_inputs=bool, covering=lambda _: []),
        0,
        alone=True,
    )
    records = [
        SimpleNamespace(topic=source.topic, key=None, value=value, timestamp=-1) for value in values
    ]
    messages = [decoder.take(record, 0) for record in records]
    assert [each.problem for each in messages] == [None] * len(values)
    readings = [each for message in messages for each in message.readings]
    assert good(readings) == GOOD
    assert {(each.asset, tag) for each in readings for tag in each.values} == {
        ("column-1", "TI301"),
        ("column-1", "FI302"),
    }


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_the_how_tos_command_reads_the_sample(folder, frscn, monkeypatch):
    monkeypatch.chdir(folder)
    (command,) = [
        line
        for line in Path("README.md").read_text().splitlines()
        if line.startswith("frscn convert")
    ]
    rows = [
        line.split(",")
        for line in frscn(*command.split()[1:]).out.splitlines()
        if line.endswith(",good")
    ]
    hour = 12 if "--timezone" in command else 14
    assert sorted((time, float(value)) for time, _, value, _ in rows) == [
        (f"2025-06-02T{hour}:30:00Z", 88.25),
        (f"2025-06-02T{hour}:30:00Z", 412.5),
        (f"2025-06-02T{hour}:31:00Z", 409.75),
    ]
