"""Put the readings of each batch in their place in time, and make series of the names.

A *log* follows its batches as they run. A file of *assays* has a few lines for batches that are in
a log, and takes its times from there.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from frscn_stream.arrays import Indices, Mask, Vector
from frscn_stream.errors import Caution, InputError, suggest
from frscn_stream.historian.files.export import Export, Series
from frscn_stream.historian.files.naming import Found, own_name
from frscn_stream.historian.files.options import ReadOptions
from frscn_stream.historian.readings import fold
from frscn_stream.historian.times import DAY, LATEST, SECOND

_LINES_TO_AN_ASSAY = 4  # at least, in a log


def with_names(found: list[Found], options: ReadOptions) -> list[Found]:
    """With a series for the grade and for the batch, if those are asked for."""
    for name in options.name_columns:
        if not any(name in each.names or fold(each.tag) == name for each in found):
            flag, given = ("--grade", options.grade)
            if name != fold(given or ""):
                flag, given = "--batch", options.batch
            known = [tag for each in found for tag in (each.tag, *each.export.text_columns)]
            files = " + ".join(dict.fromkeys(each.export.name for each in found))
            raise InputError(
                f'{flag}: {files} has no column or tag "{given}"; {suggest(str(given), known)}'
            )
    if options.batch is not None:
        _place(found, fold(options.batch))
        found = [each for each in found if len(each.series.times)]
    for name in options.name_columns:
        found = [each for each in found if fold(each.tag) != name] + _name_series(found, name)
    return found


def _by_file(found: list[Found]) -> list[list[Found]]:
    files = defaultdict(list)
    for each in found:
        files[id(each.export)].append(each)
    return list(files.values())


def _names_in(file: list[Found], name: str) -> Series:
    """In time order. They come from a tag of that name, or from a column beside the readings."""
    parts: list[Series] = []
    for each in file:
        if name in each.names:
            part = Series.of(each.series.times, each.names[name], None)
        elif fold(each.tag) == name:
            part = each.series
        else:
            continue
        if not (parts and all(np.array_equal(*pair, True) for pair in zip(part, parts[0]))):
            parts.append(part)
    if not parts:
        return Series.of(np.zeros(0, np.int64), np.zeros(0), None)
    frame = pl.DataFrame(dict(zip(Series._fields, map(np.concatenate, zip(*parts)))))
    is_unnamed = pl.col("values").is_nan()
    frame = frame.filter(~is_unnamed | is_unnamed.all().over("times"))
    frame = frame.unique(["times", "values"], maintain_order=True)
    return Series._make(each.to_numpy() for each in frame.sort("times", maintain_order=True))


def _name_series(found: list[Found], name: str) -> list[Found]:
    """A lab's file repeats the names that the plant's has, which are the ones to go by."""
    files = [(file[0].export, _names_in(file, name)) for file in _by_file(found)]
    kept: list[Found] = []
    for export, series in sorted(files, key=lambda each: -len(each[1].times)):
        is_new = np.ones(len(series.times), dtype=bool)
        for times in (each.series.times for each in kept):
            is_new &= (series.times < times[0]) | (series.times > times[-1])
        is_slower = kept and _step(series.times) > 2 * _step(kept[0].series.times)
        tag = next((tag for tag in export.names if fold(tag) == name), name)
        if is_new.any() and not (is_slower and not is_new.all()):
            kept.append(Found(export, (own_name(tag),), series.take(is_new)))
        else:
            export.names.pop(tag, None)
    return kept


def _step(times: Indices) -> float:
    gaps = np.diff(np.unique(times)).astype(float)
    return float(np.median(gaps)) if len(gaps) else SECOND


@dataclass
class _File:
    found: list[Found]
    names: Series  # of the batches
    lines: float  # that a batch usually has

    @property
    def export(self) -> Export:
        return self.found[0].export

    @property
    def has_ages(self) -> bool:
        return self.found[0].ages is not None


def _place(found: list[Found], batch: str) -> None:
    files = [file for each in _by_file(found) if (file := _with_batches(each, batch))]
    logs: list[_File] = []
    assays: list[_File] = []
    for file in sorted(files, key=lambda f: (-f.lines, not f.export.timed, -len(f.found))):
        is_sparse = logs and (file.lines == 1 or _LINES_TO_AN_ASSAY * file.lines <= logs[0].lines)
        is_logged = any(np.isin(file.names.values, log.names.values).any() for log in logs)
        (assays if is_sparse and is_logged else logs).append(file)
    logs = [file for file in files if any(file is log for log in logs)]
    if aged := [log for log in logs if log.has_ages]:
        if len(aged) < len(logs) or len(files) < len(_by_file(found)):
            other = next(each.export for each in found if each.ages is None)
            raise InputError(
                f"{aged[0].export.name} has ages in place of times, so it cannot be combined with "
                f"{other.name}. Give that file the batch's column and an age, or both files times"
            )
        zeros = _lay_end_to_end(aged, batch)
    else:
        zeros = {}
        for log in logs:
            _refuse_overlap(log)
    if assays:
        spells = _spells([each for log in logs for each in log.found], batch)
        for file in assays:
            _date_assays(file, batch, spells, zeros)
            file.export.timed = logs[0].export.timed
            file.export.is_placed = True


def _with_batches(found: list[Found], batch: str) -> _File | None:
    """Where the batch is a tag, each reading is of the batch that was last named."""
    names = _names_in(found, batch)
    if np.isnan(names.values).all():
        return None
    for each in (each for each in found if batch not in each.names):
        at = np.searchsorted(names.times, each.series.times, "right") - 1
        each.names[batch] = np.where(at < 0, np.nan, names.values[at])
    names = _names_in(found, batch)
    _, counts = np.unique(names.values[~np.isnan(names.values)], return_counts=True)
    return _File(found, names, float(np.median(counts)))


def _refuse_overlap(log: _File) -> None:
    codes = log.names.values[~np.isnan(log.names.values)]
    if log.lines > _LINES_TO_AN_ASSAY and 2 * np.count_nonzero(np.diff(codes)) > len(codes):
        raise InputError(
            f"{log.export.name}: its batches overlap in time, as in several vessels. Read one "
            "vessel with --only-asset, or name a column of ages with --time-column"
        )


def _lay_end_to_end(logs: list[_File], batch: str) -> dict[float, int]:
    """Each batch starts a step after the one before. Returns the time at which each had age 0."""
    found = [each for log in logs for each in log.found]
    spans = [
        pl.DataFrame({"batch": each.names[batch], "age": each.ages})
        .group_by("batch", maintain_order=True)
        .agg(first=pl.col("age").min(), last=pl.col("age").max())
        for each in sorted(found, key=lambda each: -len(each.series.times))
    ]
    merged = pl.concat(spans).group_by("batch").agg(pl.min("first"), pl.max("last"))
    ends = {code: (first, last) for code, first, last in merged.rows()}
    order = dict.fromkeys(code for log in logs for code in log.names.values.tolist())
    step, start, zeros = round(min(_step(log.names.times) for log in logs)), 0, {}
    for code in order:
        zeros[code] = start - ends[code][0]
        start = zeros[code] + ends[code][1] + step
    if start > LATEST:
        raise InputError(f"{logs[0].export.name}: its ages are too great; see --age-unit")
    for each in found:
        assert each.ages is not None
        codes, at = np.unique(each.names[batch], return_inverse=True)
        times = np.array([zeros[code] for code in codes.tolist()])[at] + each.ages
        each.series = each.series._replace(times=times)
    logs[0].export.notes.append(f"{len(zeros):,} batches are laid one after another, from 1970")
    return zeros


def _spells(logged: list[Found], batch: str) -> dict[float, list[tuple[int, int]]]:
    """The first and last time of each batch. A name may be used again for a later one."""
    names = _names_in(logged, batch)
    times, codes, _ = names.take(~np.isnan(names.values))
    starts = np.flatnonzero(np.diff(codes, prepend=np.nan))
    spells = defaultdict(list)
    for start, stop in zip(starts.tolist(), [*starts[1:].tolist(), len(codes)]):
        spells[codes.item(start)].append((times.item(start), times.item(stop - 1)))
    return spells


def _date_assays(
    file: _File, batch: str, spells: dict[float, list[tuple[int, int]]], zeros: dict[float, int]
) -> None:
    """One with no time, or with a time after its batch has ended, is of the batch's last row."""
    export = file.export
    is_by_date = file.lines == 1 and not (file.names.times % DAY >= SECOND).any()
    has_times = export.timed and not (file.has_ages or zeros or is_by_date)
    lost, moved = set(), set()
    for each in file.found:
        times = each.series.times.copy()
        kept: Mask = np.ones(len(times), dtype=bool)
        codes: Vector = each.names[batch]
        for at, (time, code) in enumerate(zip(times.tolist(), codes.tolist())):
            own = spells.get(code, [])
            if has_times and code != code:
                continue
            if not own or (len(own) > 1 and not has_times):
                kept[at] = False
                lost.add(time)
                continue
            first, last = max((spell for spell in own if spell[0] <= time), default=own[0])
            wanted = time if has_times else last
            if each.ages is not None:
                wanted = zeros.get(code, first) + each.ages.item(at)
            times[at] = min(max(wanted, first), last)
            if times[at] != wanted:
                moved.add(time)
        if not has_times:  # an empty cell is no result, and must not replace one
            kept &= ~np.isnan(each.series.values)
        placed = replace(each, series=each.series._replace(times=times)).take(kept)
        each.series, each.names = placed.series, placed.names
    if not (has_times or file.has_ages):
        export.notes.append(f"Each result in {export.name} is dated at its batch's last row")
    if moved:
        export.notes.append(
            f"{len(moved):,} lines of {export.name} are dated outside their batch, and are moved "
            "to its nearest row"
        )
    if lost:
        export.notes.append(
            Caution(
                f"{len(lost):,} lines of {export.name} are left out, since their batch is not in "
                "the other files, or several batches have its name. Check how the names are spelled"
            )
        )
