"""The trend of one tag."""

import numpy as np
from bokeh.models import FixedTicker, PlainText

from frscn_stream.workbench.thinning import extremes, isolated
from frscn_stream.workbench.views.charts import Chart, TimeCharts, source

_COLOUR = "#2f7f79"
_MOST_DOTS = 250
_MOST_NAMES = 6


class TagChart(Chart):
    def __init__(self, charts: TimeCharts, tag: str) -> None:
        super().__init__(charts, f"tag {tag}", height=104)
        self.tag, export = tag, charts.data.export
        self._times, self._values, _ = export.series[tag]
        self._line = source("x", "y", "dot", name=f"readings {tag}")
        self._names: list[str] = []
        if tag in export.names:
            self._number_names(export.names[tag])
            self._line.data["name"] = []
            self.plot.step("x", "y", source=self._line, color=_COLOUR, mode="after", line_width=2)
        line = self.plot.line(
            "x", "y", source=self._line, color=_COLOUR, alpha=float(not self._names)
        )
        self.plot.scatter("x", "dot", source=self._line, color=_COLOUR, size=4)
        self.add_hover(line, "@name" if self._names else "@y{%.6g}", line_policy="nearest")
        self.set_title(tag)

    def redraw(self) -> None:
        kept = extremes(self._times, self._values, *self.charts.period)
        times, values = self._times[kept], self._values[kept]
        names = {}
        if self._names:
            names["name"] = ["" if np.isnan(at) else self._names[int(at)] for at in values]
        dotted = isolated(values) | (len(kept) <= _MOST_DOTS)
        self.fill(self._line, times, y=values, dot=np.where(dotted, values, np.nan), **names)
        self.fit_scale(values)

    def _number_names(self, names: dict[float, str]) -> None:
        """A grade or a batch is drawn at its place in the order that the names first came."""
        good = ~np.isnan(self._values)
        codes, first, places = np.unique(self._values[good], return_index=True, return_inverse=True)
        codes, places = codes[first.argsort()], first.argsort().argsort()[places]
        self._values = np.full(len(good), np.nan)
        self._values[good] = places
        self._names = [names.get(code, f"{code:g}") for code in codes.tolist()]
        ticks = list(range(0, len(codes), len(codes) // _MOST_NAMES + 1))
        self.plot.yaxis.ticker = FixedTicker(ticks=ticks)
        self.plot.yaxis.major_label_overrides = {
            at: PlainText(text=self._names[at][:7]) for at in ticks
        }
