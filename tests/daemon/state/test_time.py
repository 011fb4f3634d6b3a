"""Silence, wrong clocks and very late lab results, as one asset's sensor meets them."""

from types import SimpleNamespace

import pytest

from frscn_stream.daemon.state import asset_sensor
from frscn_stream.historian.messages.decoder import native_message
from frscn_stream.historian.readings import Readings
from frscn_stream.historian.times import DAY
from frscn_stream.model import training_job
from tests.support.column import START, STEP
from tests.support.feeds import fleet, published, undisturbed, without_label
from tests.support.stored import StoredShard


def lab(row, value):
    return "a", native_message(Readings(START + row * STEP, {"butane": value}), "a")


def snapshot(stored):
    return stored.shard.sensors["butane", "a"].snapshot


@pytest.mark.parametrize("on_grid", [False, True])
def test_only_a_newer_reading_of_an_input_ends_a_silence(column, monkeypatch, on_grid):
    now = [1000.0]
    clock = SimpleNamespace(time=lambda: now[0], monotonic=lambda: now[0])
    monkeypatch.setattr(asset_sensor, "time", clock)
    messages, stored = fleet("a", 60), StoredShard(column.model, on_grid=on_grid)
    stored.commit(messages[:50])
    now[0] = 5000.0
    stored.commit([lab(45, 2.0)])
    assert stored.shard.sensors["butane", "a"].heard == 1000, "or its rows would not be flushed"
    stored.commit([lab(55, 2.0), messages[49], messages[3]])
    stored.commit([without_label(messages[50], time="2026-03-01T00:00:00Z")])
    stored.restore()
    assert snapshot(stored).heard_at == 1000
    stored.commit(messages[50:51])
    assert snapshot(stored).heard_at == 5000


def test_with_no_setting_a_wrong_time_and_a_buffer_change_no_prediction(column):
    messages, stored = fleet("a", 590), StoredShard(column.model)
    messages = messages[:100] + [without_label(each) for each in messages[100:]]
    stray = without_label(messages[30], time="2026-03-01T00:30:00Z")
    mixed = [each for pair in zip(messages[220:340], messages[100:220]) for each in pair]
    for part in (messages[:30], [stray], messages[30:100], mixed[:99], mixed[99:], messages[340:]):
        stored.commit(part)
        stored.restore()
    assert published(stored.of("a")) == undisturbed(column.model, messages)["a"]


@pytest.fixture(scope="module")
def forgetful(frscn, column, tmp_path_factory):
    """A model for which a lab result is too late after 100 rows."""
    path = tmp_path_factory.mktemp("forgetful") / "model.frscn"
    flags = ["--label-delay=30m", "--label-horizon=100", "--nodes=0", "--lags=0,1,2-3"]
    frscn("fit", column.history, "--target=butane", *flags, "--out", path)
    return path


def test_a_very_late_lab_result_is_logged_and_is_in_the_next_retune(forgetful, caplog, monkeypatch):
    trained, train = [], training_job.train
    monkeypatch.setattr(training_job, "train", lambda *all: trained.append(all[0]) or train(*all))
    messages, stored = fleet("a", 700), StoredShard(forgetful)
    stored.commit(messages[:400])
    stored.commit([lab(55, 1.875), lab(55, 1.875), lab(-DAY // STEP, 1.5)])
    late, _, unmatched = (each.getMessage() for each in caplog.records)
    assert late.startswith("sensor butane on a, 2025-03-01T00:55:00Z: butane = 1.875 is later than")
    assert late.endswith("counts from the next retune")
    assert "2025-02-28T00:00:00Z: butane = 1.5 is dropped, since no row is near" in unmatched
    stored.restore()
    assert len(caplog.records) == 3

    stored.commit(messages[400:])
    stored.finish()
    (examples,) = trained
    row = snapshot(stored).sensor.model.rows - 700 + 55
    assert examples.labels[row - examples.first_row, 0] == 1.875
    assert len(snapshot(stored).sensor.model.retuner.archive.labels_between(row, row + 1)) == 1
    # It does not depend on how the messages fall into commits.
    arrivals = [*messages[:400], lab(55, 1.875), *messages[400:]]
    assert published(stored.of("a")) == undisturbed(forgetful, arrivals)["a"]
    calm = undisturbed(forgetful, messages)["a"]
    assert published(stored.of("a"))[:600] == calm[:600]
    assert published(stored.of("a"))[-1] != calm[-1]


def test_without_retunes_the_log_says_that_it_is_dropped(forgetful, caplog):
    stored = StoredShard(forgetful, regrow=False)
    stored.commit([*fleet("a", 200), lab(55, 1.875)])
    assert "butane = 1.875 is later than --label-horizon and is dropped" in caplog.text
