"""Columns that hold the names of grades or batches, and those that look as if they do."""

import re
import shlex

import numpy as np
import polars as pl

from frscn_stream.arrays import Indices, Vector
from frscn_stream.errors import Caution
from frscn_stream.historian.files import headings
from frscn_stream.historian.files.cells import CellType
from frscn_stream.historian.files.headings import plain, words
from frscn_stream.historian.files.options import ReadOptions
from frscn_stream.historian.files.tables import Table, as_text
from frscn_stream.historian.names import name_code

_NO_NAME = re.compile(
    r"(?i)\W*|#(n/?a|[a-z/0]+[!?])|n/a|nan|null|bad( input| quality)?|no data|i/o timeout"
    r"|comm fail|pt created|scan off|intf shut|calc failed|shutdown"
    r"|(grand |sub)?totals?:?|sum|summe|gesamt|mean|average"
)
_LIKE_AN_EXPONENT = r"^\d{2,}E\d+$"
_MOST_GRADES = 200
_SHORTEST_BATCH = 5  # lines, where the heading does not say that it is one
_LEAST_BATCHES = 3


def code_of(name: object, spellings: dict[float, str], missing: list[float]) -> float:
    """NaN for what a historian writes in place of a name. A name is added to `spellings`."""
    text = "" if name is None else str(name).strip()
    if _NO_NAME.fullmatch(text) or (code := name_code(text)) in missing:
        return np.nan
    spellings.setdefault(code, re.sub(r"^(-?\d+)\.0$", r"\1", text))
    return code


def codes_of(column: pl.Series, spellings: dict[float, str], missing: list[float]) -> Vector:
    cells = as_text(column)
    seen = cells.drop_nulls().unique(maintain_order=True)
    codes = pl.Series([code_of(cell, spellings, missing) for cell in seen], dtype=pl.Float64)
    return cells.replace_strict(seen, codes, default=None, return_dtype=pl.Float64).to_numpy()


def column_codes(column: pl.Series, spellings: dict[float, str], missing: list[float]) -> Vector:
    """A name that is written only now and then, as in merged cells, lasts until the next."""
    codes = codes_of(column, spellings, missing)
    is_blank = (as_text(column).str.strip_chars().fill_null("") == "").to_numpy()
    if 5 * (~is_blank[:-1] & is_blank[1:]).sum() < 4 * (~is_blank[:-1]).sum():
        return codes
    return codes[np.maximum.accumulate(np.where(is_blank, 0, np.arange(len(codes))))]


def set_apart(times: Indices, names: list[Vector], series: list[pl.Series]) -> Indices:
    """Lines with one time but other names follow each other, a microsecond apart.

    `series` are the columns by which lines may share a time and stay as they are.
    """
    if not names or (np.diff(times) > 0).all():
        return times
    keys = {"time": times} | {f"series {n}": column for n, column in enumerate(series)}
    lines = pl.DataFrame(keys | {str(n): codes for n, codes in enumerate(names)})
    first = lines.with_row_index().with_columns(pl.col("index").min().over(lines.columns))
    ranks = first.select(pl.col("index").rank("dense").over(list(keys))).to_series()
    later: Indices = ranks.to_numpy().astype(np.int64) - 1
    return times + later


def are_designations(column: pl.Series, values: Vector) -> bool:
    """Whether those of its cells that read as numbers are names like the rest: 60E1, or 600."""
    if column.dtype != pl.String:
        return False
    is_read = ~np.isnan(values)
    if not is_read.any() or (values[is_read] % 1).any():
        return False
    is_exponent = re.match(_LIKE_AN_EXPONENT, column[int(is_read.argmax())].strip())
    if (
        is_exponent
        and column.filter(is_read).str.strip_chars().str.contains(_LIKE_AN_EXPONENT).all()
    ):
        return True
    if is_read.sum() + column.null_count() == len(column):
        return False
    unread = column.filter(~is_read)
    is_name = unread.str.contains(r"\d") & unread.str.contains(r"^\s*[\w .+/-]*\pL[\w .+/-]*$")
    return 4 * is_name.sum() >= column.count()


def is_headed_grade(table: Table, at: int) -> bool:
    """An ore's grade is a measurement, and has decimals or many values."""
    if not headings.GRADE.fullmatch(plain(table.layout.names[at])):
        return False
    column = table.columns[at]
    if table.layout.kinds[at] is CellType.TEXT:
        return True
    is_few = column.n_unique() <= min(_MOST_GRADES, len(column) // 2)
    return is_few and (table.is_whole(at) or table.sample(at).str.contains(r"\pL").any())


def numbers_batches(table: Table, at: int) -> bool:
    """Each value has one spell of lines. The heading says so, or else an age starts with each."""
    heading, is_text = table.layout.names[at], table.layout.kinds[at] is CellType.TEXT
    is_headed = headings.BATCH.fullmatch(plain(heading)) is not None
    column = table.columns[at]
    if not is_headed and (column.dtype.is_float() and table.separator):
        return False
    if not is_headed and (_is_otherwise_headed(heading) or re.search(r"\d", heading)):
        return False
    if not (is_text or table.is_whole(at)):
        return False
    cells = as_text(column).replace("", None).drop_nulls()
    spells, count = cells.rle().struct.unnest(), cells.n_unique()
    if is_headed and (headings.is_code(heading) or not headings.QUANTITY.search(plain(heading))):
        return True
    if count < _LEAST_BATCHES or len(spells) > 1.1 * count:
        return False
    is_long = len(cells) >= _SHORTEST_BATCH * count
    if is_text:
        return (is_headed or is_long) and spells["value"].str.contains(r"\d").all()
    steps = spells["value"].cast(pl.Int64, strict=False).diff().drop_nulls()
    if 5 * (steps > 0).sum() < 4 * (len(spells) - 1):
        return False
    return is_headed or (is_long and _has_age_beside(table, at))


def advice(table: Table, at: int, options: ReadOptions, splits: bool) -> Caution | None:
    """For a column that may be of grades or batches. `splits` says that it tells series apart."""
    heading, column = table.layout.names[at], table.columns[at]
    if not heading or column.n_unique() - column.has_nulls() < 2:
        return None
    flag = shlex.quote(heading)
    if splits:
        is_product = headings.PRODUCT.search(plain(heading)) is not None
        if options.grade or (_is_otherwise_headed(heading) and not is_product):
            return None
        return Caution(
            f'Each value of "{heading}" has tags of its own. If those are grades of one product, '
            f"pass --grade {flag}"
        )
    if not options.grade and is_headed_grade(table, at):
        return _grade_advice(heading, flag)
    if numbers_batches(table, at):
        return None if options.batch else Caution(
            f'"{heading}" looks like a batch number, so it is not an input. If the plant works in '
            f"batches, pass --batch {flag}"
        )  # fmt: skip
    return _grade_advice(heading, flag) if not options.grade and _has_grades(table, at) else None


def _grade_advice(heading: str, flag: str) -> Caution:
    return Caution(
        f'"{heading}" looks like a grade. If the plant makes several, pass --grade {flag}'
    )


def _has_grades(table: Table, at: int) -> bool:
    """Designations such as S355 or B, which each last for some lines."""
    heading, column = table.layout.names[at], table.columns[at]
    is_product = headings.PRODUCT.search(plain(heading)) and headings.names_series(heading)
    is_other = _is_otherwise_headed(heading) or re.search(r"\d", heading)  # a tag has a number
    if column.dtype != pl.String or (is_other and not is_product):
        return False
    cells = column.drop_nulls().str.strip_chars()
    names = cells.unique()
    if len(names) > _MOST_GRADES or 2 * len(cells.rle()) > len(cells):
        return False
    is_designation = names.str.contains(r"\pL.*\d|\d.*\pL|^\pL$") & ~names.is_in([*"TFYN"])
    return bool(is_product) or 2 * is_designation.sum() > len(names)


def _is_otherwise_headed(heading: str) -> bool:
    patterns = (headings.REMARK, headings.UNIT, headings.TIME)
    return (
        any(pattern.search(words(heading)) for pattern in patterns)
        or any(each.fullmatch(plain(heading)) for each in (headings.TAG, headings.SAMPLE_NAME))
        or headings.names_series(heading)
    )


def _has_age_beside(table: Table, at: int) -> bool:
    spells = table.columns[at].rle_id().to_numpy()
    return any(
        starts_again(as_numbers(table.columns[each]), spells)
        for each, name in enumerate(table.layout.names)
        if each != at and headings.AGE.fullmatch(plain(name))
    )


def as_numbers(column: pl.Series) -> Vector:
    """Near enough to tell their order, with either decimal mark."""
    text = column.cast(pl.String).str.strip_chars().str.replace(",", ".", literal=True)
    return text.cast(pl.Float64, strict=False).to_numpy()


def starts_again(ages: Vector, batches: Vector) -> bool:
    """Whether it rises within each batch, and falls back when the next begins."""
    known = ~np.isnan(ages)
    steps, is_new = np.diff(ages[known]), np.diff(batches[known]) != 0
    if is_new.all() or not is_new.any():
        return False
    return bool((steps[~is_new] > 0).mean() > 0.9 and (steps[is_new] < 0).mean() > 0.9)
