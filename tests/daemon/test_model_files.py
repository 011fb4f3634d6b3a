"""A model file that changes while the daemon runs."""

import hashlib
import json
import signal
import time

import pytest

from tests.support.daemons import until
from tests.support.feeds import by_asset, fleet, undisturbed


@pytest.fixture(scope="module")
def smaller(frscn, column, tmp_path_factory):
    """A model that lacks one of the first model's tags."""
    path = tmp_path_factory.mktemp("smaller") / "smaller.frscn"
    flags = ["--target", "butane", "--label-delay", "30m", "--rules", 1, "--nodes", 3]
    frscn(
        "fit",
        column.history,
        *flags,
        "--inputs",
        "feed_flow,reflux_flow,tray_6_temperature",
        "--out",
        path,
    )
    return path


def identity(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]


def replace(model, data):
    time.sleep(0.05)  # a file's times are coarser than a message's
    model.write_bytes(data)
    time.sleep(0.05)


def test_a_new_file_takes_over_at_the_first_message_sent_after_it(site, column, smaller):
    (model := site.folder / "model.frscn").write_bytes(column.model.read_bytes())
    assets, messages = "abcd", fleet("abcd", 230)
    site.create(site.readings)
    site.configure({"butane": model}, kafka="partitions = 2")
    daemons = [site.start(), site.start()]
    site.send(messages[:80])
    until(lambda: all(each.assets() for each in daemons), "both instances to have assets")

    replace(model, column.model.read_bytes()[:1000])
    site.send(messages[80:160])
    site.reader().wait_for(160)
    for daemon in daemons:
        assert until(lambda: daemon.total("frscn_model_file_unusable"), "the gauge") == 1  # noqa: B023
        assert "ERROR sensor butane keeps its model" in daemon.log

    # The daemons see the new file before the last messages that were sent for the old one.
    for daemon in daemons:
        daemon.process.send_signal(signal.SIGSTOP)
    site.send(messages[160:240])
    replace(model, smaller.read_bytes())
    site.send(messages[240:840])
    for daemon in daemons:
        daemon.process.send_signal(signal.SIGCONT)
    site.reader().wait_for(840)

    def running():
        samples = [sample for each in daemons for sample in each.samples("frscn_model_info")]
        return {each.labels["asset"]: each.labels["model"] for each in samples}

    until(lambda: running() == dict.fromkeys(assets, identity(smaller)), "the info metric")
    assert not any(each.total("frscn_model_file_unusable") for each in daemons)
    replace(model, column.model.read_bytes())
    site.send(messages[840:])

    outcome = site.outcome(920)
    # The smaller model warms up on the stored rows, so it goes on as if it had run all along.
    # The first cannot, since the smaller one has not read one of its tags.
    old = undisturbed(column.model, messages[:240] + messages[840:])
    new = undisturbed(smaller, messages)
    assert by_asset(outcome) == {
        each: old[each][:60] + new[each][60:210] + old[each][60:] for each in assets
    }
    named = (
        [identity(column.model)] * 60 + [identity(smaller)] * 150 + [identity(column.model)] * 20
    )
    for published in outcome.values():
        assert [json.loads(each)["model"] for each in published] == named


def test_a_file_for_another_plant_leaves_the_old_model_running(frscn, site, column):
    (model := site.folder / "model.frscn").write_bytes(column.model.read_bytes())
    history = column.history.read_text().replace("feed_flow", "kiln_speed")
    (export := site.folder / "kiln.csv").write_text(history)
    flags = ["--target", "butane", "--inputs", "kiln_speed", "--rules", 1, "--nodes", 3]
    frscn("fit", export, *flags, "--out", other := site.folder / "kiln.frscn")
    messages = fleet("ab", 60)
    site.create(site.readings)
    site.configure({"butane": model})
    daemon = site.start()
    site.send(messages[:40])
    site.reader().wait_for(40)
    replace(model, other.read_bytes())
    site.send(messages[40:80])
    site.outcome(80)
    assert "that has one of the tags kiln_speed" in daemon.log
    site.start()
    site.send(messages[80:])
    assert by_asset(site.outcome(120)) == undisturbed(column.model, messages)
