import json

import numpy as np
import pytest

from frscn_stream.daemon.monitoring.metrics import _asset_samples
from frscn_stream.daemon.state import shard
from frscn_stream.historian.messages.decoder import Decoder
from frscn_stream.model.model import Model
from frscn_stream.sensor.fitted_sensor import FittedSensor
from frscn_stream.sensor.sensor import Sensor
from tests.support.feeds import fleet, published, undisturbed
from tests.support.stored import StoredShard


@pytest.mark.slow
def test_a_restore_after_any_commit_changes_nothing(column):
    messages, stored, rng = fleet("ab", 2200), StoredShard(column.model), np.random.default_rng(0)
    for part in np.split(np.arange(len(messages)), np.sort(rng.choice(len(messages), 60))):
        stored.commit([messages[at] for at in part])
        if rng.random() < 0.2:
            stored.restore()
    stored.finish()
    assert {asset: published(stored.of(asset)) for asset in "ab"} == undisturbed(
        column.model, messages
    )
    assert (
        sum(
            asset_sensor.snapshot.sensor.model.retunes
            for asset_sensor in stored.shard.sensors.values()
        )
        > 0
    )


@pytest.mark.slow
def test_neither_the_stored_state_nor_the_bytes_per_event_grow_with_uptime(column):
    messages, stored, sizes, written = (
        fleet("a", 48_000, drift_from=10**6),
        StoredShard(column.model, regrow=False),
        [],
        [],
    )
    for start in range(0, len(messages), 100):
        stored.commit(messages[start : start + 100])
        sizes.append(sum(map(len, stored.records.values())))
        written.append(stored.written)
    assert max(sizes[320:]) < 1.1 * max(sizes[160:320])
    # From just after one snapshot to just after the next, once the history is full.
    cycles = np.flatnonzero(np.diff(written) > 100_000)[1:] + 1
    per_event = np.diff(np.array(written)[cycles]) / np.diff(cycles)
    assert len(per_event) > 2
    assert per_event.max() < 1.1 * per_event.min()


def test_a_quiet_asset_does_not_keep_old_journal_records_alive(column, monkeypatch):
    monkeypatch.setattr(shard, "_LONGEST_JOURNAL", 20 * (1 + shard._RECORD_COST))
    stored = StoredShard(column.model)
    for n, message in enumerate(fleet("ab", 100)):
        stored.commit([message] if n < 6 or message[0] == "a" else [])
    assert sum(b"journal" in key for key in stored.records) <= 21


def test_an_error_in_one_sensor_leaves_its_state_and_the_others_intact(column, monkeypatch):
    messages, stored, count = fleet("ab", 60), StoredShard(column.model), Sensor._count_rows
    stored.commit(messages[:40])
    victim = stored.shard.sensors["butane", "a"].snapshot.sensor
    with monkeypatch.context() as patch:
        # By then the model has run the rows, so its state in memory is past the stored one.
        patch.setattr(
            Sensor,
            "_count_rows",
            lambda self, *rows: 1 / 0 if self is victim else count(self, *rows),
        )
        stored.commit(messages[40:80])
    stored.restore()
    stored.commit(messages[80:])
    assert stored.rejected == ["a"] * 20
    assert published(stored.of("b")) == undisturbed(column.model, messages)["b"]
    assert (
        published(stored.of("a")) == undisturbed(column.model, messages[:40] + messages[80:])["a"]
    )


def test_a_restored_sensor_moves_to_the_grid_when_its_settings_ask(column):
    messages, stored = fleet("a", 30), StoredShard(column.model)
    stored.commit(messages[:10])
    moved = StoredShard(column.model, stored.records, on_grid=True)
    for _, message in messages[10:]:
        whole = json.loads(message)
        moved.commit(
            [
                ("a", json.dumps(whole | {"values": dict([each])}).encode())
                for each in whole["values"].items()
            ]
        )
    assert len(moved.of("a")) == 20


def test_a_buffer_sent_after_a_flush_publishes_no_time_twice(column):
    messages, stored = fleet("a", 200), StoredShard(column.model, on_grid=True)
    live = json.loads(messages[150][1])
    del live["values"]["feed_flow"]  # so that its row stays open
    stored.commit([("a", json.dumps(live).encode())])
    stored.commit([], flush=True)
    for part in (messages[:140], messages[140:155], messages[155:]):
        stored.restore()
        stored.commit(part)
    times = [json.loads(each)["time"] for each in stored.of("a")]
    assert times[0] == live["time"]
    assert sorted(times) == [json.loads(message)["time"] for _, message in messages]


@pytest.mark.slow
def test_each_prediction_names_the_retune_that_made_it(column):
    messages, stored = fleet("a", 2200), StoredShard(column.model)
    stored.commit(messages)
    stored.finish()
    sensor, expected = FittedSensor.read(column.model).start(), []
    for _, message in messages:
        sensor.push(*Decoder().decode(message))
        while sensor.queue:
            item, rest = sensor.queue[0], sensor.queue[1:]
            sensor.queue = [item]
            expected += [sensor.model.retunes + sensor.model.promotions for _ in sensor.drain()]
            sensor.queue = rest
    assert [json.loads(each)["revision"] for each in stored.of("a")] == expected
    assert expected[0] == 0 < expected[-1]


def test_rows_that_waited_for_a_network_come_out_in_bounded_batches(column, monkeypatch):
    messages, stored, counts = fleet("ab", 500), StoredShard(column.model), [0]
    with monkeypatch.context() as patch:
        patch.setattr(Model, "would_wait", lambda self: True)
        stored.commit(messages)
    assert stored.shard.waiting >= 1000
    while stored.shard.waiting:
        stored.restore()
        stored.commit([], limit=25_000)
        counts.append(len(stored.published))
    assert 0 < max(np.diff(counts)) <= 200
    assert {each: published(stored.of(each)) for each in "ab"} == undisturbed(
        column.model, messages
    )


def test_freezing_keeps_the_state_and_survives_a_restore(column):
    def readout(stored):
        model = stored.shard.sensors["butane", "a"].snapshot.sensor.model
        return model.learner.output_models[0].readout.members[0].weights.tolist()

    messages, stored = fleet("a", 400), StoredShard(column.model)
    stored.commit(messages[:100])
    frozen = StoredShard(column.model, stored.records, learn=False)
    frozen.commit(messages[100:200])
    frozen.commit(messages[200:300])
    assert b"learning frozen" in frozen.of("a")[-1]
    thawed = StoredShard(column.model, frozen.records)
    assert readout(thawed) == readout(frozen) == readout(stored)
    thawed.commit(messages[300:])
    assert readout(thawed) != readout(stored)


def test_the_adaptation_limit_shows_in_the_metrics(frscn, column, tmp_path):
    flags = ("--target=butane", "--nodes=0", "--max-adaptation=1e-9", "--out", tmp_path / "m")
    frscn("fit", column.history, *flags)
    for model, limited in ((column.model, False), (tmp_path / "m", True)):
        (stored := StoredShard(model)).commit(fleet("a", 100))
        assert ("adaptation_limited", {}, limited) in _asset_samples(
            stored.shard.sensors["butane", "a"]
        )
