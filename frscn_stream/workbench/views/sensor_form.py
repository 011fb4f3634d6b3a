"""What the sensor is to predict, and what the engineer knows of the plant."""

import re
from functools import partial
from typing import Any

from bokeh.models import Column, Row
from bokeh.models.widgets import Select

from frscn_stream.errors import InputError
from frscn_stream.workbench import edits
from frscn_stream.workbench.plant_data import PlantData
from frscn_stream.workbench.views.fields import Field, switch
from frscn_stream.workbench.views.session import Session

_LISTED = {"exclude": "Excluded", "drop_label": "Dropped", "sign": "Sign"}


class SensorForm:
    def __init__(self, session: Session, data: PlantData) -> None:
        self._session, self._project, self._data = session, session.project, data
        export = data.export
        sparse_first = [
            each.tag for each in sorted(data.tags, key=lambda own: own.readings * (1 - own.bad))
        ]
        names = list(dict.fromkeys([*export.names, *export.text_columns, *export.series]))
        self._fields = target, delay, spec, grade, batch, end = (
            Field(session, "target", "Choose…", sparse_first),
            Field(session, "label_delay", "as in 3h" if export.timed else "in rows"),
            Field(session, "spec", "as in 2..4"),
            Field(session, "grade", "None", names),
            Field(session, "batch", "None", names),
            Field(session, "train_until" if export.timed else "train_rows"),
        )
        tags: list[Any] = [(tag, tag) for tag in export.series if tag not in export.names]
        self._signed = session.styled(
            Select(
                title="A rise in",
                options=[("", "Choose…"), *tags],
                value="",
                sizing_mode="stretch_width",
            )
        )
        signs = [
            session.button(
                f"{verb} the target", partial(self._set_sign, sign), css_classes=["chip"]
            )
            for verb, sign in (("raises", 1), ("lowers", -1))
        ]
        self._select = switch(session, "select", "Leave out inputs that do not matter")
        self._explain = switch(session, "contributions", "Explain each prediction")
        self._entries = Column(sizing_mode="stretch_width")
        self._listed: object = None
        pairs = [
            Row(children=[left.widget, right.widget], sizing_mode="stretch_width")
            for left, right in ((delay, spec), (grade, batch))
        ]
        self.layout = session.card(
            [
                session.text("heading", text="The sensor"), target.widget, *pairs, end.widget,
                self._signed, Row(children=[*signs]), self._select, self._explain, self._entries,
            ],
            width=290,
        )  # fmt: skip

    def refresh(self) -> None:
        settings = self._project.settings
        for each in self._fields:
            each.refresh()
        self._select.active = (
            settings.inputs is None if settings.select is None else settings.select
        )
        self._explain.active = settings.contributions
        written = settings.written()
        listed = [(name, *entry) for name in _LISTED for entry in enumerate(written.get(name, []))]
        if listed != self._listed:
            self._listed = listed
            self._entries.children = [
                self._session.button(
                    f"✕  {_LISTED[name]} {_shortened(text)}",
                    partial(edits.remove, self._project, name, at),
                    css_classes=["chip", "entry"], sizing_mode="stretch_width",
                )
                for name, at, text in listed
            ]  # fmt: skip

    def _set_sign(self, sign: int) -> None:
        if not self._signed.value:
            raise InputError("choose the tag whose effect you know, under “A rise in”")
        self._project.change(sign=(self._project.settings.sign or {}) | {self._signed.value: sign})


def _shortened(entry: str) -> str:
    """
    >>> _shortened("2025-03-01T00:00..2025-03-09T06:00")
    '2025-03-01 to 2025-03-09 06:00'
    """
    entry = re.sub(r"(?<=-\d\d)T00:00(?=\.\.|$)", "", entry)
    return re.sub(r"(?<=-\d\d)T(?=\d\d:)", " ", entry).replace("..", " to ")
