"""A group, its state topic and its repartition topic belong together for good.

Two groups would overwrite each other's journals, and a topic that is swapped for another leaves
behind what it held. So each commit, and the state that it writes, carry the pipeline's signature.
"""

import threading
from collections.abc import Iterable

from kafka import KafkaAdminClient, OffsetSpec, TopicPartition

from frscn_stream.daemon.kafka.clients import TIMEOUT, Clients, retried, within
from frscn_stream.daemon.kafka.topics import offsets_at
from frscn_stream.daemon.settings import Pipeline
from frscn_stream.daemon.state.fetching import state_reader
from frscn_stream.daemon.state.store import StateStore
from frscn_stream.errors import InputError

_PREFIX = "frscn "  # no topic's name has a space


def signature(pipeline: Pipeline) -> str:
    return f"{_PREFIX}{pipeline.kafka.group} {pipeline.state_topic} {pipeline.repartition_topic}"


def is_signature(text: str | None) -> bool:
    return text is not None and text.startswith(_PREFIX)


def check_signatures(pipeline: Pipeline, texts: Iterable[str]) -> None:
    for other in set(filter(is_signature, texts)) - {signature(pipeline)}:
        group, state, repartition = other.split()[1:]
        if group != pipeline.kafka.group:
            raise InputError(
                f"{pipeline.state_topic} holds the state of the group {group}; give the group "
                f"{pipeline.kafka.group} a kafka.state_topic and kafka.repartition_topic of its own"
            )
        raise InputError(
            f"the group {group} has run with the state topic {state} and the repartition topic "
            f"{repartition}, and would lose what they hold. Set kafka.state_topic and "
            "kafka.repartition_topic to those, or export the models and start a new group"
        )


def check_group(admin: KafkaAdminClient, pipeline: Pipeline) -> bool:
    """Returns whether the group's offsets are signed. If not, only the state can tell."""
    group = pipeline.kafka.group
    # A new cluster has no coordinator until it is first asked for one.
    offsets = retried(3 * TIMEOUT, lambda: admin.list_group_offsets(group))[group]
    signatures = [each.metadata for each in offsets.values() if is_signature(each.metadata)]
    # The first release signed nothing, and its topics always had these names.
    if f"{group}.repartition" in {place.topic for place in offsets} - {pipeline.repartition_topic}:
        signatures = signatures or [f"{_PREFIX}{group} {group}.state {group}.repartition"]
    check_signatures(pipeline, signatures)
    return bool(signatures)


def check_state(clients: Clients, admin: KafkaAdminClient, pipeline: Pipeline) -> None:
    """As a restore would. It reads a whole partition."""
    place = TopicPartition(pipeline.state_topic, 0)
    end = within(2 * TIMEOUT, lambda: offsets_at(admin, [place], OffsetSpec.LATEST))[place]
    with state_reader(clients, threading.Event(), lambda: None) as reader:
        store = StateStore(place.topic, 0, 0, reader.pieces(place, end))
    check_signatures(pipeline, store.take(("offsets",), dict[str, int]) or {})
