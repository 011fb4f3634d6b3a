"""A client's session: asyncua's, with the trust list, history, deadbands and awaited nodes."""

import logging
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.uacrypto import x509_from_der
from asyncua.server.internal_session import InternalSession

from frscn_stream.opcua.deadbands import MonitoredItems
from frscn_stream.opcua.history_reads import HistoryReads
from frscn_stream.opcua.nodes import Nodes
from frscn_stream.opcua.trust import TrustList

log = logging.getLogger(__name__)


class Services(NamedTuple):
    nodes: Nodes
    history: HistoryReads
    trust_list: TrustList | None


class Session(InternalSession):
    def __init__(self, server: Any, services: Services, name: str, **options: Any) -> None:
        super().__init__(server, server.aspace, server.subscription_service, name, **options)
        self._nodes, self._history, self._trust_list = services

    def activate_session(self, params: Any, peer_certificate: bytes | None) -> Any:
        """`peer_certificate` is the channel's, whose key the client has shown that it holds."""
        refusal = None
        if self.iserver.certificate and not peer_certificate:
            refusal = "its connection is not encrypted"
        elif self._trust_list:
            refusal = self._trust_list.refusal(x509_from_der(peer_certificate))
        if refusal:
            log.warning("the client at %s is refused: %.500s", self.name, refusal)
            raise ServiceError(ua.StatusCodes.BadSecurityChecksFailed)
        return super().activate_session(params, peer_certificate)

    async def read(self, params: Any) -> Any:
        await self._nodes.expect(each.NodeId for each in params.NodesToRead)
        return await super().read(params)

    async def browse(self, params: Any) -> Any:
        await self._nodes.expect(each.NodeId for each in params.NodesToBrowse)
        return await super().browse(params)

    async def translate_browsepaths_to_nodeids(self, params: Any) -> Any:
        await self._nodes.expect(each.StartingNode for each in params)
        return await super().translate_browsepaths_to_nodeids(params)

    async def history_read(self, params: Any) -> Any:
        await self._nodes.expect(each.NodeId for each in params.NodesToRead)
        return await self._history.answer(params)

    async def create_subscription(self, *arguments: Any, **options: Any) -> Any:
        result = await super().create_subscription(*arguments, **options)
        subscription = self.subscription_service.subscriptions[result.SubscriptionId]
        subscription.monitored_item_srv = MonitoredItems(subscription, self._nodes.span)
        return result

    async def create_monitored_items(self, params: Any) -> Any:
        await self._nodes.expect(each.ItemToMonitor.NodeId for each in params.ItemsToCreate)
        return await super().create_monitored_items(params)
