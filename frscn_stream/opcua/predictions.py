"""The committed predictions of the sink topic: the newest of each sensor, and their history."""

import logging
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import msgspec
from kafka import KafkaConsumer, TopicPartition
from kafka.errors import KafkaError, KafkaTimeoutError

from frscn_stream.daemon.kafka.clients import TIMEOUT, Clients, discard, within
from frscn_stream.daemon.settings import Pipeline
from frscn_stream.daemon.state.asset_sensor import Published
from frscn_stream.daemon.web import ServiceRefused
from frscn_stream.errors import InputError
from frscn_stream.opcua.history import History

log = logging.getLogger(__name__)

Offsets = dict[TopicPartition, int]

_RECENT = 2_000  # messages of each partition, which are read before the first client is let in
_RECONNECT_SECONDS = 60
_DECODER = msgspec.json.Decoder(Published)


class Latest(NamedTuple):
    sent: float  # by the record's timestamp, in seconds since 1970
    offset: int
    message: Published


class Predictions:
    """`follow` and `look_back` run on threads of their own, and `take` on the server's."""

    def __init__(self, pipeline: Pipeline, depth: int, stop: threading.Event) -> None:
        """`depth` is how many messages of each partition the history goes back."""
        self._clients, self._topic, self._stop = Clients(pipeline.kafka), pipeline.sink.topic, stop
        self._depth, self._lock = depth, threading.Lock()
        self._newest: dict[tuple[str, str], tuple[float, int]] = {}
        self._new: list[Latest] = []
        self._began: Offsets = {}  # where `follow` first read
        self._reached: Offsets = {}  # and where it is
        self.history = History()
        self.has_recent, self.has_history = threading.Event(), threading.Event()
        self.connected = self._has_logged_in = False

    def take(self) -> list[Latest]:
        """Those that have come since the last call, in order."""
        with self._lock:
            new, self._new = self._new, []
        return new

    def follow(self) -> None:
        """Whatever goes wrong, it connects again, and the values meanwhile turn bad."""
        while not self._stop.is_set():
            try:
                self._follow_a_while()
            except (KafkaError, OSError, ServiceRefused) as error:
                if isinstance(error, ServiceRefused) and not self._has_logged_in:
                    raise InputError(str(error)) from None
                log.warning("cannot read %s (%s); trying again", self._topic, error)
                self.connected = False
                self.has_recent.set()
                self._stop.wait(2)

    def look_back(self) -> None:
        """For the history, and for assets that have been quiet while others were busy."""
        while not (self.has_history.is_set() or self._stop.wait(0.1)):
            if self._began:
                try:
                    with self._connection() as (consumer, ends):
                        ends = {p: min(end, self._began.get(p, 0)) for p, end in ends.items()}
                        starts = {p: end + _RECENT - self._depth for p, end in ends.items()}
                        self._read(consumer, starts, ends)
                    self.has_history.set()
                except (KafkaError, OSError, ServiceRefused):
                    self._stop.wait(2)

    def _follow_a_while(self) -> None:
        with self._connection() as (consumer, ends):
            self.history.capacity = self._depth * len(ends)
            # The recent ones are read again, in case this is another topic of the same name.
            starts = {place: end - _RECENT for place, end in ends.items()}
            if self._began:
                starts = {p: min(at, self._reached.get(p, 0)) for p, at in starts.items()}
            self._read(consumer, {p: max(starts[p], ends[p] - self._depth) for p in ends}, ends)
            self._began, self._reached, self.connected = self._began or starts, ends, True
            self.has_recent.set()
            heard = time.monotonic()
            while not self._stop.is_set() and time.monotonic() - heard < _RECONNECT_SECONDS:
                for place, records in consumer.poll(timeout_ms=100).items():
                    heard, self._reached[place] = time.monotonic(), records[-1].offset + 1
                    self._pass_on(list(self._recorded(records)), only_if_newer=False)
                if len(consumer.partitions_for_topic(self._topic) or ends) > len(ends):
                    return

    @contextmanager
    def _connection(self) -> Iterator[tuple[KafkaConsumer, Offsets]]:
        """A consumer of every partition, and where each ends."""

        def find_ends() -> Offsets:
            if not (numbers := consumer.partitions_for_topic(self._topic)):
                raise KafkaError("it does not exist until the daemon has run")
            consumer.assign(places := [TopicPartition(self._topic, each) for each in numbers])
            return dict(consumer.end_offsets(places))

        consumer = within(2 * TIMEOUT, lambda: self._clients.consumer(auto_offset_reset="earliest"))
        self._has_logged_in = True
        try:
            yield consumer, within(2 * TIMEOUT, find_ends)
        finally:
            discard(consumer.close)

    def _read(self, consumer: KafkaConsumer, starts: Offsets, ends: Offsets) -> None:
        """All go into the history, but only the last of each sensor on each asset is passed on."""
        firsts = within(2 * TIMEOUT, lambda: consumer.beginning_offsets(list(ends)))
        found: dict[tuple[str, str], Latest] = {}
        for place, start in starts.items():
            consumer.seek(place, max(start, firsts[place]))
        heard = time.monotonic()
        while unread := [p for p in ends if (consumer.position(p, timeout_ms=1000) or 0) < ends[p]]:
            if self._stop.is_set() or time.monotonic() - heard > 3 * TIMEOUT:
                raise KafkaTimeoutError("reading has stalled")
            consumer.pause(*consumer.assignment() - {*unread})
            for records in consumer.poll(timeout_ms=100).values():
                heard = time.monotonic()
                for each in self._recorded(records):
                    key = each.message.asset, each.message.sensor
                    if each[:2] >= found.get(key, each)[:2]:
                        found[key] = each
        consumer.resume(*consumer.assignment())
        self._pass_on(found.values(), only_if_newer=True)

    def _recorded(self, records: list[Any]) -> Iterator[Latest]:
        for record in records:
            try:
                message = _DECODER.decode(record.value or b"")
                if not message.values.keys() == message.lower.keys() == message.upper.keys():
                    raise msgspec.DecodeError("its values and bounds have other names")
            except msgspec.DecodeError as error:
                text = "offset %d of %s is no prediction (%s)"
                log.warning(text, record.offset, record.topic, error)
                continue
            self.history.add(message, sent := record.timestamp / 1000)
            yield Latest(sent, record.offset, message)

    def _pass_on(self, found: Iterable[Latest], only_if_newer: bool) -> None:
        with self._lock:
            for each in found:
                key = each.message.asset, each.message.sensor
                if not only_if_newer or each[:2] > self._newest.get(key, (0, 0)):
                    self._newest[key] = each[:2]
                    self._new.append(each)
