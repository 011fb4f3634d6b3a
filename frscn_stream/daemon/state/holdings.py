"""The shards in memory, which outlast a rebalance if nobody else has had them meanwhile."""

import threading
from collections.abc import Callable

from kafka import TopicPartition

from frscn_stream.daemon.catalogue import Catalogue
from frscn_stream.daemon.kafka.clients import Clients
from frscn_stream.daemon.kafka.topics import TopicLayout
from frscn_stream.daemon.kafka.transactions import Batch
from frscn_stream.daemon.settings import Pipeline
from frscn_stream.daemon.state.fetching import state_reader
from frscn_stream.daemon.state.ownership import check_signatures
from frscn_stream.daemon.state.shard import Shard, shard_of
from frscn_stream.daemon.state.store import StateStore
from frscn_stream.errors import InputError


class Holdings:
    def __init__(
        self,
        pipeline: Pipeline,
        catalogue: Catalogue,
        clients: Clients,
        stop: threading.Event,
        heartbeat: Callable[[], None],
    ) -> None:
        self._topic, self._catalogue, self._clients = pipeline.state_topic, catalogue, clients
        self._pipeline, self._stop, self._heartbeat = pipeline, stop, heartbeat
        self.shards: dict[int, Shard] = {}
        self.numbers: list[int] = []  # of the partitions last held, to ask for them again
        self._ends: dict[int, int] = {}  # how far into its partition each shard goes
        self._topic_id = 0

    def restore(
        self, layout: TopicLayout, ends: dict[int, int], wanted: Callable[[], bool]
    ) -> list[int]:
        """Hold the partitions of `ends`, for as long as `wanted`. Returns those that it read."""
        topic_id = layout.topics[self._topic].id
        self.shards = {
            number: shard
            for number, shard in self.shards.items()
            if number in ends and topic_id == self._topic_id and self._ends[number] <= ends[number]
        }
        self.numbers, self._topic_id, read = list(ends), topic_id, []
        with state_reader(self._clients, self._stop, self._heartbeat, wanted) as reader:
            for number, end in ends.items():
                place = TopicPartition(self._topic, number)
                if not wanted():
                    break
                if number not in self.shards or reader.has_records(place, self._ends[number], end):
                    self.shards.pop(number, None)
                    limit = layout.message_bytes[self._topic]
                    store = StateStore(self._topic, number, limit, reader.pieces(place, end))
                    self.shards[number] = self._shard(store, number, layout)
                    read.append(number)
                self._ends[number] = end
        return read

    def committed(self, batch: Batch) -> None:
        for (topic, number), end in batch.ends.items():
            if topic == self._topic and number is not None:
                self._ends[number] = end

    def drop(self) -> None:
        """For when memory may be ahead of Kafka."""
        self.shards = {}

    def _shard(self, store: StateStore, number: int, layout: TopicLayout) -> Shard:
        shard = Shard(store, self._catalogue, self._heartbeat)
        check_signatures(self._pipeline, shard.offsets)
        if any(shard_of(asset, layout.partitions) != number for _, asset in shard.sensors):
            raise InputError(
                f"{self._topic} has had partitions added, so assets miss their state. "
                "Save the models with `frscn export`, and start a new group"
            )
        return shard
