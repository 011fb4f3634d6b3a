"""The settings that fix a choice of tuning, applied to a model's inputs and targets."""

import math
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from frscn_stream.errors import InputError, about
from frscn_stream.historian.files.encodings import read_toml
from frscn_stream.historian.readings import find_tag
from frscn_stream.historian.times import in_rows
from frscn_stream.network.rules import prior_rules
from frscn_stream.settings.compound_kinds import Region, read_regions
from frscn_stream.settings.description import DECLARATIONS, Settings, as_flag
from frscn_stream.tuning.options import TuningOptions

Value = TypeVar("Value")


def tuning_options(
    settings: Settings, inputs: list[Any], targets: list[Any], step: int | None, window: int
) -> TuningOptions:
    """Tags become positions, and durations become rows that are `step` apart.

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
    with about("--sign"):
        choices["signs"] = _by_position(settings.sign or {}, inputs, "input")
    for name, default in (("limits", (-math.inf, math.inf)), ("max_adaptation", math.inf)):
        if name in choices:
            with about(as_flag(name)):
                given = _by_position(choices[name], targets, "target")
            choices[name] = [given.get(k, default) for k in range(len(targets))]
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
