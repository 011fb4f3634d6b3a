"""The files as they were understood, or why they were not."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import fastexcel
import numpy as np

from frscn_stream.arrays import Indices
from frscn_stream.errors import InputError
from frscn_stream.historian.files.export import Export, Series
from frscn_stream.historian.rows.planning import make_plan
from frscn_stream.historian.times import SECOND, parse_zone
from frscn_stream.settings.description import Settings
from frscn_stream.settings.row_options import fit_options
from frscn_stream.workbench.time_axis import TimeAxis
from frscn_stream.workflow.reading import check_samples, read
from frscn_stream.workflow.reporter import Reporter


class TagSummary(NamedTuple):
    tag: str
    unit: str
    readings: int
    bad: float  # a share
    lowest: float
    highest: float


class Target(NamedTuple):
    tag: str
    results: Series  # the good ones, dropped or not


@dataclass
class PlantData:
    export: Export
    axis: TimeAxis
    times: Indices  # of all readings
    notes: list[str]
    tags: list[TagSummary]
    _targets: dict[str, Target] = field(default_factory=dict)
    _offered: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def read(cls, paths: tuple[str, ...], settings: Settings) -> "PlantData":
        export = read(paths, settings, Reporter())
        axis = TimeAxis(export.timed, parse_zone(settings.timezone or "UTC"))
        tags = [_summary(export, tag) for tag in export.series]
        return cls(export, axis, export.times(list(export.series)), export.summary(), tags)

    def target(self, settings: Settings) -> Target | None:
        """The first one, if the files have it."""
        wanted = Settings(target=settings.target, recover_samples=settings.recover_samples)
        if (key := repr(wanted)) not in self._targets:
            try:
                export, (tag, *_) = self._as_fitted(wanted)
            except InputError:
                return None
            series = export.series[tag]
            self._targets[key] = Target(tag, series.take(~np.isnan(series.values)))
        return self._targets[key]

    def inputs(self, settings: Settings) -> list[str]:
        """The tags that a sensor would be offered. Other lab results are not, unless named."""
        if settings.inputs is not None:
            named = fit_options(settings, self.export).inputs or []
            return [*map(self._spelled, named)]
        if (key := repr(settings)) not in self._offered:
            export, _ = self._as_fitted(settings)
            plan, _ = make_plan(export, fit_options(settings, export))
            usable = export.series.keys() - export.names.keys()
            self._offered = {key: [tag for tag in plan.inputs if tag in usable]}
        return self._offered[key]

    def training_until(self, time: int) -> dict[str, str | int]:
        """The setting that ends training there."""
        if self.export.timed:
            return {"train_until": self.axis.text(time)}
        return {"train_rows": max(time // SECOND, 1)}

    def _spelled(self, name: str) -> str:
        return next(iter(self.export.present([name])), name)

    def _as_fitted(self, settings: Settings) -> tuple[Export, list[str]]:
        """A copy with only the real lab results, and its targets."""
        export = replace(
            self.export, series=dict(self.export.series), counters=dict(self.export.counters)
        )
        targets = [*map(export.find, fit_options(settings, export).targets)]
        check_samples(export, targets, settings.recover_samples, Reporter())
        return export, targets


def _summary(export: Export, tag: str) -> TagSummary:
    values = export.series[tag].values
    numbers = values[:0] if tag in export.names else values
    low, high = (float(each.reduce(numbers, initial=math.nan)) for each in (np.fmin, np.fmax))
    bad = np.isnan(values).sum() / max(len(values), 1)
    return TagSummary(tag, export.units.get(tag, ""), len(values), float(bad), low, high)


def sheet_names(paths: tuple[str, ...]) -> list[str]:
    """Of those files that are workbooks."""
    names: list[str] = []
    for path in paths:
        try:
            names += fastexcel.read_excel(path).sheet_names
        except fastexcel.FastExcelError:
            continue
    return list(dict.fromkeys(names))
