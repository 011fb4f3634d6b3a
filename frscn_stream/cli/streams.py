"""The commands that work with Kafka."""

import signal
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from frscn_stream.cli.flags import READING, Data, Flags, from_flags, with_flags
from frscn_stream.cli.outputs import refuse_to_overwrite
from frscn_stream.errors import InputError, about

PipelineFile = Annotated[
    Path, typer.Argument(help="The daemon's settings, as a TOML file.", metavar="PIPELINE")
]


@with_flags(*READING)
def publish(
    data: Data,
    topic: Annotated[str, typer.Option("--topic", help="The topic to write to.", metavar="TOPIC")],
    flags: Flags,
    bootstrap_servers: Annotated[
        str | None, typer.Option(help="The broker.", metavar="HOST:PORT")
    ] = None,
    pipeline: Annotated[
        Path | None,
        typer.Option(
            help="Take the broker and its security from this file instead.", metavar="TOML"
        ),
    ] = None,
    asset: Annotated[
        str,
        typer.Option(
            help="The asset (the unit or machine) that the readings are about.", metavar="NAME"
        ),
    ] = "default",
    rate: Annotated[
        float | None,
        typer.Option(
            help="Messages a second. By default, as fast as possible.", min=0.001, metavar="X"
        ),
    ] = None,
    loop: Annotated[
        bool,
        typer.Option(
            "--loop",
            help="Repeat the export with ever later times, from the last one in the topic on.",
        ),
    ] = False,
) -> None:
    """Send an export to a topic, one native message for each time in it.

    Rows without times are stamped one second apart, ending now.
    """
    from frscn_stream.cli import terminal
    from frscn_stream.daemon import publishing, settings
    from frscn_stream.historian.readings import Readings, checked_name
    from frscn_stream.historian.times import SECOND
    from frscn_stream.workflow.reading import read

    if pipeline is not None and bootstrap_servers is None:
        kafka = settings.read_pipeline(pipeline).kafka
    elif bootstrap_servers is not None and pipeline is None:
        kafka = settings.Kafka(bootstrap_servers=settings.servers(bootstrap_servers), group="frscn")
    else:
        raise InputError("pass either --bootstrap-servers or --pipeline")
    if loop and rate is None:
        raise InputError("--loop never ends, and would fill the topic; pass --rate with it")
    with about("--topic"):
        settings.topic_name(topic)
    asset = checked_name(asset, "asset")
    with terminal.reporting() as reporter:
        export = read(data, from_flags(flags), reporter)
    times = export.times(list(export.series))
    shift = 0 if export.timed else (int(time.time()) - len(times)) * SECOND

    def once() -> Iterator[Readings]:
        for each in export.readings():
            values: dict[str, Any] = each.values
            for tag in export.names.keys() & values.keys():
                values[tag] = export.names[tag].get(values[tag])
            yield Readings(each.time + shift, values, each.uncertain)

    if loop:
        after = publishing.last_time(kafka, topic, asset)
        endless = publishing.repeated(once, (times + shift).tolist(), after)
        terminal.say(f"Publishing {asset} to {topic} until stopped")
        publishing.publish(kafka, topic, asset, endless, rate)
    with terminal.reporting() as reporter:
        count = publishing.publish(kafka, topic, asset, reporter.track(once(), len(times)), rate)
    terminal.say(f"Published {count:,} messages for {asset} to {topic}")


def check(pipeline: PipelineFile) -> None:
    """Check a pipeline's settings, models, connection, permissions and topics."""
    from frscn_stream.cli.terminal import show
    from frscn_stream.daemon import diagnosis, settings

    diagnosis.check(settings.read_pipeline(pipeline), show)
    show(f"{pipeline} is ready to run")


def run(
    pipeline: PipelineFile,
    listen: Annotated[
        str | None,
        typer.Option(
            help="Serve metrics here instead, as for a second instance.", metavar="HOST:PORT"
        ),
    ] = None,
) -> None:
    """Run the daemon: consume readings, publish predictions, learn from labels, serve metrics."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())

    import logging

    from frscn_stream.cli.terminal import announce_compilation
    from frscn_stream.daemon import allocation, service, settings
    from frscn_stream.daemon.monitoring import logs

    loaded = settings.read_pipeline(pipeline)
    logs.start_logging(loaded.logging)
    announce_compilation(logging.getLogger(__name__).info)
    allocation.tune_allocation()
    service.Daemon(loaded, stop).run(settings.address(listen) if listen else loaded.metrics.listen)


def export(
    pipeline: PipelineFile,
    asset: Annotated[str, typer.Option(help="The asset whose model to save.", metavar="NAME")],
    out: Annotated[Path, typer.Option(help="The model file to write.", metavar="MODEL")],
    sensor: Annotated[
        str | None, typer.Option(help="Which sensor, if the pipeline has several.", metavar="NAME")
    ] = None,
) -> None:
    """Save an asset's live model, with all that it has learned, as a model file."""
    from frscn_stream.cli import terminal
    from frscn_stream.daemon import assets, settings

    loaded = settings.read_pipeline(pipeline)
    models = [path for each in loaded.sensors for path in (each.model, *each.asset_models.values())]
    refuse_to_overwrite([out], [str(pipeline), *map(str, models)])
    if sensor is None and len(loaded.sensors) > 1:
        raise InputError(
            f"pass --sensor with one of {', '.join(each.name for each in loaded.sensors)}"
        )
    assets.live_model(loaded, sensor or loaded.sensors[0].name, asset).write(out)
    terminal.say(f"Wrote {out}")
