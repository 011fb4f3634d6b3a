"""A simulated distillation column, for the demo and benchmarks. No real plant's data is in it."""

from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.signal import lfilter

from frscn_stream.arrays import Indices, Vector
from frscn_stream.historian.files.export import Export, Series
from frscn_stream.historian.times import SECOND
from frscn_stream.studies.csv_output import iso_times

TARGET = "butane"
TRAY, NEXT_TRAY = "tray_6_temperature", "tray_7_temperature"
STEP = 60 * SECOND
DAY = 1_440  # rows
LAB_EVERY, LAB_DELAY = 480, 180  # rows
START = 1_740_787_200 * SECOND  # 1 March 2025
DEMO_TRAINING_DAYS = 60


class Cause(NamedTuple):
    unit: str
    mean: float
    swing: float
    gain: float
    dead_time: int  # rows, as is the lag
    lag: int


CAUSES = {
    TRAY: Cause("°C", 92, 3, -1.0, 20, 30),
    "reflux_flow": Cause("t/h", 42, 6, 0.8, 60, 80),
    "feed_flow": Cause("t/h", 80, 15, 0.6, 150, 120),
    "top_pressure": Cause("bar", 9.5, 0.2, 0.5, 100, 15),
}
_OTHERS = (("TI", "°C", 120, 4), ("FI", "t/h", 30, 3), ("PI", "bar", 6, 0.3), ("LI", "%", 50, 5))


class Simulation(NamedTuple):
    export: Export
    times: Indices
    truth: Vector


def simulate(
    rows: int,
    fouls_from: int | None = None,
    tags: int = 30,
    seed: int = 0,
    frozen: slice | None = None,
) -> Simulation:
    """Noisy tags each minute, of which the four `CAUSES` act, and a lab result every 8 hours.

    From `fouls_from` the trays foul for ten days, and one lab result has a slipped decimal point.
    With `frozen`, the tray's transmitter sticks for those rows, and the next tray has one too.
    """
    rng, times = np.random.default_rng(seed), START + STEP * np.arange(rows)
    export, acting, signals = Export("simulated column", units={TARGET: "mol%"}), {}, {}

    def measured(tag: str, unit: str, mean: float, swing: float) -> Vector:
        memory = np.exp(-1 / np.exp(rng.uniform(np.log(100), np.log(1_500))))
        noise = np.sqrt(1 - memory**2) * rng.normal(size=rows)
        signal = lfilter([1], [1, -memory], noise, zi=[rng.normal()])[0]
        values = mean + swing * (signal + 0.2 * rng.normal(size=rows))
        export.add(tag, Series.of(times, values.round(2), None))
        export.units[tag] = unit
        return np.asarray(signal)

    for tag, cause in CAUSES.items():
        signal, memory = measured(tag, *cause[:3]), np.exp(-1 / cause.lag)
        signals[tag] = signal
        delayed = signal[np.maximum(np.arange(rows) - cause.dead_time, 0)] - signal[0]
        acting[tag] = cause.gain * (lfilter([1 - memory], [1, -memory], delayed) + signal[0])
    for n in range(tags - len(CAUSES)):
        prefix, unit, mean, swing = _OTHERS[n % len(_OTHERS)]
        measured(f"{prefix}{201 + n}", unit, mean, swing)

    fouling = np.clip((np.arange(rows) - (fouls_from or rows)) / (10 * DAY), 0, 1)
    drive = sum(acting.values()) - 0.3 * fouling * acting[TRAY] + 1.2 * fouling
    truth = 0.6 + 3.0 / (1 + np.exp(0.4 - 0.6 * drive))
    labels = (truth + 0.04 * rng.normal(size=rows)).round(2)[::LAB_EVERY]
    labels[((fouls_from or rows) + 5 * DAY) // LAB_EVERY :][:1] *= 10
    if frozen is not None:
        del export.series[next(reversed(export.series))]
        next_tray = 96 + 2.5 * (signals[TRAY] + 0.3 * rng.normal(size=rows))
        export.add(NEXT_TRAY, Series.of(times, next_tray.round(2), None))
        export.units[NEXT_TRAY] = "°C"
        export.series[TRAY].values[frozen] = export.series[TRAY].values[frozen.start]
    export.add(TARGET, Series.of(times[::LAB_EVERY], labels, None))
    return Simulation(export, times, truth)


def demo() -> Export:
    """100 days. A transmitter is frozen for three of them, and the trays foul from day 70."""
    return simulate(100 * DAY, 70 * DAY, frozen=slice(63 * DAY, 66 * DAY)).export


def as_csv(export: Export, rows: slice) -> bytes:
    """Some rows of a simulation as a historian would save them, with units under the names."""
    tags = list(export.series)
    times = export.times(tags)
    table = np.full((len(times), len(tags)), np.nan)
    for column, series in zip(table.T, export.series.values()):
        column[np.searchsorted(times, series.times)] = series.values.round(6)
    frame = pl.DataFrame(table[rows], tags, orient="row").fill_nan(None)
    lines = frame.insert_column(0, iso_times(times[rows])).write_csv(include_header=False)
    units = ",".join(export.units[tag] for tag in tags)
    return f"time,{','.join(tags)}\n,{units}\n{lines}".encode()
