"""The commands for the assets that a daemon has."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from frscn_stream.cli.streams import PipelineFile

Asset = Annotated[str, typer.Option(help="Its name, as `frscn assets` lists it.", metavar="NAME")]
Sensor = Annotated[
    str | None, typer.Option(help="Only this sensor. By default, all of them.", metavar="NAME")
]


def assets(pipeline: PipelineFile) -> None:
    """List the daemon's assets, each with its model and its latest row."""
    from frscn_stream.cli import terminal
    from frscn_stream.daemon import settings
    from frscn_stream.daemon.assets import Listed, listing

    loaded = settings.read_pipeline(pipeline)
    if not (found := listing(loaded)):
        terminal.say(f"{loaded.state_topic} has no assets yet")
        return
    lines = [Listed._fields, *found]
    widths = [max(map(len, column)) for column in zip(*lines)]
    for line in lines:
        terminal.show("  ".join(map(str.ljust, line, widths)).rstrip())


def reset(pipeline: PipelineFile, asset: Asset, sensor: Sensor = None) -> None:
    """Discard what one asset has learned, and start it again from its model file."""
    _send(pipeline, "reset", asset, sensor)


def forget(pipeline: PipelineFile, asset: Asset, sensor: Sensor = None) -> None:
    """Delete one asset's state, which ends its metrics and alerts."""
    _send(pipeline, "forget", asset, sensor)


def _send(path: Path, action: Literal["reset", "forget"], asset: str, sensor: str | None) -> None:
    from frscn_stream.cli import terminal
    from frscn_stream.daemon import settings
    from frscn_stream.daemon.assets import send
    from frscn_stream.daemon.state.commands import Command

    subject = f"{sensor} on {asset}" if sensor else asset
    if send(settings.read_pipeline(path), Command(action, asset, sensor)):
        terminal.say(f"The daemon has {'reset' if action == 'reset' else 'forgotten'} {subject}")
    else:
        terminal.say(f"No daemon is at work now. The next one will {action} {subject}")
