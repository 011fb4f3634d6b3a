"""A widget for a setting, made from its declaration."""

from typing import Any, get_args
from zoneinfo import available_timezones

from bokeh.models.widgets import Checkbox, Select, TextInput

from frscn_stream.settings.description import DECLARATIONS
from frscn_stream.workbench.views.session import Session, title_of


def choices_for(name: str) -> list[str] | None:
    if name == "timezone":
        offsets = [f"{hours:+03}:00" for hours in range(-12, 15) if hours]
        return ["UTC", *sorted(each for each in available_timezones() if "/" in each), *offsets]
    return [
        each for each in get_args(DECLARATIONS[name].kind.flag_type) if isinstance(each, str)
    ] or None


class Field:
    """A list to choose from, or else text. A semicolon parts the values of a repeated flag."""

    def __init__(
        self, session: Session, name: str, unset: str = "", choices: list[str] | None = None
    ) -> None:
        self._session, self._name, self._unset = session, name, unset
        self._choices = choices or choices_for(name)
        self.widget: Select | TextInput = (
            Select() if self._choices else TextInput(placeholder=unset)
        )
        self.widget.update(
            title=title_of(name), description=DECLARATIONS[name].help, sizing_mode="stretch_width"
        )
        session.on_change(session.styled(self.widget), "value", self._change)

    def refresh(self) -> None:
        value = self._session.project.settings.written().get(self._name, "")
        text = "; ".join(map(str, value)) if isinstance(value, list) else str(value)
        if isinstance(self.widget, Select):
            choices = dict.fromkeys(filter(None, [*(self._choices or ()), text]))
            self.widget.update(options=[("", self._unset), *((each, each) for each in choices)])
        self.widget.value = text

    def _change(self, text: str) -> None:
        value: Any = text if text.strip() else None
        if DECLARATIONS[self._name].kind.flag_type == list[str]:
            value = [each.strip() for each in text.split(";") if each.strip()]
        self._session.project.change(**{self._name: value})


def switch(session: Session, name: str, label: str) -> Checkbox:
    box = session.styled(Checkbox(label=label))
    session.on_change(box, "active", lambda active: session.project.change(**{name: active}))
    return box
