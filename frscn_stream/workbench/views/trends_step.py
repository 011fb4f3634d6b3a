"""Trend tags against the lab results, and cut out what is wrong."""

from functools import partial
from typing import Any

import numpy as np
from bokeh.events import Tap
from bokeh.models import Column, Row
from bokeh.models.annotations import Span

from frscn_stream.historian.files.export import Series
from frscn_stream.workbench import edits
from frscn_stream.workbench.plant_data import PlantData
from frscn_stream.workbench.project import TRENDS
from frscn_stream.workbench.views.charts import TimeCharts
from frscn_stream.workbench.views.sensor_form import SensorForm
from frscn_stream.workbench.views.session import Session
from frscn_stream.workbench.views.tag_chart import TagChart
from frscn_stream.workbench.views.tag_list import TagList
from frscn_stream.workbench.views.target_chart import TargetChart

_AT_REST_MS = 300  # Bokeh tells of each move of a dragged line, and not of the drag's end


class TrendsStep:
    def __init__(self, session: Session, data: PlantData) -> None:
        self._session, self._project, self._data = session, session.project, data
        whole = int(data.times[0]), int(data.times[-1])
        self._charts = TimeCharts(
            session, data, TRENDS, whole, partial(edits.exclude, session.project, data)
        )
        self._training = Span(
            name="end of training", dimension="height", editable=True, location=0,
            line_color="#7a3fb0", line_width=3, line_dash="dashed", hover_line_color="#4d1f7a",
        )  # fmt: skip
        self._moves = 0
        session.watch(self._training, "location", self._training_moved)
        self._target = TargetChart(self._charts, "target", height=180)
        self._target.plot.add_layout(self._training)
        self._target.plot.on_event(Tap, self._clicked)
        self._tags: dict[str, TagChart] = {}
        self._plots, self._key = Column(sizing_mode="stretch_width"), session.text()
        self._hints = session.text()
        self._list, self._form = TagList(session, data), SensorForm(session, data)
        middle = session.card(
            [self._charts.controls, self._key, self._plots, self._hints],
            sizing_mode="stretch_width",
        )
        self.layout = Row(
            children=[self._list.layout, middle, self._form.layout], sizing_mode="stretch_width"
        )

    def refresh(self) -> None:
        data, settings, outcome = self._data, self._project.settings, self._project.outcome
        self._list.refresh()
        self._form.refresh()
        self._show_target()
        self._tags = {
            tag: self._tags.get(tag) or TagChart(self._charts, tag)
            for tag in self._project.position.trended
        }
        self._charts.charts = [self._target, *self._tags.values()]
        spells, excluded = outcome.spells if outcome else [], edits.excluded_periods(data, settings)
        self._target.mark(spells, excluded)
        for tag, chart in self._tags.items():
            chart.mark([each for each in spells if each.tag in ("", tag)], excluded)
            chart.plot.xaxis.visible = chart is self._charts.charts[-1]
        end = edits.end_of_training(data, settings)
        self._training.update(visible=end is not None, location=data.axis.place(end or 0))
        self._charts.redraw()
        self._plots.children = [chart.plot for chart in self._charts.charts]
        zone = str(data.axis.zone) if data.export.timed else ""
        self._session.write(self._key, "trends_key", has_run=outcome is not None)
        self._session.write(self._hints, "hints", has_run=outcome is not None, zone=zone)

    def _show_target(self) -> None:
        data, settings, outcome = self._data, self._project.settings, self._project.outcome
        if (target := data.target(settings)) is None:
            self._target.set_title("Choose a target, to see its lab results")
            self._target.show(Series.of(data.times[:0], np.zeros(0), None), [], None)
            return
        self._target.set_title(target.tag)
        run = outcome.run if outcome and outcome.target == target.tag else None
        dropped = edits.dropped_labels(data, settings, target.tag)
        self._target.show(target.results, dropped.values(), run)

    def _clicked(self, click: Any) -> None:
        project, target = self._project, self._data.target(self._project.settings)
        if target and (time := self._target.result_at(click)) is not None:
            self._session.act(lambda: edits.drop_or_restore(project, self._data, target.tag, time))

    def _training_moved(self, place: float) -> None:
        self._moves = move = self._moves + 1

        def settle() -> None:
            if move == self._moves:
                time = self._data.axis.time(place, self._charts.span / 300)
                self._session.act(lambda: self._project.change(**self._data.training_until(time)))

        self._session.document.add_timeout_callback(settle, _AT_REST_MS)
