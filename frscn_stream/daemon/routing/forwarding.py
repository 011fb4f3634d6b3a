"""The records of the repartition topic: readings with their messages' timestamps, and commands."""

from collections.abc import Iterator
from typing import Any

import msgspec

from frscn_stream.daemon.kafka.writing import Record
from frscn_stream.daemon.routing.merging import AT_ONCE, Message
from frscn_stream.daemon.state.commands import HEADER, Command
from frscn_stream.errors import InputError
from frscn_stream.historian.readings import Readings
from frscn_stream.storage.envelope import seal, unseal
from frscn_stream.storage.records import convert
from frscn_stream.storage.schema import FORWARDED_READINGS


def packed(
    topic: str, partition: int, outbox: list[tuple[Readings, int]], most_bytes: int
) -> Iterator[Record]:
    value = seal([readings for readings, _ in outbox], FORWARDED_READINGS)
    sent = msgspec.msgpack.encode([sent for _, sent in outbox])
    if len(value) + len(sent) > most_bytes and (half := len(outbox) // 2):
        yield from packed(topic, partition, outbox[:half], most_bytes)
        yield from packed(topic, partition, outbox[half:], most_bytes)
    else:
        yield Record(topic, value, None, [("sent", sent)], partition)


def unpacked(record: Any) -> Message:
    headers = dict(record.headers)
    try:
        if HEADER in headers:
            command = msgspec.json.decode(record.value or b"", type=Command)
            return Message(AT_ONCE, 0.0, record, [], forwarded=True, command=command)
        stored = unseal(record.value or b"", FORWARDED_READINGS, "the message")
    except (InputError, msgspec.DecodeError) as error:
        return Message(AT_ONCE, 0.0, record, [], str(error))
    header = headers.get("sent")  # format version 1 had none
    sent = header and msgspec.msgpack.decode(header, type=list[int])
    readings = convert(stored, list[Readings])
    return Message(AT_ONCE, 0.0, record, readings, forwarded=True, sent=sent)
