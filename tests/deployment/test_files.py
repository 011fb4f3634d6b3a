"""The files in docker/, as far as they can be checked without Docker or Grafana."""

import importlib.util
import json
import re
import runpy
import sys
import tomllib
from pathlib import Path

import jsonschema
import pytest
import typer
import yaml

from frscn_stream.cli import app
from frscn_stream.daemon.settings import read_pipeline
from tests.support.broker import CACHE
from tests.support.tools import npm_install, run, tool

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
DOCKER = ROOT / "docker"


def test_each_alert_passes_its_case_and_is_in_the_manual():
    run(tool("promtool"), "check", "config", DOCKER / "prometheus/prometheus.yml")
    run(tool("promtool"), "test", "rules", DOCKER / "prometheus/alerts_test.yml")
    files = (
        DOCKER / "prometheus/alerts.yml",
        DOCKER / "prometheus/alerts_test.yml",
        ROOT / "docs/operations.md",
    )
    alerts, tested, documented = (set(re.findall(r"Frscn\w+", each.read_text())) for each in files)
    assert alerts == tested == documented


def test_the_dashboard_is_current_and_fits_grafanas_schema():
    text = (DOCKER / "grafana/dashboard.json").read_text()
    assert text == runpy.run_path(DOCKER / "grafana/build_dashboard.py")["build"](), (
        "run `make dashboard`"
    )
    folder = CACHE / "grafana-schema-12.0.0"
    if not (schema := folder / "schema.json").exists():
        packages = ("@grafana/schema@12.0.0", "ts-json-schema-generator@2.3.0")
        npm_install(folder, *packages)
        types = (
            folder
            / "node_modules/@grafana/schema/dist/esm/raw/dashboard/x/dashboard_types.gen.d.ts"
        )
        generator = folder / "node_modules/.bin/ts-json-schema-generator"
        run(
            generator,
            "--path",
            types,
            "--type",
            "Dashboard",
            "--no-type-check",
            "--additional-properties",
            "--out",
            schema,
        )
    validator, dashboard = (
        jsonschema.Draft7Validator(json.loads(schema.read_text())),
        json.loads(text),
    )
    validator.validate(dashboard)
    dashboard["panels"][1]["gridPos"]["h"] = "tall"
    assert not validator.is_valid(dashboard)


def test_every_chart_shows_its_legend():
    panels = json.loads((DOCKER / "grafana/dashboard.json").read_text())["panels"]
    charts = [each for each in panels if each["type"] == "timeseries"]
    assert {each["options"]["legend"]["showLegend"] for each in charts} == {True}


def test_the_image_has_every_extra_but_those_for_development():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    (extras,) = re.findall(r"/source\[(.+)\]", (DOCKER / "Dockerfile").read_text())
    assert set(extras.split(",")) == project["optional-dependencies"].keys() - {"dev", "bench"}


@pytest.mark.parametrize(
    ("folder", "kind", "plugin", "key"),
    [
        ("predictions-out", "inputs", "kafka_consumer", "kafka_version"),
        ("telegraf", "outputs", "kafka", "version"),
    ],
)
def test_telegraf_speaks_a_version_that_kafka_4_and_the_oldest_cluster_know(
    folder, kind, plugin, key
):
    settings = tomllib.loads((ROOT / "connectors" / folder / "telegraf.conf").read_text())
    version = tuple(map(int, settings[kind][plugin][0][key].split(".")))
    assert (2, 1, 0) <= version <= (2, 5, 0)


def test_compose_is_valid_pinned_and_on_loopback():
    if not (package := importlib.util.find_spec("compose")):
        pytest.skip("there is no Compose binary for this platform")
    # Its console script exits 0 even on an invalid file, so the binary is run directly.
    binary = Path(package.origin).with_name("docker-compose")
    services = yaml.safe_load(run(binary, "-f", DOCKER / "compose.yaml", "config"))["services"]
    commands = typer.main.get_command(app).commands
    for service in services.values():
        assert all(port["host_ip"] == "127.0.0.1" for port in service.get("ports", ()))
        assert all(
            Path(each["source"]).exists()
            for each in service.get("volumes", ())
            if each["type"] == "bind"
        )
        if "build" in service:
            name, *arguments = service["command"]
            commands[name].make_context(name, arguments)
        else:
            assert re.fullmatch(r".+:v?\d+\.\d+\.\d+", service["image"])
    (server,) = read_pipeline(DOCKER / "pipeline.toml").kafka.bootstrap_servers
    assert server in services["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]


def test_the_systemd_unit_is_valid(tmp_path):
    unit = (DOCKER / "frscn.service").read_text().replace("/opt/frscn/bin/frscn", sys.executable)
    (tmp_path / "frscn.service").write_text(unit)
    assert "frscn.service" not in run(tool("systemd-analyze"), "verify", tmp_path / "frscn.service")
