from dataclasses import replace

import pytest

from frscn_stream.studies import simulated_plant as plant
from tests.support.workbench import chromium, chromium_path


@pytest.fixture(scope="module")
def browser():
    if not chromium_path():
        pytest.skip("Chromium is not installed")
    with chromium() as running:
        yield running


@pytest.fixture
def plant_files(tmp_path):
    """24 days from 1 March 2025, every 5 minutes. The unit is stopped on the 5th, feed_flow has
    one spike at 10:05 on the 8th, the tray's transmitter is frozen on the 20th and the 21st, and
    the lab's result at midnight on the 10th is 7."""
    export = plant.simulate(
        24 * plant.DAY, tags=8, frozen=slice(19 * plant.DAY, 21 * plant.DAY)
    ).export
    results = export.series.pop(plant.TARGET)
    results.values[9 * 3] = 7
    for tag, series in export.series.items():
        series.values[4 * plant.DAY : 5 * plant.DAY] *= 0.05
        export.series[tag] = series.take(slice(None, None, 5))
    export.series["feed_flow"].values[(7 * plant.DAY + 605) // 5] = 400
    running = (results.times - plant.START) // (plant.DAY * plant.STEP) != 4
    lab = replace(export, series={plant.TARGET: results.take(running)})
    for name, part in (("unit.csv", export), ("lab.csv", lab)):
        (tmp_path / name).write_bytes(plant.as_csv(part, slice(None)))
    return tmp_path / "unit.csv", tmp_path / "lab.csv"
