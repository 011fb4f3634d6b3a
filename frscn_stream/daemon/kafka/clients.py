"""Kafka clients, and a way to call them that cannot hang."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.consumer.fetcher import Fetcher
from kafka.errors import KafkaConnectionError, KafkaError, KafkaTimeoutError, RetriableError

from frscn_stream.daemon.kafka.connections import CLIENT_ID, NoCredentials, adapt_the_client
from frscn_stream.daemon.kafka.connections import TIMEOUT as TIMEOUT
from frscn_stream.daemon.kafka.logins import Logins, login_remedy
from frscn_stream.daemon.settings import Kafka

Result = TypeVar("Result")

MAX_REQUEST_BYTES = 16 * 2**20


def _contains_abort_marker(_: object, batch: Any) -> bool:
    """Compaction may leave a marker's batch empty, on which the client's own method raises."""
    marker = next(batch, None) if batch.is_control_batch else None
    return bool(marker and marker.abort)


Fetcher.PartitionRecords._contains_abort_marker = _contains_abort_marker
adapt_the_client()


class Stopped(Exception):
    """A signal asked the daemon to end while it was waiting."""


def in_background(call: Callable[[], Result]) -> "Future[Result]":
    """On a thread that can be abandoned. Several client calls ignore their own timeouts."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def result_by(
    future: "Future[Result]", deadline: float, stop: threading.Event | None = None
) -> Result:
    while not future.done():
        if stop is not None and stop.is_set():
            raise Stopped
        if time.monotonic() > deadline:
            raise KafkaTimeoutError("the cluster did not answer in time")
        with suppress(TimeoutError):
            future.exception(timeout=0.1)
    return future.result()


def within(
    seconds: float, call: Callable[[], Result], stop: threading.Event | None = None
) -> Result:
    return result_by(in_background(call), time.monotonic() + seconds, stop)


def retried(seconds: float, call: Callable[[], Result]) -> Result:
    """For as long as the cluster answers that the fault may pass."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(RetriableError):
            return call()
        time.sleep(0.1)
    return call()


def discard(close: Callable[[], object]) -> None:
    """Close a client that may be stuck or broken."""
    with suppress(Exception):
        within(3, close)


class Clients:
    def __init__(self, settings: Kafka) -> None:
        self.settings, self._logins = settings, Logins(settings)
        self._common: dict[str, Any] = {
            "bootstrap_servers": settings.bootstrap_servers,
            "client_id": CLIENT_ID,
            "bootstrap_timeout_ms": TIMEOUT / 2 * 1000,
            "reconnect_backoff_max_ms": 2000,
        }

    def admin(self) -> KafkaAdminClient:
        return self._connect(KafkaAdminClient, request_timeout_ms=int(TIMEOUT * 1000))

    @contextmanager
    def open_admin(self, stop: threading.Event | None = None) -> Iterator[KafkaAdminClient]:
        admin = within(2 * TIMEOUT, self.admin, stop)
        try:
            yield admin
        finally:
            discard(admin.close)

    def consumer(self, **options: Any) -> KafkaConsumer:
        return self._connect(
            KafkaConsumer,
            metrics_enabled=False,
            isolation_level="read_committed",
            enable_auto_commit=False,
            allow_auto_create_topics=False,
            # All that was fetched is taken at once, so that each partition's end is known.
            max_poll_records=10**6,
            # An incremental fetch leaves out idle partitions, whose end then stays unknown.
            enable_incremental_fetch_sessions=False,
            **{"fetch_max_wait_ms": 100} | options,
        )

    def producer(self, message_bytes: int = 2**20, **options: Any) -> KafkaProducer:
        return self._connect(
            KafkaProducer,
            metrics_enabled=False,
            # The client wakes its sender for every record that does not fit a first batch.
            batch_size=min(message_bytes, 2**20) // 2,
            linger_ms=20,
            retry_backoff_ms=10,
            max_block_ms=TIMEOUT * 1000,
            max_request_size=MAX_REQUEST_BYTES,
            **options,
        )

    def _connect(self, kind: Callable[..., Result], **options: Any) -> Result:
        """The client only logs why it cannot connect, and then reports a timeout."""
        security = self._logins.options()
        listener, logger = _Causes(), logging.getLogger("kafka.net")
        logger.addHandler(listener)
        try:
            client = kind(**self._common, **security, **options)
        except KafkaTimeoutError as error:
            cause = min(listener.causes, key=_is_a_hang_up, default=error)
            raise self._explained(cause) from None
        finally:
            logger.removeHandler(listener)
        if options.get("allow_auto_create_topics") is False:
            _never_create_topics(client)
        return client

    def _explained(self, cause: Exception) -> Exception:
        if self.settings.sasl and _is_a_hang_up(cause):
            text = "the broker hung up, as it does on a wrong password or token"
        elif isinstance(cause, NoCredentials):
            text = f"the login failed ({cause.args[0]}); {login_remedy(self.settings)}"
        elif isinstance(cause, KafkaError | OSError):
            return cause
        else:
            text = repr(cause)
        explained: Exception = KafkaConnectionError(text)
        return explained


def _never_create_topics(client: Any) -> None:
    """The client takes the option, but does not pass it on to where it is used."""
    cluster = client._cluster if isinstance(client, KafkaConsumer) else client._metadata
    cluster.config["allow_auto_create_topics"] = False


def _is_a_hang_up(error: Exception) -> bool:
    """A broker that refuses a login also hangs up, and often that is all that the client sees."""
    return "socket disconnected" in str(error) or "reset by peer" in str(error)


class _Causes(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.causes: list[Exception] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.causes += [
            each
            for each in record.args or ()
            if isinstance(each, Exception) and not isinstance(each, KafkaTimeoutError)
        ]
