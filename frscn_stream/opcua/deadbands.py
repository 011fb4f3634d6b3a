"""Which changes a subscriber is told of, as in OPC UA Part 4, 7.22.2.

asyncua compares a sample with the one before, so a slow drift is never reported. It also fails on
a Bad value, and has no deadband in percent.
"""

from collections.abc import Callable
from typing import Any

from asyncua import ua
from asyncua.server.monitored_item_service import MonitoredItemService
from asyncua.ua.uaprotocol_auto import DataChangeFilter  # `ua` has a subclass of what is decoded

Trigger = ua.DataChangeTrigger


class MonitoredItems(MonitoredItemService):
    def __init__(self, subscription: Any, span: Callable[[Any], float]) -> None:
        """`span` is the width of a node's EURange, or 0 if it has none."""
        super().__init__(subscription, subscription.monitored_item_srv.aspace)
        self._span = span

    async def trigger_datachange(self, handle: int, nodeid: Any, attr: Any) -> None:
        """An item that is new, or enabled again, reports its value whatever the filter."""
        self._monitored_items[self._monitored_datachange[handle]].mvalue.current_dvalue = None
        await super().trigger_datachange(handle, nodeid, attr)

    async def datachange_callback(
        self, handle: int, value: ua.DataValue, error: ua.StatusCode | None = None
    ) -> None:
        if error:
            await self.trigger_statuschange(error)
            return
        number = self._monitored_datachange[handle]
        item: Any = self._monitored_items[number]
        if item.mode != ua.MonitoringMode.Disabled and self._is_news(item, value):
            item.mvalue.set_current_datavalue(value)
            event = ua.MonitoredItemNotification(item.client_handle, value)
            await self.isub.enqueue_datachange_event(number, event, item.queue_size)

    def _is_news(self, item: Any, new: Any) -> bool:
        sent, rule = item.mvalue.get_current_datavalue(), item.filter
        if sent is None or sent.StatusCode != new.StatusCode:
            return True
        if not isinstance(rule, DataChangeFilter):
            return bool(sent.Value != new.Value)
        if rule.Trigger == Trigger.Status:
            return False
        old, value = sent.Value.Value, new.Value.Value
        if rule.DeadbandType and isinstance(old, int | float) and isinstance(value, int | float):
            percent = rule.DeadbandType == ua.DeadbandType.Percent
            unit = self._span(item.read_value_id.NodeId) / 100 if percent else 1.0
            return bool(abs(value - old) > rule.DeadbandValue * unit)
        later = sent.SourceTimestamp != new.SourceTimestamp
        return bool(old != value or (later and rule.Trigger == Trigger.StatusValueTimestamp))
