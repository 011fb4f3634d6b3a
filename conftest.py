"""What every test shares, the doctests in the source and the docs included."""

import os

import pytest
from hypothesis import HealthCheck, settings

from benchmarks.public_data import MissingData, data_file
from tests.support.broker import running_broker, why_no_broker
from tests.support.cluster import running_cluster
from tests.support.daemons import Site

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=100,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome, report.longrepr = "failed", f"CI may skip nothing. {report.longrepr[-1]}"
    return report


def pytest_collection_modifyitems(items):
    for item in items:
        if "broker" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def _doctests_write_to_scratch(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))


@pytest.fixture(scope="session")
def public_file():
    """Finds a file of the public data by its name, or skips the test."""

    def find(name):
        try:
            return data_file(name)
        except MissingData as missing:
            pytest.skip(str(missing))

    return find


@pytest.fixture(scope="session")
def broker():
    """With FRSCN_BROKERS=3, a cluster. That has no listener for logins."""
    if reason := why_no_broker():
        pytest.skip(reason)
    three = os.environ.get("FRSCN_BROKERS") == "3"
    with running_cluster() if three else running_broker(secure=True) as running:
        yield running


@pytest.fixture
def site(broker, tmp_path):
    with Site(broker, tmp_path) as each:
        yield each
