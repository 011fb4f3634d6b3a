"""HistoryRead of raw values, as in OPC UA Part 11."""

import asyncio
import math
from datetime import UTC, datetime
from typing import Any

import msgspec
from asyncua import ua

from frscn_stream.arrays import Matrix
from frscn_stream.historian.times import SECOND, as_datetime
from frscn_stream.opcua.history import DOUBT, LOWER, SENT, TIME, UPPER, VALUE, microseconds
from frscn_stream.opcua.nodes import Nodes, data_value, number_value, status_of
from frscn_stream.opcua.predictions import Predictions

PAGE = 1_000
"""The most values of one node in an answer."""

_MOST_IN_ALL = 5 * PAGE
_UNSPECIFIED = microseconds(datetime(1601, 1, 1, tzinfo=UTC))
_COLUMNS = {"": VALUE, "lower": LOWER, "upper": UPPER}
_Codes = ua.StatusCodes

Entry = list[float]
"""A row of the history, or only the time of a bound for which there is none."""


class Query(msgspec.Struct, array_like=True):
    """It is the continuation point too, so the server keeps nothing between pages."""

    start: int
    end: int | None  # left out, unless it is the start too
    backwards: bool
    count: int  # the most on a page or, with no end, the most still to come; 0 for no limit
    bounds: bool
    after: int | None = None  # the last time on the pages so far

    @classmethod
    def of(cls, details: Any) -> "Query":
        start, end = (
            microseconds(each) if each and microseconds(each) > _UNSPECIFIED else None
            for each in (details.StartTime, details.EndTime)
        )
        count, bounds = details.NumValuesPerNode, details.ReturnBounds
        if start is not None and end is not None:
            return cls(start, end, end < start, count, bounds)
        if (only := start if end is None else end) is None or not count:
            raise ua.UaStatusCodeError(_Codes.BadHistoryOperationInvalid)
        return cls(only, None, start is None, count, bounds)


def page(table: Matrix, query: Query, room: int) -> tuple[list[Entry], Query | None]:
    """Up to `room` entries, and the query for those that follow."""
    sign, size = -1 if query.backwards else 1, min(query.count or room, room)
    table = table[::sign]
    times, start = sign * table[:, TIME], sign * query.start
    end = math.inf if query.end is None else max(sign * query.end, start + 1)
    first, stop = int(times.searchsorted(start)), int(times.searchsorted(end))
    before: list[Entry] = []
    beyond: list[Entry] = []
    if query.bounds:
        first, stop = int(times.searchsorted(start, "right")) - 1, stop + 1
        if first < 0 and query.after is None:
            before = [[query.start]]
        if stop > len(times):
            past_the_last = sign * (max([start, *times[-1:]]) + SECOND)
            beyond = [[past_the_last if query.end is None else query.end]]
    if query.after is not None:
        first = max(first, int(times.searchsorted(sign * query.after, "right")))
    found = before + table[max(first, 0) : stop][: size + 1].tolist() + beyond
    count = query.count - size if query.end is None else query.count
    if len(found) <= size or (query.end is None and not count):
        return found[:size], None
    after = int(found[size - 1][TIME]) if size else query.after
    return found[:size], msgspec.structs.replace(query, count=count, after=after)


class HistoryReads:
    def __init__(self, nodes: Nodes, predictions: Predictions) -> None:
        self._nodes, self._predictions, self._history = nodes, predictions, predictions.history

    async def answer(self, request: Any) -> list[ua.HistoryReadResult]:
        """Until the topic has been read, pages are empty, and the client keeps asking for more."""
        if request.ReleaseContinuationPoints:
            return [ua.HistoryReadResult() for _ in request.NodesToRead]
        is_whole = await asyncio.to_thread(self._predictions.has_history.wait, 0.5)
        room, results = _MOST_IN_ALL * is_whole, []
        for wanted in request.NodesToRead:
            try:
                values, rest = self._read(request.HistoryReadDetails, wanted, min(room, PAGE))
                code = _Codes.Good if values or rest else _Codes.GoodNoData
            except ua.UaStatusCodeError as error:
                values, rest, code = [], None, error.code
            room -= len(values)
            result = ua.HistoryReadResult(ua.StatusCode(ua.UInt32(code)))
            result.ContinuationPoint = rest and msgspec.msgpack.encode(rest)
            result.HistoryData = ua.HistoryData(values)
            results.append(result)
        return results

    def _read(
        self, details: Any, wanted: Any, room: int
    ) -> tuple[list[ua.DataValue], Query | None]:
        if (variable := self._nodes.variables.get(wanted.NodeId)) is None:
            known = self._nodes.exists(wanted.NodeId)
            raise ua.UaStatusCodeError(
                _Codes.BadHistoryOperationUnsupported if known else _Codes.BadNodeIdUnknown
            )
        if not isinstance(details, ua.ReadRawModifiedDetails) or details.IsReadModified:
            raise ua.UaStatusCodeError(_Codes.BadHistoryOperationUnsupported)
        if not self._predictions.connected:  # what it has may lack the rows that are asked for
            raise ua.UaStatusCodeError(_Codes.BadNoCommunication)
        try:
            point = wanted.ContinuationPoint
            query = msgspec.msgpack.decode(point, type=Query) if point else Query.of(details)
        except msgspec.DecodeError:
            raise ua.UaStatusCodeError(_Codes.BadContinuationPointInvalid) from None
        output, part = variable
        column = _COLUMNS.get(part) or self._history.column(output, part)
        entries, rest = page(self._history.table(output), query, room)
        return [self._value(entry, part, column) for entry in entries], rest

    def _value(self, entry: Entry, part: str, column: int | None) -> ua.DataValue:
        time = as_datetime(int(entry[TIME]))
        if len(entry) == 1:
            return data_value(None, _Codes.BadBoundNotFound, time, time)
        quality, reasons = self._history.doubts[int(entry[DOUBT])]
        sent = datetime.fromtimestamp(entry[SENT], UTC)
        if part == "reasons":
            return data_value(reasons, _Codes.Good, time, sent)
        number = math.nan if column is None else entry[column]
        return number_value(number, status_of(quality), time, sent)
