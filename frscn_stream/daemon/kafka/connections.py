"""How each client opens a connection. This reaches into the client, whose version is pinned."""

import threading
import time
from collections import defaultdict
from typing import Any

from kafka.errors import KafkaConnectionError, KafkaError
from kafka.net.connection import KafkaConnection
from kafka.net.manager import KafkaConnectionManager

CLIENT_ID = "frscn"

TIMEOUT = 10.0
"""Seconds to wait for one answer from the cluster."""

_LOGINS_A_SECOND = 3  # to one broker; the smallest of Amazon MSK takes 4

_connect, _log_in = KafkaConnectionManager._connect, KafkaConnection._sasl_authenticate
_lock = threading.Lock()
_next_login: dict[tuple[str, int], float] = defaultdict(float)


class NoCredentials(KafkaConnectionError):  # type: ignore[misc]
    """Kerberos, AWS or a token endpoint gave none, and may only be down for a while."""


def _seconds_until_login(broker: tuple[str, int]) -> float:
    """All the clients of a process take turns."""
    with _lock:
        now = time.monotonic()
        turn = max(now, _next_login[broker])
        _next_login[broker] = turn + 1 / _LOGINS_A_SECOND
    return turn - now


async def _connect_in_turn(
    manager: Any, node: Any, conn: Any, reset_backoff_on_connect: bool, timeout_at: float
) -> None:
    if manager.config["client_id"] == CLIENT_ID:
        if manager.config["sasl_mechanism"]:
            await manager._net.sleep(_seconds_until_login((node.host, node.port)))
        # A first connection would only get what is left of the time for trying to make one.
        timeout_at = max(timeout_at, time.monotonic() + TIMEOUT)
    await _connect(manager, node, conn, reset_backoff_on_connect, timeout_at)


async def _log_in_or_disconnect(connection: Any, timeout_at: float | None = None) -> None:
    """The client would pass another library's exception on to whoever waits for an answer."""
    try:
        await _log_in(connection, timeout_at)
    except KafkaError:
        raise
    except Exception as error:
        raise NoCredentials(str(error)) from None


def adapt_the_client() -> None:
    KafkaConnectionManager._connect = _connect_in_turn
    KafkaConnection._sasl_authenticate = _log_in_or_disconnect
