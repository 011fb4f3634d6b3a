"""An export's readings through an aligner, in the order that a gateway would have sent them."""

import itertools
from bisect import bisect_left, bisect_right
from collections.abc import Iterator

import numpy as np

from frscn_stream.historian.files.export import Export
from frscn_stream.historian.readings import Readings
from frscn_stream.historian.rows.aligner import Aligner, Item

CHUNK = 1_000


def aligned(export: Export, tags: list[str], aligner: Aligner) -> Iterator[list[Item]]:
    """What is ready after each `CHUNK` of the times at which one of `tags` has a reading."""
    if not aligner.plan.on_grid and _is_table(export, aligner.plan.tags, tags):
        yield from _as_scans(export, tags, aligner)
    else:
        readings = export.readings(tags)
        while chunk := list(itertools.islice(readings, CHUNK)):
            yield [item for each in chunk for item in aligner.push(each)]
    yield [*aligner.flush(ended=True)]


def _as_scans(export: Export, tags: list[str], aligner: Aligner) -> Iterator[list[Item]]:
    plan, inputs = aligner.plan, aligner.plan.tags
    series = [export.series[tag] for tag in inputs]
    targets = [tag for tag in tags if tag not in inputs]
    labels = export.readings(targets) if targets else iter(())
    label = next(labels, None)
    for start in range(0, len(series[0].times), CHUNK):
        part = slice(start, start + CHUNK)
        table = np.array([each.values[part] for each in series]).T.copy()
        uncertain = np.array([each.uncertain[part] for each in series]).T
        unsound = (np.isnan(table) | uncertain | np.isin(table, plan.missing)).any(axis=1)
        times, ends = (
            series[0].times[part].tolist(),
            [*np.flatnonzero(unsound).tolist(), len(table)],
        )
        ready: list[Item] = []
        at = 0
        while at < len(times):
            while label is not None and label.time < times[at]:
                ready += aligner.push(label)
                label = next(labels, None)
            stop = ends[bisect_left(ends, at)]
            if stop > at:
                stop = stop if label is None else bisect_right(times, label.time, at, stop)
                ready += aligner.push_scans(
                    series[0].times[start + at : start + stop], table[at:stop]
                )
            else:
                doubted = tuple(inputs[k] for k in np.flatnonzero(uncertain[at]))
                ready += aligner.push(
                    Readings(times[at], dict(zip(inputs, table[at].tolist())), doubted)
                )
            at = max(stop, at + 1)
        yield ready
    if label is not None:
        yield [item for each in (label, *labels) for item in aligner.push(each)]


def _is_table(export: Export, inputs: list[str], tags: list[str]) -> bool:
    """Whether every input is there, in the plan's spelling, with a reading at the same times."""
    if not set(inputs) <= set(tags):
        return False
    first, *others = (export.series[tag].times for tag in inputs)
    return all(np.array_equal(times, first) for times in others)
