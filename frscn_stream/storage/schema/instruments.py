"""The checks on a learner's tags."""

from msgspec import Struct

from frscn_stream.arrays import Indices, Matrix, Vector


class Signals(Struct):
    columns: Indices
    means: Vector
    gains: Vector
    rates: Vector
    lagged: Matrix
    values: Vector
    moves: Vector
    flat_rows: Vector
    faults: Indices
    calm_rows: Vector
    last_moves: Vector
    reversals: Vector
    tolerances: Vector


class Habits(Struct):
    longest_flat: Vector
    lowest: Vector
    highest: Vector
    largest_move: Vector
    most_noise: Vector


class Estimates(Struct):
    partners: Indices
    weights: Matrix
    spreads: Vector
    decays: Vector
    wander: Vector
    usual_rate: float
    drift_limit: float
    jump_limit: float
    common_jump: float
    jump_noise: float


class Suspicion(Struct):
    since: int
    step: float
    size: float
    prior: float
    from_tags: float
    from_labels: float


class TagCheck(Struct):
    place: int
    estimates: Estimates
    gains: Vector
    swings: Vector
    response_rate: float
    tolerance: float
    latest: Vector
    recent: Vector
    usual: Vector
    suspicion: Suspicion
    readings: int
    unrest: float
    unknown: float
    fault: int
    choice: int
    variance: float
    lagged_size: float
    lagged_correction: float


class StopSignature(Struct):
    columns: Indices
    running: Vector
    stopped: Vector


class InstrumentChecks(Struct):
    signals: Signals
    tags: list[TagCheck]
    habits: Habits
    calibrations: Vector
    lasting_rows: int
    label_weight: float
    signature: StopSignature | None
    first_whole_row: int
    stopped: bool
    faulty_rows: int
    error_rate: float
