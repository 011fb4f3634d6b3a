"""The settings file as text, and the files to take away."""

import shlex

from bokeh.models import Row
from bokeh.models.widgets import TextAreaInput

from frscn_stream.workbench import tasks
from frscn_stream.workbench.views.session import Session

_KINDS = ("settings", "report", "model", "full-model", "pipeline")


class DownloadsStep:
    def __init__(self, session: Session) -> None:
        self._session, project = session, session.project
        self._links, self._command, self._shown = session.text(), session.text(), ""
        self._fit = session.button(
            "Fit on all rows", lambda: project.start(tasks.fit_on_all_rows), align="end"
        )
        self._editor = session.styled(
            TextAreaInput(rows=20, max_length=10**6, sizing_mode="stretch_width")
        )
        apply = session.button("Apply", lambda: project.replace_settings(self._editor.value))
        cards = (
            [self._links, self._fit, self._command],
            [session.text("settings_file"), self._editor, apply],
        )
        self.layout = Row(
            children=[session.card([*each], sizing_mode="stretch_width") for each in cards],
            sizing_mode="stretch_width",
        )

    def refresh(self) -> None:
        project = self._session.project
        if (text := project.settings_text()) != self._shown:  # a refused edit stays, to be mended
            self._editor.value = self._shown = text
        self._fit.disabled = project.data is None or project.progress is not None
        names = [*map(project.files.shown, project.files.paths)]
        command = shlex.join(["frscn", "backtest", *names, "--settings", tasks.SETTINGS_FILE])
        self._session.write(self._command, "command", text=command)
        self._session.write(
            self._links, "downloads", ready={kind: project.download(kind) for kind in _KINDS},
            is_stale=project.outcome is not None and project.outcome.settings != project.settings,
        )  # fmt: skip
