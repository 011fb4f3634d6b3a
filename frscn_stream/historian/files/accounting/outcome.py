"""What the checks are given."""

from typing import NamedTuple

import numpy as np

from frscn_stream.arrays import Indices, Mask
from frscn_stream.historian.files.roles import Block
from frscn_stream.historian.files.row_times import Rows
from frscn_stream.historian.files.tables import Table


class Outcome(NamedTuple):
    """How one block of a table was read."""

    table: Table
    block: Block
    rows: Rows
    series: Indices  # the number of each row's
    values: list[int]  # the columns that became series
    naming: list[int]
    unused: list[int]
    doubtful_suffixes: dict[int, Mask]  # by column, for each row

    @property
    def lines(self) -> Indices:
        return np.arange(len(self.table.columns[0]))[self.rows.at]
