"""Tuning, and a model with its retuner."""

from typing import Any, Literal

from msgspec import Struct

from frscn_stream.arrays import Indices, Matrix, Vector
from frscn_stream.storage.schema.learning import (
    Learner,
)
from frscn_stream.storage.schema.network import (
    Tuple,
)


class TuningOptions(Struct):
    n_rules: int | None
    max_nodes: int | None
    lags: tuple[tuple[int, int], ...] | None
    dead_times: tuple[int, ...] | None
    label_lags: int | None
    cycle: int | None
    ridge: float | None
    shrinkage: float | None
    update: Literal["projection", "rls"] | None
    gain: float | None
    forgetting: float | None
    rules: list[dict[int, tuple[float, float]]] | None
    seed: int
    coverage: float
    lab_checks: bool
    earlier_inputs: Matrix | None
    select: bool
    transform: Literal["log"] | None
    limits: list[tuple[float, float]] | None
    signs: dict[int, int]
    max_adaptation: list[float] | None
    window: int
    learn: bool
    instrument_checks: bool
    find_stops: bool
    grade: int | None
    batch: int | None
    flow: int | None
    grade_limits: list[tuple[float | None, int, float, float]]
    specs: list[tuple[float | None, int, float, float]]
    ahead: int
    ramp: int
    contributions: bool


class TuningSummary(Struct):
    n_rules: int
    n_nodes: int
    used: list[int]
    dead_times: list[int]
    cycles: list[int]
    members: list[list[str]]
    validation_nrmse: list[float]
    labels: list[int]
    doubtful_labels: list[int]
    stops: list[tuple[int, int]]
    faults: list[tuple[int, int, int, int]]


class Segments(Tuple):
    deviations: Matrix  # of 16-bit floats
    centres: Vector
    scales: Vector
    lengths: Indices
    statuses: Indices
    averaged: bool


class Archive(Struct):
    """A row of `labels` is: the row, the output, the label, and the row at which it was known."""

    start: int
    end: int
    blocks: list[Segments]
    labels: Matrix
    new_rows: Matrix
    new_statuses: list[int]
    new_labels: list[tuple[int, int, float, int]]
    changes: dict[int, Matrix]
    set_aside: list[tuple[int, int]]


class RetuneSchedule(Struct):
    first_row: int
    labels: int
    trained_on: int
    due: int


class DriftDetector(Struct):
    usual: float
    recent: float
    excess: float
    since_row: int
    labels: int


class TrainingJob(Struct):
    choices: TuningOptions
    start: int
    first_label: int
    stop: int
    scheduled: bool


class ShadowTrial(Struct):
    rival: Learner
    first_row: int
    trained_from: int
    labels: int
    champion_loss: float
    gain: float
    gain_squared: float


class Excursion(Struct):
    input: int
    low: float
    high: float
    start: int
    tuned_from: int
    misses: int
    hits: int
    stop: int | None


class Retuner(Struct):
    choices: TuningOptions
    detectors: list[DriftDetector]
    archive: Archive
    schedule: RetuneSchedule | None
    drifting_output: int | None
    window: int
    job: TrainingJob | None
    trial: ShadowTrial | None
    former_champion: ShadowTrial | None
    faulty_labels: int
    excursion: Excursion | None


class AdaptationLimit(Struct):
    fitted: Learner
    distances: list[float]


class Forecast(Struct):
    made: Matrix
    variances: Vector
    count: int


class Ramp(Struct):
    jumps: Matrix
    values: Vector
    features: Vector
    record: Vector
    bounds: Matrix
    treatments: Vector


class Outlook(Struct):
    specs: list[tuple[float | None, int, float, float]]
    contributions: bool
    forecast: Forecast | None
    ramp: Ramp | None
    latest: list[list[float]]
    answers: list[dict[str, float]]


class Model(Struct):
    inputs: list[Any]
    outputs: list[Any]
    learner: Learner
    retuner: Retuner | None
    chosen: TuningSummary | None
    promotions: int
    retunes: int
    archive: Archive | None
    schedule: RetuneSchedule | None
    limit: AdaptationLimit | None
    frozen: bool
    outlook: Outlook | None
