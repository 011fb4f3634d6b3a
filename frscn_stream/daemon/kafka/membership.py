"""The consumer group: who holds which partition of the state, and when that changes.

The group subscribes to the repartition topic alone, and its consumer fetches nothing. So a change
to a source causes no rebalance, and a restore may take as long as it needs.
"""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import msgspec
from kafka import ConsumerRebalanceListener, KafkaAdminClient, TopicPartition
from kafka.coordinator.assignors.range import RangePartitionAssignor
from kafka.errors import KafkaTimeoutError
from kafka.protocol.consumer.metadata import (
    ConsumerProtocolAssignment,
    ConsumerProtocolSubscription,
)

from frscn_stream.daemon.kafka.clients import (
    TIMEOUT,
    Clients,
    Stopped,
    discard,
    in_background,
    within,
)
from frscn_stream.storage.schema import VERSION

PROTOCOL_PREFIX = "frscn-"
PROTOCOL = f"{PROTOCOL_PREFIX}{VERSION}"

_JOIN_SECONDS = 60
_STANDBY = b"standby"


class Member(msgspec.Struct):
    """What an instance tells the group's leader."""

    settings: str  # a digest of its sources, its sensors and their tags
    rank: tuple[int, float]  # how many sources and sensors, and when it got them
    held: list[int]  # the partitions that it has in memory


class Share(NamedTuple):
    """What one rebalance gave this instance."""

    partitions: list[int]
    generation: Any
    standby: bool


def used_by_others(admin: KafkaAdminClient, group: str) -> bool:
    """Whether the group has members that are not frscn daemons, of any release."""
    protocol = admin.describe_groups([group])[group]["protocol_data"]
    return bool(protocol) and not protocol.startswith(PROTOCOL_PREFIX)


def deal(members: dict[str, Member], partitions: int) -> dict[str, list[int]]:
    """Even shares that move as little as they can, for those with the highest-ranking settings.

    An instance that lacks a source or a sensor would pass over its readings, so it gets nothing.
    """
    settings = max(members.values(), key=lambda member: member.rank).settings
    working = sorted(
        (name for name, member in members.items() if member.settings == settings),
        key=lambda name: (-len(members[name].held), name),
    )
    least, spare = divmod(partitions, len(working))
    sizes = {name: least + (turn < spare) for turn, name in enumerate(working)}
    shares, free = {}, set(range(partitions))
    for name in working:
        shares[name] = sorted(free.intersection(members[name].held))[: sizes[name]]
        free -= {*shares[name]}
    for name in working:
        more = sorted(free)[: sizes[name] - len(shares[name])]
        shares[name] = sorted(shares[name] + more)
        free -= {*more}
    return shares


class _Assignor(RangePartitionAssignor):  # type: ignore[misc]
    # Kafka admits a member only if it shares a protocol with the others. So releases that store
    # different versions never run together, and none meets state that is too new for it.
    name = PROTOCOL

    def __init__(self, topic: str, partitions: int, member: Callable[[], Member]) -> None:
        self._topic, self._partitions, self._member = topic, partitions, member
        self.standby = False

    def metadata(self, topics: Iterable[str]) -> Any:
        data = msgspec.json.encode(self._member())
        return ConsumerProtocolSubscription(self.version, list(topics), data)

    def assign(self, cluster: Any, members: list[Any]) -> dict[str, Any]:
        told = {
            each.member_id: msgspec.json.decode(each.metadata.user_data, type=Member)
            for each in members
        }
        shares = deal(told, self._partitions)
        return {
            name: ConsumerProtocolAssignment(
                self.version,
                [(self._topic, shares.get(name, []))],
                b"" if name in shares else _STANDBY,
            )
            for name in told
        }

    def on_assignment(self, assignment: Any, generation: int) -> None:
        self.standby = assignment.user_data == _STANDBY


class Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    """Stays in the group on a thread of its own. `share` is None during a rebalance."""

    def __init__(
        self,
        clients: Clients,
        topic: str,
        partitions: int,
        member: Callable[[], Member],
        stop: threading.Event,
    ) -> None:
        self.share: Share | None = None
        self._stop, self._timeout = stop, clients.settings.session_timeout
        self._assignor = _Assignor(topic, partitions, member)
        self._working, self._leaving = threading.Lock(), threading.Event()
        options = {
            "group_id": clients.settings.group,
            "partition_assignment_strategy": [self._assignor],
            "session_timeout_ms": int(self._timeout * 1000),
            "heartbeat_interval_ms": int(min(self._timeout / 4, 1) * 1000),
            "request_timeout_ms": int((self._timeout + 2 * TIMEOUT) * 1000),
        }
        self._consumer = within(2 * TIMEOUT, lambda: clients.consumer(**options), stop)
        self._polling = in_background(lambda: self._poll(topic))

    def wait(self) -> Share:
        deadline = time.monotonic() + self._timeout + _JOIN_SECONDS
        while (share := self.share) is None or not self.holds(share):
            self._raise_failure()
            if self._stop.wait(0.01):
                raise Stopped
            if time.monotonic() > deadline:
                raise KafkaTimeoutError("the group did not settle")
        return share

    def holds(self, share: Share) -> bool:
        self._raise_failure()
        return self.share is share

    @contextmanager
    def delaying_rebalances(self) -> Iterator[None]:
        """So that the last commit is made in its own generation, and memory can be kept."""
        with self._working:
            yield

    def leave(self) -> None:
        self._leaving.set()
        discard(self._polling.result)
        discard(lambda: self._consumer.close(autocommit=False, timeout_ms=2000))

    def on_partitions_revoked(self, revoked: object) -> None:
        self.share = None
        # This holds up the client's heartbeats too, so it must end well within a session.
        if self._working.acquire(timeout=self._timeout / 2):
            self._working.release()

    def on_partitions_lost(self, lost: object) -> None:
        self.share = None

    def on_partitions_assigned(self, assigned: set[TopicPartition]) -> None:
        self._consumer.pause(*assigned)
        numbers = sorted(place.partition for place in assigned)
        self.share = Share(numbers, self._consumer.group_metadata(), self._assignor.standby)

    def _poll(self, topic: str) -> None:
        self._consumer.subscribe([topic], listener=self)
        # A leader whose metadata arrives after it has joined starts another rebalance.
        self._consumer.partitions_for_topic(topic)
        while not self._leaving.is_set():
            # With no pause between polls, since the client forgets a join that ends outside one.
            self._consumer.poll(timeout_ms=300)

    def _raise_failure(self) -> None:
        if self._polling.done():
            self._polling.result()
