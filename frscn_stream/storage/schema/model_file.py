"""A model file."""

from typing import Any

from msgspec import Struct

from frscn_stream.storage.schema.model import (
    Model,
    TuningOptions,
)
from frscn_stream.storage.schema.network import FittedNetwork
from frscn_stream.storage.schema.sensor import (
    LabelQueue,
    Plan,
)


class SensorSettings(Struct):
    plan: Plan
    labels: LabelQueue
    regrow: bool


class TunedModel(Struct):
    model: Model
    choices: TuningOptions
    sensor: SensorSettings | None
    label_delay: int
    waiting: list[tuple[int, int, int, float]]  # as in a `Regressor`


class NetworkArgument(Struct):
    options: dict[str, Any]  # the public arguments of `FRSCN`
    fitted: FittedNetwork | None


class WarmUp(Struct):
    start: int
    samples: list[dict[Any, float]]
    labels: dict[Any, dict[int, float]]
    known_at: dict[Any, dict[int, int]]
    resets: list[int]


class Keys(Struct):
    """A key that is a tuple or a time is stored as a list: its type's name, then its value."""

    rows: list[tuple[Any, int]]
    forgotten: Any
    disorder: float


class Regressor(Struct):
    multi_target: bool
    arguments: dict[str, Any]  # the public arguments of `FRSCNRegressor`
    model: Model | None
    warm_up: WarmUp | None
    keys: Keys
    waiting: list[tuple[int, int, int, float]]  # the row when due, the row, the output, the label
    after_reset: bool


class ModelFile(Struct):
    """`frscn fit` stores `tuned` alone. A regressor stores itself and what it was made from."""

    tuned: TunedModel | None
    network: NetworkArgument | None
    regressor: Regressor | None
