"""The lab results, with the predictions of the last two backtests."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from frscn_stream.arrays import Indices, Vector
from frscn_stream.historian.files.export import Series
from frscn_stream.studies.runs import Run
from frscn_stream.workbench.thinning import extremes, visible
from frscn_stream.workbench.views.charts import BLUE, GREY, INK, RED, Chart, TimeCharts, source

_REACH = 10  # pixels from a result, within which a click is on it


class TargetChart(Chart):
    def __init__(self, charts: TimeCharts, name: str, height: int) -> None:
        super().__init__(charts, name, height)
        self._results = self._left_out = Series.of(np.zeros(0, np.int64), np.zeros(0), None)
        self._run: Run | None = None
        self._run_before: Run | None = None
        self._clickable: tuple[Indices, Vector] = self._results[:2]
        self._line = source("x", "y", "lower", "upper", name=f"{name} predictions")
        self._before = source("x", "y", name=f"{name} before")
        self._dots = source("x", "y", name=f"{name} results")
        self._crosses = source("x", "y", "place", name=f"{name} left out")
        plot = self.plot
        plot.varea("x", "lower", "upper", source=self._line, color=BLUE, alpha=0.14)
        plot.line("x", "y", source=self._before, color=GREY)
        plot.line("x", "y", source=self._line, color=BLUE, line_width=1.5)
        self.add_hover(plot.scatter("x", "y", source=self._dots, color=INK, size=5))
        crosses = plot.scatter(
            "x", "place", source=self._crosses, color=RED, size=10, marker="x", line_width=2
        )
        self.add_hover(crosses)

    def show(
        self, results: Series, left_out: Iterable[int], run: Run | None, before: Run | None = None
    ) -> None:
        is_out = np.isin(results.times, list(left_out))
        self._results, self._left_out = results.take(~is_out), results.take(is_out)
        self._run, self._run_before = run, before

    def redraw(self) -> None:
        """A result that is left out does not set the scale, so it may be drawn at the edge."""
        period = self.charts.period
        dots = self._results.take(extremes(*self._results[:2], *period))
        self.fill(self._dots, dots.times, y=dots.values)
        drawn = [
            dots.values,
            self._draw(self._line, self._run),
            self._draw(self._before, self._run_before),
        ]
        low, high = self.fit_scale(np.concatenate(drawn))
        out = self._left_out.take(visible(self._left_out.times, *period))
        places = out.values.clip(low, high)
        self.fill(self._crosses, out.times, y=out.values, place=places)
        self._clickable = np.append(dots.times, out.times), np.append(dots.values, places)

    def result_at(self, click: Any) -> int | None:
        """The time of the drawn result under the mouse."""
        times, values = self._clickable
        ends: Any = self.scale.start, self.scale.end
        across = (self.axis.places(times) - click.x) / self.charts.span * self.plot.inner_width
        up = (values - click.y) / (ends[1] - ends[0]) * self.plot.frame_height
        distances = np.hypot(across, up)
        return int(times[distances.argmin()]) if (distances <= _REACH).any() else None

    def _draw(self, line: Any, run: Run | None) -> Vector:
        if run is None:
            self.fill(
                line, np.zeros(0, np.int64), **{name: [] for name in line.data if name != "x"}
            )
            return np.zeros(0)
        kept = extremes(run.times, run.predictions[:, 0], *self.charts.period)
        tables = {"y": run.predictions, "lower": run.lower, "upper": run.upper}
        self.fill(
            line,
            run.times[kept],
            **{name: tables[name][kept, 0] for name in tables if name in line.data},
        )
        return np.asarray(run.predictions[kept, 0])
