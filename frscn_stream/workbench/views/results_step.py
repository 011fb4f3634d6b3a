"""The last backtest beside the one before, and why it predicted what it did."""

from typing import Any

from bokeh.events import Tap
from bokeh.models import Row
from bokeh.models.annotations import Span

from frscn_stream.historian.files.export import Series
from frscn_stream.studies.verdict import OURS
from frscn_stream.workbench import edits
from frscn_stream.workbench.outcome import Outcome
from frscn_stream.workbench.plant_data import PlantData
from frscn_stream.workbench.project import RESULTS
from frscn_stream.workbench.views.charts import INK, TimeCharts
from frscn_stream.workbench.views.session import Session
from frscn_stream.workbench.views.target_chart import TargetChart


class ResultsStep:
    def __init__(self, session: Session, data: PlantData, outcome: Outcome) -> None:
        self._session, self._project, self._data = session, session.project, data
        self._outcome, run, before = outcome, outcome.run, session.project.outcome_before
        charts = TimeCharts(session, data, RESULTS, (int(run.times[0]), int(run.times[-1])))
        chart = TargetChart(charts, "backtest", height=220)
        charts.charts = [chart]
        labelled = run.scored(0, with_held=True)
        results = Series.of(run.times[labelled], run.labels[labelled, 0], None)
        earlier = before.run if before and before.target == outcome.target else None
        chart.show(results, run.times[run.held[:, 0]], run, earlier)
        chart.set_title(outcome.target)
        chart.mark(outcome.spells, edits.excluded_periods(data, outcome.settings))
        chart.redraw()
        self._cursor = Span(dimension="height", location=0, line_color=INK, line_dash="dotted")
        chart.plot.add_layout(self._cursor)
        chart.plot.on_event(Tap, self._clicked)
        self._verdict, self._why = session.text(), session.text()
        scores = session.text(
            "scores", outcome=outcome, ours=OURS, before=before,
            earlier={each.target: each for each in before.verdicts} if before else {},
            comparison=before and outcome.compared(before),
            changes=outcome.changes(before) if before else [],
        )  # fmt: skip
        key = session.text("results_key", has_before=earlier is not None)
        main = [self._verdict, charts.controls, chart.plot, key, scores]
        side = [self._why, session.text("inputs", inputs=outcome.inputs)]
        self.layout = Row(
            children=[
                session.card(main, sizing_mode="stretch_width"),
                session.card(side, width=390),
            ],
            sizing_mode="stretch_width",
        )

    def refresh(self) -> None:
        outcome, clicked, axis = self._outcome, self._project.position.clicked, self._data.axis
        is_stale = outcome.settings != self._project.settings
        self._session.write(self._verdict, "verdict", outcome=outcome, is_stale=is_stale)
        prediction = None if clicked is None else outcome.prediction(clicked)
        self._cursor.visible = prediction is not None
        if prediction:
            self._cursor.location = axis.place(prediction.time)
        when = axis.shown(prediction.time) if prediction else ""
        unit = self._data.export.units.get(outcome.target, "")
        self._session.write(self._why, "why", prediction=prediction, when=when, unit=unit)

    def _clicked(self, click: Any) -> None:
        def choose() -> None:
            self._project.position.clicked = self._data.axis.time(click.x)

        self._session.act(choose)
