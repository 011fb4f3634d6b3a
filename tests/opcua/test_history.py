import numpy as np
import pytest
from asyncua import ua
from hypothesis import given
from hypothesis import strategies as st

from frscn_stream.daemon.state.asset_sensor import Published
from frscn_stream.opcua.addresses import Output, identifier, output_in
from frscn_stream.opcua.history import TIME, VALUE, History, microseconds
from frscn_stream.opcua.history_reads import Query, page
from tests.support.opcua import at

TABLE = np.array([[microseconds(at(minute))] * 6 for minute in (0, 2, 3, 5, 6)], float)


def read(start, end, count, bounds, room=100):
    """Each page's minutes. A bound that was not found is in a list."""
    times = (ua.get_win_epoch() if each is None else at(each) for each in (start, end))
    query, pages = Query.of(ua.ReadRawModifiedDetails(False, *times, count, bounds)), []
    while query:
        entries, query = page(TABLE, query, room)
        minutes = [(each[TIME] - TABLE[0, TIME]) / 60e6 for each in entries]
        pages.append([m if len(each) > 1 else [m] for m, each in zip(minutes, entries)])
    return pages


@pytest.mark.parametrize(
    ("start", "end", "count", "with_bounds", "without"),
    [
        (0, 5, 0, [0, 2, 3, 5], [0, 2, 3]),
        (1, 4, 0, [0, 2, 3, 5], [2, 3]),
        (5, 0, 0, [5, 3, 2, 0], [5, 3, 2]),
        (4, 1, 0, [5, 3, 2, 0], [3, 2]),
        (-1, 5, 0, [[-1], 0, 2, 3, 5], [0, 2, 3]),
        (1, 7, 0, [0, 2, 3, 5, 6, [7]], [2, 3, 5, 6]),
        (0, 0, 0, [0, 2], [0]),
        (1, 1, 0, [0, 2], []),
        (0, None, 3, [0, 2, 3], [0, 2, 3]),
        (0, None, 6, [0, 2, 3, 5, 6, [6 + 1 / 60]], [0, 2, 3, 5, 6]),
        (None, 6, 3, [6, 5, 3], [6, 5, 3]),
        (None, 7, 3, [[7], 6, 5], [6, 5, 3]),
    ],
)
def test_a_raw_read_has_the_standards_ends_and_bounds(start, end, count, with_bounds, without):
    assert read(start, end, count, True) == [with_bounds]
    assert read(start, end, count, False) == [without]


@given(st.integers(-2, 8), st.none() | st.integers(-2, 8), st.integers(1, 8), st.booleans(), st.integers(1, 3))  # fmt: skip
def test_pages_add_up_to_the_whole(start, end, count, bounds, room):
    pages = read(start, end, count, bounds, room)
    (whole,) = read(start, end, count if end is None else 0, bounds)
    assert [minute for each in pages for minute in each] == whole
    assert max(map(len, pages)) <= min(room, count)


def test_a_read_needs_two_of_start_end_and_count():
    with pytest.raises(ua.UaStatusCodeError, match="BadHistoryOperationInvalid"):
        read(0, None, 0, False)


def test_it_keeps_those_that_were_sent_last_in_order_and_each_time_once():
    def add(asset, minute, value, sent):
        numbers = {"y": float(value)}
        history.add(Published(at(minute), asset, "s", numbers, numbers, numbers, "good", []), sent)

    history = History()
    history.capacity = 8
    add("quiet", 0, 0, sent=0)
    for n in range(100):
        add("a", n, n, sent=n + 1)
    add("a", 98, -1, sent=200)
    add("a", 98, -2, sent=150)
    add("a", 50, 50, sent=201)
    values = history.table(Output("a", "s", "y"))[:, VALUE].tolist()
    assert (values[0], values[-3:]) == (50, [97, -1, 99])
    assert 8 <= len(values) <= 10
    assert not len(history.table(Output("quiet", "s", "y")))


@given(st.text("a/", min_size=1), st.sampled_from(["", "lower", "reasons"]))
def test_an_id_gives_its_asset_back(asset, part):
    output = Output(asset, "s/1", "y")
    assert output_in(identifier(output.path(part)), "s/1", "y") == output
    assert output_in(identifier(output.path(part)), "s", "y") is None
