"""The pipeline's sensors, with their model files loaded, and loaded again when they change."""

import functools
import glob
import hashlib
import logging
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import translate
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from frscn_stream.daemon.settings import Pipeline, SensorSettings
from frscn_stream.errors import InputError
from frscn_stream.historian.readings import Readings, fold
from frscn_stream.historian.rows.plan import Plan
from frscn_stream.historian.times import SECOND, format_time
from frscn_stream.learning.block import Block
from frscn_stream.model.segments import Segments
from frscn_stream.sensor.fitted_sensor import FittedSensor
from frscn_stream.sensor.sensor import Sensor

log = logging.getLogger(__name__)

_SHORTEST_FLUSH = 5.0


@dataclass
class SensorDefinition:
    """One model file of a `[[sensors]]` section. Each asset gets its own sensor from it."""

    settings: SensorSettings
    fitted: FittedSensor
    plan: Plan
    since: int  # messages sent from then on, in milliseconds since 1970, are for this file

    def __post_init__(self) -> None:
        self.name = self.settings.name
        self._assets = re.compile("|".join(map(translate, self.settings.assets)))
        self.plans = [self.plan]  # and those of earlier files, which assets may still be running
        self.tags = {fold(tag) for tag in self.plan.tags + self.plan.targets}
        self.regrow = self.fitted.regrow if self.settings.regrow is None else self.settings.regrow
        learn = self.settings.learn
        self.frozen = self.fitted.model.frozen if learn is None else not learn
        # By then the next row's readings would have come, if any were coming.
        usual = max(((self.plan.step or 0) + self.plan.lateness) / SECOND, _SHORTEST_FLUSH)
        self.flush_after = usual if self.settings.flush_after is None else self.settings.flush_after

    def wants(self, readings: Readings) -> bool:
        return not self.tags.isdisjoint(map(fold, readings.values))

    def takes_over_at(self, readings: Readings, sent: int) -> bool:
        """From an earlier file. One that was made for another plant never does."""
        tags = self.plan.tags or self.plan.targets
        return sent >= self.since and not {*map(fold, tags)}.isdisjoint(map(fold, readings.values))

    def covers(self, asset: str) -> bool:
        return self._assets.match(asset) is not None and asset not in self.settings.asset_models

    def start(self) -> Sensor:
        sensor = self.fitted.start(self.plan, self.regrow)
        sensor.model.frozen = self.frozen
        return sensor

    def share_archive(self, sensor: Sensor) -> None:
        """Let a restored sensor share the file's training rows, as a new one does."""
        if retuner := sensor.model.retuner:
            blocks = retuner.archive.blocks
            for at, block in enumerate(blocks):
                ours, content = self._blocks.get(block.centres.tobytes(), (block, None))
                if content and content == _content(block):
                    blocks[at] = ours

    @functools.cached_property
    def _blocks(self) -> dict[bytes, tuple[Segments, object]]:
        archive = self.fitted.model.at_rest().archive
        blocks = archive.blocks if archive else []
        return {block.centres.tobytes(): (block, _content(block)) for block in blocks}

    def try_a_row(self) -> None:
        missing = np.full((1, len(self.plan.inputs)), np.nan)
        self.start().model.run(Block.of(missing, len(self.plan.targets)))


class Catalogue:
    def __init__(self, pipeline: Pipeline) -> None:
        self._sources = pipeline.sources
        self.warnings: list[str] = []
        self.unusable: set[str] = set()  # definitions whose file has changed to one that is refused
        files = dict(pair for section in pipeline.sensors for pair in _files(section))
        self._stamps = {title: _stamp(each.model) for title, each in files.items()}
        self.definitions = {title: self._load(title, each) for title, each in files.items()}
        self._index()
        self._identify()

    def definition(self, sensor: str, asset: str) -> SensorDefinition | None:
        return next((each for each in self.covering(asset) if each.name == sensor), None)

    def load_kernels(self) -> None:
        """Run a throwaway row, so that the first real one does not wait for the compiler."""
        for definition in self.definitions.values():
            definition.try_a_row()

    def reload(self) -> bool:
        """Take up the model files that have changed. Returns whether any holds another model."""
        changed = False
        for name, old in self.definitions.items():
            if (stamp := _stamp(old.settings.model)) == self._stamps[name]:
                continue
            self._stamps[name] = stamp
            try:
                new = self._load(name, old.settings)
                new.try_a_row()
            except Exception as error:
                self.unusable.add(name)
                log.error("sensor %s keeps its model: %s", name, error, extra={"sensor": old.name})
                continue
            self.unusable.discard(name)
            if new.fitted.fingerprint == old.fitted.fingerprint:
                old.since = new.since  # as a restart would find it
            else:
                self.definitions[name], changed = new, True
                self.keep_serving(new, old.plan)
            text = "sensor %s has the model %s, for messages sent after %s"
            log.info(text, name, new.fitted.fingerprint, format_time(1000 * new.since))
        if changed:
            self._index()
            self._identify()
        return changed

    def keep_serving(self, definition: SensorDefinition, plan: Plan) -> None:
        """Go on taking the tags of a model that an asset has yet to leave."""
        if plan not in definition.plans:
            definition.plans.append(plan)
            definition.tags |= {fold(tag) for tag in plan.tags + plan.targets}
            self._index()

    def has_inputs(self, readings: Readings) -> bool:
        return not self._inputs.isdisjoint(map(fold, readings.values))

    def name_tags(self, asset: str) -> set[str]:
        """Those that name a grade or a batch for a sensor of the asset, as `fold` spells them."""
        plans = (plan for each in self.covering(asset) for plan in each.plans)
        return {fold(tag) for plan in plans for tag in plan.names}

    def has_use_for(self, readings: Readings) -> bool:
        return not self._tags.isdisjoint(map(fold, readings.values))

    def trimmed(self, readings: Readings) -> Readings:
        """Without the tags that no sensor uses."""
        values = {tag: value for tag, value in readings.values.items() if fold(tag) in self._tags}
        uncertain = tuple(tag for tag in readings.uncertain if tag in values)
        return Readings(readings.time, values, uncertain, readings.asset)

    def _load(self, title: str, settings: SensorSettings) -> SensorDefinition:
        fitted = FittedSensor.read(settings.model)
        plan, gateways = fitted.plan, any(source.format != "native" for source in self._sources)
        # A gateway's message is seldom a whole row.
        if settings.on_grid and not plan.step:
            raise InputError(f"{title}: on_grid needs a model fitted on timed data")
        if (gateways or settings.on_grid) and plan.step:
            plan = replace(plan, on_grid=True)
        elif gateways:
            self.warnings.append(
                f"{title} was fitted on data without times, so each gateway message "
                "counts as one row. If tags come in separate messages, fit it on timed data"
            )
        since = max(self._stamps[title], default=0) // 10**6
        return SensorDefinition(settings, fitted, plan, since)

    def _index(self) -> None:
        definitions = list(self.definitions.values())
        self._inputs = {
            fold(tag) for each in definitions for plan in each.plans for tag in plan.tags
        }
        self._tags = set().union(*(each.tags for each in definitions))
        self.has_names = any(plan.names for each in definitions for plan in each.plans)
        self.covering = functools.lru_cache(2**16)(
            lambda asset: [each for each in definitions if each.covers(asset)]
        )

    def _identify(self) -> None:
        """Instances can share the work only if they take the same readings."""
        sources = [each.model_dump_json(exclude={"schema_registry"}) for each in self._sources]
        sensors = [
            (each.name, sorted(each.settings.assets), sorted(each.plan.tags + each.plan.targets))
            for each in self.definitions.values()
        ]
        self.digest = hashlib.sha256(repr((sorted(sources), sorted(sensors))).encode()).hexdigest()
        self.rank = (len(sources) + len(sensors), time.time())


def _files(section: SensorSettings) -> Iterator[tuple[str, SensorSettings]]:
    """A title for each of its model files, and a section that would have that file alone."""
    yield section.name, section
    for asset, model in section.asset_models.items():
        own = {"model": model, "assets": [glob.escape(asset)], "asset_models": {}}
        yield f"{section.name} on {asset}", section.model_copy(update=own)


def _content(block: Segments) -> object:
    *arrays, averaged = block
    return *(np.asarray(each).tobytes() for each in arrays), averaged


def _stamp(path: Path) -> tuple[int, ...]:
    """When a file was last written, moved into place, or linked to, in nanoseconds since 1970."""
    try:
        status = path.stat()
        links = (each.lstat().st_ctime_ns for each in _links(path))
        return status.st_mtime_ns, status.st_ctime_ns, *links
    except OSError:
        return ()


def _links(path: Path) -> Iterator[Path]:
    """All on the way to a file. Kubernetes updates a mounted file by swapping one in the middle."""
    for part in (path, *path.parents):
        if part.is_symlink():
            yield part
            yield from _links(part.parent / part.readlink())
