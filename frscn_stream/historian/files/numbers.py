"""Columns of text to numbers, with either decimal mark and any thousands separator."""

import numpy as np
import polars as pl

from frscn_stream.arrays import Mask, Vector
from frscn_stream.errors import InputError
from frscn_stream.historian.files import headings
from frscn_stream.historian.files.cells import NO_UNIT, WITH_UNIT, CellType, unit_of
from frscn_stream.historian.files.options import Misfit, ReadOptions
from frscn_stream.historian.files.respellings import MAY_BE_RESPELLED_NUMBER, NUMBERS, respelled
from frscn_stream.historian.files.tables import Table

_CELLS_AT_ONCE = 200_000
_FAR = 30  # times the largest other value
_GROUP = r"['’ \u00a0\u202f]"


def _pattern(decimal: str, other: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:\{other}\d\d)*(?:(?:\{other}|{_GROUP})\d{{3}})+"
    return rf"^[-+]?(?:(?:{grouped}|\d+)(?:\{decimal}\d*)?|\{decimal}\d+)(?:[eE][-+]?\d+)?$"


_VALID = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Numbers:
    """Reads a table's value columns. Text that is no number becomes NaN, never 0.

    A cell such as 71,5 or 1,250.25 can mean only one thing. One such as 1.250 takes its meaning
    from the plain cells of its column, or else of the file.
    """

    def __init__(self, table: Table, columns: list[int], options: ReadOptions) -> None:
        self._table, self._options = table, options
        self._forced = options.decimal or {".": ",", ",": "."}.get(options.thousands or "")
        self.units: dict[int, pl.Series] = {}  # for columns that have any: each cell's, or ""
        self._plain: dict[int, Vector] = {}
        self._marks: dict[int, set[str]] = {}
        written = [at for at in columns if table.columns[at].dtype == pl.String]
        if (count := _CELLS_AT_ONCE // max(len(table.columns[0]), 1)) > 1 and len(written) > 1:
            for start in range(0, len(written), count):
                self._read_plain(written[start : start + count])
        self._text = {at: self._bare(at) for at in written if at not in self._plain}
        self._marks |= {at: _marks_shown(text) for at, text in self._text.items()}
        self.marks = set().union(*self._marks.values())
        if any(table.columns[at].dtype.is_float() for at in columns) and table.separator:
            self.marks.add(".")
        if options.is_shared and self._forced and self._shows_other_mark():
            message = f'its decimal mark is not "{self._forced}"; convert it on its own first'
            raise Misfit(message, "decimal", "thousands")

    def read(self, at: int) -> Vector:
        if at in self._plain:
            values = self._plain[at]
        elif at in self._text:
            values = self._parsed(at).to_numpy()
        else:  # in one piece, the table and the series can share it
            self._table.columns[at] = column = self._table.columns[at].rechunk()
            values = column.cast(pl.Float64, strict=False).to_numpy()
        bad = np.isinf(values)
        for sentinel in self._options.missing:
            bad |= values == sentinel
        return np.where(bad, np.nan, values) if bad.any() else values

    def _shows_other_mark(self) -> bool:
        if self.marks:
            return self._forced not in self.marks
        with_points = [text for text in self._text.values() if text.str.contains(r"\.").any()]
        has_commas = any(text.str.contains(",").any() for text in self._text.values())
        is_pointed = with_points and not has_commas and all(map(self._takes_points, with_points))
        return self._forced == "," and bool(is_pointed)

    def _takes_points(self, text: pl.Series) -> bool:
        """Where commas separate cells, or every cell has its three decimals, a point is a point."""
        separator, has_whole = self._table.separator, text.str.contains(r"^[-+]?\d+$").any()
        return separator in (",", None) or (separator != ";" and not has_whole)

    def _read_plain(self, columns: list[int]) -> None:
        """Those with only digits and one plain decimal mark, all at once. In a table of thousands
        of short columns, a call for each would take far longer than its cells do."""
        cells = pl.concat([self._table.columns[at] for at in columns], rechunk=True)

        def where(pattern: str) -> Mask:
            return cells.str.contains(pattern).fill_null(False).to_numpy().reshape(len(columns), -1)

        is_other = ~where(r"^-?[0-9]+([.,][0-9]+)?$") & where("^")
        points, commas = where(r"\."), where(",")
        is_clear = (points | commas) & ~where(r"^-?[1-9][0-9]{0,2}[.,][0-9]{3}$")
        values = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).to_numpy()
        for n, at in enumerate(columns):
            marks = {mark for mark, has in ((".", points), (",", commas)) if has[n].any()}
            if (
                not is_other[n].any()
                and len(marks) == is_clear[n].any()
                and not (self._forced and marks - {self._forced})
            ):
                self._plain[at], self._marks[at] = values.reshape(len(columns), -1)[n], marks

    def _bare(self, at: int) -> pl.Series:
        text = self._table.columns[at]
        if not text.str.contains(r"-$|[^-0-9.,eE+]").any():  # as with most columns
            return text
        if text.str.contains(MAY_BE_RESPELLED_NUMBER).any():
            text = respelled(text, NUMBERS)
        layout = self._table.layout
        is_value = headings.ANY_VALUE.fullmatch(headings.plain(layout.names[at]))
        if layout.kinds[at] is CellType.TEXT and not is_value:
            return _tidy(text)
        ends = text.filter(text.str.contains(r"^\W*\d.*[^\d\s.,%)-]")).head(1000)
        has_some_percent = (
            text.str.contains(r"\d\s?%").any() and text.str.contains(r"^[-+]?[\d.,]+$").any()
        )
        if has_some_percent or any(unit_of(cell) not in (None, "%") for cell in ends):
            number, _, unit = text.str.extract_groups(WITH_UNIT).struct.unnest()
            has_unit = (~unit.str.contains(NO_UNIT)).fill_null(False)
            self.units[at] = unit.set(~has_unit, None).fill_null("")
            text = number.zip_with(has_unit, text)
        return _tidy(text)

    def _parsed(self, at: int) -> pl.Series:
        text = self._text[at]
        if self._forced:
            return _as(text, self._forced)
        if self._marks[at] == {"."} and not text.str.contains(",", literal=True).any():
            return _as(text, ".")
        point, comma = _as(text, "."), _as(text, ",")
        doubtful = point.is_not_null() & comma.is_not_null() & (point != comma)
        if not doubtful.any():
            return point.fill_null(comma)
        mark = self._mark_for(at, doubtful)
        chosen, other = (point, comma) if mark == "." else (comma, point)
        values = chosen.fill_null(other)
        self._check_sizes(at, mark, values, other, doubtful)
        return values

    def _check_sizes(
        self, at: int, mark: str, values: pl.Series, other: pl.Series, doubtful: pl.Series
    ) -> None:
        """Someone who types into a sheet may use both marks, as in 1.100 among 1,101 and 1,102."""
        is_grouped = (doubtful & (values.abs() > other.abs())).fill_null(False)
        sizes = values.filter(~is_grouped).drop_nulls().abs().to_numpy()
        if not (is_grouped.any() and sizes.any()):
            return
        strays = is_grouped & (values.abs() > _FAR * sizes.max())
        strays &= other.abs().is_between(sizes.min() / 2, sizes.max() * 2)
        if strays.sum() == is_grouped.sum():
            row = strays.arg_true()[0]
            raise InputError(
                f'line {self._table.first_line + row}: "{self._text[at][row]}" would be '
                f"{values[row]:g}, but {other[row]:g} is like the rest of its column; write them "
                f"all with one decimal mark, or pass --decimal {mark} if it is {values[row]:g}"
            )

    def _mark_for(self, at: int, doubtful: pl.Series) -> str:
        text, table = self._text[at], self._table
        for marks in (self._marks[at], self.marks):
            if len(marks) == 1:
                return next(iter(marks))
        if not text.filter(doubtful).str.contains(",").any() and self._takes_points(text):
            return "."
        row = doubtful.arg_true()[0]
        cell = text[row]
        raise InputError(
            f'line {table.first_line + row}: "{cell}" could be {cell.replace(",", ".")} or '
            f"{cell.replace(',', '').replace('.', '')}; pass --decimal . or --decimal ,"
        )


def _tidy(text: pl.Series) -> pl.Series:
    """Trim, and respell minus signs and true and false."""
    text = (
        text.str.normalize("NFKC")
        .str.strip_chars()
        .str.to_lowercase()
        .str.replace("−", "-", literal=True)
    )
    text = text.str.replace(r"^(-?[\d.]+)d([-+]\d+)$", "${1}e${2}").str.replace(r"\s*%$", "")
    text = text.str.replace(r"^\((\d[\d.,]*)\)$|^(\d[\d.,]*)-$", "-${1}${2}")
    return text.replace({"true": "1", "false": "0", "wahr": "1", "falsch": "0"})


def _marks_shown(text: pl.Series) -> set[str]:
    sample = text.drop_nulls()
    sample = sample.gather_every(len(sample) // 20_000 + 1)
    point, comma = sample.str.contains(_VALID["."]), sample.str.contains(_VALID[","])
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}


def _as(text: pl.Series, decimal: str) -> pl.Series:
    """Null where the text is not a number with this decimal mark."""
    other = "," if decimal == "." else "."
    if not text.str.contains(rf"\{other}|\d{_GROUP}\d").any():
        digits = text if decimal == "." else text.str.replace(",", ".", literal=True)
        return digits.cast(pl.Float64, strict=False)
    digits = text.str.replace_all(rf"\{other}|{_GROUP}", "").str.replace(",", ".", literal=True)
    return digits.cast(pl.Float64, strict=False).set(
        ~text.str.contains(_VALID[decimal]).fill_null(False), None
    )
