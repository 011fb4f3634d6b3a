"""With every partition on three brokers, any one of them may die at any moment."""

import os
import random
import threading
import time

import pytest
from kafka import OffsetSpec, TopicPartition

from frscn_stream.daemon.kafka.topics import describe, offsets_at
from tests.support.broker import why_no_broker
from tests.support.cluster import running_cluster
from tests.support.daemons import Site, until
from tests.support.feeds import by_asset, fleet, undisturbed

ROLES = [
    "transaction coordinator",
    "state leader",
    "group coordinator",
    "sink leader",
    "source leader",
]
KILLS = int(os.environ.get("FRSCN_BROKER_KILLS", "3"))
BURST = 500  # messages for each kill

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster():
    if reason := why_no_broker():
        pytest.skip(reason)
    with running_cluster() as running:
        yield running


def open_transactions(site):
    """The partitions in which a consumer cannot read to the end."""
    with site.broker.admin() as admin:
        topics = describe(admin, [*site.topics(), "__consumer_offsets"])
        places = [
            TopicPartition(name, n) for name, each in topics.items() for n in range(each.partitions)
        ]
        ends = offsets_at(admin, places, OffsetSpec.LATEST)
        stable = offsets_at(admin, places, OffsetSpec.LATEST, "read_committed")
    return [place for place in places if stable[place] < ends[place]]


def test_leaders_and_coordinators_are_killed_amid_commits(cluster, column, tmp_path):
    messages = fleet([f"column-{n}" for n in range(10)], BURST * (KILLS + 1) // 10)
    rng = random.Random(int(os.environ.get("FRSCN_SEED", "1")))
    with Site(cluster, tmp_path) as site:

        def trickle(part):
            """With no pause between commits, the daemon is nearly always in one."""
            for at in range(0, len(part), 10):
                site.send(part[at : at + 10])
                time.sleep(0.02)

        site.create(site.readings, partitions=3)
        site.configure({"butane": column.model}, kafka='commit_interval = "1ms"')
        daemon = site.start().ready()
        site.send(messages[:BURST])
        for kill in range(1, KILLS + 1):
            site.reader().wait_for(kill * BURST, 180)
            victim = cluster.roles(site)[ROLES[(kill - 1) % len(ROLES)]]
            part = messages[kill * BURST : (kill + 1) * BURST]
            (feeding := threading.Thread(target=trickle, args=(part,))).start()
            time.sleep(rng.uniform(0.2, 0.9))
            victim.kill()
            if kill % 2:  # otherwise it is back before the others may have missed it
                site.reader().wait_for((kill + 1) * BURST, 180)
            cluster.start()
            feeding.join()
        site.reader().wait_for(len(messages), 180)
        assert daemon.process.poll() is None, daemon.log
        assert by_asset(site.outcome(len(messages))) == undisturbed(column.model, messages)
        assert "LOST" not in daemon.log
        until(lambda: not open_transactions(site), "every transaction to end")
