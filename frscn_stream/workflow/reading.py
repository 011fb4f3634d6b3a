"""From files and frames to an export whose targets hold only real results."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

from frscn_stream.errors import Caution, InputError
from frscn_stream.historian.files.export import Export
from frscn_stream.historian.files.filled_in import filled_in
from frscn_stream.historian.files.options import ReadOptions
from frscn_stream.historian.files.reading import Source, read_exports
from frscn_stream.historian.readings import fold
from frscn_stream.historian.times import parse_zone
from frscn_stream.settings.description import Settings
from frscn_stream.workflow.reporter import Reporter

if TYPE_CHECKING:  # `frscn convert` has no need of the engine, which is slow to import
    from frscn_stream.sensor.fitted_sensor import FittedSensor


def read(
    sources: Sequence[Source],
    settings: Settings,
    reporter: Reporter,
    more_missing: Sequence[float] = (),
) -> Export:
    """Read the files, and say what was understood."""
    options = settings.among(each.name for each in fields(ReadOptions))
    options |= {
        "timezone": parse_zone(settings.timezone or "UTC"),
        "is_zone_given": settings.timezone is not None,
        "missing": [*(settings.missing or ()), *more_missing],
        "time_column": settings.time_column and settings.time_column.split(","),
    }
    if settings.source is not None:
        from frscn_stream.daemon.settings import read_source

        options["source"] = read_source(settings.source).decoder()
    export = read_exports(sources, ReadOptions(**options))
    reporter.say(*export.summary())
    return export


def read_for(
    fitted: "FittedSensor", sources: Sequence[Source], settings: Settings, reporter: Reporter
) -> Export:
    """`read`, with the missing values and the columns of names that a model was fitted with."""
    places = {"grade": fitted.choices.grade, "batch": fitted.choices.batch}
    tags: dict[str, Any] = {
        flag: fitted.plan.inputs[k] for flag, k in places.items() if k is not None
    }
    for flag, tag in tags.items():
        if fold(getattr(settings, flag) or tag) != fold(tag):
            raise InputError(f"the model takes its {flag} from {tag}; leave out --{flag}")
    try:
        return read(sources, replace(settings, **tags), reporter, fitted.plan.missing)
    except InputError as error:
        flag, _, rest = str(error).partition(": ")
        if flag.removeprefix("--") not in tags:
            raise
        raise InputError(f"the model needs the {flag.removeprefix('--')}, and {rest}") from None


def check_samples(export: Export, targets: list[str], recover: bool, reporter: Reporter) -> None:
    """Warn of targets that were filled in between lab results, or put the real samples back."""
    export.use_heartbeats(targets)
    for tag in export.present(targets):
        if found := filled_in(export.series[tag]):
            count = f"{len(found.samples.times):,} of its {len(export.series[tag].times):,} values"
            if recover:
                export.series[tag] = found.samples
                reporter.say(
                    f"{tag} was {found.how} between lab results. Kept {count}, as the samples"
                )
                continue
            harm = "gives the next result away" if found.how == "interpolated" else "repeats each"
            caution = Caution(
                f"Warning: {tag} seems to be {found.how} between lab results, which {harm} and "
                f"makes every score look better than it is. Only {count} seem to be samples. "
                "Export the results alone, or pass --recover-samples"
            )
            reporter.say(caution)
        elif recover:
            reporter.say(
                f"{tag} does not seem to be held or interpolated, so all its values are kept"
            )
