"""This instance's work, from a restore until the group, a topic or a model file changes."""

import time

from kafka import TopicPartition

from frscn_stream.daemon.kafka.transactions import Batch
from frscn_stream.daemon.routing.inputs import Inputs
from frscn_stream.daemon.routing.merging import Message
from frscn_stream.daemon.routing.positions import Position, Positions
from frscn_stream.daemon.routing.router import Router
from frscn_stream.daemon.state.shard import Shard

_MOST_WAITING = 100_000  # rows in memory while their sensors retune; the rest can wait in Kafka


class Assignment:
    """Fills batches. It holds nothing that Kafka does not, so it can be dropped at any moment."""

    def __init__(
        self,
        shards: dict[int, Shard],
        inputs: Inputs,
        router: Router,
        positions: Positions,
        starts: dict[TopicPartition, Position],
        batch: Batch,
    ) -> None:
        self.shards, self.inputs, self.batch = shards, inputs, batch
        self._router, self._positions = router, positions
        self._begun = {place: start for place, start in starts.items() if start.taken}
        self._unfinished: tuple[TopicPartition, Message] | None = None

    def take(self) -> None:
        """Give sensors whatever is ready, until the batch is full."""
        if sum(shard.waiting for shard in self.shards.values()) > _MOST_WAITING:
            return
        if self.batch.full or (self._unfinished and not self._deliver(*self._unfinished)):
            return
        for place, message in self.inputs.ready(time.monotonic()):
            if not self._deliver(place, message):
                return
        if (moment := self.inputs.caught_up_to()) is not None:
            for shard in self.shards.values():
                shard.flush_quiet(self.batch, moment)

    def close_batch(self, following: Batch) -> Batch | None:
        """All that has happened since the last one, or None if nothing has."""
        batch, self.batch = self.batch, following
        offsets, batch.backlog = self.inputs.offsets(), batch.full
        for place, offset in offsets.items():
            position = self._begun.get(place, Position(offset))
            if position != self._positions.stored(place):
                self._positions.store(place, position)
                batch.offsets[place] = position.offset
        self._router.finish(batch)
        if batch.records and not batch.offsets:  # only a commit with offsets is fenced
            place, offset = next(iter(offsets.items()))
            batch.offsets[place] = self._begun.get(place, Position(offset)).offset
        return batch if batch.offsets else None

    def _deliver(self, place: TopicPartition, message: Message) -> bool:
        """Returns whether the batch has room for more."""
        batch, router, record = self.batch, self._router, message.record
        begun, self._unfinished = self._begun.pop(place, None), None
        taken = begun.taken if begun and begun.offset == record.offset else 0
        used = taken > 0
        if batch.oldest is None and record.timestamp > 0:
            batch.oldest = record.timestamp / 1000
        sent = record.timestamp if record.timestamp > 0 else int(time.time() * 1000)
        for at in range(taken, len(message.readings)):
            if batch.full:
                self._begun[place], self._unfinished = Position(record.offset, at), (place, message)
                return False
            used |= router.route(
                batch, message.readings[at], message.sent[at] if message.sent else sent
            )
        if message.command:
            router.carry_out(batch, place.partition, message.command)
        elif message.problem:
            router.dead_letters.add_record(batch, record, message.problem)
        elif not message.forwarded:
            batch.messages[place.topic, "used" if used else "ignored"] += 1
        return not batch.full
