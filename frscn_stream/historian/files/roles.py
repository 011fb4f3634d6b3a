"""Which columns of a table are tags, values and qualities, and which only number its lines."""

import re
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from frscn_stream.errors import InputError
from frscn_stream.historian.files import headings
from frscn_stream.historian.files.ages import age_column
from frscn_stream.historian.files.cells import CellType
from frscn_stream.historian.files.headings import plain, words
from frscn_stream.historian.files.layout import SAMPLE_ROWS
from frscn_stream.historian.files.name_columns import as_numbers, numbers_batches
from frscn_stream.historian.files.options import ReadOptions
from frscn_stream.historian.files.qualities import holds_codes, holds_qualifiers, validity_of
from frscn_stream.historian.files.tables import Table, as_text
from frscn_stream.historian.files.time_columns import Time, find_times, sample_time, side_by_side
from frscn_stream.historian.files.zones import holds_zones
from frscn_stream.historian.readings import fold

_OWN_QUALITY = re.compile(r"(?i)(.+?)[\s._:|-]+\(?(quality|status|q)(?:[ _]?code)?\)?")


@dataclass
class Block:
    """Columns that share a time. A value column with no name is named by the `tag` columns."""

    time: Time
    values: dict[int, str] = field(default_factory=dict)
    tag: list[int] = field(default_factory=list)
    qualities: dict[int, list[int]] = field(default_factory=dict)  # by value column
    qualifiers: list[int] = field(default_factory=list)  # of < and >
    zone: int | None = None
    counters: list[int] = field(default_factory=list)  # among `values`
    others: list[int] = field(default_factory=list)  # unless they tell series apart, unused
    is_tall: bool = False
    is_beside: bool = False  # other blocks
    named: list[int] = field(default_factory=list)  # of --grade and --batch
    batch: int | None = None  # its column, if `time` is the batch's age or there is none


def find_blocks(table: Table, options: ReadOptions) -> list[Block]:
    if options.is_shared:  # a file that lacks that column keeps its own qualities
        _given(table, options, "quality_column")
    folded = [fold(name) for name in table.layout.names]
    named = [folded.index(name) for name in options.name_columns if name in folded]
    for at in named:
        table.layout.kinds[at] = CellType.TEXT
    batch = next((at for at in named if folded[at] == fold(options.batch or "")), None)
    age = None if batch is None else age_column(table, batch, options)
    times = find_times(table, options) if age is None else [[age]]
    taken = {*named, *(at for each in times for at in each)}
    zones = [
        at
        for at in range(len(table.columns))
        if times and at not in taken and holds_zones(table, at)
    ]
    taken |= {*zones, *(table.series_key or ())}
    rest = [at for at in range(len(table.columns)) if at not in taken]
    qualifiers = [at for at in rest if holds_qualifiers(table, at)]
    rest = sorted({*rest} - {*qualifiers})
    if block := _tall(table, rest, options):
        if not times and batch is None:
            raise InputError("it lists tags and values but no times; pass --time-column")
        block.time = sample_time(table, times, options) if times else []
        blocks = [block]
    elif spans := side_by_side(table, times, options):
        free, named = {*rest, *named}, []  # a name has the time beside it, like any tag
        blocks = [
            _wide(table, time, [at for at in span if at in free], True, options)
            for time, span in spans
        ]
        blocks[0].others += sorted(free.difference(*(span for _, span in spans)))
    else:
        time = sample_time(table, times, options) if times else []
        blocks = [_wide(table, time, rest, False, options)]
    used = {block.time[0] for block in blocks if block.time}
    blocks[0].others += [at for each in times if each[0] not in used for at in each]
    for block in blocks:
        block.named = named
        block.batch = batch if age is not None or (block.is_tall and not times) else None
        block.zone = min(zones, key=lambda at: abs(at - block.time[-1] - 0.5), default=None)
        near = {at + step for at in block.values for step in (-1, 1)}
        block.qualifiers = [at for at in qualifiers if at in near or len(blocks) == 1]
    return blocks


def _given(table: Table, options: ReadOptions, option: str) -> list[int]:
    return table.named((getattr(options, option) or "none").split(","), option)


def _tall(table: Table, rest: list[int], options: ReadOptions) -> Block | None:
    if options.layout in ("wide", "pairs") or (options.tag_column or "").lower() == "none":
        return None
    names, kinds = table.layout.names, table.layout.kinds

    def named(pattern: re.Pattern[str]) -> list[int]:
        return [at for at in rest if pattern.fullmatch(plain(names[at]))]

    measured = [at for at in named(headings.MEASURED) if kinds[at] is CellType.TEXT]
    tags = [
        at
        for at in named(headings.TAG)
        if plain(names[at]) != "id"
        or not (_rises(table, at) or (measured and table.sample(at).is_unique().all()))
    ] or measured
    # The likeliest name first: "TagName" before "Name" before "Id".
    tags.sort(
        key=lambda at: (
            kinds[at] is not CellType.TEXT,
            plain(names[at]) in ("name", "id"),
            table.sample(at).str.contains("://").any(),
        )
    )
    tags = _given(table, options, "tag_column") or tags[:1]
    values = _given(table, options, "value_column") or named(headings.VALUE)
    if not values and len(others := named(headings.ANY_VALUE)) > 0:
        values = sorted(others, key=lambda at: kinds[at] is not CellType.NUMBER)[:1]
        values = values if any(kinds[at] is CellType.TEXT for at in tags) else []
    texts, numbers = (
        [at for at in rest if kinds[at] is kind] for kind in (CellType.TEXT, CellType.NUMBER)
    )
    unnamed = options.layout == "tall" or options.tag_column or not table.layout.has_header
    if (unnamed or values) and len(texts) == len(numbers) == 1:
        heading = names[texts[0]]
        if not (
            headings.QUALITY.fullmatch(plain(heading)) or headings.REMARK.search(words(heading))
        ):
            tags = tags or texts
        values = values or numbers
    if not (tags and values):
        if options.layout == "tall" or options.value_column:
            raise InputError(
                "its tag and value columns are unclear; pass --tag-column and --value-column"
            )
        return None
    if len({plain(names[at]) for at in values}) < len(values):
        raise InputError(
            f'two columns are called "{names[values[-1]]}"; give each table as a file of its own'
        )
    qualities = _given(table, options, "quality_column")
    if options.quality_column is None:
        qualities = _line_qualities(table, [at for at in rest if at not in values + tags])
    others = [at for at in rest if at not in values + tags + qualities]
    by_value = dict.fromkeys(values, qualities)
    return Block([], dict.fromkeys(values, ""), tags, by_value, others=others, is_tall=True)


def _line_qualities(table: Table, columns: list[int]) -> list[int]:
    """Beside a single value, a status can only be that value's. A record's fields have paths."""
    names = table.layout.names
    return [
        at
        for at in columns
        if headings.QUALITY.fullmatch(plain(names[at].rpartition(".")[2]))
        or validity_of(table, at) == ""
        or (headings.ANY_QUALITY.fullmatch(plain(names[at])) and holds_codes(table, at))
    ]


def _wide(
    table: Table, time: Time, columns: list[int], beside: bool, options: ReadOptions
) -> Block:
    layout, block = (
        table.layout,
        Block(time, tag=_given(table, options, "tag_column"), is_beside=beside),
    )
    leading: list[int] = []  # qualities that stand before all values
    by_name = {plain(layout.names[at]): at for at in columns}
    unqualified: list[int] = []  # value columns since the last quality
    for at in columns:
        name, kind = layout.names[at], layout.kinds[at]
        if (kind is CellType.EMPTY and not name) or at in block.tag:
            continue
        own = _OWN_QUALITY.fullmatch(name)
        validity = validity_of(table, at)
        stem = plain(own[1]) if own else validity
        owners = [by_name[each] for each in (stem, f"{stem}value") if stem and each in by_name]
        # A bare "Fault" or "OK" may well be what the sensor is to predict.
        is_validity = validity == "" and re.search("good|valid|bad", plain(name)) is not None
        # A numeric "Status" may be a pump's, so only "Quality", or words, are taken for a quality.
        is_quality = kind is CellType.TEXT or "qualit" in name.lower() or validity is not None
        if options.quality_column is not None and plain(name) == plain(options.quality_column):
            owners = [each for each in columns if each != at]
        elif not is_quality or options.quality_column is not None:
            owners = []
        elif is_validity or (headings.QUALITY.fullmatch(plain(name)) and holds_codes(table, at)):
            owners = [each for each in unqualified if each not in block.qualities]
            if not any(layout.kinds[each] is CellType.NUMBER for each in owners):
                leading.append(at)
                continue
            unqualified = []
        if owners:
            block.qualities |= {each: [at] for each in owners}
            continue
        if beside and (not name or headings.VALUE.fullmatch(plain(name))):
            beside_it = (layout.above[at], layout.above[time[0]], layout.names[time[0]])
            name = next(
                (each for each in beside_it if each and not headings.TIME.search(each)), name
            )
        if kind in (CellType.MOMENT, CellType.CLOCK) or (not name and kind is not CellType.NUMBER):
            block.others.append(at)
            continue
        block.values[at] = name or str(at)
        unqualified.append(at)
        if not (beside and name != layout.names[at]) and _is_counter(table, at, time):
            block.counters.append(at)
    block.qualities = dict.fromkeys(block.values if leading else (), leading) | block.qualities
    if len(block.counters) == len(block.values):
        block.counters = []
    return block


def _is_counter(table: Table, at: int, time: Time) -> bool:
    """A record counter, a sample number or elapsed time, which would make a treacherous input."""
    layout = table.layout
    heading, name = layout.names[at], plain(layout.names[at])
    if layout.kinds[at] is not CellType.NUMBER:
        return False
    if not name:
        return _rises(table, at)
    if not time and headings.ELAPSED.fullmatch(name):  # a batch's age starts again, and is a tag
        changes = np.diff(as_numbers(table.columns[at]))
        return _rises(table, at) and not ((changes < 0).any() and (changes > 0).any())
    if numbers_batches(table, at):
        return True
    is_named = headings.NUMBERED.fullmatch(name) or headings.INDEX.fullmatch(name)
    if not table.is_whole(at):
        has_thousands = (
            is_named and table.sample(at).str.contains(r"^[1-9]\d{0,2}([.,]\d{3})*$").all()
        )
        is_index = not time and name in ("index", "sample")
        return bool(has_thousands or is_index) and _rises(table, at)
    if headings.is_code(heading) and (
        headings.NUMBERED.fullmatch(name) or headings.names_series(heading)
    ):
        return True
    if name == "record":  # even in a log that has wrapped around
        return True
    if is_named:
        is_rising = _rises(table, at) or (bool(time) and _numbers_samples(table, at, time))
        return is_rising and (heading != "NO" or at == 0)  # nitric oxide
    # In any language: it leads the line, or counts in ones beside the time. A tag has a number.
    if not (layout.has_header and len(name) > 1) or re.search(r"\d", name):
        return False
    if at not in (0, time[-1] + 1 if time else 0) or len(cells := table.sample(at)) < 3:
        return False
    steps = cells.cast(pl.Int64, strict=False).diff().drop_nulls().abs()
    if (steps == 1).all() and at == (time[-1] + 1 if time else 0):
        return len(cells) > 3 and _rises(table, at)
    return at == 0 and bool(time) and _numbers_samples(table, at, time)


def _numbers_samples(table: Table, at: int, time: Time) -> bool:
    """Each number has one time, and they rise, though they may start again for each point."""
    cells = [table.columns[each].head(SAMPLE_ROWS).alias(str(each)) for each in (at, *time)]
    samples = pl.DataFrame(cells).drop_nulls().unique(maintain_order=True)
    numbers = as_text(samples[str(at)]).str.strip_chars().cast(pl.Int64, strict=False).drop_nulls()
    steps = numbers.diff().drop_nulls()
    turns = min((steps > 0).sum(), (steps < 0).sum())
    return len(numbers) > 2 and numbers.is_unique().all() and 6 * turns <= len(numbers)


def _rises(table: Table, at: int) -> bool:
    """Or falls, in a file with the newest line first."""
    cells = table.sample(at).str.replace(",", ".", literal=True).str.replace_all(r"[\s'’]", "")
    steps = cells.cast(pl.Float64, strict=False).diff().drop_nulls()
    return len(steps) > 0 and bool((steps > 0).all() or (steps < 0).all())
