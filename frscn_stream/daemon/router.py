"""Get each asset's readings to its sensors: here directly, elsewhere by the repartition topic."""

import logging
from collections import defaultdict

from frscn_stream.daemon.catalogue import Catalogue
from frscn_stream.daemon.dead_letters import DeadLetters
from frscn_stream.daemon.seat import Seat
from frscn_stream.daemon.settings import Pipeline
from frscn_stream.daemon.shard import Shard, shard_of
from frscn_stream.daemon.state import MAGIC
from frscn_stream.daemon.topics import Layout
from frscn_stream.daemon.transactions import Batch, Record
from frscn_stream.historian.messages import native_message
from frscn_stream.historian.readings import Readings
from frscn_stream.online import codec

log = logging.getLogger(__name__)


class Router:
    def __init__(
        self, pipeline: Pipeline, catalogue: Catalogue, layout: Layout, shards: dict[int, Shard]
    ) -> None:
        self._pipeline, self._catalogue, self._shards = pipeline, catalogue, shards
        self._partitions = layout.partitions
        self._forward_bytes = layout.message_bytes[pipeline.repartition_topic] // 2
        self._outbox: dict[int, list[Readings]] = defaultdict(list)
        self._assets = {asset for shard in shards.values() for _, asset in shard.seats}
        self._told_of_unused = False
        topic = pipeline.dead_letter_topic
        self.dead_letters = DeadLetters(topic, layout.message_bytes[topic])

    def route(self, batch: Batch, readings: Readings) -> bool:
        """False if no sensor has any use for them."""
        asset = readings.asset or ""
        kinds = [kind for kind in self._catalogue.kinds.values() if kind.wants(asset, readings)]
        if not kinds:
            self._tell_of_unused(readings)
            return False
        shard = self._shards.get(number := shard_of(asset, self._partitions))
        if shard is None:
            self._outbox[number].append(self._catalogue.trimmed(readings))
            return True
        if asset not in self._assets:
            if len(self._assets) >= (limit := self._pipeline.limits.max_assets):
                reason = f"{asset} is over the limit of {limit} assets; raise limits.max_assets"
                log.warning("%s", reason)
                self._reject(batch, readings, reason)
                return True
            self._assets.add(asset)
        for kind in kinds:
            shard.give(shard.seat(kind, asset), readings)
        return True

    def receive(self, batch: Batch, value: bytes) -> None:
        """Readings that the routing instance forwarded."""
        for readings in codec.unseal(value, MAGIC, list[Readings], "the message"):
            self.route(batch, readings)

    def finish(self, batch: Batch) -> None:
        """Run the sensors, and put everything that results in `batch`."""

        def reject(seat: Seat, readings: Readings) -> None:
            self._reject(batch, readings, seat.failure)

        for shard in self._shards.values():
            shard.work(batch, reject)
        for number, readings in self._outbox.items():
            self._forward(batch, number, readings)
        self._outbox.clear()

    def _forward(self, batch: Batch, number: int, readings: list[Readings]) -> None:
        value = codec.seal(readings, MAGIC)
        if len(value) > self._forward_bytes and (half := len(readings) // 2):
            self._forward(batch, number, readings[:half])
            self._forward(batch, number, readings[half:])
        else:
            batch.records.append(
                Record(self._pipeline.repartition_topic, value, None, None, number)
            )

    def _reject(self, batch: Batch, readings: Readings, reason: str) -> None:
        """Their message was sound and may have served others, so they are kept in native form."""
        asset = readings.asset or ""
        facts = {"topic": self._pipeline.repartition_topic, "reason": reason}
        self.dead_letters.add(batch, asset.encode(), native_message(readings, asset), facts)

    def _tell_of_unused(self, readings: Readings) -> None:
        if not self._told_of_unused:
            self._told_of_unused = True
            tags = ", ".join(list(readings.values)[:5])
            log.info(
                "no sensor uses the tags %.300s of %s; such messages are counted as ignored",
                tags,
                readings.asset,
            )
