"""The flags that several commands share: one for each setting."""

import functools
from collections.abc import Callable
from dataclasses import fields
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from frscn_stream.settings.description import DECLARATIONS, Settings, as_flag
from frscn_stream.settings.reading import ReadingSettings

READING = [each.name for each in fields(ReadingSettings)]

Command = Callable[..., None]
Flags = dict[str, Any]
"""By the name of the setting. A flag that was not given is None."""

Data = Annotated[
    list[str],
    typer.Argument(
        help="One or more exports (CSV, text, Excel, Parquet or JSON), which are combined by "
        "time. Give - to read standard input.",
        metavar="FILE...",
    ),
]


def with_flags(*names: str) -> Callable[[Command], Command]:
    """Put a flag for each of these settings in the place of the command's parameter `flags`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def expanded(**given: Any) -> None:
            flags = {name: given.pop(name) for name in names}
            command(**given, flags=flags)

        parameters = [
            parameter.replace(kind=Parameter.KEYWORD_ONLY)
            for own in signature(command).parameters.values()
            for parameter in (map(_parameter, names) if own.name == "flags" else [own])
        ]
        expanded.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        expanded.__annotations__ = {each.name: each.annotation for each in parameters}
        return expanded

    return decorate


def from_flags(flags: Flags, file: Path | None = None) -> Settings:
    return Settings.of(flags, file, spell=as_flag)


def _parameter(name: str) -> Parameter:
    section, kind, metavar, text, _ = DECLARATIONS[name]
    option = typer.Option(
        help=text, metavar=metavar, rich_help_panel=section, min=kind.least, max=kind.most
    )
    annotation = Annotated[kind.flag_type | None, option]  # type: ignore[name-defined]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
