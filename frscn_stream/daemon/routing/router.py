"""Get each asset's readings to its sensors: here directly, elsewhere by the repartition topic."""

import logging
from collections import defaultdict

from frscn_stream.daemon.catalogue import Catalogue
from frscn_stream.daemon.kafka.topics import TopicLayout
from frscn_stream.daemon.kafka.transactions import Batch
from frscn_stream.daemon.routing.dead_letters import DeadLetters
from frscn_stream.daemon.routing.forwarding import packed
from frscn_stream.daemon.settings import Pipeline
from frscn_stream.daemon.state.asset_sensor import AssetSensor
from frscn_stream.daemon.state.commands import Command
from frscn_stream.daemon.state.shard import Shard, Sink, shard_of
from frscn_stream.historian.messages.decoder import native_message
from frscn_stream.historian.readings import Readings

log = logging.getLogger(__name__)


class Router:
    def __init__(
        self,
        pipeline: Pipeline,
        catalogue: Catalogue,
        layout: TopicLayout,
        shards: dict[int, Shard],
    ) -> None:
        self._pipeline, self._catalogue, self._shards = pipeline, catalogue, shards
        self._partitions = layout.partitions
        self._forward_bytes = layout.message_bytes[pipeline.repartition_topic] // 2
        self._outbox: dict[int, list[tuple[Readings, int]]] = defaultdict(list)
        self._assets = {asset for shard in shards.values() for _, asset in shard.sensors}
        self._logged_unused = False
        topic = pipeline.dead_letter_topic
        self.dead_letters = DeadLetters(
            topic, layout.message_bytes[topic], topic in layout.compacted
        )
        for shard in shards.values():
            shard.sink = Sink(pipeline.sink.topic, layout.topics[pipeline.sink.topic].partitions)

    def route(self, batch: Batch, readings: Readings, sent: int) -> bool:
        """False if no sensor has any use for them. `sent` is their message's Kafka timestamp."""
        asset, catalogue = readings.asset or "", self._catalogue
        definitions = [each for each in catalogue.covering(asset) if each.wants(readings)]
        shard = self._shards.get(number := shard_of(asset, self._partitions))
        # They may be for a model whose file is gone, and whose tags only its holder knows.
        if shard is None and any(sent < each.since for each in catalogue.covering(asset)):
            self._forward(batch, number, readings, sent)
        elif not definitions:
            self._log_unused(readings)
        elif shard is None:
            self._forward(batch, number, catalogue.trimmed(readings), sent)
        elif self._admits(batch, asset, readings):
            for definition in definitions:
                shard.give(batch, definition, asset, readings, sent)
        return bool(definitions)

    def carry_out(self, batch: Batch, partition: int, command: Command) -> None:
        shard = self._shards[partition]
        shard.carry_out(batch, command)
        if all(asset != command.asset for _, asset in shard.sensors):
            self._assets.discard(command.asset)

    def finish(self, batch: Batch) -> None:
        """Run the sensors, and put everything that results in `batch`."""

        def reject(asset_sensor: AssetSensor, readings: Readings) -> None:
            self._reject(batch, readings, asset_sensor.failure)

        for shard in self._shards.values():
            shard.work(batch, reject)
        topic = self._pipeline.repartition_topic
        for number, outbox in self._outbox.items():
            batch.records += packed(topic, number, outbox, self._forward_bytes)
        self._outbox.clear()

    def _forward(self, batch: Batch, number: int, readings: Readings, sent: int) -> None:
        self._outbox[number].append((readings, sent))
        batch.size += 200 + 8 * len(readings.values)

    def _admits(self, batch: Batch, asset: str, readings: Readings) -> bool:
        if asset not in self._assets:
            if len(self._assets) >= (limit := self._pipeline.limits.max_assets):
                reason = f"{asset} is over the limit of {limit} assets; raise limits.max_assets"
                log.warning("%s", reason)
                self._reject(batch, readings, reason)
                return False
            self._assets.add(asset)
        return True

    def _reject(self, batch: Batch, readings: Readings, reason: str) -> None:
        """Their message was sound and may have served others, so they are kept in native form."""
        asset = readings.asset or ""
        facts = {"topic": self._pipeline.repartition_topic, "reason": reason}
        self.dead_letters.add(batch, asset.encode(), native_message(readings, asset), facts)

    def _log_unused(self, readings: Readings) -> None:
        if not self._logged_unused:
            self._logged_unused = True
            tags = ", ".join(list(readings.values)[:5])
            log.info(
                "no sensor uses the tags %.300s of %s; such messages are counted as ignored",
                tags,
                readings.asset,
            )
