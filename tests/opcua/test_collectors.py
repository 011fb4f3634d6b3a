"""What a historian's collector asks of the server: deadbands, history, and nodes at any time."""

import asyncio
import time
from datetime import UTC, datetime

import pytest
from asyncua import Client, ua
from asyncua.common.subscription import Subscription

from tests.support.broker import free_port
from tests.support.daemons import until
from tests.support.opcua import at, on_node, prediction, read

NODE = "a/butane/butane"


def butane(value, minute, quality="good"):
    return prediction("a", float(value), quality, minute, "butane")


class Collector:
    def __init__(self):
        self.values = []

    def datachange_notification(self, node, value, data):
        self.values.append(data.monitored_item.Value)

    async def has(self, status):
        async with asyncio.timeout(60):
            while not (self.values and self.values[-1].StatusCode.name == status):
                await asyncio.sleep(0.05)


def history(endpoint, start, end, count=0):
    """The status of the last page, and the values of each."""

    async def pages(node):
        details, found, point = ua.ReadRawModifiedDetails(False, start, end, count, False), [], None
        while True:
            result = await node.history_read(details, point)
            found += filter(None, [result.HistoryData.DataValues])
            if not (point := result.ContinuationPoint):
                return result.StatusCode.name, found

    return on_node(Client(endpoint), NODE, pages)


def test_a_deadband_is_from_the_last_value_sent_and_hides_no_status(site, serve):
    """The collectors subscribe before the topic, or anything about the asset, exists."""
    endpoint = serve('stale_after = "8s"')
    absolute, percent = Collector(), Collector()

    async def collect(node):
        span = await (await node.get_child("EURange")).read_value()
        bands = {absolute: (1.0, 1), percent: (250 / (span.High - span.Low), 2)}
        for collector, (band, kind) in bands.items():
            parameters = ua.CreateSubscriptionParameters(50, 1000, 100, 0, True)
            subscription = Subscription(node.session, parameters, collector)
            await subscription.init()
            await subscription.deadband_monitor(node, band, kind, queuesize=100)
            await collector.has("BadWaitingForInitialData")
        await asyncio.to_thread(site.create, site.sink)
        await asyncio.to_thread(site.send, [butane(0, 0)], site.sink)
        await absolute.has("Good")
        drift = [butane(0.375 * n, n) for n in range(1, 10)]
        faults = [butane(3.375, 10, "bad"), butane(3.375, 11), butane(3.5, 12, "uncertain")]
        sent = await asyncio.to_thread(site.send, drift + faults, site.sink)
        for collector in bands:
            await collector.has("BadNoCommunication")
        return sent[-1].timestamp / 1000

    last_sent = on_node(Client(endpoint), NODE, collect)
    ending = [(None, "Bad"), (3.375, "Good"), (3.5, "Uncertain"), (None, "BadNoCommunication")]
    for collector, values in ((absolute, [0, 1.125, 2.25, 3.375]), (percent, [0, 2.625])):
        assert [(each.Value.Value, each.StatusCode.name) for each in collector.values[1:]] == [
            *((value, "Good") for value in values),
            *ending,
        ]
    last, stale = absolute.values[-2:]
    assert last.SourceTimestamp == at(12)
    assert stale.SourceTimestamp.timestamp() == pytest.approx(last_sent + 8, abs=1e-3)


def test_history_has_the_rows_from_before_the_server_and_since(site, serve):
    site.create(site.sink, partitions=2)
    site.send([butane(n, n) for n in range(2600)], site.sink, partition=0)
    site.send([prediction("b", -1.0, name="butane")], site.sink, partition=1)
    endpoint = serve()
    status, pages = history(endpoint, at(5), at(2500))
    assert (status, [len(each) for each in pages]) == ("Good", [1000, 1000, 495])
    assert [(each.SourceTimestamp, each.Value.Value) for page in pages for each in page] == [
        (at(n), n) for n in range(5, 2500)
    ]

    long_ago = int(time.time() - 3600) * 1000  # so they are too old to be shown as live values
    late = [butane(2600, 2600, "bad"), butane(2601, 2601, "uncertain")]
    site.send(late, site.sink, partition=0, timestamp_ms=long_ago)
    until(lambda: read(endpoint, NODE)[1] == "BadNoCommunication", "the late rows")
    _, pages = history(endpoint, datetime.now(UTC), at(2598), count=2)
    assert [[(each.Value.Value, each.StatusCode.name) for each in page] for page in pages] == [
        [(2601, "Uncertain"), (None, "Bad")],
        [(2599, "Good")],
    ]
    assert history(endpoint, at(-9), at(-1)) == ("GoodNoData", [])
    upper = on_node(Client(endpoint), f"{NODE}/upper", lambda node: node.read_raw_history(at(7), at(9)))  # fmt: skip
    assert [each.Value.Value for each in upper] == [8, 9, 10]
    assert on_node(Client(endpoint), NODE, lambda node: node.get_access_level()) == {
        ua.AccessLevel.CurrentRead,
        ua.AccessLevel.HistoryRead,
    }


def test_without_kafka_its_nodes_wait_and_follow_the_model_file(frscn, site, serve, column):
    (model := site.folder / "model.frscn").write_bytes(column.model.read_bytes())
    endpoint = serve(address=f"127.0.0.1:{free_port()}", model=model)
    assert read(endpoint, "unit//7/butane/butane/lower") == (None, "BadWaitingForInitialData")
    assert read(endpoint, "a/propane/butane")[1] == "BadNodeIdUnknown"
    assert history(endpoint, at(0), at(9)) == ("BadNoCommunication", [])

    (export := site.folder / "ppm.csv").write_text(
        column.history.read_text().replace("mol%", "ppm")
    )
    frscn("fit", export, "--target=butane", "--nodes=0", "--lags=0", "--out", model)
    until(lambda: read(endpoint, f"{NODE}/EngineeringUnits")[0].DisplayName.Text == "ppm", "it")
