"""Find the other results of a target's own sample.

They carry the sample's time but are known no sooner than the target is. As inputs they would give
the answer away in a backtest, and be missing in production.
"""

import re

import numpy as np

from frscn_stream.arrays import Indices
from frscn_stream.historian.files.export import Export, Series
from frscn_stream.historian.files.filled_in import filled_in

_NEARLY_ALL = 0.9
_LEAST_SAMPLES = 10  # fewer may fall near the target's by chance
_USUAL_ANALYSES = 12  # a file with more tags beside the target may well be the historian's
_FILLED_IN_ROWS = 10_000  # are enough to show whether a tag was filled in
_LAB_NAME = re.compile(r"(?i)(?<![a-z])(lab|lims)(?![a-z])")


def sampled_with(export: Export, tags: list[str], targets: list[str]) -> list[str]:
    """Those of `tags` that the pace of their readings, or else their names, show to be results."""
    sampled, first_samples = export.times(targets), _first_samples(export, targets)
    most = max((len(export.series[tag].times) for tag in tags), default=0)
    sparse, others = set(), set()
    for tag in tags:
        series = export.series[tag]
        if 2 * max(len(series.times), len(sampled)) <= most and _are_among(series.times, sampled):
            sparse.add(tag)
        elif _is_filled_in_between(series, first_samples) or (
            _LAB_NAME.search(tag) and _overlap(series.times, sampled)
        ):
            others.add(tag)
    # So many are the plant's own: all of it may be logged slowly, or be a pilot unit in a lab.
    if len(others) == len(tags) - len(sparse) or _are_too_many(len(others), len(tags)):
        others.clear()
    return [tag for tag in tags if tag in sparse or tag in others]


def in_lab_file(export: Export, tags: list[str], targets: list[str]) -> list[str]:
    """Those of `tags` that share a target's file and times, if the process tags have their own."""
    sampled = export.times(targets)
    counts = {tag: len(export.series[tag].times) for tag in tags}
    files = [file for file in export.tags_by_file if file & set(targets)]
    elsewhere = [counts[tag] for tag in tags if not any(tag in file for file in files)]
    if 2 * (most := max(elsewhere, default=0)) < len(sampled):
        return []
    in_lab_files = set()
    for file in files:
        beside = file & counts.keys()
        is_slow = all(counts[tag] <= max(2 * len(sampled), most // 2) for tag in beside)
        if is_slow and not _are_too_many(len(beside), len(tags)):
            in_lab_files |= beside
    return [
        tag for tag in tags if tag in in_lab_files and _overlap(export.series[tag].times, sampled)
    ]


def undecidable(export: Export, tags: list[str], target: str) -> list[str]:
    """Those of `tags` that come only as often as the target's samples, and so could be either."""
    sampled = _reported(export.series[target])
    most = max(len(series.times) for series in export.series.values())
    # Where the target's file has other tags, the rest of its sample is taken to be there too.
    if files := [file for file in export.tags_by_file if target in file and len(file) > 1]:
        tags = [tag for tag in tags if any(tag in file for file in files)]
    found = []
    for tag in tags:
        times = _reported(export.series[tag])
        if _overlap(times, sampled) if 2 * len(times) <= most else _are_among(times, sampled):
            found.append(tag)
    return found


def _are_too_many(results: int, tags: int) -> bool:
    return results > max(_USUAL_ANALYSES, tags // 3)


def _reported(series: Series) -> Indices:
    """In a file without times, the empty cells of a sparse column are stored as bad readings."""
    good = ~np.isnan(series.values)
    return series.times if 2 * good.sum() > len(good) else series.times[good]


def _are_among(times: Indices, others: Indices) -> bool:
    """Whether nearly all `times` are at one of `others`, or as near as two analyses' stamps."""
    if not (len(times) and len(others)):
        return False
    enough = min(len(times), len(others)) >= _LEAST_SAMPLES
    tolerance = int(np.median(np.diff(others))) // 10 if enough else 0
    before = np.searchsorted(others, times - tolerance, "left")
    return bool(np.mean(np.searchsorted(others, times + tolerance, "right") > before) > _NEARLY_ALL)


def _overlap(times: Indices, sampled: Indices) -> bool:
    """Whether it is measured on some of the target's samples, or on all and a few times as many."""
    is_comparable = len(times) <= 4 * len(sampled)
    return _are_among(times, sampled) or (is_comparable and _are_among(sampled, times))


def _first_samples(export: Export, targets: list[str]) -> Indices:
    """When the first samples were taken, even if the targets were filled in between them."""
    heads = (export.series[tag].take(slice(_FILLED_IN_ROWS)) for tag in targets)
    samples = (found.samples if (found := filled_in(head)) else head for head in heads)
    return np.unique(np.concatenate([*map(_reported, samples)]))


def _is_filled_in_between(series: Series, sampled: Indices) -> bool:
    """Whether it is held or interpolated, with its steps or corners at the target's samples."""
    if len(sampled) < _LEAST_SAMPLES:
        return False
    head = series.between(sampled[0], sampled[-1] + 1).take(slice(_FILLED_IN_ROWS))
    sampled = sampled[sampled <= head.times.max(initial=sampled[0])]
    if len(sampled) < _LEAST_SAMPLES or 2 * len(sampled) > len(head.times) + 1:
        return False
    if (found := filled_in(head)) is None:
        return False
    # A set point may also change only when the lab samples, but not at most of those times.
    own = found.samples.times
    return _are_among(own, sampled) and 2 * len(own) > len(sampled)
