"""Send readings to a topic as native messages."""

import statistics
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import count as counting
from itertools import pairwise
from typing import Any

from kafka import KafkaConsumer, TopicPartition

from frscn_stream.daemon.diagnosis import explained
from frscn_stream.daemon.kafka.clients import TIMEOUT, Clients, discard, within
from frscn_stream.daemon.settings import Kafka
from frscn_stream.daemon.state.shard import shard_of
from frscn_stream.errors import InputError
from frscn_stream.historian.messages.decoder import Decoder, native_message
from frscn_stream.historian.readings import Readings

_IN_FLIGHT = 5_000


def repeated(
    readings: Callable[[], Iterable[Readings]], times: Sequence[int], after: int | None
) -> Iterator[Readings]:
    """The readings at `times` over and over, each round a step after the last, from `after` on."""
    if len(times) < 2:
        raise InputError("--loop needs an export with at least two times")
    period = times[-1] - times[0] + int(statistics.median_low(b - a for a, b in pairwise(times)))
    for turn in counting(0 if after is None else max((after - times[0]) // period, 0)):
        for each in readings():
            if after is None or each.time + turn * period > after:
                yield Readings(each.time + turn * period, each.values, each.uncertain)


def last_time(kafka: Kafka, topic: str, asset: str) -> int | None:
    """Of the asset's last message in the topic."""
    with explained(kafka.bootstrap_servers):
        consumer = within(2 * TIMEOUT, Clients(kafka).consumer)
        try:
            return within(30 * TIMEOUT, lambda: _last_time(consumer, topic, asset))
        finally:
            discard(consumer.close)


def _last_time(consumer: KafkaConsumer, topic: str, asset: str) -> int | None:
    if not (partitions := consumer.partitions_for_topic(topic)):
        return None
    own = shard_of(asset, len(partitions))
    if (last := _last_time_in(consumer, TopicPartition(topic, own), asset)) is not None:
        return last
    # Its key was elsewhere, if partitions have been added since.
    times = (_last_time_in(consumer, TopicPartition(topic, n), asset) for n in partitions - {own})
    return max((each for each in times if each is not None), default=None)


def _last_time_in(consumer: KafkaConsumer, place: TopicPartition, asset: str) -> int | None:
    consumer.assign([place])
    first, end = consumer.beginning_offsets([place])[place], consumer.end_offsets([place])[place]
    while end > first:
        consumer.seek(place, start := max(end - _IN_FLIGHT, first))
        records = []
        while consumer.position(place) < end:
            records += consumer.poll(timeout_ms=100).get(place, [])
        for record in reversed(records):
            if record.key == asset.encode() and record.value:
                with suppress(InputError, IndexError):
                    return Decoder().decode(record.value)[-1].time
        end = start
    return None


def publish(
    kafka: Kafka, topic: str, asset: str, readings: Iterable[Readings], rate: float | None = None
) -> int:
    """Returns how many messages the broker has acknowledged, which is all of them."""
    count, started = 0, time.monotonic()
    sent: list[Any] = []
    with explained(kafka.bootstrap_servers):
        producer = within(2 * TIMEOUT, Clients(kafka).producer)

        def confirm() -> None:
            producer.flush(timeout=6 * TIMEOUT)
            for future in sent:
                future.get(timeout=0)
            sent.clear()

        try:
            for count, each in enumerate(readings, 1):
                if rate:
                    time.sleep(max(started + (count - 1) / rate - time.monotonic(), 0))
                sent.append(producer.send(topic, native_message(each, asset), asset.encode()))
                if len(sent) == _IN_FLIGHT or sent[-1].failed():
                    confirm()
            confirm()
        finally:
            discard(lambda: producer.close(timeout=0))
    return count
