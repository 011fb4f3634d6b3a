"""How long the workbench takes to redraw after a zoom, with a year of minutes and 100 tags."""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common import heading, table
from frscn_stream.studies import simulated_plant as plant
from tests.support.workbench import User, chromium, running_workbench, until

ROWS, TAGS, ROUNDS = 365 * plant.DAY, 100, 3
SPIKE_ROW, SPIKE = 200 * plant.DAY + 617, 500.0
HALF_SPANS = {
    "4 months": 60 * plant.DAY,
    "2 weeks": 7 * plant.DAY,
    "2 days": plant.DAY,
    "2 hours": 60,
}

# From the mouse's release until the charts are painted. The new period is the last thing sent.
STOPWATCH = """name => {
  const models = [...Bokeh.documents[0].roots()].flatMap(root => [...root.references()]);
  const moved = models.find(each => each.name === name).x_range.properties.end.change;
  let released;
  addEventListener("pointerup", up => { released = up.timeStamp }, {once: true, capture: true});
  window.redrawn = new Promise(done => moved.connect(() =>
    requestAnimationFrame(() => requestAnimationFrame(() => done(performance.now() - released)))));
}"""


def write_files(folder: Path) -> None:
    series = plant.simulate(ROWS, tags=TAGS).export.series
    series[plant.TRAY].values[SPIKE_ROW] = SPIKE
    for name, part in (("lab", {plant.TARGET: series.pop(plant.TARGET)}), ("unit", series)):
        times = pl.Series(next(iter(part.values())).times).cast(pl.Datetime("us", "UTC"))
        columns = {tag: each.values for tag, each in part.items()}
        pl.DataFrame({"time": times} | columns).write_parquet(folder / f"{name}.parquet")
    (folder / "sensor.toml").write_text(f'target = "{plant.TARGET}"\ntrain_until = 2025-04-01')


def zoom_in(user: User, last_tag: str) -> list[float]:
    """Milliseconds for each step, from the whole year."""
    centre, taken = (plant.START + SPIKE_ROW * plant.STEP) / 1000, []
    user.pixel("target", centre)
    for rows in HALF_SPANS.values():
        user.page.evaluate(STOPWATCH, "target")
        user.drag("target", centre - rows * 60_000, centre + rows * 60_000)
        taken.append(user.page.evaluate("window.redrawn"))
        drawn = user.drawn(f"readings {plant.TRAY}")
        assert max(drawn["y"]) == SPIKE, (taken, drawn["x"][0] - centre, drawn["x"][-1] - centre)
    user.press("Show all")
    until(lambda: np.ptp(user.drawn(f"readings {last_tag}").get("x") or [0]) > 360 * 86_400_000)
    return taken


def main() -> None:
    heading("A zoom in the workbench", "bokeh")
    rows = []
    with tempfile.TemporaryDirectory() as name:
        write_files(folder := Path(name))
        arguments = "unit.parquet", "lab.parquet", "--settings", "sensor.toml"
        with running_workbench(folder, *arguments) as address, chromium() as browser:
            user, trended = User(browser, address), [plant.TRAY, "reflux_flow"]
            user.press("Look at the trends")
            for more in ([], ["feed_flow", "top_pressure", "TI201", "FI202", "PI203", "LI204"]):
                for tag in more:
                    user.page.get_by_label(tag, exact=True).check()
                    user.pixel(f"tag {tag}", 0)
                trended += more
                times = np.array([zoom_in(user, trended[-1]) for _ in range(ROUNDS)])
                medians = [f"{each:.0f}" for each in np.median(times, axis=0)]
                rows.append([len(trended), *medians, f"{times.max():.0f}"])
    table(["Tags trended", *(f"To {span}, ms" for span in HALF_SPANS), "Slowest, ms"], rows)


if __name__ == "__main__":
    main()
