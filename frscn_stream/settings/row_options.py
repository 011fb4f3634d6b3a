"""The settings that say how readings become rows, applied to the tags and times of an export."""

from dataclasses import fields
from datetime import timedelta
from typing import Any

from frscn_stream.errors import InputError, about
from frscn_stream.historian.files.export import Export
from frscn_stream.historian.readings import fold
from frscn_stream.historian.rows.calculations import Calculation
from frscn_stream.historian.rows.plan import Delay, RunCondition
from frscn_stream.historian.rows.planning import FitOptions
from frscn_stream.historian.times import EARLIEST, LATEST, MICROSECOND, parse_time, parse_zone
from frscn_stream.settings.compound_kinds import Period
from frscn_stream.settings.description import Settings


def fit_options(settings: Settings, export: Export) -> FitOptions:
    """A setting that has the name of a field of `FitOptions` is passed on as it is."""
    if settings.target is None:
        raise InputError("say which tag to predict, with --target")
    with about("--calculate"):
        calculations = _calculations(settings.calculate or [], export)
    known = [*export.series, *(each.name for each in calculations)]
    with about("--exclude"):
        excluded = [_period(each, settings, export) for each in settings.exclude or ()]
    delay = settings.label_delay
    converted: dict[str, Any] = {
        "targets": _tags(settings.target, known),
        "inputs": None if settings.inputs is None else _tags(settings.inputs, known),
        "excluded": excluded,
        "calculations": calculations,
        "composite_starts": settings.composite_stamp == "start",
        "label_window": settings.window,
        "label_delay": Delay(delay) if isinstance(delay, int) else Delay(1, delay // MICROSECOND),
        "run_when": settings.run_when and RunCondition.parse(settings.run_when),
    }
    if settings.train_until:
        with about("--train-until"):
            converted["train_until"] = _time(settings.train_until, settings, export)
    if isinstance(settings.train_rows, timedelta):
        with about("--train-rows"):
            until = _start(export) + settings.train_rows // MICROSECOND
        converted |= {"train_rows": None, "train_until": until}
    return FitOptions(**settings.among(each.name for each in fields(FitOptions)) | converted)


def _tags(given: str | list[str], known: list[str]) -> list[str]:
    """In a text, a comma parts two names unless it is inside one that is `known`."""
    if isinstance(given, list):
        return given
    parts, folded, names = given.split(","), set(map(fold, known)), []
    while parts:
        sizes = (n for n in range(len(parts), 1, -1) if fold(",".join(parts[:n])) in folded)
        size = next(sizes, 1)
        names.append(",".join(parts[:size]))
        del parts[:size]
    return [name for name in names if name.strip()] or [given]


def _require_times(export: Export) -> None:
    if not export.timed:
        raise InputError(f"{export.name} has no times; name them with --time-column")


def _time(text: str, settings: Settings, export: Export) -> int:
    _require_times(export)
    return parse_time(text, parse_zone(settings.timezone or "UTC"))


def _start(export: Export) -> int:
    """When most tags have begun. A set point's first reading may be from long before that."""
    _require_times(export)
    starts = sorted(int(series.times[0]) for series in export.series.values() if len(series.times))
    return starts[len(starts) // 2]


def _period(period: Period, settings: Settings, export: Export) -> tuple[int, int]:
    first, last = period
    start = _time(first, settings, export) if first else EARLIEST
    stop = _time(last, settings, export) if last else LATEST
    if stop <= start:
        raise InputError(
            f'"{first}..{last}" ends no later than it starts; a date alone is its midnight'
        )
    return start, stop


def _calculations(texts: list[str], export: Export) -> list[Calculation]:
    earlier: dict[str, Calculation] = {}

    def find(name: str) -> str:
        return earlier[fold(name)].name if fold(name) in earlier else export.find(name)

    for text in texts:
        each = Calculation.parse(text, find)
        if fold(each.name) in earlier or export.present([each.name]):
            raise InputError(f'there already is a "{each.name}"; choose another name')
        earlier[fold(each.name)] = each
    return list(earlier.values())
