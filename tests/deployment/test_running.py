"""The example pipelines and the dashboard, against a real daemon."""

import json
import os
import re
import shutil
import subprocess
import sys
import urllib.parse
from itertools import pairwise
from pathlib import Path

import pytest
import yaml

from frscn_stream.daemon.settings import read_pipeline
from frscn_stream.historian.times import parse_time
from tests.support.broker import PASSWORD, free_port
from tests.support.column import STEP
from tests.support.daemons import http_get, until
from tests.support.feeds import fleet
from tests.support.tools import run, tool

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    "example", sorted(ROOT.glob("pipelines/*.toml")), ids=lambda path: path.stem
)
def test_an_example_pipeline_publishes_predictions(example, site, column):
    text = example.read_text().replace("127.0.0.1:9092", site.broker.address)
    text = text.replace("kafka.example:9093", site.broker.secure_address).replace(
        "plant.predictions", site.sink
    )
    site.pipeline.write_text(
        re.sub(r'(?m)^(group|topic) = "(?!site-)', rf'\1 = "{site.group}.', text)
    )
    shutil.copy(column.model, site.folder / "butane.frscn")
    shutil.copy(site.broker.ca_file, site.folder / "ca.pem")
    pipeline = read_pipeline(site.pipeline)
    for source in pipeline.sources:
        site.create(source.topic)
    messages = [(key, json.loads(message)) for key, message in fleet(["column-1"], 30)]
    if pipeline.sources[0].format == "telegraf":
        messages = [
            (
                None,
                {
                    "name": "m",
                    "tags": {"asset": key},
                    "fields": each["values"],
                    "timestamp": each["time"],
                },
            )
            for key, each in messages
        ]
    site.send(messages, pipeline.sources[0].topic)
    site.start(os.environ | {"KAFKA_PASSWORD": PASSWORD})
    outcome = site.outcome(30 * len(pipeline.sensors))
    assert {key: len(each) for key, each in outcome.items()} == {
        (each.name, "column-1"): 30 for each in pipeline.sensors
    }


@pytest.fixture
def prometheus(tmp_path):
    """`prometheus(daemon)` starts one that scrapes it, and returns a function that queries it."""
    program, address, started = tool("prometheus"), f"127.0.0.1:{free_port()}", []

    def query(expression):
        status, body = http_get(
            f"http://{address}/api/v1/query?{urllib.parse.urlencode({'query': expression})}"
        )
        assert status != 400, body
        return (
            [
                each["value"][1]
                for each in json.loads(body)["data"]["result"]
                if each["value"][1] != "NaN"
            ]
            if status == 200
            else []
        )

    def start(daemon):
        settings = (
            (ROOT / "docker/prometheus/prometheus.yml")
            .read_text()
            .replace("daemon:9108", daemon.address)
        )
        (tmp_path / "prometheus.yml").write_text(
            settings.replace("scrape_interval: 5s", "scrape_interval: 300ms")
        )
        shutil.copy(ROOT / "docker/prometheus/alerts.yml", tmp_path)
        started.append(
            subprocess.Popen(
                [
                    program,
                    "--config.file=prometheus.yml",
                    "--storage.tsdb.path=data",
                    f"--web.listen-address={address}",
                ],
                cwd=tmp_path,
                stderr=subprocess.DEVNULL,
            )
        )
        return query

    yield start
    for process in started:
        process.kill()
        process.wait()


def test_prometheus_scrapes_the_daemon_and_every_panel_has_data(frscn, site, column, prometheus):
    asset = 'column "1"\\\n{x}'  # a name must stay text in a label
    messages = fleet([asset], 2200)
    site.create(site.readings)
    small = ["--target=butane", "--label-delay=30m", "--rules=2", "--nodes=10", "--lags=0,1,2-7"]
    asked = ["--spec=..2", "--ahead=5m", "--contributions"]
    frscn("fit", column.history, *small, *asked, "--out", model := site.folder / "asked.frscn")
    site.configure({"butane": model})
    site.send(messages[:20])
    daemon = site.start()
    query = prometheus(daemon)
    until(lambda: query("frscn_rows_total"), "a scrape")
    assert not daemon.samples("frscn_nrmse"), "it is undefined before the first labels"
    assert daemon.assets() == {asset}
    assert daemon.get("/healthz")[0] == 200

    site.send(messages[20:])
    site.reader().wait_for(len(messages))
    dashboard = json.loads((ROOT / "docker/grafana/dashboard.json").read_text())
    targets = [target for panel in dashboard["panels"] for target in panel.get("targets", ())]
    assert len(targets) > 20
    for target in targets + dashboard["annotations"]["list"]:
        expression = target["expr"].replace("$sensor", "butane").replace("$__rate_interval", "5m")
        expression = expression.replace('"$asset"', json.dumps(asset))
        until(lambda: query(expression), f"data for {expression}", 15)  # noqa: B023

    page = daemon.get("/metrics")[1]
    run(tool("promtool"), "check", "metrics", input=page)
    served = set(re.findall(r"(?m)^# TYPE (frscn_\w+)", page))
    assert (
        set(re.findall(r"frscn_\w+", (ROOT / "docker/prometheus/alerts.yml").read_text())) <= served
    )
    assert set(re.findall(r"frscn_(?!stream)\w+", (ROOT / "docs/daemon.md").read_text())) == served


def test_the_compose_plant_goes_on_past_its_file_and_after_a_restart(site, column):
    plant = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())["services"]["plant"]
    (short := site.folder / "live.csv").write_bytes(
        b"".join(column.live.read_bytes().splitlines(True)[:32])
    )
    replaced = {
        "/data/live.csv": short,
        "/etc/frscn/pipeline.toml": site.pipeline,
        "plant.readings": site.readings,
        "5": "200",
    }
    site.create(site.readings, partitions=3)
    site.configure({"butane": column.model})
    for _ in range(2):
        before = len(site.reader(site.readings).to_the_end())
        process = subprocess.Popen(
            [
                sys.executable,
                "-m",
                "frscn_stream",
                *(replaced.get(each, each) for each in plant["command"]),
            ]
        )
        try:
            site.reader(site.readings).wait_for(before + 100)
        finally:
            process.kill()
            process.wait()
    times = [
        parse_time(json.loads(each.value)["time"])
        for each in site.reader(site.readings).to_the_end()
    ]
    assert {later - earlier for earlier, later in pairwise(times)} == {STEP}
