"""The server, its security, and its main loop."""

import asyncio
import hmac
import logging
import socket
import threading
from functools import partial
from typing import Any

from asyncua import Server, ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.user_managers import UserManager
from cryptography import x509

from frscn_stream.daemon.catalogue import Catalogue
from frscn_stream.daemon.kafka.clients import in_background
from frscn_stream.daemon.settings import Pipeline
from frscn_stream.errors import InputError
from frscn_stream.opcua.descriptions import Descriptions
from frscn_stream.opcua.history_reads import PAGE, HistoryReads
from frscn_stream.opcua.nodes import NAMESPACE, Nodes
from frscn_stream.opcua.predictions import Predictions
from frscn_stream.opcua.sessions import Services, Session
from frscn_stream.opcua.settings import OpcUa
from frscn_stream.opcua.trust import TrustList

log = logging.getLogger(__name__)

_POLICIES = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]


class _Readers(UserManager):
    """Nobody is an administrator, so nobody can write a value or change a node."""

    def __init__(self, settings: OpcUa) -> None:
        self._login = settings.username and f"{settings.username}\0{settings.password()}".encode()

    def get_user(
        self, iserver: Any, username: Any = None, password: Any = None, certificate: Any = None
    ) -> User | None:
        if self._login and not hmac.compare_digest(f"{username}\0{password}".encode(), self._login):
            return None
        return User(role=UserRole.User)


async def serve(pipeline: Pipeline, settings: OpcUa, stop: threading.Event) -> None:
    logging.getLogger("asyncua").setLevel(logging.ERROR)
    catalogue, predictions = Catalogue(pipeline), Predictions(pipeline, settings.history, stop)
    trust_list = TrustList(settings.trusted_clients) if settings.trusted_clients else None
    if settings.cert_file and not trust_list:
        log.warning("any client certificate is accepted; set opcua.trusted_clients")
    server, descriptions = (
        await _configured(settings),
        Descriptions(catalogue, settings.stale_after),
    )
    namespace = await server.register_namespace(NAMESPACE)
    nodes = Nodes(server, namespace, descriptions, pipeline.limits.max_assets)
    services = Services(nodes, HistoryReads(nodes, predictions), trust_list)
    server.iserver.create_session = partial(Session, server.iserver, services)  # type: ignore[method-assign]
    await nodes.describe()
    threads = [in_background(predictions.follow), in_background(predictions.look_back)]
    reloading = in_background(lambda: _next_change(catalogue, stop))

    async def update() -> None:
        nonlocal reloading
        if reloading.done() and reloading.result():
            await nodes.describe()
            reloading = in_background(lambda: _next_change(catalogue, stop))
        for latest in predictions.take():
            await nodes.show(latest)
            await asyncio.sleep(0)
        await nodes.expire()
        for thread in threads:
            if thread.done() and not stop.is_set():
                thread.result()

    # A collector that connects at once is to find the latest values, if Kafka can be reached.
    while not (predictions.has_recent.is_set() or stop.is_set() or threads[0].done()):
        await asyncio.sleep(0.05)
    await update()
    try:
        await server.start()
    except OSError as error:
        raise InputError(
            f"cannot listen on {server.endpoint.netloc} ({error.strerror}); change opcua.listen"
        ) from None
    log.info("serving %s on %s", pipeline.sink.topic, server.endpoint.geturl())
    try:
        while not stop.is_set():
            await asyncio.sleep(0.05)
            await update()
    finally:
        await server.stop()


def _next_change(catalogue: Catalogue, stop: threading.Event) -> bool:
    """Returns True when a model file has changed, and False when the server stops."""
    while not stop.wait(1):
        if catalogue.reload():
            return True
    return False


async def _configured(settings: OpcUa) -> Server:
    server, (host, port) = Server(user_manager=_Readers(settings)), settings.listen
    await server.init()
    server.set_endpoint(f"opc.tcp://{f'[{host}]' if ':' in host else host}:{port}")
    server.set_server_name("frscn-stream")
    uri = f"urn:{socket.gethostname()}:frscn-stream"
    if settings.cert_file and settings.key_file:
        try:
            await server.load_certificate(settings.cert_file)
            await server.load_private_key(settings.key_file)
            uri = _application_uri(server.iserver.certificate)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"the files in [opcua] cannot be loaded ({error}); check them"
            ) from None
    await server.set_application_uri(uri)
    server.set_security_policy(
        _POLICIES if settings.cert_file else [ua.SecurityPolicyType.NoSecurity]
    )
    server.set_identity_tokens(
        [ua.UserNameIdentityToken if settings.username else ua.AnonymousIdentityToken]
    )
    capabilities = {
        ua.ObjectIds.HistoryServerCapabilities_AccessHistoryDataCapability: ua.Variant(True),
        ua.ObjectIds.HistoryServerCapabilities_MaxReturnDataValues: ua.Variant(ua.UInt32(PAGE)),
    }
    for number, value in capabilities.items():
        await server.get_node(number).write_value(value)
    return server


def _application_uri(certificate: Any) -> str:
    """Clients refuse a server that names itself otherwise than its certificate does."""
    for extension in certificate.extensions:
        if isinstance(extension.value, x509.SubjectAlternativeName):
            for uri in extension.value.get_values_for_type(x509.UniformResourceIdentifier):
                return uri
    raise ValueError("the certificate needs a URI among its alternative names")
