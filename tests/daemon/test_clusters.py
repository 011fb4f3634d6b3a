"""What managed clusters ask for: their rules for topics, a start position, and their limits."""

import time
from types import SimpleNamespace

import pytest
from kafka.protocol.api_key import ApiKey

from frscn_stream import InputError
from frscn_stream.daemon.kafka import topics
from frscn_stream.daemon.kafka.requirements import check_cluster
from frscn_stream.daemon.settings import read_pipeline
from tests.support.feeds import by_asset, fleet, undisturbed


def test_topics_get_their_names_and_settings_and_do_without_refused_tuning(
    site, column, monkeypatch
):
    def prepare(settings):
        names = f'state_topic = "{state}"\nrepartition_topic = "{site.group}-passed"\n'
        site.configure(
            {"butane": column.model}, kafka=f"{names}[kafka.topic_settings.state]\n{settings}"
        )
        with site.broker.admin() as admin:
            topics.prepare(admin, read_pipeline(site.pipeline))
            return topics._configs(admin, [state])[state]

    state = f"{site.group}-learned"
    site.create(site.readings)
    with pytest.raises(
        InputError, match=r"must be at least \d+\). Correct kafka.topic_settings.state"
    ):
        prepare("segment.bytes = 5")
    monkeypatch.setitem(
        topics.EAGER_COMPACTION, "segment.bytes", "5"
    )  # as if the least were higher
    configs = prepare('"segment.ms" = 14400000')
    assert (configs["cleanup.policy"], configs["segment.ms"]) == ("compact", "14400000")
    assert site.topics() == {
        site.readings,
        site.sink,
        state,
        f"{site.group}-passed",
        f"{site.group}.dead-letters",
    }


@pytest.mark.parametrize(("role", "policy"), [("state", "delete"), ("repartition", "compact")])
def test_a_harmful_setting_is_refused_before_a_topic_has_it(frscn, plain, column, role, policy):
    settings = f'[kafka.topic_settings.{role}]\n"cleanup.policy" = "{policy}"'
    plain.configure({"butane": column.model}, kafka=settings)
    assert "set its cleanup.policy to" in frscn("check", plain.pipeline, code=2).err
    assert plain.start().process.wait(60) == 2
    assert plain.topics() == {plain.readings}


def test_an_administrators_odd_dead_letter_topic_stops_and_loses_nothing(frscn, plain, column):
    topic, junk = f"{plain.group}.dead-letters", b"not JSON " * 500
    plain.create(topic, cleanup_policy="compact", max_message_bytes=4000)
    assert f"warning: {topic} is compacted" in frscn("check", plain.pipeline).out
    plain.send([(None, junk), *(messages := fleet("a", 20))])
    daemon = plain.start()
    assert by_asset(plain.outcome(20)) == undisturbed(column.model, messages)
    assert b"".join(each.value for each in plain.reader(topic).to_the_end()) == junk
    assert f"{topic} is compacted" in daemon.log


@pytest.mark.parametrize("start", ["latest", "time"])
def test_a_new_group_starts_where_it_is_told_and_only_once(site, column, start):
    messages, hour_ago = fleet("a", 60), int(time.time()) - 3600
    site.create(site.readings, partitions=2)
    site.send(messages[:10], timestamp_ms=1000 * hour_ago - 1)
    site.send(messages[10:20], timestamp_ms=1000 * hour_ago)
    value = '"latest"' if start == "latest" else time.strftime("%FT%TZ", time.gmtime(hour_ago))
    site.configure({"butane": column.model}, kafka=f"start = {value}")
    assert site.start().ready().stop() == 0
    site.send(messages[20:])
    site.start()
    wanted = messages[20 if start == "latest" else 10 :]
    assert by_asset(site.outcome(len(wanted))) == undisturbed(column.model, wanted)


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ({ApiKey.InitProducerId: None}, "no transactions"),
        ({ApiKey.TxnOffsetCommit: (0, 2)}, "older than Kafka 2.5"),
    ],
)
def test_a_cluster_that_cannot_keep_the_guarantees_is_refused(broker, monkeypatch, change, told):
    with broker.admin() as admin:
        check_cluster(admin)
        versions = admin.get_broker_version_data(1).api_versions | change
        offered = SimpleNamespace(
            api_versions={key: each for key, each in versions.items() if each}
        )
        monkeypatch.setattr(admin, "get_broker_version_data", lambda _: offered)
        with pytest.raises(InputError, match=told):
            check_cluster(admin)
