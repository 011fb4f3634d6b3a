"""Search the tags, and tick those to trend or to offer as inputs."""

from typing import Any

from bokeh.models import Row
from bokeh.models.widgets import CheckboxGroup, RadioButtonGroup, TextInput

from frscn_stream.errors import InputError
from frscn_stream.historian.readings import fold
from frscn_stream.workbench.plant_data import PlantData
from frscn_stream.workbench.views.session import Session

_MOST_LISTED = 200
_MOST_TRENDS = 8


class TagList:
    def __init__(self, session: Session, data: PlantData) -> None:
        self._session, self._project, self._data = session, session.project, data
        wide: dict[str, Any] = {"sizing_mode": "stretch_width"}
        self._purpose = session.styled(
            RadioButtonGroup(labels=["Trend", "Inputs"], active=0, **wide)
        )
        self._search = session.styled(TextInput(placeholder="Search the tags", **wide))
        self._boxes = session.styled(CheckboxGroup(css_classes=["tags"], **wide))
        self._note = session.text()
        self._shortcuts = Row(
            children=[
                session.button("Automatic", self._leave_inputs_open, css_classes=["chip"]),
                session.button("Only trended", self._use_trended, css_classes=["chip"]),
            ]
        )
        self._listed: list[str] = []
        session.watch(self._purpose, "active", self._list_again)
        session.watch(self._search, "value_input", self._list_again)
        session.on_change(self._boxes, "active", self._tick)
        self.layout = session.card(
            [self._purpose, self._search, self._note, self._shortcuts, self._boxes], width=224
        )

    def refresh(self) -> None:
        export, words = self._data.export, fold(self._search.value_input or "").split()
        tags, ticked, note = list(export.series), self._project.position.trended, ""
        if is_for_inputs := bool(self._purpose.active):
            try:
                ticked, note = self._data.inputs(self._project.settings), "Ticked tags are offered."
                target = self._data.target(self._project.settings)
                tags = [
                    tag
                    for tag in tags
                    if tag not in export.names and not (target and tag == target.tag)
                ]
            except InputError as error:
                tags, note = [], f"First {error}."
        found = [tag for tag in tags if all(word in fold(tag) for word in words)]
        self._listed = found[:_MOST_LISTED]
        self._boxes.update(
            labels=self._listed, active=[at for at, tag in enumerate(self._listed) if tag in ticked]
        )
        self._shortcuts.visible = is_for_inputs and bool(tags)
        count = f"{len(self._listed):,} of {len(tags):,} tags. " * bool(tags)
        self._session.write(self._note, "quiet", text=count + note)

    def _list_again(self, _: object) -> None:
        with self._session.drawing():
            self.refresh()

    def _tick(self, active: list[int]) -> None:
        project, settings = self._project, self._project.settings
        before = self._data.inputs(settings) if self._purpose.active else project.position.trended
        ticked = [self._listed[at] for at in active if at < len(self._listed)]
        kept = [tag for tag in before if tag in ticked or tag not in self._listed]
        tags = list(dict.fromkeys([*kept, *ticked]))
        if self._purpose.active:
            self._offer(tags)
        elif len(tags) > _MOST_TRENDS:
            raise InputError(f"at most {_MOST_TRENDS} tags can be trended at once; untick one")
        else:
            project.position.trended = tags

    def _offer(self, tags: list[str]) -> None:
        """Naming the inputs would turn off the choice among them, unless it is asked for."""
        if not tags:
            raise InputError("a sensor needs at least one input; tick or trend another tag first")
        settings = self._project.settings
        select = settings.inputs is None if settings.select is None else settings.select
        self._project.change(inputs=tags, select=select)

    def _leave_inputs_open(self) -> None:
        self._project.change(inputs=None, select=None)

    def _use_trended(self) -> None:
        target = self._data.target(self._project.settings)
        barred = {*self._data.export.names, *([target.tag] if target else [])}
        self._offer([tag for tag in self._project.position.trended if tag not in barred])
