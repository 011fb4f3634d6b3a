"""The ids of the variables: ASSET/SENSOR/OUTPUT, and then perhaps a part."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from frscn_stream.model.outlook import FROM, Answers

PARTS = ("lower", "upper", "reasons", "")
"""The prediction itself is last, so that whoever sees it change finds the rest ready."""


class Output(NamedTuple):
    asset: str
    sensor: str
    name: str

    def path(self, part: str) -> tuple[str, ...]:
        return (*self, part) if part else tuple(self)


def identifier(path: Iterable[str]) -> str:
    """A slash in a name is doubled, so that two paths never have one id."""
    return "/".join(name.replace("/", "//") for name in path)


def answer_in(answers: Answers, part: str) -> float:
    """NaN for one that was not given. A tag that the sensor does not use has a part of 0."""
    is_split = part.startswith(FROM) and any(name.startswith(FROM) for name in answers)
    return answers.get(part, 0.0 if is_split else math.nan)


def output_in(text: str, sensor: str, name: str, answers: Iterable[str] = ()) -> Output | None:
    """If `text` is the id of a variable of this output on some asset."""
    for part in (*PARTS, *answers):
        escaped = text.removesuffix(identifier(Output("", sensor, name).path(part)))
        output = Output(escaped.replace("//", "/"), sensor, name)
        if output.asset and identifier(output.path(part)) == text:
            return output
    return None
