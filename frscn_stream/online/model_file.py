"""What a model file holds."""

import dataclasses
import os
from typing import Any

import msgspec

from frscn_stream.files import read_bytes, replacing
from frscn_stream.network.frscn import FRSCN, Fitted
from frscn_stream.online import codec
from frscn_stream.online.keys import Keys
from frscn_stream.online.model import Model
from frscn_stream.online.tuned import Tuned
from frscn_stream.online.warm_up import WarmUp

_MAGIC = b"\x89FRSCN\r\n"  # as in PNG, these bytes do not survive a transfer as text


class StoredNetwork(msgspec.Struct):
    options: dict[str, Any]
    fitted: Fitted | None

    @classmethod
    def of(cls, network: FRSCN) -> "StoredNetwork":
        return cls(dataclasses.asdict(network), network._fitted)

    def restored(self) -> FRSCN:
        network = FRSCN(**self.options)
        network._fitted = self.fitted
        return network


class StoredRegressor(msgspec.Struct):
    """A regressor's arguments, and what it has learned since."""

    multi_target: bool
    arguments: dict[str, Any]
    model: Model | None
    warm_up: WarmUp | None
    keys: Keys


class ModelFile(msgspec.Struct):
    """`frscn fit` stores `tuned` alone. A regressor stores itself and what it was made from."""

    tuned: Tuned | None = None
    network: StoredNetwork | None = None
    regressor: StoredRegressor | None = None

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "ModelFile":
        return cls.parse(read_bytes(path), str(path))

    @classmethod
    def parse(cls, data: bytes, name: str) -> "ModelFile":
        return codec.unseal(data, _MAGIC, cls, name)

    def write(self, path: str | os.PathLike[str]) -> None:
        data = codec.seal(self, _MAGIC)
        with replacing(path) as stream:
            stream.write(data)
