"""`frscn opcua` as a process, on a real broker."""

import asyncio
import hashlib
import json
import os
import shutil
import time
from pathlib import Path

import pytest
from asyncua import Client, ua
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from cryptography.x509.oid import ExtendedKeyUsageOID
from kafka import KafkaProducer

from frscn_stream.daemon.settings import read_pipeline
from frscn_stream.errors import InputError
from frscn_stream.opcua.settings import opcua_settings
from frscn_stream.studies.report import pipeline_file
from tests.support.broker import CACHE
from tests.support.column import simulate
from tests.support.daemons import until
from tests.support.feeds import fleet
from tests.support.opcua import NOON, on_node, prediction, read
from tests.support.tools import npm_install, run, tool


def test_it_has_the_committed_values_at_once_and_they_turn_bad(site, serve):
    site.create(site.sink, partitions=2)
    site.send([prediction("quiet", 1.0)], site.sink, partition=0)
    site.send(
        [prediction("old", 2.0)], site.sink, partition=1, timestamp_ms=int(time.time() - 999) * 1000
    )
    site.send(
        [("junk", b"{"), *(prediction("a", n, "uncertain") for n in range(2500))],
        site.sink,
        partition=0,
    )
    aborted = KafkaProducer(bootstrap_servers=site.broker.address, transactional_id=site.group)
    aborted.init_transactions()
    aborted.begin_transaction()
    aborted.send(site.sink, json.dumps(prediction("a", -5.0)[1]).encode(), partition=0).get(30)
    aborted.abort_transaction()
    aborted.close()

    endpoint = serve()
    assert read(endpoint, "a/butane/y") == (2499, "Uncertain")
    assert read(endpoint, "a/butane/y/upper") == (2500, "Uncertain")
    assert read(endpoint, "old/butane/y")[1] == "BadNoCommunication"
    assert (
        on_node(
            Client(endpoint), "a/butane/y", lambda node: node.read_data_value(False)
        ).SourceTimestamp
        == NOON
    )
    until(lambda: read(endpoint, "quiet/butane/y") == (1, "Good"), "the quiet asset")
    administrator = Client(endpoint.replace("//", "//admin@"))
    for client, action in [
        (Client(endpoint), lambda node: node.write_value(9.0)),
        (Client(endpoint), lambda node: node.set_writable()),
        (Client(endpoint), lambda node: node.add_variable(2, "mine", 1.0)),
        (administrator, lambda node: node.write_value(9.0)),
    ]:
        with pytest.raises(ua.UaStatusCodeError, match=r"Denied|Rejected|Writable|Token"):
            on_node(client, "a/butane/y", action)

    hasty = serve('stale_after = "2s"')
    site.send([prediction("a", 7.0)], site.sink, partition=0)
    until(lambda: read(hasty, "a/butane/y") == (7, "Good"), "the new value")
    until(lambda: read(hasty, "a/butane/y")[1] == "BadNoCommunication", "it to turn bad")


def test_an_independent_client_reads_what_the_daemon_published(site, serve):
    folder = CACHE / "node-opcua-2.182.2"
    if not (folder / "node_modules/node-opcua-client").exists():
        npm_install(folder, "node-opcua-client@2.182.2")
    site.create(site.readings)
    endpoint = serve()
    site.start().ready()
    site.send(fleet("a", 100))
    last = json.loads(site.reader().wait_for(100)[-1].value)
    until(
        lambda: read(endpoint, "a/butane/butane")[0] == last["values"]["butane"], "the last value"
    )
    env = os.environ | {"NODE_PATH": str(folder / "node_modules"), "HOME": str(site.folder)}
    printed = run(
        tool("node"),
        Path(__file__).with_name("read.cjs"),
        endpoint,
        "a/butane/butane",
        "a/butane/butane/lower",
        env=env,
    )
    assert json.loads(printed.partition("RESULT")[2].splitlines()[0]) == [
        [last[part]["butane"], last["quality"].title(), last["time"].replace("Z", ".000Z")]
        for part in ("values", "lower")
    ]
    assert json.loads(printed.partition("HISTORY")[2].splitlines()[0]) == [
        json.loads(each.value)["values"]["butane"] for each in site.reader().records
    ]
    labels = simulate(6000, drift_from=3100).export.series["butane"].values[:300]
    assert json.loads(printed.partition("SCALE")[2].splitlines()[0]) == [
        "mol%",
        {"low": min(labels), "high": max(labels)},
    ]


def test_with_a_certificate_and_a_user_nobody_else_gets_in(site, serve, tmp_path):
    for name, use in (
        ("server", ExtendedKeyUsageOID.SERVER_AUTH),
        ("client", ExtendedKeyUsageOID.CLIENT_AUTH),
    ):
        files = (tmp_path / f"{name}.pem", tmp_path / f"{name}.der")
        asyncio.run(
            setup_self_signed_certificate(*files, f"urn:test:{name}", "localhost", [use], {})
        )
    (tmp_path / "password").write_text("s3cret\n")
    site.create(site.sink)
    site.send([prediction("a", 3.0)], site.sink)
    secured = 'cert_file = "server.der"\nkey_file = "server.pem"\nusername = "pi"\npassword_file = "password"'
    endpoint = serve(secured)

    def value(password, encrypted=True):
        client = Client(endpoint)
        client.application_uri = "urn:test:client"
        if password:
            client.set_user("pi")
            client.set_password(password)
        if encrypted:
            asyncio.run(
                client.set_security_string(
                    f"Basic256Sha256,SignAndEncrypt,{files[1]},{files[0]},{tmp_path / 'server.der'}"
                )
            )
        return on_node(client, "a/butane/y", lambda node: node.read_value())

    assert value("s3cret") == 3
    for arguments in (["wrong"], [None], ["s3cret", False]):
        with pytest.raises(ua.UaError):
            value(*arguments)

    (trusted := tmp_path / "trusted").mkdir()
    endpoint = serve(f'{secured}\ntrusted_clients = "trusted"')
    with pytest.raises(ua.UaStatusCodeError, match="BadSecurityChecksFailed"):
        value("s3cret")
    thumbprint = hashlib.sha1(files[1].read_bytes()).hexdigest()
    assert f"{thumbprint}) is not trusted" in (tmp_path / "opcua-1.log").read_text()
    shutil.copy(files[1], trusted)
    assert value("s3cret") == 3


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ('listen = "0.0.0.0:4840"', "or set insecure = true"),
        ('listen = "[::]:4840"\nusername = "pi"\npassword_env = "P"', "give cert_file"),
        ('username = "pi"', "password_env or password_file"),
        ('trusted_clients = "trusted"', "needs cert_file"),
        ('lisen = "127.0.0.1:1"', 'did you mean "listen"'),
    ],
)
def test_unsafe_or_wrong_settings_are_refused(tmp_path, section, words):
    (path := tmp_path / "p.toml").write_text(pipeline_file("y", "y.frscn") + f"[opcua]\n{section}")
    with pytest.raises(InputError, match=words):
        opcua_settings(read_pipeline(path), path)
