"""The daemon's life: connect, join, restore, then poll and commit until something changes."""

import logging
import random
import threading
import time
from contextlib import suppress

from kafka import KafkaAdminClient, KafkaConsumer, OffsetSpec, TopicPartition, errors

from frscn_stream.daemon.assignment import Assignment
from frscn_stream.daemon.catalogue import Catalogue
from frscn_stream.daemon.diagnosis import LoginRefused, refusal
from frscn_stream.daemon.incidents import Incidents
from frscn_stream.daemon.kafka.clients import TIMEOUT, Clients, Stopped, discard, within
from frscn_stream.daemon.kafka.membership import Member, Membership, Share, used_by_others
from frscn_stream.daemon.kafka.requirements import check_cluster
from frscn_stream.daemon.kafka.survey import Surveyor
from frscn_stream.daemon.kafka.topics import (
    MissingSource,
    Topic,
    TopicLayout,
    TopicsChanged,
    offsets_at,
    prepare,
    verify,
)
from frscn_stream.daemon.kafka.transactions import Committer
from frscn_stream.daemon.monitoring.health import Health
from frscn_stream.daemon.monitoring.http import serving
from frscn_stream.daemon.monitoring.metrics import Metrics
from frscn_stream.daemon.routing.avro import AvroReader
from frscn_stream.daemon.routing.inputs import Inputs
from frscn_stream.daemon.routing.positions import Positions
from frscn_stream.daemon.routing.router import Router
from frscn_stream.daemon.settings import Pipeline
from frscn_stream.daemon.state.holdings import Holdings
from frscn_stream.daemon.state.ownership import check_group, signature
from frscn_stream.daemon.web import ServiceRefused
from frscn_stream.errors import InputError
from frscn_stream.model.training_job import cancel_waiting_jobs

log = logging.getLogger(__name__)

_LONGEST_BACK_OFF = 10.0


class _CommitFailed(Exception):
    """The state in memory may be ahead of Kafka's, or no longer ours."""


class Daemon:
    # Each of these lasts for as long as the connection, or as the topics stay as they are.
    _admin: KafkaAdminClient
    _membership: Membership
    _layout: TopicLayout

    def __init__(self, pipeline: Pipeline, stop: threading.Event) -> None:
        self._pipeline, self._stop = pipeline, stop
        self._catalogue = catalogue = Catalogue(pipeline)
        self._clients = clients = Clients(pipeline.kafka)
        self._committer = Committer(clients, signature(pipeline))
        self._health, self._incidents = Health(), Incidents()
        self._holdings = Holdings(pipeline, catalogue, clients, stop, self._health.preparing)
        self._assignment: Assignment | None = None
        self._topics: dict[str, Topic] = {}
        self._failures, self._has_logged_in = 0, False
        self._metrics = Metrics(pipeline, catalogue, self._incidents, lambda: self._assignment)
        self._metrics.ready.set_function(self.ready)
        self._metrics.healthy.set_function(self._health.passes)

    def ready(self) -> bool:
        return self._assignment is not None

    def run(self, listen: tuple[str, int]) -> None:
        """Until `stop` is set. Waits out any fault of the cluster that a person need not fix."""
        for warning in self._catalogue.warnings:
            log.warning("%s", warning)
        probes = {"/healthz": self._health.passes, "/readyz": self.ready}
        with serving(listen, self._metrics.registry, probes):
            log.info("metrics are on http://%s:%d/metrics", *listen)
            self._catalogue.load_kernels()
            while not self._stop.is_set():
                try:
                    with self._clients.open_admin(self._stop) as self._admin:
                        self._check_other_logins()
                        self._join_and_serve()
                except Stopped:
                    break
                except (errors.KafkaError, MissingSource, OSError, ServiceRefused) as error:
                    if self._waits_for_another_release(error):
                        self._health.preparing()
                        self._back_off("instances of another release are in the group; stop them")
                    else:
                        self._back_off(self._unless_fatal(error))
        cancel_waiting_jobs()
        log.info("stopped")

    def _check_other_logins(self) -> None:
        if not self._has_logged_in:
            for registry in self._pipeline.registries:
                AvroReader(registry).check()
            self._has_logged_in = True

    def _unless_fatal(self, error: Exception) -> Exception:
        """What to log about a fault that may pass. Raises one that a person must fix."""
        reason = refusal(error, self._pipeline)
        if reason and not (self._has_logged_in and isinstance(reason, LoginRefused)):
            raise reason from None
        return reason or error

    def _join_and_serve(self) -> None:
        """Until the instance has to join the group anew, with other tags or on another topic."""
        topic, catalogue = self._pipeline.repartition_topic, self._catalogue
        within(2 * TIMEOUT, lambda: check_cluster(self._admin), self._stop)
        within(6 * TIMEOUT, lambda: check_group(self._admin, self._pipeline), self._stop)
        self._prepare_topics()
        joined = catalogue.digest, self._layout.topics[topic]
        self._membership = Membership(
            self._clients,
            topic,
            self._layout.partitions,
            lambda: Member(catalogue.digest, catalogue.rank, self._holdings.numbers),
            self._stop,
        )
        try:
            while joined == (catalogue.digest, self._layout.topics[topic]):
                self._committer.connect(min(self._layout.message_bytes.values()), self._stop)
                try:
                    self._restore_and_serve(self._membership.wait())
                except (_CommitFailed, TopicsChanged) as error:
                    # It stays in the group: a rebalance would hold up the others too.
                    self._committer.disconnect()
                    self._back_off(error)
                if self._stop.is_set():
                    break
                self._prepare_topics()
        finally:
            self._committer.disconnect()
            self._membership.leave()

    def _waits_for_another_release(self, error: Exception) -> bool:
        if not isinstance(error, errors.InconsistentGroupProtocolError):
            return False
        with suppress(errors.KafkaError, OSError), self._clients.open_admin() as admin:
            return not within(TIMEOUT, lambda: used_by_others(admin, self._pipeline.kafka.group))
        return True

    def _prepare_topics(self) -> None:
        pipeline = self._pipeline
        self._layout = within(6 * TIMEOUT, lambda: prepare(self._admin, pipeline), self._stop)
        for name in self._layout.absent:
            log.info("created the topic %s", name)
        before, self._topics = self._topics, self._layout.topics
        if before != self._topics:
            self._committer.disconnect()
            for warning in self._layout.warnings:
                log.warning("%s", warning)
        # The state tells if one of the others was replaced, even while no instance was running.
        for name in (pipeline.sink.topic, pipeline.dead_letter_topic):
            if name in before and before[name].id != self._topics[name].id:
                self._incidents.topic_replaced(name, self._topics[name].id, "what it held is lost")

    def _restore_and_serve(self, share: Share) -> None:
        options = {
            "group_id": self._pipeline.kafka.group,  # to ask for its offsets; it never joins
            "auto_offset_reset": "none",
            "max_partition_fetch_bytes": 2**18,
        }
        consumer = within(2 * TIMEOUT, lambda: self._clients.consumer(**options), self._stop)
        try:
            if assignment := self._restore(share, consumer):
                with self._membership.delaying_rebalances():
                    self._serve(share, assignment)
        except Exception:
            self._health.setback()
            if self._assignment is not None:
                self._holdings.drop()
            raise
        finally:
            self._assignment = None
            discard(lambda: consumer.close(autocommit=False, timeout_ms=2000))

    def _restore(self, share: Share, consumer: KafkaConsumer) -> Assignment | None:
        """The order matters: each step waits out transactions that the next depends on."""
        pipeline, layout, started = self._pipeline, self._layout, time.monotonic()
        inboxes = [TopicPartition(pipeline.repartition_topic, n) for n in share.partitions]
        states = [TopicPartition(pipeline.state_topic, n) for n in share.partitions]
        # Only one reader of every source partition can put an asset's readings in time order,
        # wherever a gateway has put them.
        sources = self._sources() if 0 in share.partitions else []
        patience = pipeline.kafka.session_timeout + 3 * TIMEOUT
        committed = within(
            patience,
            lambda: {
                place: consumer.committed(place, metadata=True, timeout_ms=patience * 1000)
                for place in inboxes + sources
            },
            self._stop,
        )
        ends = within(
            patience,
            lambda: offsets_at(self._admin, states + inboxes, OffsetSpec.LATEST),
            self._stop,
        )
        surveyor = Surveyor(self._admin, layout, pipeline.kafka.group, [], [])

        def is_wanted() -> bool:
            """The reader would wait long for a state topic that has been deleted."""
            surveyor.news(time.monotonic())
            if surveyor.changed:
                raise TopicsChanged("the topics changed during a restore")
            return self._membership.holds(share)

        read = self._holdings.restore(
            layout, {place.partition: ends[place] for place in states}, is_wanted
        )
        if not self._membership.holds(share):
            return None
        shards = dict(self._holdings.shards)
        positions = Positions(pipeline, layout, shards, self._incidents)
        starts = within(patience, lambda: positions.starts(self._admin, committed), self._stop)
        offsets = {place: start.offset for place, start in starts.items()}
        forwarded = {place: ends[place] for place in inboxes}
        inputs = Inputs(pipeline, self._catalogue, consumer, offsets, forwarded)
        router = Router(pipeline, self._catalogue, layout, shards)
        self._announce(share, read, time.monotonic() - started)
        return Assignment(shards, inputs, router, positions, starts, self._committer.new_batch())

    def _serve(self, share: Share, assignment: Assignment) -> None:
        """Ends with all that is in memory committed, unless it raises."""
        self._assignment, inputs = assignment, assignment.inputs
        places = list(inputs.offsets())
        upstream = self._sources() if places and 0 not in share.partitions else []
        surveyor = Surveyor(self._admin, self._layout, self._pipeline.kafka.group, places, upstream)
        next_commit, backlog, idle, new_models = 0.0, False, False, False
        while not (self._stop.is_set() or surveyor.changed or inputs.out_of_range):
            inputs.poll(0 if backlog else 10)
            if not self._membership.holds(share):
                log.info("the group is rebalancing")
                break
            # After the poll, so that a message sent after a file changed always finds it changed.
            if new_models := self._catalogue.reload():
                break
            if survey := surveyor.news(time.monotonic()):
                inputs.surveyed(survey)
                if idle:
                    self._working()
            assignment.take()
            self._settle(wait=False)
            if (backlog := assignment.batch.full) or (
                not self._committer.busy and time.monotonic() >= next_commit
            ):
                idle = not self._commit(share, assignment)
                next_commit = 0 if idle else time.monotonic() + self._pipeline.kafka.commit_interval
        self._commit(share, assignment)
        self._settle(wait=True)
        if surveyor.changed:
            log.info("the topics have changed")
        if new_models:  # a restore also finds what each asset had learned with that file before
            self._holdings.drop()

    def _sources(self) -> list[TopicPartition]:
        return [
            TopicPartition(source.topic, number)
            for source in self._pipeline.sources
            for number in range(self._layout.topics[source.topic].partitions)
        ]

    def _commit(self, share: Share, assignment: Assignment) -> bool:
        batch = assignment.close_batch(self._committer.new_batch())
        if batch is not None:
            self._settle(wait=True)
            admin, layout = self._admin, self._layout
            self._committer.start(batch, share.generation, lambda: verify(admin, layout))
        return batch is not None

    def _settle(self, wait: bool) -> None:
        try:
            batch = self._committer.finished(wait)
        except InputError:
            raise
        except Exception as error:
            self._metrics.commits.labels("failed").inc()
            raise _CommitFailed(f"a commit failed ({self._unless_fatal(error)!r})") from None
        if batch is not None:
            self._holdings.committed(batch)
            self._metrics.committed(batch)
            self._working()

    def _working(self) -> None:
        self._failures = 0
        self._health.working()

    def _announce(self, share: Share, read: list[int], seconds: float) -> None:
        sensors = sum(len(self._holdings.shards[number].sensors) for number in read)
        kept = [number for number in share.partitions if number not in read]
        text = "ready: restored %d sensors in partitions %s in %.1f s, and kept partitions %s"
        log.info(text, sensors, read, seconds, kept)
        if share.standby:
            log.warning(
                "another instance has other sources, sensors or tags, and does this one's work; "
                "give all instances the same pipeline and model files"
            )
        self._metrics.standby.set(share.standby)
        self._health.preparing()
        if read:
            self._metrics.restores.inc()
            self._metrics.restore_time.set(seconds)

    def _back_off(self, error: Exception | str) -> None:
        pause = min(0.2 * 2 ** min(self._failures, 10), _LONGEST_BACK_OFF) * random.uniform(0.5, 1)
        self._failures += 1
        log.warning("%s; trying again in %.1f s", error, pause)
        self._stop.wait(pause)
