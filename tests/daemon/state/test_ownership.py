"""A group keeps its topics, and no other group can have its state."""

import pytest
from kafka import OffsetAndMetadata, TopicPartition

from tests.support.feeds import by_asset, fleet, undisturbed


def refusals(frscn, site):
    """What `check` and `run` say."""
    daemon = site.start()
    assert daemon.process.wait(60) == 2
    return [frscn("check", site.pipeline, code=2).err, daemon.log]


def test_a_group_cannot_change_its_topics_and_goes_on_undisturbed(frscn, plain, column):
    messages = fleet("ab", 30)
    plain.send(messages[:20])
    running = plain.start()
    plain.reader().wait_for(20)
    topics = plain.topics()
    for key in ("repartition_topic", "state_topic"):
        plain.configure({"butane": column.model}, kafka=f'{key} = "{plain.group}.other"')
        for said in refusals(frscn, plain):
            assert f"has run with the state topic {plain.group}.state and" in said
    assert plain.topics() == topics
    assert "rebalancing" not in running.log
    plain.send(messages[20:])
    assert by_asset(plain.outcome(60)) == undisturbed(column.model, messages)


def test_another_group_cannot_have_the_state(frscn, plain, column):
    messages, settings = fleet("ab", 30), plain.pipeline.read_text()
    plain.send(messages[:20])
    plain.start()
    plain.outcome(20)
    other = f'group = "{plain.group}-2"\nstate_topic = "{plain.group}.state"'
    plain.pipeline.write_text(settings.replace(f'group = "{plain.group}"', other))
    for said in refusals(frscn, plain):
        assert f"holds the state of the group {plain.group};" in said

    plain.pipeline.write_text(settings)
    with plain.broker.admin() as admin:
        admin.delete_groups([plain.group])
    frscn("check", plain.pipeline)
    plain.send(messages[20:])
    plain.start()
    assert by_asset(plain.outcome(60)) == undisturbed(column.model, messages)


@pytest.mark.parametrize(("name", "code"), [("repartition", 0), ("other", 2)])
def test_unsigned_offsets_tell_the_first_releases_topics(frscn, plain, column, name, code):
    plain.create(topic := f"{plain.group}.repartition")
    with plain.broker.admin() as admin:
        admin.alter_group_offsets(plain.group, {TopicPartition(topic, 0): OffsetAndMetadata(0)})
    plain.configure({"butane": column.model}, kafka=f'repartition_topic = "{plain.group}.{name}"')
    said = frscn("check", plain.pipeline, code=code).err
    assert (f"the repartition topic {topic}," in said) == bool(code)
