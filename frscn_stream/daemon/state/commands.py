"""What an operator can ask for one asset. It comes by the asset's partition of the repartition
topic, so the instance that holds the asset carries it out once, in a transaction."""

from typing import Literal

import msgspec

HEADER = "command"


class Command(msgspec.Struct, frozen=True):
    action: Literal["reset", "forget"]
    asset: str
    sensor: str | None = None  # None for all of the asset's
