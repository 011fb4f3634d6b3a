"""Logins that have worked and then fail for a while, and connections that are slow or rationed."""

import base64
import json
import socket
import threading
import time
from contextlib import contextmanager, suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer

import pytest
from kafka.admin import UserScramCredentialUpsertion
from kafka.errors import KafkaConnectionError
from kafka.net import manager
from kafka.net.sasl.plain import SaslMechanismPlain

from frscn_stream.daemon.kafka.clients import Clients, in_background
from frscn_stream.daemon.settings import read_pipeline
from frscn_stream.daemon.web import ask
from tests.support.broker import PASSWORD, running_broker, why_no_broker
from tests.support.daemons import Site, until
from tests.support.feeds import by_asset, fleet, undisturbed
from tests.support.web import serving

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def broker():
    """It has each connection log in again every few seconds."""
    if reason := why_no_broker():
        pytest.skip(reason)
    more = "connections.max.reauth.ms=4000\nsuper.users=User:ANONYMOUS;User:sensor;User:other\n"
    with running_broker(secure=True, more=more) as running:
        yield running


@pytest.fixture
def plain(broker, tmp_path):
    with Site(broker, tmp_path) as site:
        site.create(site.readings)
        (tmp_path / "password").write_text(PASSWORD)
        yield site


def log_in(site, column, mechanism, more=""):
    sasl = f'mechanism = "{mechanism}"\nusername = "sensor"\npassword_file = "password"\n{more}'
    kafka = f'[kafka.tls]\nca_file = "{site.broker.ca_file}"\n[kafka.sasl]\n{sasl}'
    return site.configure({"butane": column.model}, kafka=kafka, address=site.broker.secure_address)


def test_a_token_endpoint_that_names_another_principal_and_then_is_lost(plain, column):
    principal = ["sensor"]

    def answer(path, login, form):
        parts = ({"alg": "none"}, {"sub": principal[0], "exp": time.time() + 600})
        token = b".".join(base64.urlsafe_b64encode(json.dumps(each).encode()) for each in parts)
        granted = {"access_token": token.decode().replace("=", "") + ".", "expires_in": 2}
        return (200, granted) if principal[0] else (404, {})

    messages = fleet("a", 90)
    with serving(answer) as url:
        log_in(plain, column, "OAUTHBEARER", f'token_url = "{url}"')
        daemon = plain.start()
        plain.send(messages[:30])
        plain.reader().wait_for(30)
        principal[0] = "other"
        plain.send(messages[30:60])
        until(lambda: "Connection lost" in daemon.log, "the broker to refuse the other principal")
        principal[0] = None
        until(lambda: "its secret; trying again" in daemon.log, "the daemon to wait")
        principal[0] = "sensor"
        plain.send(messages[60:])
        assert by_asset(plain.outcome(90, 120)) == undisturbed(column.model, messages)
    assert daemon.process.returncode == 0


def test_a_broker_that_refuses_the_password_for_a_while(plain, column):
    def set_password(password):
        with plain.broker.admin() as admin:
            change = UserScramCredentialUpsertion("sensor", "SCRAM-SHA-512", password)
            admin.alter_user_scram_credentials([change])

    messages = fleet("a", 60)
    log_in(plain, column, "SCRAM-SHA-512")
    daemon = plain.start()
    plain.send(messages[:30])
    plain.reader().wait_for(30)
    set_password("the-next-password")
    plain.send(messages[30:])
    until(lambda: "and password; trying again" in daemon.log, "the daemon to wait", 90)
    (plain.folder / "password").write_text("the-next-password")
    plain.send(rest := fleet("b", 10))
    assert by_asset(plain.outcome(70, 120)) == undisturbed(column.model, messages + rest)
    assert daemon.process.returncode == 0


def test_another_librarys_error_at_a_later_login_is_a_lost_connection(plain, column, monkeypatch):
    clients = Clients(read_pipeline(log_in(plain, column, "PLAIN")).kafka)
    with clients.open_admin() as admin:  # it has yet to connect to the broker that it was told of
        monkeypatch.setattr(SaslMechanismPlain, "auth_bytes", lambda _: {}["the ticket"])
        with pytest.raises(KafkaConnectionError, match="the ticket"):
            admin.list_topics()


def test_clients_that_start_together_log_in_three_a_second(plain, column, monkeypatch):
    clients = Clients(read_pipeline(log_in(plain, column, "PLAIN")).kafka)
    opened, connect, started = [], manager.create_connection, time.monotonic()

    def noted(*arguments, **options):
        opened.append(time.monotonic() - started)
        return connect(*arguments, **options)

    def use():
        with clients.open_admin() as admin:
            return admin.list_topics()

    monkeypatch.setattr(manager, "create_connection", noted)
    assert all(plain.readings in each.result() for each in [in_background(use) for _ in range(4)])
    assert len(opened) >= 8
    # A slow machine can only make them later.
    assert all(seconds > n / 3 - 0.01 for n, seconds in enumerate(sorted(opened)))


@contextmanager
def slow_to_answer(address, seconds):
    """A relay to `address`, which holds up the first answer on each connection."""
    host, port = address.split(":")

    def pass_on(source, target):
        with suppress(OSError):
            while data := source.recv(2**16):
                target.sendall(data)
            target.shutdown(socket.SHUT_RDWR)

    class Relay(BaseRequestHandler):
        def handle(self):
            time.sleep(seconds)
            with socket.create_connection((host, int(port))) as onward:
                threading.Thread(target=pass_on, args=(onward, self.request), daemon=True).start()
                pass_on(self.request, onward)

    with ThreadingTCPServer(("127.0.0.1", 0), Relay) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()


def test_a_first_answer_may_take_six_seconds(frscn, plain, column):
    with (
        slow_to_answer(plain.broker.address, 6) as address,
        serving(lambda *_: (200, {"sound": True})) as url,
        slow_to_answer(url.removeprefix("http://"), 6) as slow_service,
    ):
        asked = in_background(lambda: ask(f"http://{slow_service}", None, None))
        plain.configure({"butane": column.model}, address=address)
        assert "is ready to run" in frscn("check", plain.pipeline).out
        assert asked.result() == (200, {"sound": True})
