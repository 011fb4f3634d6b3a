"""Predictions as the daemon publishes them, and an OPC UA client's view of them."""

import asyncio
from datetime import UTC, datetime, timedelta

from asyncua import Client, ua

NOON = datetime(2025, 3, 1, 12, tzinfo=UTC)


def at(minute):
    return NOON + timedelta(minutes=minute)


def prediction(asset, value, quality="good", minute=0, name="y"):
    numbers = {part: {name: value + n} for part, n in (("values", 0), ("lower", -1), ("upper", 1))}
    return asset, {
        "time": at(minute).isoformat(),
        "asset": asset,
        "sensor": "butane",
        **numbers,
        "quality": quality,
        "reasons": [],
    }


def on_node(client, name, action):
    async def connected():
        async with client as session:
            namespace = await session.get_namespace_index("urn:frscn-stream")
            return await action(session.get_node(ua.NodeId(name, namespace)))

    return asyncio.run(connected())


def read(endpoint, name):
    found = on_node(Client(endpoint), name, lambda node: node.read_data_value(False))
    return found.Value.Value, found.StatusCode.name
