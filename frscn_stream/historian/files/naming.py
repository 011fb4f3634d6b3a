"""Name the series of all the files, so that no two share a tag."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from frscn_stream.arrays import Indices, Mask, Vector
from frscn_stream.errors import InputError, suggest
from frscn_stream.historian.files.export import Export, Series
from frscn_stream.historian.messages.origins import Origin, Part, Use
from frscn_stream.historian.readings import fold


@dataclass(eq=False)
class Found:
    """A series that has no tag yet. The parts that are always used make its usual name."""

    export: Export
    parts: Origin
    series: Series
    unit: str = ""
    kind: str = "new"  # as in `Decoded`, or "counter"
    names: dict[str, Vector] = field(default_factory=dict)  # each reading's grade and batch
    ages: Indices | None = None  # of each reading's batch, if its file has no real times
    tag: str = field(default="", init=False)

    def __post_init__(self) -> None:
        self.tag = ".".join(part.value for part in self.parts if part.use == Use.ALWAYS)

    def take(self, which: Indices | Mask | slice) -> "Found":
        return replace(
            self,
            series=self.series.take(which),
            names={name: codes[which] for name, codes in self.names.items()},
            ages=None if self.ages is None else self.ages[which],
        )


def own_name(name: str) -> Part:
    return Part("", name, Use.ALWAYS)


def of_one_asset(found: list[Found], wanted: str) -> list[Found]:
    """Without the series of other assets. One that names no asset, like a lab's, may be its."""
    places = [_places(each) for each in found]
    keys = {key for each in places for key, value in each.items() if fold(value) == fold(wanted)}
    if not keys:
        if assets := sorted({value for each in places for value in each.values()}):
            raise InputError(
                f'{found[0].export.name} has no asset "{wanted}"; {suggest(wanted, assets)}'
            )
        found[0].export.notes.append("No asset is named, so --only-asset leaves nothing out")
        return found
    named = ({fold(each[key]) for key in keys & each.keys()} for each in places)
    kept = [each for each, values in zip(found, named) if not values or fold(wanted) in values]
    if len(kept) < len(found):
        found[0].export.notes.append(f"{len(found) - len(kept):,} series of other assets left out")
    return kept


def _places(found: Found) -> dict[str, str]:
    """Possible assets: a part of its origin, or a folder in a path like `Plant/C1/TI301`."""
    steps = [step for step in re.split(r"[./\\|:\[\]]", found.tag) if step][:-1]
    file = found.export.name
    places = {f"folder {depth} in {file}": step for depth, step in enumerate(steps)}
    places |= {
        f"path {depth} in {file}": ".".join(steps[: depth + 1]) for depth in range(1, len(steps))
    }
    own = [part for part in found.parts if part.use == Use.ALWAYS][-1]
    return places | {part.key: part.value for part in found.parts if part.value and part != own}


def add_to_exports(found: list[Found]) -> None:
    by_name = defaultdict(list)
    for each in found:
        by_name[fold(each.tag)].append(each)
    for namesakes in by_name.values():
        if len(namesakes) > 1:
            _name_apart(namesakes)
    for each in found:
        export, tag = each.export, each.tag
        if each.kind == "counter":
            export.counters[tag] = each.series
        elif each.kind == "keep-alive":
            export.keep_alives[tag] = each.series.after(export.keep_alives.get(tag))
        else:
            export.add(tag, each.series)
        if each.kind == "heartbeat":
            times = each.series.times
            export.heartbeats[tag] = np.append(export.heartbeats.get(tag, times[:0]), times)
        if each.unit:
            export.units[tag] = each.unit


def _name_apart(namesakes: list[Found]) -> None:
    uses = {part.key: part.use for each in namesakes for part in each.parts if part.use}
    known = {(id(each.export), part.key) for each in namesakes for part in each.parts}
    values = {each: {part.key: fold(part.value) for part in each.parts} for each in namesakes}
    chosen: list[str] = []

    def tells_apart(key: str, group: Iterable[Found]) -> bool:
        """A file that has no such column says nothing. An empty cell in one may."""
        by_value = defaultdict(list)
        for each in group:
            if (id(each.export), key) in known:
                by_value[values[each].get(key, "")].append(each)
        is_varied = len(by_value.keys() - {""}) > 1 and uses[key] != Use.IF_CONCURRENT
        return is_varied or _are_concurrent(by_value.values())

    for key in sorted(uses, key=uses.__getitem__):
        groups = defaultdict(list)
        for each in namesakes:
            so_far = () if uses[key] == Use.IF_VARIED else tuple(map(values[each].get, chosen))
            groups[so_far].append(each)
        if any(tells_apart(key, group) for group in groups.values()):
            chosen.append(key)
    spellings: dict[str, str] = {}
    for each in namesakes:
        each.tag = ".".join(
            spellings.setdefault(fold(part.value), part.value.strip()) if part.use else part.value
            for part in each.parts
            if part.value and (part.use == Use.ALWAYS or part.key in chosen)
        )


def _are_concurrent(groups: Iterable[list[Found]]) -> bool:
    """Whether two of them each go on after the other has begun."""
    spans = sorted(
        (
            min(each.series.times.min() for each in group),
            max(each.series.times.max() for each in group),
        )
        for group in groups
    )
    return any(
        (first < other_last and other_first < last and first < last and other_first < other_last)
        or (first, last) == (other_first, other_last)
        for (first, last), (other_first, other_last) in combinations(spans[:1000], 2)
    )
