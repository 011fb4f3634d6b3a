"""Leave out the lab results that the settings name."""

from dataclasses import replace

import numpy as np

from frscn_stream.errors import InputError, about
from frscn_stream.historian.files.export import Export
from frscn_stream.historian.times import parse_time, parse_zone
from frscn_stream.settings.description import Settings
from frscn_stream.workflow.reporter import Reporter


def without_dropped(
    export: Export, targets: list[str], settings: Settings, reporter: Reporter
) -> Export:
    """A copy. A result of a tag that is no target is no label, so it stays."""
    if not settings.drop_label:
        return export
    dropped: dict[str, set[int]] = {}
    with about("--drop-label"):
        if not export.timed:
            raise InputError(f"{export.name} has no times; name them with --time-column")
        for name, text in settings.drop_label:
            time = parse_time(text, parse_zone(settings.timezone or "UTC"))
            tags = targets if name is None else [export.find(name)]
            for tag in _sampled_at(export, tags, time, text):
                dropped.setdefault(tag, set()).add(time)
    series = dict(export.series)
    for tag, times in dropped.items():
        if tag in targets:
            series[tag] = series[tag].take(~np.isin(series[tag].times, list(times)))
            reporter.say(f"Dropped {len(times):,} of the results of {tag}")
        else:
            reporter.say(f"{tag} is not a target, so --drop-label leaves it as it is")
    return replace(export, series=series)


def _sampled_at(export: Export, tags: list[str], time: int, text: str) -> list[str]:
    if found := [tag for tag in tags if time in export.series[tag].times]:
        return found
    times = export.times(tags)
    nearest = export.format_time(int(times[np.abs(times - time).argmin()]))
    raise InputError(
        f"there is no result of {' or '.join(tags)} at {text}. The nearest is at {nearest}; "
        "correct the time, or check --timezone"
    )
