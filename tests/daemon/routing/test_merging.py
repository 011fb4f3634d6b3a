import json
from types import SimpleNamespace

import pytest

from frscn_stream.daemon.routing.merging import Merge
from frscn_stream.daemon.routing.source_decoder import SourceDecoder
from frscn_stream.daemon.settings import Source

START = 1_740_000_000
CATALOGUE = SimpleNamespace(
    has_inputs=lambda readings: "u" in readings.values,
    has_use_for=lambda readings: "other" not in readings.values,
    has_names=False,
)


def give(merge, place, second, sent, tag="u", now=0):
    value = json.dumps({"time": START + second, "asset": "a", "values": {tag: 1}}).encode()
    record = SimpleNamespace(topic="t", key=None, value=value, timestamp=(START + sent) * 1000)
    merge.add(place, SourceDecoder(Source(topic="t"), CATALOGUE, 0.5, True).take(record, now))


def seconds(merge, now, at_end=lambda place: True):
    found = (message.readings[0] for _, message in merge.ready(now, at_end))
    return [each.time // 10**6 - START for each in found if "u" in each.values]


@pytest.mark.parametrize(("tag", "second"), [("other", 3), ("y", 3), ("u", 9_000), ("u", -9_000)])
def test_an_odd_message_in_a_backlog_leaves_the_readings_in_order(tag, second):
    merge = Merge([0, 1])
    for n in range(20):
        give(merge, n % 2, n, sent=10_000)
        if n == 7:
            give(merge, 1, second, sent=10_000, tag=tag)
    assert [each for each in seconds(merge, now=1) if abs(each) < 100] == list(range(20))


def test_nothing_passes_a_partition_that_has_more_to_fetch():
    merge = Merge([0, 1])
    give(merge, 0, 5, sent=5)
    assert seconds(merge, 1, at_end=lambda place: place == 0) == []
    assert seconds(merge, 0.1) == []
    assert seconds(merge, 1) == [5]


@pytest.mark.parametrize("offset", [3_600, -3_600])
def test_a_partition_on_another_clock_starves_neither_itself_nor_others(offset):
    merge = Merge([0, 1, 2])
    for tick in range(100):
        give(merge, 0, tick, sent=tick, now=tick / 5)
        give(merge, 1, tick + offset, sent=tick, now=tick / 5)
        seconds(merge, tick / 5)
    assert max(map(len, merge.queues.values())) <= 4
