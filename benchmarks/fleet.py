"""A fleet of the demo's sensors on a real broker: memory, a cold restore, and a quota."""

import re
import subprocess
import sys
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from statistics import median

from confluent_kafka import Producer

from benchmarks.common import heading, table
from benchmarks.streaming import arrivals, pace
from frscn_stream.daemon.kafka.transactions import Batch
from frscn_stream.daemon.state.shard import shard_of
from frscn_stream.daemon.state.store import Snapshot, StateStore, apply
from frscn_stream.historian.messages.decoder import native_message
from frscn_stream.historian.readings import Readings
from frscn_stream.sensor.fitted_sensor import FittedSensor
from frscn_stream.studies.simulated_plant import simulate
from tests.support.broker import Broker, running_broker
from tests.support.daemons import Daemon, Site, until

WARM_ROWS = 3_200  # enough to fill an asset's history, which is when its memory stops growing
ROWS = 100  # fills half of each partition's journal
# The demo's tags, with the twin that comes with a frozen spell, but no such spell.
READINGS = list(simulate(WARM_ROWS + 2 * ROWS, seed=1, frozen=slice(0, 0)).export.readings())


def prepared(site: Site, model: Path) -> Site:
    site.create(site.readings, 4)
    site.create(site.sink, 4)
    site.configure({"butane": model})
    site.pipeline.write_text(site.pipeline.read_text().replace('"3s"', '"10s"'))
    return site


def send(site: Site, assets: int, rows: list[Readings]) -> None:
    """Every asset is the same simulated column."""
    producer = Producer({"bootstrap.servers": site.broker.address, "log_level": 0})
    for row, readings in enumerate(rows):
        message = native_message(readings, "@")
        for asset in (b"%d" % n for n in range(assets)):
            producer.produce(site.readings, message.replace(b"@", asset), asset)
        if row % 50 == 0:
            producer.flush()
    producer.flush()


def peak_memory(daemon: Daemon) -> str:
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    return f"{int(re.findall(r'VmHWM:[^0-9]*([0-9]+)', status)[0]) * 1024 / 1e9:.2f} GB"


def store_warm_sensors(site: Site, model: Path, assets: int) -> None:
    """Each asset's state is a copy of one sensor, which saves running three million rows."""
    fitted = FittedSensor.read(model)
    snapshot = Snapshot(fitted.start(), fitted.fingerprint, fitted.choices)
    apply(snapshot, READINGS[:WARM_ROWS])
    snapshot.sensor.drain()
    site.create(topic := f"{site.group}.state", 4, cleanup_policy="compact")
    producer = Producer({"bootstrap.servers": site.broker.address, "log_level": 0})
    for asset in map(str, range(assets)):
        store = StateStore(topic, shard_of(asset, 4), 2**20, {})
        store.put(batch := Batch(), ("snapshot", "butane", asset), snapshot)
        for record in batch.records:
            producer.produce(topic, record.value, record.key, record.partition)
        producer.flush()


def fleet(broker: Broker, model: Path, assets: int = 1_000) -> Iterator[list[str]]:
    with Site(broker, broker.folder) as site:
        store_warm_sensors(prepared(site, model), model, assets)
        send(site, assets, READINGS[WARM_ROWS:][:ROWS])
        daemon = site.start()
        speed = pace(list(arrivals(site, assets * ROWS)))
        yield [f"A backlog of {assets:,} assets", f"{speed:,.0f} rows/s"]
        yield ["Their peak memory", peak_memory(daemon)]
        yield ["A cold restore, with the journal half full", restore(site)]
        send(site, assets, READINGS[WARM_ROWS:][ROWS:])
        list(arrivals(site, 2 * assets * ROWS))
        yield ["With the journal full", restore(site)]


def restore(site: Site, times: int = 3) -> str:
    seconds = []
    for _ in range(times):
        site.daemons[-1].stop()
        daemon = site.start()
        until(lambda: site.daemons[-1].get("/readyz")[0] == 200, "the restore", 900)
        seconds.append(daemon.total("frscn_restore_duration_seconds"))
    least, *_, most = sorted(seconds)
    return f"{median(seconds):.1f} s ({least:.1f} to {most:.1f}), peak {peak_memory(daemon)}"


def under_a_quota(broker: Broker, model: Path, assets: int = 300) -> list[str]:
    with Site(broker, broker.folder) as site, broker.quota(5e6):
        send(prepared(site, model), assets, READINGS[:100])
        daemon = site.start()
        times = [moment for moment, _ in arrivals(site, 100 * assets)]
        written, seconds = daemon.total("frscn_state_written_bytes_total"), times[-1] - times[0]
        return [
            f"Starting {assets} assets under a quota of 5 MB/s",
            f"{written / 1e6:.0f} MB in {seconds:.0f} s; "
            f"{daemon.total('frscn_commits_total', outcome='failed'):.0f} failed commits; "
            f"at most {max(b - a for a, b in pairwise(times)):.1f} s between predictions",
        ]


def measurements(broker: Broker) -> Iterator[list[str]]:
    demo = [sys.executable, "-m", "frscn_stream", "demo", "--out", broker.folder / "demo"]
    subprocess.run(demo, check=True, capture_output=True)
    yield under_a_quota(broker, model := broker.folder / "demo/butane.frscn")
    yield from fleet(broker, model)


if __name__ == "__main__":
    heading("A fleet", "kafka-python")
    with running_broker() as running:
        table(["Measurement", "Result"], measurements(running))
