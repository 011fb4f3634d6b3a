"""Open files, see how they were understood, and answer a refusal."""

from functools import partial

from bokeh.models import Column, Row

from frscn_stream.errors import Caution
from frscn_stream.workbench.data_files import MAX_UPLOAD_BYTES
from frscn_stream.workbench.plant_data import sheet_names
from frscn_stream.workbench.project import PATHS, READING, TRENDS
from frscn_stream.workbench.views.fields import Field
from frscn_stream.workbench.views.session import FLAG, Session

_USUAL = ["timezone", "date_order", "sheet", "decimal", "missing", "time_column"]
_MOST_TAGS = 200


class DataStep:
    def __init__(self, session: Session) -> None:
        self._session, project = session, session.project
        self._welcome, self._refusal, self._understood = (session.text() for _ in range(3))
        self._demo = session.button("Try a simulated plant", project.open_demo)
        self._next = session.button("Look at the trends", self._go_on, button_type="primary")
        self._files, self._answers = Row(styles={"flex-wrap": "wrap"}), Row(width=640)
        self._options = Column(sizing_mode="stretch_width")
        self._more = session.button("More ways to read", self._show_all_options)
        self._fields: list[Field] = []
        self._has_all_options, self._built_for = False, object()
        upload = session.text("upload", megabytes=MAX_UPLOAD_BYTES // 10**6)
        main = [self._welcome, upload, self._demo, self._files, self._refusal, self._answers]
        side = [session.text("heading", text="How to read the files"), self._options, self._more]
        self.layout = Row(
            children=[
                session.card([*main, self._next, self._understood], sizing_mode="stretch_width"),
                session.card(side, width=280),
            ],
            sizing_mode="stretch_width",
        )

    def refresh(self) -> None:
        session, project = self._session, self._session.project
        data, paths = project.data, project.files.paths
        self._demo.visible, self._next.visible = project.offers_demo, data is not None
        self._more.visible = not self._has_all_options
        session.write(
            self._welcome, "welcome", has_files=bool(paths), is_reading=project.is_reading
        )
        session.write(self._refusal, "refusal", message=project.refusal)
        notes = data.notes if data else []
        session.write(
            self._understood, "understood", tags=data.tags if data else [], most=_MOST_TAGS,
            notes=[(note, isinstance(note, Caution)) for note in notes],
        )  # fmt: skip
        if (wanted := (paths, project.refusal, self._has_all_options)) != self._built_for:
            self._built_for = wanted
            self._build()
        for each in self._fields:
            each.refresh()

    def _build(self) -> None:
        """The settings that a refusal names are right under it."""
        session, project = self._session, self._session.project
        names = [name for name in READING if name not in PATHS]
        flags = {flag.replace("-", "_") for flag in FLAG.findall(project.refusal)}
        asked = [name for name in names if name in flags]
        others = [*_USUAL, *(names if self._has_all_options else project.settings.written())]
        others = [name for name in dict.fromkeys(others) if name in names and name not in asked]
        choices = {"sheet": sheet_names(project.files.paths)}
        answers = [Field(session, name, "Choose…", choices.get(name)) for name in asked]
        options = [Field(session, name, "As detected", choices.get(name)) for name in others]
        self._fields = answers + options
        self._answers.children = [each.widget for each in answers]
        self._options.children = [each.widget for each in options]
        self._files.children = [
            session.button(
                f"{project.files.shown(path)}  ✕", partial(project.close_file, path),
                css_classes=["chip"],
            )
            for path in project.files.paths
        ]  # fmt: skip

    def _go_on(self) -> None:
        self._session.project.position.step = TRENDS

    def _show_all_options(self) -> None:
        self._has_all_options = True
