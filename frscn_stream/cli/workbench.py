"""`frscn workbench`."""

import threading
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from frscn_stream.cli.outputs import refuse_to_overwrite
from frscn_stream.errors import InputError


def workbench(
    data: Annotated[
        list[str] | None,
        typer.Argument(
            help="Exports to open. Without any, the page offers an upload or a simulated plant.",
            metavar="[FILE...]",
        ),
    ] = None,
    settings: Annotated[
        Path | None,
        typer.Option(
            help="Start from this settings file, if it exists, and write every change to it.",
            metavar="TOML",
        ),
    ] = None,
    listen: Annotated[
        str,
        typer.Option(
            help="A loopback address and a port. By default, 127.0.0.1 and any free port.",
            metavar="HOST:PORT",
        ),
    ] = "127.0.0.1:0",
    browser: Annotated[
        bool, typer.Option(help="Open the page in a browser. On by default.")
    ] = True,
) -> None:
    """Look at the data and build a sensor, in the browser."""
    if find_spec("bokeh") is None:
        raise InputError("this needs Bokeh; in the clone, run: pip install '.[workbench]'")
    refuse_to_overwrite([settings], data or [])

    import webbrowser

    from frscn_stream.cli import terminal
    from frscn_stream.workbench.server import serve

    def announce(address: str) -> None:
        terminal.show(address)
        terminal.say("The workbench is at that address. Press Ctrl+C to stop it.")
        if browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    serve(data or [], settings, listen, announce)
