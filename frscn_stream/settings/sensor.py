"""The settings that say what a sensor is. To add one, declare it here."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from frscn_stream.settings.compound_kinds import (
    CONDITION,
    DEAD_TIMES,
    DISTANCES,
    FORMULAS,
    LABEL_DELAY,
    LAGS,
    LIMITS,
    PERIODS,
    RULES,
    SAMPLES,
    SIGNS,
    TAGS,
    Period,
    Range,
    Region,
    Sample,
)
from frscn_stream.settings.kinds import (
    DURATION,
    DURATION_OR_NONE,
    FILE,
    NUMBER,
    SWITCH,
    TEXT,
    TIME,
    Rows,
    one_of,
    rows,
    setting,
    whole,
)

_task = partial(setting, None)
_rows = partial(setting, "From readings to rows (worked out unless you give them)")
_known = partial(setting, "What you know of the plant")
_asked = partial(setting, "For operators and controllers")
_model = partial(setting, "The model (tuned unless you give them)")


@dataclass(frozen=True)
class RowSettings:
    """Which rows and labels an export gives."""

    target: str | list[str] | None = _task(
        TAGS, "TAG", "The tag to predict, or several with commas between them. Required."
    )
    inputs: str | list[str] | None = _task(
        TAGS,
        "TAGS",
        "The tags to predict from, with commas between them. By default, the sensor "
        "chooses among all the other numeric tags.",
    )
    label_delay: Rows = _task(
        LABEL_DELAY,
        "DELAY",
        "How long a lab or analyser result (a label) takes to arrive: a duration such as "
        "45m, or a number of rows. By default, 1 row.",
        default=1,
    )
    train_rows: Rows | None = _task(
        rows(1),
        "ROWS",
        "Train on this many rows, or on a duration such as 60d. A backtest needs this or "
        "--train-until.",
    )
    train_until: str | None = _task(
        TIME, "TIME", "Train on the rows before this time, such as 2025-06-01."
    )
    recover_samples: bool = _task(
        SWITCH,
        None,
        "If the target was held or interpolated between lab results, keep only the results.",
        default=False,
    )
    sample_less: bool = _asked(
        SWITCH,
        None,
        "In a backtest, also show the error with a half and a quarter of the lab results.",
        default=False,
    )
    exclude: list[Period] | None = _known(
        PERIODS,
        "FROM..TO",
        "Do not learn from or score these times, as in 2025-03-01..2025-03-09T06:00. May be "
        "repeated.",
    )
    drop_label: list[Sample] | None = _known(
        SAMPLES,
        "TIME",
        "Leave out the lab result with this sample time, such as 2025-05-15T08:00. For one of "
        "several targets, write TAG=TIME. May be repeated.",
    )
    calculate: list[str] | None = _known(
        FORMULAS,
        "NAME=FORMULA",
        'One more input, as in "reflux_ratio=FI202 / FI101". May be repeated.',
    )
    composite: int | None = _known(
        DURATION, "DURATION", "Each lab result is the average over this long, such as 8h."
    )
    composite_stamp: str = _known(
        one_of("end", "start"),
        "WHICH",
        "Whether a composite's time is its start or, by default, its end.",
        default="end",
    )
    window: Rows | None = _known(
        rows(1),
        "ROWS",
        "Each label is the mean over this many rows, or this duration, as for --composite.",
    )
    sample_time_error: int | None = _known(
        DURATION, "DURATION", "A lab's sample time may be out by this much either way, such as 20m."
    )
    run_when: str | None = _rows(
        CONDITION,
        "CONDITION",
        'When the plant is running, as in "FI202 > 100". Other rows are not learned from '
        "or scored.",
    )
    period: int | None = _rows(
        DURATION_OR_NONE,
        "DURATION",
        "Make a row of inputs this often, such as 1m. With none, each time in the data is a row.",
    )
    lateness: int | None = _rows(
        DURATION, "DURATION", "How long a row waits for late readings. By default, not at all."
    )
    max_age: int | None = _rows(
        DURATION, "DURATION", "How long a tag's last good value is used before it counts as stale."
    )
    max_gap: int | None = _rows(
        DURATION,
        "DURATION",
        "A silence longer than this makes no rows, and the sensor warms up again after it.",
    )
    label_tolerance: int | None = _rows(
        DURATION, "DURATION", "How far a label's sample time may be from the nearest row."
    )
    label_horizon: Rows | None = _rows(
        rows(2), "ROWS", "A label that is later than this many rows, or this duration, is dropped."
    )


@dataclass(frozen=True)
class ModelSettings:
    """What is learned from them, and how. A value for the tag None holds for every target."""

    transform: str | None = _known(
        one_of("log"),
        "NAME",
        "With log, learn the target's logarithm, as for impurities and melt flow.",
    )
    limits: dict[Hashable, Range] | None = _known(
        LIMITS,
        "LOW..HIGH",
        "The target's physical limits, such as 0..100 or 0.. alone. For one target or grade, "
        "write NAME=0..100, and for both TARGET:GRADE=0..100. May be repeated.",
    )
    sign: dict[Hashable, int] | None = _known(
        SIGNS,
        "TAG=SIGN",
        "With TI101=+, a rise in TI101 never lowers the prediction; with -, it never raises "
        "it. May be repeated.",
        old_name="signs",
    )
    max_adaptation: dict[Hashable, float] | None = _known(
        DISTANCES,
        "X",
        "How far learning may move a prediction from the fitted model's, in the target's "
        "units. For one of several targets, write TAG=X. May be repeated.",
    )
    flow: str | None = _known(
        TEXT, "TAG", "The throughput, if dead times and lags lengthen as it falls."
    )
    spec: dict[Hashable, Range] | None = _asked(
        LIMITS,
        "LOW..HIGH",
        "Give the chance that the target is outside this range, such as 2..4 or ..4 alone. For "
        "one target or grade, write NAME=2..4, and for both TARGET:GRADE=2..4. May be repeated.",
    )
    ahead: Rows | None = _asked(
        rows(1), "ROWS", "Also predict this far ahead, such as 2h, if the inputs stay as they are."
    )
    ramp: Rows | None = _asked(
        rows(1),
        "ROWS",
        "Blend in over this long, such as 1h, each change that the process did not make.",
    )
    contributions: bool = _asked(
        SWITCH, None, "Split each prediction into a part for each tag.", default=False
    )
    learn: bool = _known(
        SWITCH, None, "Learn from each label after training. On by default.", default=True
    )
    select: bool | None = _model(
        SWITCH,
        None,
        "Leave out the inputs that do not matter. On by default, unless --inputs names them.",
    )
    rules: int | list[Region] | None = _model(
        RULES, "N", "The number of fuzzy rules (operating regions), up to 50.", old_name="n_rules"
    )
    nodes: int | None = _model(
        whole(0, 1000),
        "N",
        "The most nonlinear nodes for each rule, up to 1000. 0 leaves them out.",
        old_name="max_nodes",
    )
    rules_file: Path | None = _model(
        FILE, "TOML", "A file of operating regions that you know, to use as the rules."
    )
    lags: list[tuple[Rows, Rows]] | None = _model(
        LAGS,
        "LIST",
        "Which earlier rows of each input to use. 0,1,4-7 is this row, the one before, "
        "and the mean of 4 to 7 rows ago. Durations such as 0,10m,1h-2h will do too. These "
        "replace the sensor's own filters.",
    )
    dead_time: dict[Hashable, Rows] | None = _model(
        DEAD_TIMES,
        "TAG=ROWS",
        "How long an input takes to start acting, as in FI202=12 (rows) or FI202=45m. May be "
        "repeated. With none, no input has a dead time.",
        old_name="dead_times",
    )
    label_lags: int | None = _model(
        whole(0, 100), "N", "How many of the latest labels are used as inputs, up to 100."
    )
    cycle: Rows | None = _model(
        rows(0), "ROWS", "The length of a pattern that repeats, in rows or as in 1d, or 0 for none."
    )
    ridge: float | None = _model(
        NUMBER, "X", "The penalty on the weights of the linear part. More makes them smaller."
    )
    shrinkage: float | None = _model(
        NUMBER, "X", "The same for the weights of the rules and their nodes."
    )
    update: str | None = _model(
        one_of("projection", "rls"),
        "METHOD",
        "How the weights learn from each label: projection, or rls (recursive least squares).",
    )
    gain: float | None = _model(
        NUMBER, "X", "The share of each error that the projection update corrects, 0 to 1."
    )
    forgetting: float | None = _model(
        NUMBER, "X", "The weight that rls gives a label relative to the next one, 0.9 to 1."
    )
    coverage: float = _model(
        NUMBER,
        "X",
        "The share of labels that should fall inside the prediction interval. By default, 0.9.",
        default=0.9,
    )
    lab_checks: bool = _model(
        SWITCH,
        None,
        "Hold back a label that looks wrong until later ones confirm it. On by default.",
        default=True,
    )
    instrument_checks: bool = _model(
        SWITCH,
        None,
        "Check each used tag against the others, stand in for one that fails, and find the "
        "plant's stops. On by default.",
        default=True,
    )
    regrow: bool = _model(
        SWITCH,
        None,
        "Tune again as labels accumulate, and when the plant changes. On by default.",
        default=True,
    )
    seed: int = _model(whole(0), "N", "The seed for the random nodes. By default, 0.", default=0)
