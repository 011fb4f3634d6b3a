"""The topics that the daemon reads, and those that it owns."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from kafka import KafkaAdminClient, TopicPartition, errors
from kafka.admin import ConfigResource, ConfigResourceType

from frscn_stream.daemon.kafka.clients import TIMEOUT, retried
from frscn_stream.daemon.settings import Pipeline
from frscn_stream.errors import InputError

log = logging.getLogger(__name__)

_FEWEST_PARTITIONS = 4
_DEFAULT_MESSAGE_BYTES = 2**20
_REFUSED_SETTINGS = (errors.PolicyViolationError, errors.InvalidConfigurationError)

# A restore reads whatever is not yet compacted, so segments are small and cleaned eagerly. Managed
# clusters refuse some of these, and the daemon then does without them.
EAGER_COMPACTION = {
    "segment.bytes": str(16 * 2**20),
    "segment.ms": "600000",
    "min.cleanable.dirty.ratio": "0.2",
    "min.compaction.lag.ms": "0",
    "delete.retention.ms": "600000",
}


class MissingSource(Exception):
    """A source topic does not exist yet."""


class TopicsChanged(Exception):
    """A topic has been deleted, made again, or given more partitions."""


class Topic(NamedTuple):
    id: int  # 63 bits of Kafka's; 0 from a broker older than 2.8, which has none
    partitions: int


class TopicLayout(NamedTuple):
    topics: dict[str, Topic]  # the sources and the owned ones
    partitions: int  # of the state and repartition topics
    message_bytes: dict[str, int]  # the limit of each owned topic
    absent: list[str]  # owned topics that did not exist
    compacted: list[str]  # the sink and the dead-letter topic, if they are

    @property
    def warnings(self) -> list[str]:
        text = "is compacted, so in time it keeps only the last message of each asset or other key"
        return [f"{topic} {text}" for topic in self.compacted]


def prepare(admin: KafkaAdminClient, pipeline: Pipeline, create: bool = True) -> TopicLayout:
    """Check every topic, and create the owned ones or else ask if that would work."""
    sources = describe(admin, [source.topic for source in pipeline.sources])
    if missing := [source.topic for source in pipeline.sources if source.topic not in sources]:
        raise MissingSource(
            f"the source topic {', '.join(missing)} does not exist; create it or publish to it"
        )
    state, repartition = pipeline.state_topic, pipeline.repartition_topic
    owned = pipeline.own_topics
    found = describe(admin, list(owned))
    widest = max(topic.partitions for topic in sources.values())
    counts = {found[topic].partitions for topic in (state, repartition) if topic in found}
    if len(counts := counts | ({pipeline.kafka.partitions or 0} - {0})) > 1:
        raise InputError(
            f"{state}, {repartition} and kafka.partitions must agree on the number of partitions, "
            f"but have {' and '.join(map(str, sorted(counts)))}. To change the number, export the "
            "models and start a new group"
        )
    partitions = max(counts, default=max(_FEWEST_PARTITIONS, widest))
    absent = [topic for topic in owned if topic not in found]
    # Before any is created, or a wrong setting would outlive its correction.
    configs = _configs(admin, list(found)) | {each: _settings(pipeline, each) for each in absent}
    _check_state(state, configs.get(state))
    compacted = [each for each in configs if "compact" in configs[each].get("cleanup.policy", "")]
    if repartition in compacted:
        raise InputError(f"{repartition} has no keys to compact; set its cleanup.policy to delete")
    for topic in absent:
        count = {pipeline.sink.topic: widest, pipeline.dead_letter_topic: 1}.get(topic, partitions)
        _create(admin, pipeline, topic, count, create)
    if absent and create:
        admin.wait_for_topics(absent)
        return prepare(admin, pipeline)._replace(absent=absent)
    limits = {
        topic: int(configs.get(topic, {}).get("max.message.bytes") or _DEFAULT_MESSAGE_BYTES)
        for topic in owned
    }
    outputs = [each for each in compacted if each != state]
    return TopicLayout(sources | found, partitions, limits, absent, outputs)


def describe(admin: KafkaAdminClient, topics: list[str]) -> dict[str, Topic]:
    """Those that exist."""
    found = {}
    for topic in admin.describe_topics(topics):
        error = errors.for_code(topic["error_code"])
        if error is errors.TopicAuthorizationFailedError:
            raise InputError(
                f"this user may not see the topic {topic['name']}; grant Describe on it"
            )
        if error is errors.NoError:
            number = int(str(topic.get("topic_id") or 0).replace("-", ""), 16) >> 65
            found[topic["name"]] = Topic(number, len(topic["partitions"]))
        elif error is not errors.UnknownTopicOrPartitionError:
            raise error(topic["name"])
    return found


def verify(admin: KafkaAdminClient, layout: TopicLayout) -> None:
    """Raise `TopicsChanged` if they have. One broker that is restarting does not fail this."""
    found = retried(TIMEOUT / 2, lambda: describe(admin, list(layout.topics)))
    if changed := [name for name, topic in layout.topics.items() if found.get(name) != topic]:
        raise TopicsChanged(f"the topic {', '.join(changed)} has changed")


def offsets_at(
    admin: KafkaAdminClient,
    places: Iterable[TopicPartition],
    time: int,
    isolation: str = "read_uncommitted",
) -> dict[TopicPartition, int]:
    """`time` is an `OffsetSpec`, or milliseconds since 1970. -1 if nothing is that recent."""
    wanted = dict.fromkeys(places, time)
    found = admin.list_partition_offsets(wanted, isolation) if wanted else {}
    return {place: each.offset for place, each in found.items()}


def _settings(pipeline: Pipeline, topic: str) -> dict[str, str]:
    """Those that it must be created with."""
    role = pipeline.own_topics[topic]
    policy = {"state": "compact", "repartition": "delete"}.get(role)
    chosen: dict[str, str] = getattr(pipeline.kafka.topic_settings, role)
    return ({"cleanup.policy": policy} if policy else {}) | chosen


def _create(
    admin: KafkaAdminClient, pipeline: Pipeline, topic: str, partitions: int, really: bool
) -> None:
    role, needed = pipeline.own_topics[topic], _settings(pipeline, topic)

    def create(configs: dict[str, str]) -> None:
        options = {
            "num_partitions": partitions,
            "replication_factor": pipeline.kafka.replication_factor or -1,
            "configs": configs,
        }
        with suppress(errors.TopicAlreadyExistsError):  # another instance was quicker
            admin.create_topics({topic: options}, validate_only=not really)

    try:
        if role == "state":
            with suppress(*_REFUSED_SETTINGS):
                return create(EAGER_COMPACTION | needed)
            log.info("the cluster refuses eager compaction for %s; trying without", topic)
        return create(needed)
    except errors.BrokerResponseError as error:
        if isinstance(error, errors.RetriableError):
            raise
        remedy = (
            "Grant Create on it"
            if isinstance(error, errors.AuthorizationError)
            else f"Correct kafka.topic_settings.{role}, replication_factor or partitions"
        )
        settings = "".join(f", {key}={value}" for key, value in needed.items())
        raise InputError(
            f"the topic {topic} is missing and could not be created ({_reason(error)}). {remedy}, "
            f"or create it with {partitions} partitions{settings}"
        ) from None


def _reason(error: errors.BrokerResponseError) -> str:
    """The broker's own words, which the client wraps in the whole request and response."""
    _, found, rest = str(error).rpartition("error_message=")
    return rest[1:].partition(f"{rest[:1]}, ")[0] if found else str(error.message)


def _check_state(topic: str, configs: dict[str, Any] | None) -> None:
    if configs is None:
        raise InputError(f"this user may not check the settings of {topic}; grant DescribeConfigs")
    policy = configs.get("cleanup.policy", "compact")
    for_ever = configs.get("retention.ms") == configs.get("retention.bytes") == "-1"
    if "compact" not in policy or ("delete" in policy and not for_ever):
        raise InputError(
            f"{topic} would delete what sensors have learned; set its cleanup.policy to compact"
        )


def _configs(admin: KafkaAdminClient, topics: list[str]) -> dict[str, dict[str, Any]]:
    """Of those whose settings this user may see."""
    configs = {}
    for topic in topics:
        with suppress(errors.AuthorizationError):
            resource = ConfigResource(ConfigResourceType.TOPIC, topic)
            described = admin.describe_configs([resource], config_filter="all")
            if entries := described.get("topic", {}).get(topic):
                configs[topic] = {key: entry["value"] for key, entry in entries.items()}
    return configs
