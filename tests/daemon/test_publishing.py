from itertools import islice

from frscn_stream.daemon import publishing
from frscn_stream.daemon.settings import Kafka
from frscn_stream.daemon.state.shard import shard_of
from frscn_stream.historian.readings import Readings
from frscn_stream.historian.times import SECOND


def test_a_loop_goes_on_from_the_last_time_though_partitions_were_added(site):
    times = [(1_740_000_000 + 60 * n) * SECOND for n in range(21)]
    export = [Readings(time, {"flow": 1.0}) for time in times[:5]]
    kafka, asset = Kafka(bootstrap_servers=[site.broker.address], group="g"), "a"
    assert shard_of(asset, 1) != shard_of(asset, 3)
    site.create(site.readings)
    for turn in range(3):
        after = publishing.last_time(kafka, site.readings, asset)
        endless = publishing.repeated(lambda: export, times[:5], after)
        readings = list(islice(endless, 7))
        assert [each.time for each in readings] == times[7 * turn :][:7]
        publishing.publish(kafka, site.readings, asset, readings)
        if not turn:
            site.add_partitions(site.readings, 3)
