"""The assets in the state topic, as of the last commit. The daemon may be running or not."""

import threading
import time
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
from kafka import KafkaAdminClient, OffsetSpec, TopicPartition

from frscn_stream.daemon.diagnosis import explained
from frscn_stream.daemon.kafka.clients import TIMEOUT, Clients, discard, retried, within
from frscn_stream.daemon.kafka.membership import PROTOCOL
from frscn_stream.daemon.kafka.topics import describe, offsets_at
from frscn_stream.daemon.settings import Pipeline
from frscn_stream.daemon.state.asset_sensor import AssetSensor
from frscn_stream.daemon.state.commands import HEADER, Command
from frscn_stream.daemon.state.fetching import state_reader
from frscn_stream.daemon.state.restoring import restore_sensors, take_forgotten
from frscn_stream.daemon.state.store import StateStore
from frscn_stream.errors import InputError, suggest
from frscn_stream.historian.times import SECOND, format_time
from frscn_stream.sensor.fitted_sensor import FittedSensor
from frscn_stream.sensor.sensor import QUALITY_NAMES


class Listed(NamedTuple):
    asset: str
    sensor: str
    model: str = ""
    revision: str = ""
    rows: str = ""
    last_row: str = ""
    quality: str = ""
    last_heard: str = ""

    @classmethod
    def of(cls, each: AssetSensor) -> "Listed":
        if (snapshot := each.snapshot) is None:
            return cls(each.asset, each.name, quality="failed")
        sensor, latest = snapshot.sensor, snapshot.sensor.latest
        return cls(
            each.asset, each.name, snapshot.fingerprint, str(sensor.revision), str(sensor.rows),
            format_time(latest.time) if latest else "",
            QUALITY_NAMES[latest.quality] if latest else "",
            format_time(int(snapshot.heard_at) * SECOND) if snapshot.heard_at else "",
        )  # fmt: skip


def listing(pipeline: Pipeline) -> list[Listed]:
    return sorted(
        Listed.of(each)
        for _, store in _stores(pipeline)
        for each in restore_sensors(store, take_forgotten(store)).values()
    )


def live_model(pipeline: Pipeline, sensor: str, asset: str) -> FittedSensor:
    _, store = _store_of(pipeline, sensor, asset)
    key = sensor, asset
    asset_sensor = restore_sensors(store, take_forgotten(store), only=key)[key]
    if asset_sensor.snapshot is None:
        raise InputError(f"{asset_sensor.failure}; try again")
    return FittedSensor.of(asset_sensor.snapshot.sensor, asset_sensor.snapshot.choices)


def send(pipeline: Pipeline, command: Command) -> bool:
    """Returns whether a daemon has carried it out. If not, the next one to work will."""
    number, _ = _store_of(pipeline, command.sensor, command.asset)
    clients, place = Clients(pipeline.kafka), TopicPartition(pipeline.repartition_topic, number)
    with explained(pipeline.kafka.bootstrap_servers, pipeline), clients.open_admin() as admin:
        group = pipeline.kafka.group
        protocol = within(TIMEOUT, lambda: admin.describe_groups([group]))[group]["protocol_data"]
        if protocol and protocol != PROTOCOL:
            raise InputError(f"the group {group} runs another release; upgrade the daemon first")
        producer = within(2 * TIMEOUT, lambda: clients.producer(allow_auto_create_topics=False))
        try:
            value = msgspec.json.encode(command)
            sent = producer.send(place.topic, value, None, [(HEADER, b"")], place.partition)
            offset = sent.get(2 * TIMEOUT).offset
        finally:
            discard(lambda: producer.close(timeout=0))
        return bool(protocol) and _is_passed(admin, group, place, offset)


def _is_passed(admin: KafkaAdminClient, group: str, place: TopicPartition, offset: int) -> bool:
    deadline = time.monotonic() + 3 * TIMEOUT
    while time.monotonic() < deadline:
        offsets = retried(TIMEOUT, lambda: admin.list_group_offsets(group))[group]
        if place in offsets and offsets[place].offset > offset:
            return True
        time.sleep(0.2)
    return False


def _store_of(pipeline: Pipeline, sensor: str | None, asset: str) -> tuple[int, StateStore]:
    """The partition that has this sensor on the asset, or with None any sensor."""
    others: set[str] = set()
    for number, store in _stores(pipeline):
        others |= {key[2] for key in store.keys("snapshot") if sensor in (None, key[1])}
        if asset in others:
            return number, store
    hint = "run the daemon first, and check the sensor's name"
    whose = f'the sensor "{sensor}" on "{asset}"' if sensor else f'"{asset}"'
    raise InputError(
        f"{pipeline.state_topic} has no state for {whose}; "
        f"{suggest(asset, sorted(others)) if others else hint}"
    )


def _stores(pipeline: Pipeline) -> Iterator[tuple[int, StateStore]]:
    clients, topic = Clients(pipeline.kafka), pipeline.state_topic
    with explained(pipeline.kafka.bootstrap_servers, pipeline):
        with clients.open_admin() as admin:
            found = within(2 * TIMEOUT, lambda: describe(admin, [topic])).get(topic)
            places = [TopicPartition(topic, n) for n in range(found.partitions if found else 0)]
            ends = within(2 * TIMEOUT, lambda: offsets_at(admin, places, OffsetSpec.LATEST))
        with state_reader(clients, threading.Event(), lambda: None) as reader:
            for place, end in ends.items():
                number = place.partition
                yield number, StateStore(topic, number, 0, reader.pieces(place, end))
