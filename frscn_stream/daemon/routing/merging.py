"""Put the messages of all source partitions in time order.

Kafka orders only a partition. After an outage, reading one partition far ahead of another would
make that one's readings late, or would teach lab results before the plant could have known them.
"""

import heapq
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import msgspec
from kafka import TopicPartition

from frscn_stream.daemon.state.commands import Command
from frscn_stream.historian.readings import Readings

AT_ONCE = -(2**62)
"""The place in the order of a message that no sensor will see."""


class Message(msgspec.Struct):
    time: int  # its place in the merged order
    not_before: float  # until then it waits for partitions that seem to have nothing
    record: Any
    readings: list[Readings]
    problem: str | None = None
    has_inputs: bool = False
    forwarded: bool = False
    sent: list[int] | None = None  # for each of forwarded readings, its own message's timestamp
    command: Command | None = None


class Merge:
    def __init__(self, partitions: Iterable[TopicPartition]) -> None:
        self.queues: dict[TopicPartition, deque[Message]] = {
            each: deque() for each in sorted(partitions)
        }

    def add(self, place: TopicPartition, message: Message) -> None:
        """Neither a lab result nor a lone time from the future may hold up readings behind it."""
        queue = self.queues[place]
        if message.has_inputs:
            for at in range(len(queue) - 1, -1, -1):
                earlier = queue[at]
                if not earlier.has_inputs:
                    earlier.time = min(earlier.time, message.time)
                    continue
                # If the new one is behind two, it is the odd one out, and drags nothing along.
                if at == 0 or queue[at - 1].time <= message.time:
                    earlier.time = min(earlier.time, message.time)
                break
        queue.append(message)

    def ready(
        self, now: float, at_end: Callable[[TopicPartition], bool]
    ) -> Iterator[tuple[TopicPartition, Message]]:
        """The earliest message each time, for as long as no partition can have an earlier one."""
        heads = [(queue[0].time, place) for place, queue in self.queues.items() if queue]
        empty = [place for place, queue in self.queues.items() if not queue]
        if not heads or not all(map(at_end, empty)):
            return
        heapq.heapify(heads)
        while heads:
            queue = self.queues[place := heads[0][1]]
            if empty and all(self.queues[each][0].not_before > now for _, each in heads):
                return
            yield place, queue.popleft()
            if queue:
                heapq.heapreplace(heads, (queue[0].time, place))
            elif at_end(place):
                empty.append(heapq.heappop(heads)[1])
            else:
                return
