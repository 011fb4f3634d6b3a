"""One open page: it turns the engineer's actions into changes of the project, and shows them."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import jinja2
from bokeh.document import Document
from bokeh.model import Model
from bokeh.models import Column, InlineStyleSheet
from bokeh.models.widgets import Button, Div, Widget

from frscn_stream.settings.arguments import FLAG_VALUE
from frscn_stream.settings.description import DECLARATIONS
from frscn_stream.studies.explanation import figure
from frscn_stream.workbench.project import Project

AnyWidget = TypeVar("AnyWidget", bound=Widget)

FLAG = re.compile(r"(?<![^\s(])--([a-z-]+)")
TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("frscn_stream.workbench"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
)
TEMPLATES.filters["figure"] = lambda value: figure(value) if value == value else "–"

_TITLES = {"timezone": "Time zone", "train_until": "End of training"}


def title_of(setting: str) -> str:
    return _TITLES.get(setting, setting.replace("_", " ").capitalize())


def with_titles(message: str) -> str:
    """Messages name a setting by its flag, and the page by its title.

    >>> with_titles("it could be 3 April; pass --date-order dmy or mdy")
    'it could be 3 April; set “Date order” dmy or mdy'
    >>> with_titles("pass --batch lot")
    'set “Batch” to “lot”'
    """

    def titled(flag: re.Match[str]) -> str:
        name = flag[1].replace("-", "_")
        return f"“{title_of(name)}”" if name in DECLARATIONS else flag[0]

    message = FLAG.sub(titled, message).replace("pass “", "set “")
    return re.sub(
        f"(set “[^”]+”) {FLAG_VALUE}", lambda it: f"{it[1]} to “{it[2] or it[3]}”", message
    )


class Session:
    """Names from files reach the page only through `write`, which escapes them, or through
    widgets that show plain text. Bokeh's MultiChoice is not one of those."""

    def __init__(self, document: Document, project: Project, token: str) -> None:
        self.document, self.project = document, project
        self.views: list[Callable[[], None]] = []
        self._shown, self._is_drawing = -1, False
        self._sheet = InlineStyleSheet(css=TEMPLATES.get_template("widgets.css").render())
        self._parts = TEMPLATES.get_template("parts.html").make_module(
            {"token": token, "worded": self._worded, "title_of": title_of}
        )

    def refresh(self) -> None:
        """If the project has changed, through this page or any other."""
        if self._shown != self.project.version:
            self._shown = self.project.version
            with self.drawing():
                for view in self.views:
                    view()

    @contextmanager
    def drawing(self) -> Iterator[None]:
        """Bokeh calls back for our own changes too, and those are not the engineer's."""
        if self._is_drawing:
            yield
            return
        self._is_drawing = True
        try:
            yield
        finally:
            self._is_drawing = False

    def act(self, action: Callable[[], object]) -> None:
        self.project.attempt(action)
        self.refresh()

    def watch(self, model: Model, attribute: str, react: Callable[[Any], object]) -> None:
        def changed(attr: str, old: Any, new: Any) -> None:
            if not self._is_drawing:
                react(new)

        model.on_change(attribute, changed)

    def on_change(self, model: Model, attribute: str, action: Callable[[Any], object]) -> None:
        self.watch(model, attribute, lambda new: self.act(lambda: action(new)))

    def styled(self, widget: AnyWidget) -> AnyWidget:
        widget.stylesheets = [self._sheet]
        return widget

    def button(self, label: str, action: Callable[[], object], **options: Any) -> Button:
        button = self.styled(Button(label=label, **options))
        button.on_click(lambda: self.act(action))
        return button

    def card(self, children: list[Any], **options: Any) -> Column:
        return Column(children=children, stylesheets=[self._sheet], css_classes=["card"], **options)

    def text(self, part: str | None = None, /, **values: Any) -> Div:
        div = self.styled(Div(disable_math=True, sizing_mode="stretch_width"))
        if part:
            self.write(div, part, **values)
        return div

    def write(self, div: Div, part: str, /, **values: Any) -> None:
        """`part` is a macro of parts.html."""
        div.text = str(getattr(self._parts, part)(**values)).strip()
        div.visible = bool(div.text)

    def _worded(self, message: str) -> str:
        return with_titles(self.project.files.shown(message))
