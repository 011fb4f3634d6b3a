"""What any release has stored must open, and go on as it would have."""

import json
from pathlib import Path

import msgspec
import numpy as np
import pytest

from frscn_stream import load
from frscn_stream.storage.schema import VERSION
from tests.storage.write_fixtures import stored_fields
from tests.support.feeds import published
from tests.support.stored import StoredShard


@pytest.fixture(params=range(1, VERSION + 1))
def folder(request):
    return Path(__file__).with_name(f"version-{request.param}")


def test_the_schema_changes_only_with_its_version():
    recorded = Path(__file__).with_name(f"version-{VERSION}") / "fields.txt"
    assert stored_fields() == recorded.read_text(), "add a version, as docs/architecture.md says"


def test_regressors_go_on(folder):
    for name, steps in json.loads((folder / "expected.json").read_text())["regressors"].items():
        model = load(folder / f"{name}.frscn")
        for t, x, due, y, prediction in steps:
            assert model.predict_one(dict(enumerate(x)), t=t) == pytest.approx(prediction, rel=1e-9)
            model.learn_one({}, y, t=due)


def test_a_sensors_file_and_its_daemon_state_go_on(folder):
    expected = json.loads((folder / "expected.json").read_text())["sensor"]
    stored = StoredShard(
        folder / "sensor.frscn", msgspec.msgpack.decode((folder / "state.msgpack").read_bytes())
    )
    assert stored.shard.sensors["butane", "a"].snapshot.sensor.model.retuner.trial
    stored.commit([("a", each.encode()) for each in expected["messages"]])
    assert np.array(published(stored.of("a"))) == pytest.approx(
        np.array(expected["published"]), rel=1e-9
    )
