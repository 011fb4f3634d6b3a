"""The daemon on a real broker: throughput beside its rivals, latency, and memory."""

import json
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from confluent_kafka import Consumer, Producer, TopicPartition

from benchmarks.common import heading, synthetic, table
from frscn_stream import FRSCN, FRSCNRegressor, tune
from frscn_stream.historian.times import SECOND, format_time
from tests.support.broker import Broker, running_broker
from tests.support.daemons import Site, until

ROUNDS = 3
NAMES = [f"x{k}" for k in range(6)]
U, T = synthetic(12_000, 6)
VALUES = [
    json.dumps(dict(zip([*NAMES, "y"], row))) for row in np.c_[U, T].round(4).tolist()[2_000:]
]


def send(site: Site, assets: int, rows: int, rate: float | None = None) -> dict[int, float]:
    """Every row has a label. With a `rate`, returns when each was sent.

    The load and the watching use librdkafka, to take as little as possible from what is measured.
    """
    producer, sent = (
        Producer({"bootstrap.servers": site.broker.address, "linger.ms": 2, "log_level": 0}),
        {},
    )
    started = time.monotonic()
    for n in range(rows):
        row, asset = divmod(n, assets)
        stamp = format_time((1_740_000_000 + row) * SECOND)
        if rate:
            time.sleep(max(started + n / rate - time.monotonic(), 0))
            sent[n] = time.monotonic()
        producer.produce(
            site.readings,
            f'{{"time": "{stamp}", "asset": "{asset}", "values": {VALUES[row % len(VALUES)]}}}',
            str(asset),
        )
        if n % 50_000 == 0:
            producer.flush()
    producer.flush()
    return sent


def watcher(site: Site) -> Consumer:
    consumer = Consumer(
        {
            "bootstrap.servers": site.broker.address,
            "group.id": "watch",
            "fetch.wait.max.ms": 10,
            "log_level": 0,
            "enable.auto.commit": False,
        }
    )
    consumer.assign([TopicPartition(site.sink, partition, 0) for partition in range(4)])
    return consumer


def arrivals(site: Site, rows: int) -> Iterator[tuple[float, int]]:
    """The time and the count, as committed predictions come."""
    consumer, count, deadline = watcher(site), 0, time.monotonic() + 900
    while count < rows:
        if time.monotonic() > deadline:
            raise TimeoutError(f"only {count} of {rows} predictions came")
        if batch := consumer.consume(5_000, 0.05):
            yield time.monotonic(), (count := count + len(batch))
    consumer.close()


def pace(counts: list[tuple[float, int]]) -> float:
    """Rows a second. They come a commit at a time, so the first and last count would mislead."""
    return float(np.polyfit(*np.transpose(counts), 1)[0])


def prepared(site: Site, model: Path) -> Site:
    site.create(site.readings, 4)
    site.create(site.sink, 4)
    site.configure({"y": model}, more="regrow = false")  # the rivals have none
    site.pipeline.write_text(site.pipeline.read_text().replace('"3s"', '"10s"'))
    return site


def throughput(broker: Broker, model: Path, rival: str | None = None, rows: int = 60_000) -> float:
    """Rows a second through a backlog of 20 assets, after the first fifth."""
    with Site(broker, broker.folder) as site:
        send(prepared(site, model), 20, rows)
        command = [
            sys.executable,
            "-m",
            "benchmarks.rivals",
            rival,
            broker.address,
            site.readings,
            site.sink,
        ]
        process = subprocess.Popen(command) if rival else site.start().process
        try:
            steady = [each for each in arrivals(site, rows) if each[1] > rows / 5]
        finally:
            process.kill()
    return pace(steady)


def latency(broker: Broker, model: Path, rows: int = 25_000) -> str:
    with Site(broker, broker.folder) as site:
        prepared(site, model).start().ready()
        consumer, sent, seen = watcher(site), {}, {}
        sender = threading.Thread(target=lambda: sent.update(send(site, 20, rows, rate=1_000)))
        sender.start()
        counts = [0] * 20

        def all_seen() -> bool:
            while batch := consumer.consume(1_000, 0.005):
                for asset in (int(each.key()) for each in batch):
                    seen[20 * counts[asset] + asset] = time.monotonic()
                    counts[asset] += 1
            return len(seen) == rows

        while sender.is_alive():
            all_seen()
        until(all_seen, "the predictions")
        consumer.close()
    waits = np.array([seen[n] - sent[n] for n in range(rows // 5, rows)]) * 1_000
    return f"median {np.median(waits):.0f} ms, p99 {np.quantile(waits, 0.99):.0f} ms"


def measurements(broker: Broker) -> Iterator[list[str]]:
    inputs, target = pl.DataFrame(U[:2_000], NAMES), pl.Series("y", T[:2_000])
    FRSCNRegressor(FRSCN().fit(inputs, target)).save(paper := broker.folder / "paper.frscn")
    FRSCNRegressor(tune(inputs, target)).save(tuned := broker.folder / "tuned.frscn")
    throughput(broker, paper, rows=20_000)  # warms the broker and the kernel cache
    contestants = {
        "Daemon, 5 × 50 nodes, projection": (paper, None),
        "Daemon, tuned sensor": (tuned, None),
        "Bare kafka-python loop": (paper, "bare"),
        "Quix Streams with ReservoirPy": (paper, "quix"),
    }
    # They take turns, since a shared machine's speed can change from one minute to the next.
    paces = np.array(
        [[throughput(broker, *each) for each in contestants.values()] for _ in range(ROUNDS)]
    )
    for name, own, ratios in zip(contestants, paces.T, (paces / paces[:, -1:]).T):
        spread = f" ({min(ratios):.2f} to {max(ratios):.2f})" * bool(np.ptp(ratios))
        ratio = np.median(own) / np.median(paces[:, -1])
        yield [name, f"{np.median(own):,.0f} rows/s", f"{ratio:.2f}{spread}"]
    yield ["Input to committed prediction at 1,000 rows/s", latency(broker, paper), ""]


if __name__ == "__main__":
    heading("Kafka", "kafka-python", "quixstreams", "reservoirpy")
    with running_broker() as running:
        table(["Measurement", "Result", "Over Quix Streams"], measurements(running))
