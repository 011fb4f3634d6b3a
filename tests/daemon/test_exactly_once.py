"""Whatever is done to the daemon or the broker, the committed output is the same to the bit."""

import os
import random
import signal
import threading
import time

import pytest

from frscn_stream.daemon.kafka.topics import EAGER_COMPACTION
from tests.support.cluster import Cluster
from tests.support.daemons import Reader, Site, until
from tests.support.feeds import by_asset, fleet, undisturbed

KILLS = int(os.environ.get("FRSCN_KILLS", "3"))
PATIENCE = 240  # seconds; the run has a dozen retunes, beside up to three brokers
ASSETS = [f"column-{n}" for n in range(5)]


@pytest.fixture(scope="module")
def messages():
    return fleet(ASSETS, 2200)


@pytest.fixture(scope="module")
def reference(broker, column, messages, tmp_path_factory):
    """The output of a daemon that nothing disturbs."""
    with Site(broker, tmp_path_factory.mktemp("reference")) as site:
        site.create(site.readings, partitions=3)
        site.configure({"butane": column.model})
        site.send(messages)
        daemon = site.start()
        site.reader().wait_for(len(messages), PATIENCE)
        assert daemon.total("frscn_retunes_total") > 0, "the run should include a retune"
        return site.outcome(len(messages))


@pytest.fixture
def feed(site, column, messages):
    """`feed(share)` sends the messages up to that share of them, and returns how many that is."""
    site.create(site.readings, partitions=3)
    site.configure({"butane": column.model})
    sent = 0

    def send_up_to(share, seconds=0.0):
        nonlocal sent
        start, sent = sent, round(share * len(messages))
        for at in range(start, sent, 25):
            site.send(messages[at : min(at + 25, sent)])
            time.sleep(seconds * 25 / (sent - start))
        return sent

    return send_up_to


def meanwhile(call, *arguments):
    thread = threading.Thread(target=call, args=arguments)
    thread.start()
    return thread


def test_an_undisturbed_daemon_equals_the_engine(reference, column, messages):
    assert by_asset(reference) == undisturbed(column.model, messages)


def test_kill_9_at_random_moments(site, feed, reference):
    rng = random.Random(1)
    for kill in range(KILLS):
        daemon = site.start()
        if rng.random() < 0.15:  # while it starts, joins or restores
            time.sleep(rng.uniform(1, 6))
            daemon.kill()
            continue
        daemon.ready()
        feeding = meanwhile(feed, (kill + 1) / (KILLS + 1), 1.5)
        time.sleep(rng.uniform(0.2, 1.5))
        daemon.kill()
        feeding.join()
    site.start()
    assert site.outcome(feed(1), PATIENCE) == reference


def test_kill_9_of_the_broker(site, feed, reference):
    daemon = site.start().ready()
    site.reader().wait_for(feed(0.6) // 10)
    if isinstance(site.broker, Cluster):
        site.broker.roles(site)["transaction coordinator"].kill()
    else:
        # A transaction may be open, but not ending. As a lone broker starts, it takes partitions
        # that have no leader yet for deleted ones, and leaves out their markers, with any client.
        daemon.process.send_signal(signal.SIGSTOP)
        time.sleep(1)
        site.broker.kill()
        daemon.process.send_signal(signal.SIGCONT)
    assert daemon.get("/metrics")[0] == 200
    site.broker.start()
    assert site.outcome(feed(1), PATIENCE) == reference


def test_a_second_instance_joins_and_leaves(site, feed, reference):
    first = site.start().ready()
    site.reader().wait_for(feed(0.2))
    feeding = meanwhile(feed, 0.5, 6)
    second = site.start()
    until(
        lambda: second.assets() and first.assets() == set(ASSETS) - second.assets() != set(),
        "a split",
    )
    feeding.join()
    feeding = meanwhile(feed, 0.8, 2)
    time.sleep(0.7)
    assert first.stop() == 0
    feeding.join()
    until(lambda: second.assets() == set(ASSETS), "the partitions to move")
    assert site.outcome(feed(1), PATIENCE) == reference


def test_an_instance_paused_past_the_timeout_is_fenced(site, feed, reference):
    paused = site.start().ready()
    feeding = meanwhile(feed, 0.4, 2)
    time.sleep(1)
    paused.process.send_signal(signal.SIGSTOP)
    feeding.join()
    site.start()
    site.reader().wait_for(feed(0.6), PATIENCE)
    paused.process.send_signal(signal.SIGCONT)
    feed(0.8, 2)
    until(paused.assets, "the woken instance to rejoin")
    assert site.outcome(feed(1), PATIENCE) == reference


def test_a_restore_after_compaction_with_state_over_the_message_limit(site, feed, reference):
    state = f"{site.group}.state"
    eager = {"segment.ms": 300, "min.cleanable.dirty.ratio": 0.01, "delete.retention.ms": 100}
    site.create(
        state,
        4,
        cleanup_policy="compact",
        **EAGER_COMPACTION | eager | {"max.message.bytes": 100_000},
    )
    daemon = site.start().ready()
    site.reader().wait_for(feed(0.7, 4), PATIENCE)
    commits = daemon.total("frscn_commits_total", outcome="committed")
    assert daemon.stop() == 0

    def stored():
        reader = Reader(site.broker.address, state)
        records = reader.to_the_end()
        reader.close()
        return records

    def compacted():
        records = stored()
        # Each commit that read from the source wrote a copy of the offsets.
        copies = sum(r.partition == 0 and r.key.startswith(b'["offsets"') for r in records)
        return records if copies < commits / 2 else None

    records = until(compacted, "compaction")
    snapshot = sum(
        len(r.value or b"")
        for r in records
        if r.key.startswith(b'["snapshot", "butane", "column-0"')
    )
    assert snapshot > 100_000
    site.start()
    assert site.outcome(feed(1), PATIENCE) == reference
