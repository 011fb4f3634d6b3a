"""Write many records at once.

`KafkaProducer.send` spends several times as long on a record's checks, locks and future as on
encoding it. So only the first record of each of the client's batches is sent that way, and its
future speaks for the rest. This reaches into the client, whose version is pinned.
"""

import time
from collections import defaultdict, deque
from collections.abc import Iterable

import msgspec
from kafka import KafkaProducer, TopicPartition

Place = tuple[str, int | None]
"""A topic and its partition, or None to let the key decide."""


class Record(msgspec.Struct, gc=False):
    topic: str
    value: bytes | None
    key: bytes | None
    headers: list[tuple[str, bytes]] | None = None
    partition: int | None = None


def write(producer: KafkaProducer, records: Iterable[Record]) -> dict[Place, int]:
    """Returns once all are in the log, with the offset after the last one in each place."""
    # If a topic's limit has been lowered, the client would split a batch, and one half would have
    # no future to report its failure. The write fails instead.
    producer._sender._can_split = lambda batch, error: False
    queues: dict[Place, deque[Record]] = defaultdict(deque)
    for record in records:
        queues[record.topic, record.partition].append(record)
    sent = []
    for (topic, partition), queue in queues.items():
        while queue:
            first = queue.popleft()
            future = producer.send(topic, first.value, first.key, first.headers, partition)
            more = 0 if partition is None else _fill_batch(producer, topic, partition, queue)
            sent.append(((topic, partition), future, 1 + more))
    producer.flush()
    return {place: future.get().offset + count for place, future, count in sent}


def _fill_batch(producer: KafkaProducer, topic: str, partition: int, queue: deque[Record]) -> int:
    """Move records into the partition's newest batch, unless it has left. Returns how many."""
    accumulator, place = producer._accumulator, TopicPartition(topic, partition)
    waiting, now = len(queue), int(time.time() * 1000)
    with accumulator._tp_lock(place):
        if batches := accumulator._batches[place]:
            append = batches[-1].records.append
            while queue and append(now, queue[0].key, queue[0].value, queue[0].headers):
                queue.popleft()
    return waiting - len(queue)
