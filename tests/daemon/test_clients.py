import logging

import pytest
from kafka import errors

from frscn_stream.daemon import clients
from frscn_stream.daemon.settings import Kafka

HANG_UP = errors.KafkaConnectionError("socket disconnected")
REFUSED = errors.SaslAuthenticationFailedError("Invalid username or password")


@pytest.mark.parametrize(
    ("logged", "raised"),
    [
        ([HANG_UP, ConnectionResetError(), REFUSED, HANG_UP], type(REFUSED)),
        ([HANG_UP], type(HANG_UP)),
        ([], errors.KafkaTimeoutError),
    ],
)
def test_a_failed_connection_raises_its_most_telling_cause(monkeypatch, logged, raised):
    def fail(**_):
        for cause in logged:
            logging.getLogger("kafka.net.connection").error("Connection lost: %s", cause)
        raise errors.KafkaTimeoutError

    monkeypatch.setattr(clients, "KafkaAdminClient", fail)
    with pytest.raises(raised):
        clients.Clients(Kafka(bootstrap_servers=["127.0.0.1:9092"], group="g")).admin()
