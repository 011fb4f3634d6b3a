"""One answer to one question, which the text and the report both show."""

from typing import NamedTuple

import numpy as np

from frscn_stream.arrays import Vector


class Finding(NamedTuple):
    title: str
    table: list[list[str]]  # its heading first, or nothing
    notes: list[str]


def rms(errors: Vector) -> float:
    return float(np.sqrt(np.mean(errors**2))) if len(errors) else np.nan
