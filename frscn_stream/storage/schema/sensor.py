"""From readings to rows, and the sensor."""

from msgspec import Struct

from frscn_stream.arrays import Indices, Matrix
from frscn_stream.storage.schema.learning import (
    Prediction,
)
from frscn_stream.storage.schema.model import (
    Model,
)
from frscn_stream.storage.schema.network import Tuple


class Readings(Tuple):
    time: int
    values: dict[str, float]
    uncertain: tuple[str, ...]
    asset: str | None


class RunCondition(Struct):
    tag: str
    comparison: str
    threshold: float


class Delay(Tuple):
    rows: int
    duration: int


class Calculation(Struct):
    name: str
    expression: str
    tags: dict[str, str]


class Plan(Struct):
    inputs: list[str]
    targets: list[str]
    max_ages: list[int]
    step: int | None
    on_grid: bool
    phase: int
    lateness: int
    max_gap: int | None
    label_delay: Delay
    label_tolerance: int
    horizon: int
    run_when: RunCondition | None
    missing: list[float]
    units: dict[str, str]
    trained_until: int | None
    excluded: list[tuple[int, int]]
    calculations: list[Calculation]
    label_shift: int
    collection: int
    names: dict[str, dict[float, str]]


class HeldValues(Struct):
    values: list[float]
    good_at: list[int]
    heard_at: list[int]
    qualities: list[int]


class WaitingLabel(Tuple):
    row: int
    output: int
    order: int
    value: float
    time: int


class LabelQueue(Struct):
    first_row: int
    rows: int
    started: bool
    times: Indices
    latest: int
    early: list[tuple[int, int, int, float]]
    waiting: list[WaitingLabel]
    received: int
    unmatched: int
    earlier: list[tuple[int, int, int]]


class Clock(Struct):
    newest: int | None
    support: int
    doubted: list[Readings]
    behind: list[Readings]
    rejected: int
    ahead: list[Readings]


class Aligner(Struct):
    plan: Plan
    held: HeldValues
    labels: LabelQueue
    clock: Clock
    open: dict[int, Readings]
    next_row: int | None
    broken: bool
    running: bool
    late: int


class Row(Tuple, tag="Row"):
    time: int
    inputs: list[float]
    quality: int
    reasons: list[str]
    running: bool
    after_break: bool
    severities: list[int]


class Label(Tuple, tag="Label"):
    row: int
    output: int
    value: float
    time: int


class Score(Struct):
    """A row of `ring` is: a label, its prediction, the interval's reach on the label's side, and
    the label before it."""

    ring: Matrix
    count: int
    last_label: float


class Counts(Struct):
    rows: list[int]
    labels: int
    held: int
    expired: int


class PredictedRow(Struct):
    time: int
    predictions: list[Prediction]
    quality: int
    reasons: list[str]
    revision: int
    answers: list[dict[str, float]]


class Sensor(Struct):
    model: Model
    aligner: Aligner
    scores: list[Score]
    queue: list[Row | Label]
    counts: Counts
    rows: int
    latest: PredictedRow | None
    fire: list[float]
