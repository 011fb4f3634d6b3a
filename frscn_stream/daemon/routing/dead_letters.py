"""Messages that cannot be used are kept, with where they came from and why."""

import logging
from typing import Any

from frscn_stream.daemon.kafka.transactions import Batch
from frscn_stream.daemon.kafka.writing import Record

log = logging.getLogger(__name__)

_ROOM_FOR_HEADERS = 4096


class DeadLetters:
    def __init__(self, topic: str, message_bytes: int, compacted: bool) -> None:
        room = min(message_bytes, 2**23) - _ROOM_FOR_HEADERS
        self._topic, self._piece_bytes = (
            topic,
            max(room, min(message_bytes, _ROOM_FOR_HEADERS) // 4),
        )
        self._no_key = b"" if compacted else None  # a compacted topic refuses a message with none

    def add_record(self, batch: Batch, record: Any, reason: str) -> None:
        origin = {"topic": record.topic, "partition": record.partition, "offset": record.offset}
        log.warning("topic %s, partition %d, offset %d: %s", *origin.values(), reason, extra=origin)
        self.add(batch, record.key, record.value, origin | {"reason": reason})

    def add(
        self, batch: Batch, key: bytes | None, value: bytes | None, facts: dict[str, Any]
    ) -> None:
        """A value over the topic's size limit goes in numbered pieces."""
        batch.messages[facts["topic"], "dead_lettered"] += 1
        headers = [
            (name, str(fact).encode(errors="replace")[:1000]) for name, fact in facts.items()
        ]
        size, key = self._piece_bytes, self._no_key if key is None else key[:1000]
        pieces = [value[at : at + size] for at in range(0, len(value), size)] if value else [value]
        for n, piece in enumerate(pieces, 1):
            numbering = [("piece", f"{n}/{len(pieces)}".encode())] * (len(pieces) > 1)
            batch.add(Record(self._topic, piece, key, headers + numbering))
