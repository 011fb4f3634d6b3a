"""Three real brokers on loopback, each a controller too, with every partition on all three."""

import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

from kafka.errors import KafkaError

from tests.support.broker import Broker, Quorum
from tests.support.daemons import until

_REPLICATED = """
default.replication.factor=3
min.insync.replicas=2
offsets.topic.replication.factor=3
transaction.state.log.replication.factor=3
transaction.state.log.min.isr=2
"""


class Node(Broker):
    heap = "320m"


class Cluster:
    """Stands wherever a test takes a `Broker`'s address and administrator."""

    admin = Broker.admin

    def __init__(self, folder):
        self.folder, quorum, self.nodes = Path(folder), Quorum.of(3), {}
        for number in quorum.ports:
            (own := self.folder / str(number)).mkdir()
            self.nodes[number] = Node(own, more=_REPLICATED, quorum=quorum, node=number)
        self.address = ",".join(node.address for node in self.nodes.values())

    def start(self):
        """Start those that are down, and wait until every replica has caught up."""
        down = [node for node in self.nodes.values() if not node.process or node.process.poll()]
        for node in down:
            node.launch()
        for node in down:
            node.wait_until_up()
        until(self._is_whole, "every replica", 120)

    def kill(self):
        for node in self.nodes.values():
            if node.process:
                node.kill()

    def roles(self, site):
        """The broker that now plays each part in the commits of a site's daemons."""
        with self.admin() as admin:

            def leader(topic):
                partitions = admin.describe_topics([topic])[0]["partitions"]
                return min(partitions, key=lambda each: each["partition_index"])["leader_id"]

            def coordinator(lists):
                return next((number for number in self.nodes if lists(number)), None)

            numbers = {
                "source leader": leader(site.readings),
                "state leader": leader(f"{site.group}.state"),
                "sink leader": leader(site.sink),
                "group coordinator": coordinator(
                    lambda number: site.group in str(admin.list_groups([number]))
                ),
                "transaction coordinator": coordinator(
                    lambda number: site.group in str(admin.list_transactions([number]))
                ),
            }
        return {role: self.nodes[number] for role, number in numbers.items()}

    def _is_whole(self):
        with suppress(KafkaError), self.admin() as admin:
            return len(admin.describe_cluster()["brokers"]) == 3 and all(
                len(partition["isr_nodes"]) == 3
                for topic in admin.describe_topics()
                for partition in topic["partitions"]
            )
        return False


@contextmanager
def running_cluster():
    with tempfile.TemporaryDirectory(prefix="frscn-kafka-") as folder:
        cluster = Cluster(folder)
        try:
            cluster.start()
            yield cluster
        finally:
            cluster.kill()
