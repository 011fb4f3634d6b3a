"""Where reading starts, from the group's offsets, the state's copy of them, and the topics."""

import logging
from typing import NamedTuple

from kafka import KafkaAdminClient, OffsetAndMetadata, OffsetSpec, TopicPartition

from frscn_stream.daemon.incidents import Incidents
from frscn_stream.daemon.kafka.topics import TopicLayout, offsets_at, verify
from frscn_stream.daemon.settings import Pipeline
from frscn_stream.daemon.state.ownership import is_signature, signature
from frscn_stream.daemon.state.shard import Shard

log = logging.getLogger(__name__)


class Position(NamedTuple):
    """One message may hold the readings of more new assets than one transaction can start."""

    offset: int
    taken: int = 0  # how many of the readings at `offset` have been used


class Positions:
    """A shard keeps those of its partition of the repartition topic, and shard 0 the sources'."""

    def __init__(
        self,
        pipeline: Pipeline,
        layout: TopicLayout,
        shards: dict[int, Shard],
        incidents: Incidents,
    ) -> None:
        self._pipeline, self._layout = pipeline, layout
        self._shards, self._incidents = shards, incidents

    def starts(
        self, admin: KafkaAdminClient, committed: dict[TopicPartition, OffsetAndMetadata | None]
    ) -> dict[TopicPartition, Position]:
        firsts = offsets_at(admin, committed, OffsetSpec.EARLIEST)
        ends = offsets_at(admin, committed, OffsetSpec.LATEST)
        verify(admin, self._layout)  # after a long restore, they may be of other topics
        self._check_state(committed)
        starts = {
            place: self._resume(place, offset, firsts[place], ends[place])
            for place, offset in committed.items()
        }
        # A partition that was added to a known topic is read from its first message.
        known = {place.topic for place, start in starts.items() if start}
        known.add(self._pipeline.repartition_topic)
        firsts |= self._configured(admin, [each for each in starts if each.topic not in known])
        return {place: start or Position(firsts[place]) for place, start in starts.items()}

    def stored(self, place: TopicPartition) -> Position | None:
        notes, key = self._shard(place).offsets, f"{place.topic}:{place.partition}"
        if key not in notes or notes.get(f"{key}:id") != self._layout.topics[place.topic].id:
            return None
        return Position(notes[key], notes.get(f"{key}:taken", 0))

    def store(self, place: TopicPartition, position: Position) -> None:
        key, topic_id = f"{place.topic}:{place.partition}", self._layout.topics[place.topic].id
        self._shard(place).note_offsets(
            {key: position.offset, f"{key}:taken": position.taken, f"{key}:id": topic_id}
            | {signature(self._pipeline): 1}
        )

    def _shard(self, place: TopicPartition) -> Shard:
        is_source = place.topic != self._pipeline.repartition_topic
        return self._shards[0 if is_source else place.partition]

    def _check_state(self, committed: dict[TopicPartition, OffsetAndMetadata | None]) -> None:
        """Every commit of ours also wrote a copy of its offsets."""
        state = self._pipeline.state_topic
        for place, offset in committed.items():
            ours = offset and (is_signature(offset.metadata) or self._layout.absent == [state])
            if ours and not self._shard(place).offsets:
                self._incidents.topic_replaced(
                    state,
                    self._layout.topics[state].id,
                    "ALL THAT THE SENSORS HAD LEARNED IS LOST; they start from their model files",
                )

    def _resume(
        self, place: TopicPartition, committed: OffsetAndMetadata | None, first: int, end: int
    ) -> Position | None:
        notes, key = self._shard(place).offsets, f"{place.topic}:{place.partition}"
        topic_id, copy = self._layout.topics[place.topic].id, notes.get(key)
        set_by_hand = committed is not None and not is_signature(committed.metadata)
        if topic_id and notes.get(f"{key}:id") not in (None, 0, topic_id) and not set_by_hand:
            consequence = "whatever was unread in it is lost; reading the new one from its start"
            # A source's other partitions may have come back long after the topic did.
            if place.partition == 0 or place.topic == self._pipeline.repartition_topic:
                self._incidents.topic_replaced(place.topic, topic_id, consequence)
            return Position(first)
        if committed is not None:
            offset = committed.offset
        elif copy is not None:
            offset = copy
            text = "the group's offset for %s[%d] has expired; going on from %d, as the state says"
            log.info(text, *place, copy)
        else:
            return None
        if offset < first:
            consequence = f"has expired, so READINGS WERE LOST; going on from {first}"
        elif offset > end:
            # In the same topic, whatever is left has been read. Otherwise it may all be new.
            first = end if topic_id and notes.get(f"{key}:id") == topic_id else first
            consequence = f"is past the end, so the log was cut or replaced; going on from {first}"
        else:
            return Position(offset, notes.get(f"{key}:taken", 0) if offset == copy else 0)
        self._incidents.offset_lost(place.topic, place.partition, offset, consequence)
        return Position(first)

    def _configured(
        self, admin: KafkaAdminClient, places: list[TopicPartition]
    ) -> dict[TopicPartition, int]:
        start = self._pipeline.kafka.start
        if start == "earliest":
            return {}
        # Asked first, so that a message that comes between the two questions is not passed over.
        ends = offsets_at(admin, places, OffsetSpec.LATEST, "read_committed")
        if start == "latest":
            return ends
        found = offsets_at(admin, places, max(int(start.timestamp() * 1000), 0))
        return {place: ends[place] if offset < 0 else offset for place, offset in found.items()}
