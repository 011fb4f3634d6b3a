"""The commit protocol. A batch is committed on another thread while the next is being filled."""

import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from kafka import KafkaProducer, OffsetAndMetadata, TopicPartition

from frscn_stream.daemon.kafka.clients import (
    TIMEOUT,
    Clients,
    discard,
    in_background,
    result_by,
    within,
)
from frscn_stream.daemon.kafka.writing import Place, Record, write

_MOST_BYTES, _FEWEST_BYTES = 2**21, 2**15


@dataclass
class Batch:
    """All of this takes effect, or none of it."""

    limit: int = _MOST_BYTES
    size: int = 0  # its bytes so far, and those that the readings taken in will lead to
    records: list[Record] = field(default_factory=list)
    offsets: dict[TopicPartition, int] = field(default_factory=dict)
    messages: Counter[tuple[str, str]] = field(default_factory=Counter)  # by topic and outcome
    state_bytes: int = 0
    backlog: bool = False  # whether it was closed with more waiting to be taken
    oldest: float | None = None  # the earliest Kafka timestamp of what it consumed, in seconds
    ends: dict[Place, int] = field(default_factory=dict)  # of what it wrote

    @property
    def full(self) -> bool:
        return self.size >= self.limit

    def add(self, record: Record) -> None:
        self.records.append(record)
        self.size += len(record.value or b"")


class Committer:
    def __init__(self, clients: Clients, signature: str) -> None:
        """`signature` tells the offsets that it commits from those that an operator has set."""
        self._clients, self._signature = clients, signature
        # One id for the whole process, so that a new producer ends the last one's transaction.
        self._id = f"{clients.settings.group}-{uuid.uuid4().hex}"
        self._timeout = max(clients.settings.session_timeout, TIMEOUT)
        self._producer: KafkaProducer | None = None
        self._pending: tuple[Future[Batch], float] | None = None
        self._limit = _MOST_BYTES

    def connect(self, message_bytes: int, stop: threading.Event) -> None:
        if self._producer is None:
            options = {
                "transactional_id": self._id,
                "transaction_timeout_ms": int(self._timeout * 1000),
                "allow_auto_create_topics": False,
            }
            self._producer = within(
                2 * TIMEOUT, lambda: self._clients.producer(message_bytes, **options), stop
            )
            within(2 * TIMEOUT, self._producer.init_transactions, stop)

    def disconnect(self) -> None:
        """After any failure. The client can leak an aborted transaction's offsets into the next."""
        producer, self._producer, self._pending = self._producer, None, None
        if producer is not None:
            discard(lambda: producer.close(timeout=0))

    @property
    def busy(self) -> bool:
        return self._pending is not None

    def new_batch(self) -> Batch:
        return Batch(self._limit)

    def start(self, batch: Batch, generation: Any, verify: Callable[[], None]) -> None:
        producer, started = self._producer, time.monotonic()

        def commit() -> Batch:
            _commit(producer, batch, generation, self._signature, verify)
            self._adapt(time.monotonic() - started)
            return batch

        self._pending = in_background(commit), started + self._timeout

    def finished(self, wait: bool) -> Batch | None:
        """The batch that has just been committed, if one has. Raises if its commit failed."""
        if self._pending is None:
            return None
        future, deadline = self._pending
        if not (wait or future.done() or time.monotonic() > deadline):
            return None
        self._pending = None
        try:
            return result_by(future, deadline)
        except Exception:
            self._adapt(self._timeout)
            raise

    def _adapt(self, seconds: float) -> None:
        """Under a quota or on a slow link, batches shrink until they commit well in time."""
        factor = 0.5 if seconds > self._timeout / 4 else 1.05
        self._limit = min(max(int(factor * self._limit), _FEWEST_BYTES), _MOST_BYTES)


def _commit(
    producer: KafkaProducer,
    batch: Batch,
    generation: Any,
    signature: str,
    verify: Callable[[], None],
) -> None:
    # 1. Make sure that the topics are still those that were read. The client fetches by name, and
    #    would go on from the old offset in a topic that was deleted and made again.
    verify()
    # 2. Write the predictions, forwarded readings, dead letters and state, and wait until they are
    #    in the log. A new owner then sees this transaction, and waits it out.
    producer.begin_transaction()
    batch.ends = write(producer, batch.records)
    # 3. Add the offsets, under the generation in which the state was restored. The broker refuses
    #    them if the group has moved on, which fences an instance that was paused or cut off.
    offsets = {
        place: OffsetAndMetadata(offset, signature) for place, offset in batch.offsets.items()
    }
    producer.send_offsets_to_transaction(offsets, generation)
    # 4. Commit. After a failure at any step, memory is thrown away and restored from Kafka.
    producer.commit_transaction()
