"""The settings that are drawn on a chart, as times, and the edits that the mouse makes to them."""

from contextlib import suppress
from datetime import timedelta

from frscn_stream.errors import InputError
from frscn_stream.historian.readings import fold
from frscn_stream.historian.times import parse_time
from frscn_stream.settings.description import Settings
from frscn_stream.settings.row_options import fit_options
from frscn_stream.workbench.plant_data import PlantData
from frscn_stream.workbench.project import Project

# A setting that does not fit the data is not drawn. The backtest says what is wrong with it.


def end_of_training(data: PlantData, settings: Settings) -> int | None:
    if isinstance(settings.train_rows, int):
        return int(data.times[min(settings.train_rows, len(data.times) - 1)])
    rows: timedelta | None = settings.train_rows
    own = Settings(
        target="any", timezone=settings.timezone, train_until=settings.train_until, train_rows=rows
    )
    with suppress(InputError):
        return fit_options(own, data.export).train_until
    return None


def excluded_periods(data: PlantData, settings: Settings) -> list[tuple[int, int]]:
    periods = []
    for period in settings.exclude or ():
        with suppress(InputError):
            own = Settings(target="any", timezone=settings.timezone, exclude=[period])
            periods += fit_options(own, data.export).excluded
    return periods


def dropped_labels(data: PlantData, settings: Settings, target: str) -> dict[int, int]:
    """By its place in the setting, the time of each that is of this target."""
    times = {}
    for at, (tag, text) in enumerate(settings.drop_label or ()):
        if tag is None or fold(tag) == fold(target):
            with suppress(InputError):
                times[at] = parse_time(text, data.axis.zone)
    return times


def exclude(project: Project, data: PlantData, start: int, stop: int) -> None:
    _require_times(data, "exclude a period")
    if start < stop:
        _append(project, "exclude", f"{data.axis.text(start)}..{data.axis.text(stop)}")


def drop_or_restore(project: Project, data: PlantData, target: str, time: int) -> None:
    _require_times(data, "drop a result")
    dropped = dropped_labels(data, project.settings, target)
    if entries := [at for at, own in dropped.items() if own == time]:
        remove(project, "drop_label", *entries)
    else:
        _append(project, "drop_label", f"{target}={data.axis.text(time)}")


def remove(project: Project, name: str, *places: int) -> None:
    """Entries of a setting that is a list."""
    entries = project.settings.written().get(name, [])
    project.change(**{name: [each for at, each in enumerate(entries) if at not in places]})


def _append(project: Project, name: str, entry: str) -> None:
    project.change(**{name: [*project.settings.written().get(name, []), entry]})


def _require_times(data: PlantData, action: str) -> None:
    if not data.export.timed:
        raise InputError(f"the data needs times to {action}; name them with --time-column")
