"""The answers and the tags' health, in the daemon's messages and metrics."""

import json

import numpy as np
import pytest

from frscn_stream.daemon.monitoring.metrics import _HELP, _asset_samples
from tests.support.feeds import csv_rows, fleet, published
from tests.support.stored import StoredShard

ASKED = ["--spec=..2", "--ahead=5m", "--contributions", "--ramp=10m"]


@pytest.fixture(scope="module")
def asked(fit):
    return fit(*ASKED)


def metrics(stored):
    samples = list(_asset_samples(stored.shard.sensors["butane", "a"]))
    assert {name for name, _, _ in samples} <= _HELP.keys()
    return {(name, *labels.values()): value for name, labels, value in samples}


def test_a_message_has_no_more_than_before_unless_it_is_asked_for(column):
    (stored := StoredShard(column.model)).commit(fleet("a", 5))
    keys = "time asset sensor values lower upper quality reasons model revision"
    assert [*json.loads(stored.of("a")[-1])] == keys.split()


def test_messages_and_metrics_have_the_answers_of_a_replay_across_restores(frscn, asked, tmp_path):
    messages, stored = fleet("a", 150), StoredShard(asked)
    for start in range(0, 150, 37):
        stored.commit(messages[start : start + 37])
        if start == 37:
            stored.snapshot_all()
        stored.restore()
    (saved := tmp_path / "saved.jsonl").write_bytes(b"\n".join(data for _, data in messages))
    frscn("replay", saved, "--model", asked, "--out", tmp_path / "out.csv")
    answers = [json.loads(each)["answers"]["butane"] for each in stored.of("a")]
    rows = csv_rows(tmp_path / "out.csv")
    assert answers == [{name: float(row[name]) for name in answers[0]} for row in rows]
    assert {"off_spec", "ahead", "ahead_lower", "from_reflux_flow", "from_ramp"} < {*answers[0]}
    shown = metrics(stored)
    assert shown["off_spec", "butane"] == answers[-1]["off_spec"]
    assert shown["ahead_upper", "butane"] == answers[-1]["ahead_upper"]
    parts = [value for key, value in shown.items() if key[0] == "contribution"]
    assert sum(parts) == pytest.approx(shown["prediction", "butane"])


def test_a_new_model_file_is_blended_in(asked, fit):
    messages, steps = fleet("a", 230, drift_from=10**6), []
    (first := StoredShard(asked)).commit(messages[:200])
    for ramp in ([], ["--ramp=10m"]):
        other = fit("--inputs=feed_flow,top_pressure", *ramp)
        (second := StoredShard(other, first.records)).commit(messages[200:])
        steps.append(published(second.of("a"))[0][0] - published(first.of("a"))[-1][0])
    assert abs(steps[0]) > 0.05
    assert steps[1] == pytest.approx(steps[0] / 10)


def test_a_frozen_tag_has_its_code_until_it_moves_again(column):
    messages, stored, tag = fleet("a", 600, 10**6), StoredShard(column.model), "tray_6_temperature"
    for at in range(200, 400):
        document = json.loads(messages[at][1])
        document["values"][tag] = 92.0
        messages[at] = "a", json.dumps(document).encode()
    faults = []
    for part in np.split(np.arange(600), 3):
        stored.commit([messages[at] for at in part])
        faults.append(
            {key[1]: code for key, code in metrics(stored).items() if key[0] == "tag_fault"}
        )
    sound = dict.fromkeys(stored.shard.sensors["butane", "a"].snapshot.sensor.model.used_inputs, 0)
    assert faults == [sound, sound | {tag: 2}, sound]
