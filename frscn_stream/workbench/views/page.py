"""The whole page: a bar with the steps and the run's progress, and one step at a time."""

from typing import Protocol

from bokeh.document import Document
from bokeh.models import Column, Row
from bokeh.models.widgets import Button, Progress, RadioButtonGroup

from frscn_stream.workbench import tasks
from frscn_stream.workbench.guard import Guard
from frscn_stream.workbench.project import DATA, DOWNLOADS, TRENDS, Project
from frscn_stream.workbench.views.data_step import DataStep
from frscn_stream.workbench.views.downloads_step import DownloadsStep
from frscn_stream.workbench.views.results_step import ResultsStep
from frscn_stream.workbench.views.session import TEMPLATES, Session
from frscn_stream.workbench.views.trends_step import TrendsStep

_STEPS = ["Data", "Trends", "Results", "Downloads"]
_LOOK_EVERY_MS = 150


class _Step(Protocol):
    layout: Row

    def refresh(self) -> None: ...


def build_page(document: Document, project: Project, guard: Guard) -> None:
    document.title = "frscn workbench"
    document.template = TEMPLATES.get_template("page.html")
    document.template_variables.update(token=guard.token, nonce=guard.nonce)
    page = _Page(Session(document, project, guard.token))
    page.follow()
    document.add_periodic_callback(page.follow, _LOOK_EVERY_MS)


class _Page:
    def __init__(self, session: Session) -> None:
        self._session, self._project = session, session.project
        project = session.project
        self._tabs = session.styled(
            RadioButtonGroup(labels=[*_STEPS], css_classes=["steps"], name="steps")
        )
        session.on_change(
            self._tabs, "active", lambda step: setattr(project.position, "step", step)
        )
        self._bar = session.styled(Progress(width=330, align="center"))
        self._run = session.styled(Button(label="Run backtest", button_type="primary"))
        self._run.on_click(self._start)
        self._cancel = session.button("Cancel", project.cancel)
        self._error = session.text()
        self._error.name = "error"
        self._body = Column(name="body", sizing_mode="stretch_width")
        self._step: _Step | None = None
        self._built_for: list[object] = []
        running = Row(children=[self._bar, self._cancel, self._run], name="running")
        for root in (self._tabs, running, self._error, self._body):
            session.document.add_root(root)
        session.views.append(self._refresh)

    def follow(self) -> None:
        self._session.refresh()
        if progress := self._project.progress:
            self._bar.update(
                value=round(100 * progress.share), label=progress.stage + ": @{percent}%"
            )

    def _start(self) -> None:
        """This click also submits a field that was being typed in, whose refusal must stay."""
        self._project.attempt(lambda: self._project.start(tasks.backtest), keep_error=True)
        self.follow()

    def _refresh(self) -> None:
        project, step = self._project, self._project.position.step
        self._tabs.active = step
        self._bar.visible = self._cancel.visible = project.progress is not None
        self._run.disabled = project.data is None or project.progress is not None
        self._session.write(self._error, "error", message=project.error or project.failure)
        needs: list[object] = [step]
        if step not in (DATA, DOWNLOADS):
            needs += [project.data, None if step == TRENDS else project.outcome]
        if [*map(id, needs)] != [*map(id, self._built_for)]:
            self._step, self._built_for = self._built(step), needs
        if self._step:
            self._step.refresh()
            self._body.children = [self._step.layout]
        else:
            self._body.children = [
                self._session.card([self._absence()], sizing_mode="stretch_width")
            ]

    def _built(self, step: int) -> _Step | None:
        session, data, outcome = self._session, self._project.data, self._project.outcome
        if step in (DATA, DOWNLOADS):
            return DataStep(session) if step == DATA else DownloadsStep(session)
        if data and step == TRENDS:
            return TrendsStep(session, data)
        return ResultsStep(session, data, outcome) if data and outcome else None

    def _absence(self) -> object:
        text = "Run a backtest, and its results appear here."
        if self._project.data is None:
            text = (
                "Reading the files…"
                if self._project.is_reading
                else "First open files, under Data."
            )
        return self._session.text("quiet", text=text)
