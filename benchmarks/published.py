"""A backtest through the public interface, with what it published set beside the input's rows."""

import contextlib
import io
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

import frscn_stream


@dataclass(frozen=True)
class Published:
    """Every array has an entry for each row of the readings: NaN or "" where there is none."""

    prediction: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    quality: np.ndarray
    reasons: np.ndarray
    used_tags: list[str]
    """As of the end of training, strongest first."""


def run_backtest(readings: pl.DataFrame, *, hold: bool = False, **settings: Any) -> Published:
    """`readings` has a column `time`. With `hold`, a row that gets nothing keeps the one before."""
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        result = frscn_stream.backtest(readings, **settings)
    times = readings.select("time")
    predictions = result.predictions.with_columns(pl.col("time").dt.replace_time_zone(None))
    if hold:
        rows = times.join_asof(predictions, on="time")
    else:
        rows = times.join(predictions, on="time", how="left", maintain_order="left")
    return Published(
        prediction=rows["prediction"].to_numpy(),
        lower=rows["lower"].to_numpy(),
        upper=rows["upper"].to_numpy(),
        quality=rows["quality"].cast(pl.String).fill_null("").to_numpy(),
        reasons=rows["reasons"].cast(pl.String).fill_null("").to_numpy(),
        used_tags=result.sensor.inputs["tag"].to_list(),
    )
