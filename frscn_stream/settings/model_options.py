"""The settings that fix a choice of tuning, applied to a model's inputs and targets."""

import math
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from frscn_stream.errors import InputError, about
from frscn_stream.historian.files.encodings import read_toml
from frscn_stream.historian.names import name_code
from frscn_stream.historian.readings import find_tag, fold
from frscn_stream.historian.times import in_rows
from frscn_stream.network.rules import prior_rules
from frscn_stream.settings.compound_kinds import Range, Region, read_regions
from frscn_stream.settings.description import DECLARATIONS, Settings, as_flag
from frscn_stream.tuning.options import GradeRange, TuningOptions

Value = TypeVar("Value")

_MOST_ROWS_AHEAD = 10_000


def tuning_options(
    settings: Settings,
    inputs: list[Any],
    targets: list[Any],
    step: int | None,
    window: int,
    grades: Iterable[float] = (),
) -> TuningOptions:
    """Tags become positions, and durations become rows that are `step` apart. `grades` are the
    codes of those in training.

    A setting that has the name of a field of `TuningOptions` is passed on as it is.
    """
    choices = settings.among(TuningOptions.__struct_fields__)
    choices |= {
        "n_rules": settings.rules if isinstance(settings.rules, int) else None,
        "rules": _known_rules(settings, inputs),
        "max_nodes": settings.nodes,
        "select": settings.inputs is None if settings.select is None else settings.select,
        "window": window,
        "find_stops": settings.run_when is None,
    }
    if settings.cycle is not None:
        choices["cycle"] = in_rows(settings.cycle, step, "--cycle")
    if settings.lags is not None:
        choices["lags"] = tuple(
            tuple(in_rows(end, step, "--lags") for end in ends) for ends in settings.lags
        )
    if settings.dead_time is not None:
        with about("--dead-time"):
            dead_times = _by_position(settings.dead_time, inputs, "input")
        choices["dead_times"] = tuple(
            in_rows(dead_times.get(k, 0), step, "--dead-time") for k in range(len(inputs))
        )
    for name in ("grade", "batch", "flow"):
        if tag := getattr(settings, name):
            with about(as_flag(name)):
                (choices[name],) = _by_position({tag: None}, inputs, "input")
    for name in ("ahead", "ramp"):
        choices[name] = in_rows(getattr(settings, name) or 0, step, as_flag(name), math.ceil)
        if choices[name] > _MOST_ROWS_AHEAD:
            raise InputError(
                f"{as_flag(name)} may be up to {_MOST_ROWS_AHEAD:,} rows, and not {choices[name]:,}"
            )
    known = {*grades} if settings.grade else None
    with about("--spec"):
        choices["specs"] = _ranges(settings.spec or {}, targets, known)
    with about("--limits"):
        limits = _ranges(settings.limits or {}, targets, known)
    choices["grade_limits"] = [each for each in limits if each[0] is not None]
    if settings.limits:
        given = {output: (low, high) for code, output, low, high in limits if code is None}
        choices["limits"] = [given.get(k, (-math.inf, math.inf)) for k in range(len(targets))]
    with about("--sign"):
        choices["signs"] = _by_position(settings.sign or {}, inputs, "input")
    if settings.max_adaptation:
        with about("--max-adaptation"):
            distances = _by_position(settings.max_adaptation, targets, "target")
        choices["max_adaptation"] = [distances.get(k, math.inf) for k in range(len(targets))]
    try:
        return TuningOptions(**choices)
    except InputError as error:
        # The regressors share these messages, so they start with a name and not with its flag.
        name, _, rest = str(error).partition(" ")
        raise InputError(f"{as_flag(name) if name in DECLARATIONS else name} {rest}") from None


def _by_position(given: Mapping[Hashable, Value], names: list[Any], role: str) -> dict[int, Value]:
    """A value for the tag None is for all of them. An array's columns are named by numbers."""
    texts = [*map(str, names)]
    found: dict[int, Value] = {}
    for tag, value in given.items():
        if tag is None:
            found |= dict.fromkeys(range(len(names)), value)
        else:
            found[texts.index(find_tag(str(tag), texts, f"the model's {role}"))] = value
    return found


def _ranges(
    given: Mapping[Hashable, Range], targets: list[Any], grades: set[float] | None
) -> list[GradeRange]:
    """Each is for a target, a grade, or both with a colon between. `grades` is None without any."""
    found: list[GradeRange] = []
    for key, (low, high) in given.items():
        target, code = key, None
        if (
            grades is not None
            and key is not None
            and fold(str(key)) not in map(fold, map(str, targets))
        ):
            before, colon, grade = str(key).partition(":")
            if name_code(key) in grades:
                target, code = None, name_code(key)
            elif colon:
                target, code = before or None, name_code(grade)
            else:
                raise InputError(
                    f'"{key}" is neither a target nor a grade of the training rows; check its '
                    f"spelling, or for a grade that is still to come write :{key}=..."
                )
        found += [(code, k, low, high) for k in _by_position({target: None}, targets, "target")]
    return found


def _known_rules(
    settings: Settings, inputs: list[Any]
) -> list[dict[int, tuple[float, float]]] | None:
    if settings.rules_file is not None:
        origin, regions = str(settings.rules_file), _read_rules_file(settings.rules_file)
    elif isinstance(settings.rules, list):
        origin, regions = "--rules", settings.rules
    else:
        return None
    with about(origin):
        rules = [_by_position(region, inputs, "input") for region in regions]
        prior_rules([{inputs[k]: own for k, own in rule.items()} for rule in rules], inputs)
    return [{k: (float(own[0]), float(own[1])) for k, own in rule.items()} for rule in rules]


def _read_rules_file(path: Path) -> list[Region]:
    document = read_toml(path)
    try:
        if len(document) > 1:
            raise KeyError
        return read_regions(document["rules"])
    except (KeyError, TypeError):
        raise InputError(
            f"{path} must hold only [[rules]] sections, "
            "with lines like TI101 = {centre = 92, width = 3}"
        ) from None
