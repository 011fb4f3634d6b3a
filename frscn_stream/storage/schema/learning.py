"""A learner."""

from msgspec import Struct

from frscn_stream.arrays import Indices, Matrix, Vector
from frscn_stream.storage.schema.instruments import InstrumentChecks
from frscn_stream.storage.schema.network import Network, Tuple


class Projection(Struct, tag="projection"):
    columns: Indices
    gain: float
    memory: float
    energy: float


class Rls(Struct, tag="rls"):
    columns: Indices
    covariance: Matrix
    penalty: Vector
    forgetting: float
    drift: float
    turn: int


class PaperReadout(Struct, tag="readout"):
    weights: Matrix
    updaters: list[Projection | Rls]
    errors: Vector
    mix: Vector
    fallback: int


class KalmanMember(Struct, tag="kalman"):
    columns: Indices
    weights: Vector
    covariance: Matrix
    variances: Vector
    rates: Vector
    noise: float
    influences: Matrix
    label_rows: Indices
    labels: int
    usual: float
    row: int
    shrinking_rows: float
    age_column: int
    age_unit: float


class RlsMember(Struct, tag="rls"):
    columns: Indices
    weights: Vector
    rls: Rls


class ProjectionMember(Struct, tag="projection"):
    columns: Indices
    weights: Vector
    metric: Vector
    draws: Matrix
    gain: float
    rate: float
    row: int
    age_column: int
    age_unit: float


class Mixture(Struct, tag="mixture"):
    members: list[KalmanMember | RlsMember | ProjectionMember]
    errors: Vector
    last: float
    smoothed: float
    row: int
    signs: Vector
    follows_labels: bool


class ConformalInterval(Struct):
    coverage: float
    level: float
    recent: float
    usual_age: float
    ageing: float
    usual_move: float
    labels: float


class HeldLabel(Tuple):
    row: int
    label: float
    error: float
    needs: int


class LabCheck(Struct):
    mean: float
    unit: float
    strict: bool
    training_peak: float
    usual_error: float
    peak: float
    held: list[HeldLabel]
    swing_share: float


class Feedback(Struct):
    lags: int
    cycle: int
    patience: float
    since: int
    count: int
    rows: Indices
    values: Vector
    extra_patience: float
    wait: float


class InstrumentError(Struct):
    multiple: float
    variance: float
    row: int


class GradeParts(Struct):
    codes: Vector
    labels: Vector
    weights: Matrix
    covariances: Matrix
    limits: Matrix


class GradeLag(Struct):
    column: int
    places: Indices
    means: Vector
    gains: Vector
    rate: float
    line: Matrix
    slots: Matrix
    latest: Vector
    rows: int


class Batches(Struct):
    column: int
    starts: Matrix
    code: float
    age: int
    incomplete: bool
    estimated_rows: int


class OutputModel(Struct):
    mean: float
    unit: float
    readout: Mixture | PaperReadout
    interval: ConformalInterval
    check: LabCheck
    feedback: Feedback
    usual_rmse: float
    last_row: int
    last_label: float
    floor: float
    lower_limit: float
    upper_limit: float
    log_from: float
    instrument_error: InstrumentError
    grades: GradeParts | None


class History(Struct):
    """A row of `records` is: the labels fed back for each output, the inputs, the readout's
    votes, what any instrument checks keep, any grades' slots, the row's status and whether it was
    settled. Then, for each output: the label, the row at which it became known, and a
    `Prediction`."""

    capacity: int
    origin: int
    end: int
    spacing: int
    records: Matrix
    checkpoints: Matrix


class Learner(Struct):
    network: Network
    output_models: list[OutputModel]
    state: Vector
    washout: int
    rows: int
    settles_at: int
    history: History | None
    columns: list[int] | None
    window: int
    checks: InstrumentChecks | None
    grade_lag: GradeLag | None
    batches: Batches | None


class Prediction(Tuple):
    value: float
    half_width: float
    difficulty: float
    age: float
    last_label: float
    floor: float
    ceiling: float
    flags: float
