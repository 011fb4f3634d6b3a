"""The `frscn` command. Commands import what they need when they run, so that `--help` is quick."""

import gc
import os
import sys
from typing import Annotated

import typer

from frscn_stream import __version__
from frscn_stream.cli import assets, demo, files, serving, streams, workbench
from frscn_stream.cli.help_page import Command
from frscn_stream.errors import InputError

app = typer.Typer(
    help="Self-updating soft sensors for plant historians. The usual path is: backtest, fit, run.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    workbench.workbench,
    *(demo.demo, files.convert, files.backtest, files.fit, files.explain, files.replay),
    *(streams.publish, streams.check, streams.run, streams.export),
    *(assets.assets, assets.reset, assets.forget, serving.opcua),
):
    app.command(cls=Command, short_help=(command.__doc__ or "").partition("\n")[0])(command)


def _version(asked: bool) -> None:
    if asked:
        print(f"frscn {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Flags before the command."""


def main() -> None:
    gc.set_threshold(50_000)  # importing the engine alone sets off hundreds of collections
    try:
        app()
    except InputError as error:
        from frscn_stream.cli.terminal import say

        say(f"error: {error}")
        sys.exit(2)
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
