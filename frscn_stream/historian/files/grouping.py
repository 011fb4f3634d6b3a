"""Which columns tell a table's series apart, as a sample point does and an analyst does not."""

from typing import Any

import numpy as np
import polars as pl

from frscn_stream.arrays import Indices, Vector
from frscn_stream.historian.files import headings
from frscn_stream.historian.files.cells import CellType
from frscn_stream.historian.files.headings import plain, words
from frscn_stream.historian.files.layout import SAMPLE_ROWS
from frscn_stream.historian.files.tables import Table, as_text
from frscn_stream.historian.messages.origins import Use

_EVIDENCE_ROWS = 50_000
_MOST_CANDIDATES = 100
_SHORTEST_STATE = 5  # readings in a row
_ENOUGH_READINGS = 12
_MOST_LAB_LINES = 10_000
_MOST_NUMBERED_POINTS = 8  # under a heading that does not say what they are


def may_number_points(table: Table, at: int) -> bool:
    """In a lab's table, a column with a few different numbers might be of sample points."""
    lines = len(table.columns[at])
    most = min(_MOST_NUMBERED_POINTS, lines // 3)
    return (
        lines <= _MOST_LAB_LINES
        and len({*table.columns[at].head(SAMPLE_ROWS).to_list()} - {None}) <= most
    )


def series_columns(
    table: Table, tag: list[int], candidates: list[int], rows: Indices, times: Indices,
    values: list[Vector],
) -> dict[int, Use]:  # fmt: skip
    """Those of `candidates` that name series, by their headings or else by their cells.

    `rows` are the table's lines with readings, and `times` are theirs.
    """
    if not candidates:
        return {}
    names = table.layout.names
    # A table with hundreds of such columns has tags of text, and each takes time to weigh.
    likeliest = sorted(candidates, key=lambda at: not headings.names_series(names[at]))
    candidates = sorted(likeliest[:_MOST_CANDIDATES])
    lines = _Lines(table, tag, candidates, rows, times, values)
    chosen: dict[int, Use] = {}
    open_: list[int] = []
    for at in candidates:
        heading, is_text = names[at], table.layout.kinds[at] is not CellType.NUMBER
        is_code = headings.is_code(heading)
        if is_text and headings.SAMPLE_NAME.fullmatch(plain(heading)):
            chosen |= {} if lines.is_serial(at) or lines.is_state(at) else {at: Use.IF_NEEDED}
        elif not (headings.names_series(heading) and (is_text or is_code or tag)):
            if not (headings.REMARK.search(words(heading)) or headings.TIME.search(heading)):
                open_.append(at)
        elif headings.PLACE.fullmatch(plain(heading)) and lines.is_state(at):
            continue
        elif is_code or not is_text or table.sample(at).str.contains("://").any():
            if not lines.is_serial(at):
                chosen[at] = Use.IF_NEEDED
        else:
            chosen[at] = Use.IF_VARIED
    lines.keys += map(str, chosen)
    # Of columns that would do equally, take text, not a unit, and the one with the fewest values.
    open_.sort(
        key=lambda at: (
            table.layout.kinds[at] is CellType.NUMBER,
            headings.UNIT.search(words(names[at])) is not None,
            table.sample(at).n_unique(),
        )
    )
    while (found := lines.best_of(open_)) is not None:
        chosen[found] = Use.IF_VARIED
        lines.keys.append(str(found))
        open_.remove(found)
    return chosen


class _Lines:
    """The table's earliest lines, in time order. `keys` are the columns that name series so far."""

    def __init__(
        self, table: Table, tag: list[int], candidates: list[int], rows: Indices, times: Indices,
        values: list[Vector],
    ) -> None:  # fmt: skip
        if len(times) > _EVIDENCE_ROWS:
            early = times <= np.partition(times, _EVIDENCE_ROWS)[_EVIDENCE_ROWS]
            rows, times = rows[early], times[early]
        self._table, self._values = table, [f"value {n}" for n in range(len(values))]
        columns = {str(at): as_text(table.columns[at].gather(rows)) for at in tag + candidates}
        numbers = {name: each[rows] for name, each in zip(self._values, values)}
        frame = pl.DataFrame({"time": times, "all": np.zeros(len(times)), **columns, **numbers})
        frame = frame.with_columns(pl.col(self._values).fill_nan(None)).with_row_index("line")
        self._frame, self.keys = frame.sort("time", maintain_order=True), ["all", *map(str, tag)]

    def is_state(self, at: int) -> bool:
        """Whether it changes only now and then, like the tank that a unit is fed from."""
        runs = self._frame.with_columns(run=pl.col(str(at)).rle_id().over(self.keys))
        lengths = runs.group_by(*self.keys, "run").len()["len"]
        is_varied = len(lengths) > self._count(self.keys)
        return is_varied and (lengths.quantile(0.25, "lower") or 0) >= _SHORTEST_STATE

    def is_serial(self, at: int) -> bool:
        """Whether it has a new value on nearly every line, like a sample's number."""
        series = self._count([*self.keys, str(at)])
        is_varied = series > self._count(self.keys) and self._frame["time"].n_unique() > 1
        return is_varied and 1.5 * series > len(self._frame)

    def best_of(self, candidates: list[int]) -> int | None:
        series = self._count(self.keys)
        varied = [at for at in candidates if self._count([*self.keys, str(at)]) > series]
        varied = [at for at in varied if not self.is_serial(at)]
        if (found := self._parts_equal_times(varied)) is not None:
            return found
        kinds, names = self._table.layout.kinds, self._table.layout.names
        for at in varied:
            if kinds[at] is not CellType.NUMBER or headings.names_series(names[at]):
                lines = self._where_varied(at)
                tests: Any = (self._is_sorted_by, self._comes_in_rounds, self._parts_values)
                if not lines.is_empty() and any(test(lines, str(at)) for test in tests):
                    return at
            elif self._count([str(at)]) <= _MOST_NUMBERED_POINTS:
                lines, tests = self._where_varied(at), (self._comes_in_rounds, self._parts_values)
                if not lines.is_empty() and all(test(lines, str(at)) for test in tests):
                    return at
        return None

    def _count(self, columns: list[str]) -> int:
        return self._frame.n_unique(columns)

    def _where_varied(self, at: int) -> pl.DataFrame:
        """With `switched` on a line whose cell differs from that of the series' line before."""
        cell = pl.col(str(at))
        lines = self._frame.filter(cell.is_not_null()).filter(cell.n_unique().over(self.keys) > 1)
        return lines.with_columns(switched=(cell != cell.shift()).over(self.keys))

    def _parts_equal_times(self, candidates: list[int]) -> int | None:
        """Many readings share a time, and these columns explain it."""

        def clashes(columns: list[int]) -> int:
            return len(self._frame) - self._count([*self.keys, "time", *map(str, columns)])

        if not candidates or 10 * (before := clashes([])) < len(self._frame):
            return None
        kinds = self._table.layout.kinds
        texts = [at for at in candidates if kinds[at] is not CellType.NUMBER]
        if texts and 10 * clashes(texts) <= before:
            return min(texts, key=lambda at: clashes([at]))
        # A measurement also differs between such lines, but has many more values than there are.
        most = max(self._frame.group_by(*self.keys, "time").len()["len"])
        few = [at for at in candidates if at not in texts and self._count([str(at)]) <= most]
        return next((at for at in few if not clashes([at, *texts])), None)

    def _is_sorted_by(self, lines: pl.DataFrame, column: str) -> bool:
        """The file has all the lines of one value together, and then starts again in time."""
        series = lines.n_unique([*self.keys, column])
        in_file = lines.sort("line").with_columns(run=pl.col(column).rle_id().over(self.keys))
        together = in_file.n_unique([*self.keys, "run"]) == series
        return together and lines["switched"].sum() > series - lines.n_unique(self.keys)

    def _comes_in_rounds(self, lines: pl.DataFrame, column: str) -> bool:
        """Its values follow one another closely, and then all wait, as on a sampling round."""
        gaps = lines.with_columns(
            merged=pl.col("time").diff().over(self.keys),
            own=pl.col("time").diff().over(*self.keys, column),
            count=pl.col(column).n_unique().over(self.keys),
        )
        usual = pl.col("own").median().over(self.keys) / pl.col("count")
        close = gaps.filter(4 * pl.col("merged") < usual)["switched"]
        return len(close) >= max(2, len(lines) / 3) and close.sum() >= 0.9 * len(close)

    def _parts_values(self, lines: pl.DataFrame, column: str) -> bool:
        """The readings jump whenever it changes, and are steady for each of its values."""
        verdicts = []
        for name in self._values:
            value = pl.col(name)
            steps = lines.drop_nulls(name).with_columns(
                merged=value.diff().abs().over(self.keys),
                own=value.diff().abs().over(*self.keys, column),
            )
            jump = pl.col("merged").filter("switched").median()
            # Among a few readings that may be chance, unless the jump is large as well.
            is_clear = (pl.len() >= _ENOUGH_READINGS) | (5 * jump > value.abs().median())
            is_parted = (jump > 5 * pl.col("own").median()) & (pl.col("switched").mean() > 0.3)
            by_series = steps.group_by(self.keys).agg(parted=is_parted & is_clear)
            verdicts += by_series["parted"].drop_nulls().to_list()
        return any(verdicts) and 2 * sum(verdicts) >= len(verdicts)
