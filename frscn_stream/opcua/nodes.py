"""The address space: a folder for each asset and sensor, and variables for each output."""

import asyncio
import time
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import Any

from asyncua import Node, Server, ua

from frscn_stream.historian.times import as_datetime
from frscn_stream.opcua.addresses import PARTS, Output, identifier
from frscn_stream.opcua.descriptions import Descriptions, Scale
from frscn_stream.opcua.history import microseconds
from frscn_stream.opcua.predictions import Latest

NAMESPACE = "urn:frscn-stream"

_Codes = ua.StatusCodes
_STATUS = {"good": _Codes.Good, "uncertain": _Codes.Uncertain}
_READ_ONLY = ua.AccessLevel.CurrentRead.mask | ua.AccessLevel.HistoryRead.mask


def status_of(quality: str) -> int:
    return _STATUS.get(quality, _Codes.Bad)


def data_value(content: object, code: int, source: datetime, server: datetime) -> ua.DataValue:
    """One that is Bad has no value, as the standard demands."""
    status = ua.StatusCode(ua.UInt32(code))
    return ua.DataValue(
        ua.Variant(None if status.is_bad() else content),
        status,
        SourceTimestamp=source,  # type: ignore[arg-type]
        ServerTimestamp=server,  # type: ignore[arg-type]
    )


class Nodes:
    def __init__(
        self, server: Server, namespace: int, descriptions: Descriptions, most_awaited: int
    ) -> None:
        """`most_awaited` limits the outputs that clients can ask for before they are published."""
        self._server, self._namespace, self._descriptions = server, namespace, descriptions
        self._folders: dict[tuple[str, ...], Node] = {(): server.nodes.objects}
        self._scales: dict[Output, Scale | None] = {}
        self._awaited, self._most_awaited = set[Output](), most_awaited
        self._fresh: dict[tuple[str, str], tuple[Latest, float]] = {}  # and when it is stale
        self._adding = asyncio.Lock()
        self.variables: dict[ua.NodeId, tuple[Output, str]] = {}  # each one's output and part

    async def show(self, latest: Latest) -> None:
        message = latest.message
        stale_at = latest.sent + self._descriptions.stale_after(message.asset, message.sensor)
        self._fresh[message.asset, message.sensor] = latest, stale_at
        if time.time() <= stale_at:
            await self._write(latest, status_of(message.quality), message.reasons, message.time)

    async def expire(self) -> None:
        """The status has its own time, or a historian would put it in the last value's place."""
        for key, (latest, stale_at) in list(self._fresh.items()):
            if time.time() > stale_at:
                del self._fresh[key]
                last_row = as_datetime(microseconds(latest.message.time))
                moment = max(datetime.fromtimestamp(stale_at, UTC), last_row + timedelta(seconds=1))
                await self._write(
                    latest, _Codes.BadNoCommunication, ["no recent prediction"], moment
                )

    async def expect(self, node_ids: Iterable[Any]) -> None:
        """Add those that are yet to be published. A collector does not ask twice for a node."""
        for each in node_ids:
            if (
                each.NamespaceIndex == self._namespace
                and not self.exists(each)
                and len(self._awaited) < self._most_awaited
                and (output := self._descriptions.expected(str(each.Identifier)))
            ):
                self._awaited.add(output)
                await self._add(output)

    async def describe(self) -> None:
        """Bring the nodes in line with the model files."""
        for output in self._descriptions.named():
            await self._add(output)
        for output in list(self._scales):
            async with self._adding:
                await self._write_scale(output)

    def exists(self, node_id: Any) -> bool:
        return node_id in self._server.iserver.aspace

    def span(self, node_id: Any) -> float:
        variable = self.variables.get(node_id)
        scale = self._scales[variable[0]] if variable else None
        return scale.high - scale.low if scale else 0.0

    async def _write(self, latest: Latest, code: int, reasons: list[str], moment: datetime) -> None:
        message, now = latest.message, datetime.now(UTC)
        for name, value in message.values.items():
            await self._add(output := Output(message.asset, message.sensor, name))
            self._awaited.discard(output)
            contents = (message.lower[name], message.upper[name], "; ".join(reasons), value)
            for part, content in zip(PARTS, contents):
                data = data_value(content, _Codes.Good if part == "reasons" else code, moment, now)
                await self._server.write_attribute_value(self._id(output.path(part)), data)

    def _id(self, path: Iterable[str]) -> ua.NodeId:
        return ua.NodeId(ua.String(identifier(path)), ua.Int16(self._namespace))

    async def _add(self, output: Output) -> None:
        async with self._adding:
            if output not in self._scales:
                self._scales[output] = None
                prediction = await self._add_variable(await self._folder(output[:2]), output, "")
                for part in filter(None, PARTS):
                    await self._add_variable(prediction, output, part)
                await self._write_scale(output)

    async def _folder(self, path: tuple[str, ...]) -> Node:
        if path not in self._folders:
            parent, name = (
                await self._folder(path[:-1]),
                ua.QualifiedName(path[-1], self._namespace),
            )
            self._folders[path] = await parent.add_folder(self._id(path), name)
        return self._folders[path]

    async def _add_variable(self, parent: Node, output: Output, part: str) -> Node:
        path, is_text = output.path(part), part == "reasons"
        is_analog = not is_text and self._descriptions.scale(output) is not None
        kind = ua.ObjectIds.AnalogItemType if is_analog else ua.ObjectIds.BaseDataVariableType
        node = await self._add_node(
            parent, path, ua.QualifiedName(path[-1], self._namespace), ua.ObjectIds.HasComponent,
            kind, ua.ObjectIds.String if is_text else ua.ObjectIds.Double,
        )  # fmt: skip
        self.variables[node.nodeid] = output, part
        return node

    async def _write_scale(self, output: Output) -> None:
        if (scale := self._descriptions.scale(output)) in (None, self._scales[output]):
            return
        assert scale is not None
        self._scales[output], unit = scale, ua.LocalizedText(scale.unit)
        properties: dict[str, tuple[int, object]] = {
            "EURange": (ua.ObjectIds.Range, ua.Range(ua.Double(scale.low), ua.Double(scale.high))),
            "EngineeringUnits": (  # -1 is a unit that has no code in the standard's table
                ua.ObjectIds.EUInformation,
                ua.EUInformation(UnitId=ua.Int32(-1), DisplayName=unit, Description=unit),
            ),
        }
        for part in ("", "lower", "upper"):
            parent = self._server.get_node(self._id(output.path(part)))
            for name, (data_type, content) in properties.items():
                if not self.exists(node_id := self._id(path := (*output.path(part), name))):
                    await self._add_node(
                        parent, path, ua.QualifiedName(name, 0), ua.ObjectIds.HasProperty,
                        ua.ObjectIds.PropertyType, data_type,
                    )  # fmt: skip
                await self._server.write_attribute_value(node_id, ua.DataValue(ua.Variant(content)))

    async def _add_node(
        self, parent: Node, path: tuple[str, ...], name: ua.QualifiedName, reference: int,
        kind: int, data_type: int,
    ) -> Node:  # fmt: skip
        """A variable or a property, which is Bad until it is first written."""
        attributes: Any = ua.VariableAttributes()
        attributes.DisplayName, attributes.ValueRank = ua.LocalizedText(name.Name), -1
        attributes.DataType = ua.NodeId(ua.Int32(data_type))
        attributes.Historizing = kind != ua.ObjectIds.PropertyType
        access = _READ_ONLY if attributes.Historizing else ua.AccessLevel.CurrentRead.mask
        attributes.AccessLevel = attributes.UserAccessLevel = access
        item: Any = ua.AddNodesItem()
        item.RequestedNewNodeId, item.BrowseName = self._id(path), name
        item.ParentNodeId, item.ReferenceTypeId = parent.nodeid, ua.NodeId(ua.Int32(reference))
        item.NodeClass, item.NodeAttributes = ua.NodeClass.Variable, attributes
        item.TypeDefinition = ua.NodeId(ua.Int32(kind))
        (added,) = await self._server.iserver.isession.add_nodes([item])
        added.StatusCode.check()
        now = datetime.now(UTC)
        waiting = data_value(None, _Codes.BadWaitingForInitialData, now, now)
        await self._server.write_attribute_value(added.AddedNodeId, waiting)
        return self._server.get_node(added.AddedNodeId)
