"""A real Apache Kafka broker on loopback. `python -m tests.support.broker PORT` runs one."""

import base64
import fcntl
import hashlib
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from kafka import KafkaAdminClient
from kafka.errors import KafkaError
from kafka.protocol.admin.client_quotas import AlterClientQuotasRequest

POM = Path(__file__).with_name("pom.xml")
CACHE = Path(__file__).parents[2] / ".cache"
PASSWORD = "test-only-password"

_SECURITY = """
ssl.keystore.location={folder}/broker.p12
ssl.keystore.type=PKCS12
ssl.keystore.password={password}
sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-512,OAUTHBEARER
listener.name.secure.oauthbearer.sasl.jaas.config=\
org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required \
unsecuredLoginStringClaim_sub="broker";
listener.name.secure.plain.sasl.jaas.config=\
org.apache.kafka.common.security.plain.PlainLoginModule required \
user_sensor="{password}" user_stranger="{password}" user_limited="{password}";
listener.name.secure.scram-sha-512.sasl.jaas.config=\
org.apache.kafka.common.security.scram.ScramLoginModule required;
authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
super.users=User:ANONYMOUS;User:sensor
"""
_SETTINGS = """
process.roles=broker,controller
node.id={node}
controller.quorum.voters={voters}
controller.listener.names=CONTROLLER
inter.broker.listener.name=PLAINTEXT
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SECURE:SASL_SSL
listeners={listeners},CONTROLLER://127.0.0.1:{controller_port}
advertised.listeners={listeners}
log.dirs={folder}/data
offsets.topic.replication.factor=1
offsets.topic.num.partitions=2
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=2
share.coordinator.state.topic.replication.factor=1
share.coordinator.state.topic.min.isr=1
group.initial.rebalance.delay.ms=0
group.min.session.timeout.ms=1000
transaction.abort.timed.out.transaction.cleanup.interval.ms=500
broker.session.timeout.ms=4000
broker.heartbeat.interval.ms=500
log.cleaner.backoff.ms=500
log.cleaner.dedupe.buffer.size=16777216
"""


def why_no_broker():
    """None if a broker can run here."""
    if not shutil.which("java"):
        return "Java is not installed, so there is no Kafka broker"
    version = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    if int((re.findall(r'version "(\d+)', version) or [0])[0]) < 17:
        return "the Kafka broker needs Java 17 or later"
    if not (shutil.which("mvn") or _jars().exists()):
        return "Maven is not installed, so the Kafka broker cannot be fetched"
    return None


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _jars():
    return CACHE / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:8]}"


def _fetch_jars():
    CACHE.mkdir(exist_ok=True)
    with (CACHE / "kafka.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not _jars().exists():
            draft = tempfile.mkdtemp(dir=CACHE)
            goal = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"
            _run("mvn", "-q", "-B", "-f", POM, goal, f"-DoutputDirectory={draft}")
            Path(draft).rename(_jars())


def _run(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")


class Quorum(NamedTuple):
    cluster_id: str
    ports: dict[int, int]  # of each node's controller

    @classmethod
    def of(cls, count):
        cluster_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        return cls(cluster_id, {node: free_port() for node in range(1, count + 1)})


class Broker:
    """With `secure`, a second listener takes SASL over TLS.

    There the user `sensor` may do anything, and `stranger` and `limited` only what ACLs allow.
    `more` holds properties that override the others.
    """

    heap = "768m"

    def __init__(self, folder, port=None, secure=False, more="", quorum=None, node=1):
        quorum = quorum or Quorum.of(1)
        voters = ",".join(f"{n}@127.0.0.1:{each}" for n, each in quorum.ports.items())
        self.folder, self.process = Path(folder), None
        self.address = f"127.0.0.1:{port or free_port()}"
        self.secure_address = f"127.0.0.1:{free_port()}"
        self.ca_file = self.folder / "broker.pem"
        listeners = f"PLAINTEXT://{self.address}" + f",SECURE://{self.secure_address}" * secure
        self._settings = self.folder / "server.properties"
        self._settings.write_text(
            (_SETTINGS + _SECURITY * secure).format(
                folder=folder, listeners=listeners, password=PASSWORD,
                node=node, voters=voters, controller_port=quorum.ports[node],
            )
            + more
        )  # fmt: skip
        _fetch_jars()
        if secure:
            self._make_certificate()
        scram = ["--add-scram", f"SCRAM-SHA-512=[name=sensor,password={PASSWORD}]"] * secure
        storage = ["kafka.tools.StorageTool", "format", f"--cluster-id={quorum.cluster_id}"]
        _run(*self._java(), *storage, "-c", self._settings, *scram)

    def launch(self):
        with (self.folder / "broker.log").open("a") as log:
            command = [*self._java(), "kafka.Kafka", self._settings]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)

    def start(self):
        self.launch()
        self.wait_until_up()

    def wait_until_up(self):
        deadline = time.monotonic() + 90
        while self.process.poll() is None and time.monotonic() < deadline:
            with suppress(KafkaError), self.admin() as admin:
                if admin.describe_cluster()["brokers"]:
                    return
            time.sleep(0.2)
        self.kill()
        raise RuntimeError(f"no broker:\n{(self.folder / 'broker.log').read_text()[-3000:]}")

    def kill(self):
        self.process.kill()
        self.process.wait()

    @contextmanager
    def admin(self):
        admin = KafkaAdminClient(bootstrap_servers=self.address, bootstrap_timeout_ms=2000)
        try:
            yield admin
        finally:
            admin.close()

    @contextmanager
    def quota(self, bytes_per_second, user=None):
        """On what `user` writes or, with none, on what all the daemons do."""

        def alter(remove):
            entry = AlterClientQuotasRequest.EntryData
            kind, name = ("user", user) if user else ("client-id", "frscn")
            entity = entry.EntityData(entity_type=kind, entity_name=name)
            limit = entry.OpData(key="producer_byte_rate", value=bytes_per_second, remove=remove)
            request = AlterClientQuotasRequest(entries=[entry(entity=[entity], ops=[limit])])

            async def send():
                return await admin._manager.send(request)

            with self.admin() as admin:
                assert admin._manager.run(send).entries[0].error_code == 0

        alter(remove=False)
        try:
            yield
        finally:
            alter(remove=True)

    def _java(self):
        quiet = "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"
        return [
            "java",
            f"-Xmx{self.heap}",
            "-XX:+UseSerialGC",
            "-XX:TieredStopAtLevel=1",
            quiet,
            "-cp",
            f"{_jars()}/*",
        ]

    def _make_certificate(self):
        store = [
            "-keystore",
            self.folder / "broker.p12",
            "-storepass",
            PASSWORD,
            "-alias",
            "broker",
        ]
        subject = ["-dname", "CN=127.0.0.1", "-ext", "SAN=ip:127.0.0.1", "-ext", "bc:c"]
        usage = ["-ext", "ku:c=digitalSignature,keyEncipherment,keyCertSign"]
        _run("keytool", "-genkeypair", "-keyalg", "RSA", *subject, *usage, *store)
        _run("keytool", "-exportcert", "-rfc", "-file", self.ca_file, *store)


@contextmanager
def running_broker(port=None, secure=False, more=""):
    """With fresh data, which is deleted afterwards."""
    if reason := why_no_broker():
        sys.exit(reason)
    with tempfile.TemporaryDirectory(prefix="frscn-kafka-") as folder:
        broker = Broker(folder, port, secure, more)
        broker.start()
        try:
            yield broker
        finally:
            broker.kill()


def main(port):
    with socket.socket() as probe:
        if probe.connect_ex(("127.0.0.1", port)) == 0:
            sys.exit(f"port {port} is in use; choose another with KAFKA_PORT")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), running_broker(port) as broker:
        print(f"Kafka is ready on {broker.address}. Ctrl-C stops it.", flush=True)
        sys.exit(broker.process.wait())


if __name__ == "__main__":
    main(int(sys.argv[1]))
