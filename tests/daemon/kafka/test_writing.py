import random

import pytest
from kafka import errors

from frscn_stream.daemon.kafka.clients import Clients
from frscn_stream.daemon.kafka.writing import Record, write
from frscn_stream.daemon.settings import Kafka


@pytest.fixture
def producer(site):
    clients = Clients(Kafka(bootstrap_servers=site.broker.address, group=site.group))
    with clients.producer(40_000, transactional_id=site.group) as each:
        each.init_transactions()
        each.begin_transaction()
        yield each


def test_every_record_arrives_once_and_in_order_over_many_batches(site, producer):
    site.create(site.sink, 3)
    rng = random.Random(0)
    records = [
        Record(
            site.sink,
            rng.choice(
                [None, b"", rng.randbytes(100), rng.randbytes(30_000 if n % 97 == 0 else 9)]
            ),
            b"%d" % n,
            rng.choice([None, [("sent", b"%d" % n)]]),
            rng.randrange(3),
        )
        for n in range(6_000)
    ]
    ends = write(producer, records)
    producer.commit_transaction()
    found = site.reader().to_the_end()
    for number in range(3):
        own = [each for each in found if each.partition == number]
        assert [(each.key, each.value, each.headers) for each in own] == [
            (each.key, each.value, each.headers or [])
            for each in records
            if each.partition == number
        ]
        assert ends[site.sink, number] == own[-1].offset + 1


def test_a_batch_over_a_lowered_limit_fails_the_write(site, producer):
    site.create(site.sink, max_message_bytes=5_000)
    with pytest.raises(errors.MessageSizeTooLargeError):
        write(producer, [Record(site.sink, bytes(100), b"a", None, 0)] * 100)
