"""Prometheus metrics. A sensor's are read when scraped, so they leave with its partition."""

import math
import time
from collections.abc import Callable, Iterable, Iterator

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from frscn_stream.daemon.assignment import Assignment
from frscn_stream.daemon.catalogue import Catalogue
from frscn_stream.daemon.incidents import Incidents
from frscn_stream.daemon.kafka.transactions import Batch
from frscn_stream.daemon.settings import Pipeline
from frscn_stream.daemon.state.asset_sensor import AssetSensor, Totals
from frscn_stream.instruments.faults import Fault
from frscn_stream.model.model import Model
from frscn_stream.model.outlook import FROM
from frscn_stream.model.quality import ADAPTATION_LIMIT, NO_EVIDENCE, NOT_RUNNING
from frscn_stream.sensor.scores import WINDOW
from frscn_stream.sensor.sensor import QUALITY_NAMES, Sensor

Sample = tuple[str, dict[str, str], float]

_OVER = f"over the last {WINDOW} labels, each scored before it was learned"
_HELP = {
    "nrmse": f"RMSE divided by the labels' standard deviation, {_OVER}.",
    "rmse": f"Root mean square error in the output's units, {_OVER}.",
    "bias": f"Mean of prediction minus label, {_OVER}.",
    "last_label_nrmse": "NRMSE of repeating the last known label, over the same labels.",
    "interval_coverage_ratio": "Share of those labels inside their interval.",
    "scored_labels": "How many labels the errors are over.",
    "prediction": "The latest prediction.",
    "prediction_lower": "The lower bound of the latest prediction.",
    "prediction_upper": "The upper bound of the latest prediction.",
    "off_spec": "The chance that the output is off spec at the latest row.",
    "ahead": "The latest prediction for later on, if the inputs stay as they are.",
    "ahead_lower": "The lower bound of that prediction.",
    "ahead_upper": "The upper bound of that prediction.",
    "contribution": "A part of the latest prediction, in the output's units.",
    "label": "The latest accepted label.",
    "quality": "Of the latest prediction: 0 good, 1 uncertain, 2 bad.",
    "fire_strength": "How much each rule applies to the latest row.",
    "tag_staleness_ratio": "Age of a used tag's last good reading over its maximum age.",
    "tag_fault": "Of a used tag: "
    + ", ".join(f"{each.value} {each.name.lower()}" for each in Fault)
    + ".",
    "silence_seconds": "Time since an input last came with a newer time.",
    "model_info": "The model file that the sensor started from, and its revision since.",
    "model_file_unusable": "1 if the model file has changed to one that cannot be used.",
    "no_evidence": "1 if the latest row is unlike any that has had a label.",
    "adaptation_limited": "1 if the latest prediction is as far from the fitted model as allowed.",
    "sensor_failed": "1 if the sensor has stopped after an error.",
    "rows_total": "Rows predicted, by quality.",
    "labels_total": "Labels accepted, held back by the lab check, or unmatched to any row.",
    "late_readings_total": "Readings that came after their row was closed.",
    "rejected_readings_total": "Readings with a time far from all others.",
    "promotions_total": "Regrown networks that have taken over.",
    "retunes_total": "Times that the sensor has been tuned again as its labels accumulate.",
    "consumer_lag_messages": "Messages in a partition that are yet to be processed.",
    "open_transaction_seconds": "How long an open transaction has held up a partition.",
    "expired_offsets_total": "Times that the next offset to read was no longer in its partition.",
    "replaced_topics_total": "Times that a topic was found deleted and made again.",
}


class Metrics(Collector):
    def __init__(
        self,
        pipeline: Pipeline,
        catalogue: Catalogue,
        incidents: Incidents,
        assignment: Callable[[], Assignment | None],
    ) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._catalogue, self._incidents, self._assignment = catalogue, incidents, assignment
        self._topics = [*(source.topic for source in pipeline.sources), *pipeline.own_topics]
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        registry.register(self)

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(f"frscn_{name}", text, labels, registry=registry)

        self._messages = counter(
            "messages",
            "Source messages used, or ignored as of no use to any sensor.",
            "topic",
            "outcome",
        )
        self._dead_letters = counter(
            "dead_letters", "Messages sent to the dead-letter topic.", "topic"
        )
        self._state_bytes = counter("state_written_bytes", "Bytes committed to the state topic.")
        self.commits = counter("commits", "Transactions, by outcome.", "outcome")
        self.restores = counter("restores", "Restores of state from Kafka.")
        self.standby = Gauge(
            "frscn_standby", "1 while instances with other settings do the work.", registry=registry
        )
        self.restore_time = Gauge(
            "frscn_restore_duration_seconds", "Of the last restore.", registry=registry
        )
        self.ready = Gauge("frscn_ready", "1 while /readyz passes.", registry=registry)
        self.healthy = Gauge("frscn_healthy", "1 while /healthz passes.", registry=registry)
        self._latency = Histogram(
            "frscn_latency_seconds",
            "From the Kafka timestamp of each transaction's first message to its commit.",
            buckets=(0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 600),
            registry=registry,
        )
        # A counter that appears only with its first event hides that event from rate().
        self._dead_letters.labels(pipeline.repartition_topic)
        for source in pipeline.sources:
            self._dead_letters.labels(source.topic)
            for outcome in ("used", "ignored"):
                self._messages.labels(source.topic, outcome)
        for outcome in ("committed", "failed"):
            self.commits.labels(outcome)

    def committed(self, batch: Batch) -> None:
        self.commits.labels("committed").inc()
        self._state_bytes.inc(batch.state_bytes)
        if batch.oldest is not None:
            self._latency.observe(max(time.time() - batch.oldest, 0))
        for (topic, outcome), count in batch.messages.items():
            dead = outcome == "dead_lettered"
            (
                self._dead_letters.labels(topic) if dead else self._messages.labels(topic, outcome)
            ).inc(count)

    def collect(self) -> Iterable[Metric]:
        families = {
            name: Metric(
                f"frscn_{name.removesuffix('_total')}",
                text,
                "counter" if name.endswith("_total") else "gauge",
            )
            for name, text in _HELP.items()
        }
        for name, labels, value in self._samples():
            if math.isfinite(value):  # what is undefined is absent
                families[name].add_sample(f"frscn_{name}", labels, value)
        return [family for family in families.values() if family.samples]

    def _samples(self) -> Iterator[Sample]:
        yield "expired_offsets_total", {}, self._incidents.expired_offsets
        for topic in self._topics:
            yield "replaced_topics_total", {"topic": topic}, self._incidents.replaced_topics[topic]
        definitions = self._catalogue.definitions
        unusable = {definitions[title].name for title in list(self._catalogue.unusable)}
        for name in dict.fromkeys(each.name for each in definitions.values()):
            yield "model_file_unusable", {"sensor": name}, name in unusable
        if (assignment := self._assignment()) is None:
            return
        for place, lag in assignment.inputs.lag.items():
            labels = {"topic": place.topic, "partition": str(place.partition)}
            yield "consumer_lag_messages", labels, lag
            yield "open_transaction_seconds", labels, assignment.inputs.blocked.get(place, 0)
        for shard in assignment.shards.values():
            for asset_sensor in list(shard.sensors.values()):
                if asset_sensor.definition is not None:
                    for name, labels, value in _asset_samples(asset_sensor):
                        yield name, asset_sensor.context | labels, value


def _asset_samples(asset_sensor: AssetSensor) -> Iterator[Sample]:
    snapshot = asset_sensor.snapshot
    yield "sensor_failed", {}, snapshot is None
    if snapshot is None:
        return
    yield "silence_seconds", {}, max(time.time() - snapshot.heard_at, 0)
    revision = str(snapshot.sensor.revision)
    yield "model_info", {"model": snapshot.fingerprint, "revision": revision}, 1
    # Counted from the restore, which makes a restore look like the reset that Prometheus expects.
    totals = Totals(
        *(now - then for now, then in zip(Totals.of(snapshot.sensor), asset_sensor.totals_before))
    )
    for quality in QUALITY_NAMES:
        yield "rows_total", {"quality": quality}, getattr(totals, quality)
    for outcome in ("accepted", "held", "unmatched"):
        yield "labels_total", {"outcome": outcome}, getattr(totals, outcome)
    yield "late_readings_total", {}, totals.late
    yield "rejected_readings_total", {}, totals.rejected
    yield "promotions_total", {}, totals.promotions
    yield "retunes_total", {}, totals.retunes
    yield from _sensor_samples(snapshot.sensor)


def _sensor_samples(sensor: Sensor) -> Iterator[Sample]:
    unused = sensor.unused_tags
    for tag, staleness in sensor.aligner.staleness().items():
        if tag not in unused:
            yield "tag_staleness_ratio", {"tag": tag}, staleness
    for rule, strength in enumerate(sensor.fire, 1):
        yield "fire_strength", {"rule": str(rule)}, strength
    for output, score in zip(sensor.model.outputs, sensor.scores):
        errors, labels = score.errors(), {"output": output}
        for name in ("nrmse", "rmse", "bias", "last_label_nrmse"):
            yield name, labels, getattr(errors, name)
        yield "interval_coverage_ratio", labels, errors.coverage
        yield "scored_labels", labels, errors.labels
        yield "label", labels, score.last_label
    if latest := sensor.latest:
        yield "quality", {}, latest.quality
        yield "no_evidence", {}, NO_EVIDENCE in latest.reasons
        limited = any(reason.startswith(ADAPTATION_LIMIT) for reason in latest.reasons)
        yield "adaptation_limited", {}, limited
        for output, prediction in zip(sensor.model.outputs, latest.predictions):
            values = (prediction.value, *prediction.interval)
            for name, value in zip(("prediction", "prediction_lower", "prediction_upper"), values):
                yield name, {"output": output}, value
        for output, answers in zip(sensor.model.outputs, latest.answers):
            for name, value in answers.items():
                if name.startswith(FROM):
                    yield "contribution", {"output": output, "part": name.removeprefix(FROM)}, value
                else:
                    yield name, {"output": output}, value
        if NOT_RUNNING not in latest.reasons and "excluded" not in latest.reasons:
            yield from _tag_faults(sensor.model)


def _tag_faults(model: Model) -> Iterator[Sample]:
    """A tag that is not used is there only while it disagrees with one that is."""
    if (checks := model.learner.checks) is not None:
        faults = {checks.column(tag): Fault.NONE for tag in checks.tags} | checks.named()
        for column, fault in faults.items():
            yield "tag_fault", {"tag": model.inputs[column]}, fault.value
