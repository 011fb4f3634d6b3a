"""Bokeh plots on one time axis. The server sends each only what its pixels can show."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from bokeh import events, models
from bokeh.models.widgets import RadioButtonGroup
from bokeh.plotting import figure

from frscn_stream.arrays import Indices, Vector
from frscn_stream.historian.times import SECOND
from frscn_stream.studies.spells import STOPPED, Spell
from frscn_stream.workbench.plant_data import PlantData
from frscn_stream.workbench.views.session import Session

BLUE, INK, GREY, RED, AMBER = "#1663a8", "#1b1d21", "#8a919c", "#c0392b", "#e09b1a"
ZOOM, PAN, EXCLUDE = range(3)

_FONT = "system-ui, sans-serif"
_CLOSEST = 2 * SECOND


class TimeCharts:
    """What the charts of one step share: the period in view, and what a drag does."""

    def __init__(
        self, session: Session, data: PlantData, step: int, whole: tuple[int, int],
        exclude: Callable[[int, int], None] | None = None,
    ) -> None:  # fmt: skip
        self.session, self.data, self.axis = session, data, data.axis
        self.charts: list[Chart] = []
        self._step, self._exclude, self._is_due = step, exclude, False
        margin = max((whole[1] - whole[0]) // 100, _CLOSEST)
        self._whole = whole[0] - margin, whole[1] + margin
        start, stop = self.axis.places(np.array(self.period))
        self.range = models.Range1d(start=start, end=stop, name=f"period {step}")
        for end in ("start", "end"):
            session.watch(self.range, end, self._moved)
        labels = ["Zoom", "Pan", *(["Exclude a period"] if exclude else [])]
        self._mode = session.styled(RadioButtonGroup(labels=[*labels], active=ZOOM))
        session.watch(self._mode, "active", self._set_mode)
        self.controls = models.Row(
            children=[
                self._mode,
                session.button("Zoom out", self._zoom_out),
                session.button("Show all", lambda: self.show(*self._whole)),
            ]
        )

    @property
    def period(self) -> tuple[int, int]:
        return self.session.project.position.zooms.get(self._step, self._whole)

    @property
    def span(self) -> float:
        """Of the period, in places."""
        start, stop = self.axis.places(np.array(self.period))
        return max(float(stop - start), 1)

    @property
    def is_panning(self) -> bool:
        return self._mode.active == PAN

    def show(self, start: int, stop: int) -> None:
        self.session.project.position.zooms[self._step] = start, max(stop, start + _CLOSEST)
        first, last = self.axis.places(np.array(self.period))
        self.redraw(start=first, end=last)

    def redraw(self, **ends: float) -> None:
        """The changes are sent together, once all are worked out."""
        with self.session.drawing():
            self.session.document.hold("combine")
            try:
                for chart in self.charts:
                    chart.redraw()
                self.range.update(**ends)
            finally:
                self.session.document.unhold()

    def dragged(self, event: Any) -> None:
        if not event.final or event.geometry["type"] != "rect":
            return
        first, last = sorted([event.geometry["x0"], event.geometry["x1"]])
        if last - first < self.span / 500:  # a click that slipped
            return
        if (exclude := self._exclude) and self._mode.active == EXCLUDE:
            start, stop = (self.axis.time(each, self.span / 500) for each in (first, last))
            self.session.act(lambda: exclude(start, stop))
        else:
            self.show(self.axis.time(first), self.axis.time(last))

    def _zoom_out(self) -> None:
        start, stop = self.period
        wider = 2 * (stop - start)
        self.show(max(start - wider, self._whole[0]), min(stop + wider, self._whole[1]))

    def _set_mode(self, _: int) -> None:
        for chart in self.charts:
            chart.use_mode()

    def _moved(self, _: float) -> None:
        """The wheel and a pan move both ends, many times a second."""
        if not self._is_due:
            self._is_due = True
            self.session.document.add_timeout_callback(self._follow, 30)

    def _follow(self) -> None:
        self._is_due = False
        ends: Any = self.range.start, self.range.end
        start, stop = sorted(map(self.axis.time, ends))
        self.session.project.position.zooms[self._step] = start, stop
        self.redraw()


class Chart:
    """An empty plot with the marked periods. A subclass adds its glyphs and `redraw`."""

    def __init__(self, charts: TimeCharts, name: str, height: int) -> None:
        self.charts, self.axis = charts, charts.axis
        self._select = models.BoxSelectTool(dimensions="width", renderers=[])
        self._pan, wheel = (
            models.PanTool(dimensions="width"),
            models.WheelZoomTool(dimensions="width"),
        )
        self.scale = models.Range1d(start=0, end=1)
        self.plot: Any = figure(
            name=name, frame_height=height, sizing_mode="stretch_width", x_range=charts.range,
            y_range=self.scale, x_axis_type="datetime" if self.axis.timed else "linear",
            tools=[self._select, self._pan, wheel], active_scroll=wheel, toolbar_location=None,
            min_border_left=58, min_border_right=12, lod_threshold=None, title=" ",
            outline_line_color="#d5d9df", context_menu=None,
        )  # fmt: skip
        self._style()
        self.use_mode()
        self.plot.on_event(events.SelectionGeometry, charts.dragged)
        self._marks = source("start", "stop", "colour", "text")
        self._marked: object = None
        strips = self.plot.vstrip(
            "start", "stop", source=self._marks, color="colour", fill_alpha=0.2, line_alpha=0.45
        )
        self.plot.add_tools(
            models.HoverTool(
                renderers=[strips],
                tooltips="@text",
                point_policy="follow_mouse",
                attachment="above",
            )
        )
        self._marks.name = f"{name} marks"

    def redraw(self) -> None:
        raise NotImplementedError

    def use_mode(self) -> None:
        self.plot.toolbar.active_drag = self._pan if self.charts.is_panning else self._select

    def set_title(self, tag: str, suffix: str = "") -> None:
        unit = self.charts.data.export.units.get(tag)
        text = tag + f" ({unit})" * bool(unit) + suffix
        if getattr(self.plot.title.text, "text", None) != text:
            self.plot.title.text = models.PlainText(text=text)  # a bare string may be read as TeX

    def mark(self, spells: Iterable[Spell], excluded: Iterable[tuple[int, int]]) -> None:
        first, last = self.charts.data.times[[0, -1]].tolist()
        marks = [(max(start, first), min(stop, last), RED, "Excluded") for start, stop in excluded]
        for spell in spells:
            colour = GREY if spell.what == STOPPED else AMBER
            marks.append((spell.first, spell.last, colour, spell.text))
        if marks != self._marked:
            self._marked = marks
            ends = np.array([mark[:2] for mark in marks], np.int64).reshape(-1, 2)
            self._marks.data = {
                "start": self.axis.places(ends[:, 0]),
                "stop": self.axis.places(ends[:, 1]),
                "colour": [mark[2] for mark in marks],
                "text": [mark[3] for mark in marks],
            }

    def fill(self, target: models.ColumnDataSource, times: Indices, **columns: Any) -> None:
        if len(times) or len(target.data["x"]):  # each message makes the browser paint
            target.data = {"x": self.axis.places(times), **columns}

    def fit_scale(self, values: Vector) -> tuple[float, float]:
        """Returns the lowest and the highest place at which a marker is whole."""
        values = values[np.isfinite(values)]
        low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
        margin = 0.1 * (high - low) or 0.05 * abs(high) or 1.0
        self.scale.update(start=low - margin, end=high + margin)
        return low - margin / 2, high + margin / 2

    def add_hover(self, renderer: Any, value: str = "@y{%.6g}", **options: Any) -> None:
        when = "@x{%F %T}" if self.axis.timed else "row @x{0,0}"
        formatters: Any = {"@x": "datetime" if self.axis.timed else "numeral", "@y": "printf"}
        self.plot.add_tools(
            models.HoverTool(
                renderers=[renderer], tooltips=f"{when}: <b>{value}</b>", formatters=formatters,
                attachment="below", **options,
            )
        )  # fmt: skip

    def _style(self) -> None:
        plot = self.plot
        plot.title.update(text_font=_FONT, text_font_size="13px", text_color=INK, standoff=4)
        plot.grid.grid_line_color = "#eef0f3"
        for axis in plot.axis:
            axis.update(
                axis_line_color=None, major_tick_line_color="#d5d9df", minor_tick_line_color=None,
                major_label_text_font=_FONT, major_label_text_color="#59606b", major_tick_in=0,
            )  # fmt: skip
        plot.yaxis.ticker.desired_num_ticks = 4
        if self.axis.timed:
            plot.xaxis.formatter = models.DatetimeTickFormatter(
                seconds="%H:%M:%S", minsec="%H:%M:%S", minutes="%d %b %H:%M", hourmin="%d %b %H:%M",
                hours="%d %b %H:%M", days="%d %b %Y", months="%b %Y",
            )  # fmt: skip
        else:
            plot.xaxis.formatter = models.NumeralTickFormatter(format="0,0")


def source(*columns: str, name: str | None = None) -> models.ColumnDataSource:
    return models.ColumnDataSource(data={each: [] for each in columns}, name=name)
