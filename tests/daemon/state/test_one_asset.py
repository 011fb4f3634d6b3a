"""An asset changes its model, is reset, or is forgotten, and the others go on as they were."""

import json

import numpy as np
import pytest

from frscn_stream.daemon.state.commands import Command
from tests.support.feeds import fleet, published, undisturbed, without_label
from tests.support.stored import StoredShard


@pytest.fixture(scope="module")
def fit(frscn, column, tmp_path_factory):
    def fitted(*flags):
        path = tmp_path_factory.mktemp("model") / "model.frscn"
        small = ["--target=butane", "--label-delay=30m", "--nodes=0", "--lags=0,1,2-3,4-7,8-15"]
        frscn("fit", column.history, *small, *flags, "--out", path)
        return path

    return fitted


@pytest.fixture(scope="module")
def other(fit):
    return fit()


@pytest.fixture(scope="module")
def narrow(fit):
    return fit("--inputs=feed_flow,reflux_flow")


def reasons(messages):
    return {reason for each in messages for reason in json.loads(each)["reasons"]}


@pytest.mark.parametrize("on_grid", [False, True])
@pytest.mark.parametrize("regrow", [False, True])
def test_a_new_model_does_not_warm_up_again(column, other, on_grid, regrow):
    messages, settings = fleet("a", 500, drift_from=10**6), {"on_grid": on_grid, "regrow": regrow}
    (first := StoredShard(column.model, **settings)).commit(messages[:400])
    second, cold = StoredShard(other, first.records, **settings), StoredShard(other, **settings)
    second.commit(messages[400:405])
    second.restore()
    second.commit(messages[405:])
    cold.commit(messages[400:])
    assert "warming up" in reasons(cold.of("a"))
    assert not reasons(second.of("a")) & {"warming up", "no recent label"}
    # It has had fewer labels than one that ran all along, so the two agree only within its error.
    values, lower, upper = np.array(undisturbed(other, messages)["a"][400:]).T
    assert (np.abs(np.array(published(second.of("a")))[:, 0] - values) < (upper - lower) / 2).all()
    # The labels of the last three samples before the change were still waiting.
    assert second.shard.sensors["butane", "a"].snapshot.sensor.scores[0].count == 10


def test_a_new_model_gets_the_last_label_however_long_ago_that_was(column, other):
    messages = fleet("a", 400, drift_from=10**6)
    messages[101:] = [without_label(each) for each in messages[101:]]
    (first := StoredShard(column.model)).commit(messages[:390])
    (second := StoredShard(other, first.records)).commit(messages[390:])
    sensor = second.shard.sensors["butane", "a"].snapshot.sensor
    assert (
        sensor.latest.predictions[0].last_label == json.loads(messages[100][1])["values"]["butane"]
    )


@pytest.mark.parametrize(("fault", "noise"), [("frozen", 0), ("noisy", 4)])
def test_a_faulty_tag_gives_no_good_row_after_a_change_of_model(column, other, fault, noise):
    messages, tag = fleet("a", 550, drift_from=10**6), "tray_6_temperature"
    documents, rng = [json.loads(message) for _, message in messages], np.random.default_rng(0)
    for each in documents[300:]:
        each["values"][tag] = documents[299]["values"][tag] + noise * rng.normal()
    messages = [("a", json.dumps(each).encode()) for each in documents]
    (first := StoredShard(column.model)).commit(messages[:500])
    (second := StoredShard(other, first.records)).commit(messages[500:])
    assert f"{fault} tag: {tag}" in reasons(first.of("a")[-1:]) & reasons(second.of("a")[-1:])
    assert "good" not in {json.loads(each)["quality"] for each in second.of("a")}


def test_a_model_with_a_tag_that_was_not_stored_says_that_it_is_warming_up(narrow, other):
    messages = fleet("a", 140)
    (first := StoredShard(narrow)).commit(messages[:100])
    (second := StoredShard(other, first.records)).commit(messages[100:])
    assert published(second.of("a")) == undisturbed(other, messages[100:])["a"]
    assert "warming up" in reasons(second.of("a")[:1])


def test_rows_from_before_a_break_do_not_warm_a_new_model(column, other):
    messages = fleet("a", 400)
    (first := StoredShard(column.model)).commit(messages[:200] + messages[300:305])
    (second := StoredShard(other, first.records)).commit(messages[305:])
    assert published(second.of("a")) == undisturbed(other, messages[300:])["a"][5:]
    assert "warming up" in reasons(second.of("a")[:1])


def test_one_asset_takes_its_own_file_and_gives_it_up_again(column, other):
    messages, own = fleet(["a[1]", "a1"], 90), {"asset_models": {"a[1]": str(other)}}
    parts, records = [], None
    for start, settings in ((0, {}), (60, own), (120, {})):
        parts.append(stored := StoredShard(column.model, records, **settings))
        stored.commit(messages[start : start + 60])
        records = stored.records
    shared, alone = undisturbed(column.model, messages), undisturbed(other, messages)
    assert [each for part in parts for each in published(part.of("a1"))] == shared["a1"]
    assert published(parts[1].of("a[1]")) == alone["a[1]"][30:60]
    assert published(parts[2].of("a[1]")) == shared["a[1]"][60:]


@pytest.mark.parametrize("restored", [False, True])
def test_a_forgotten_asset_leaves_nothing_and_comes_back_as_new(column, restored):
    messages, stored = fleet("ab", 100), StoredShard(column.model)
    stored.commit(messages[:60])
    stored.commit([*messages[60:100], Command("forget", "a")])
    assert not any(b'"a"' in key for key in stored.records)
    if restored:
        stored.restore()
    assert list(stored.shard.sensors) == [("butane", "b")]
    for part in (messages[100:110], messages[110:]):
        stored.commit(part)
        stored.restore()
    before, after = (undisturbed(column.model, each) for each in (messages, messages[100:]))
    assert published(stored.of("a")) == before["a"][:50] + after["a"]
    assert published(stored.of("b")) == before["b"]

    stored.commit([Command("forget", "a"), Command("forget", "b")])
    assert stored.records == {}


def test_a_reset_discards_what_was_learned_and_keeps_the_rows(column):
    messages, stored = fleet("ab", 100), StoredShard(column.model)
    stored.commit(messages[:100])
    stored.commit([Command("reset", "a", "another sensor")])
    stored.commit([*messages[100:120], Command("reset", "a"), *messages[120:130]])
    stored.restore()
    stored.commit(messages[130:])

    calm = undisturbed(column.model, messages)
    # By row 60, the results of the samples before row 30 had been learned.
    fresh = undisturbed(column.model, [*map(without_label, messages[:60]), *messages[60:]])
    assert published(stored.of("a")) == calm["a"][:60] + fresh["a"][60:] != calm["a"]
    assert published(stored.of("b")) == calm["b"]


def test_a_reset_brings_back_a_sensor_whose_state_is_damaged(column):
    messages, stored = fleet("ab", 60), StoredShard(column.model)
    stored.commit(messages[:40])
    stored.records[b'["snapshot", "butane", "a", 0]'] = b"damaged"
    stored.restore()
    stored.commit([*messages[40:44], Command("reset", "a"), *messages[44:60]])
    stored.restore()
    stored.commit(messages[60:])
    assert stored.rejected == ["a", "a"]
    assert published(stored.of("a"))[20:] == undisturbed(column.model, messages[44:])["a"]
