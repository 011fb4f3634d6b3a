"""What tuning may choose, what the user has fixed, and what was chosen."""

from typing import Any, Literal

import msgspec

from frscn_stream.arrays import Matrix
from frscn_stream.errors import InputError
from frscn_stream.learning.updates import Update
from frscn_stream.network.options import NetworkOptions

Window = tuple[int, int]
"""The first and last lag over which a tap averages an input."""

GradeRange = tuple[float | None, int, float, float]
"""A grade's code or None for any grade, an output, and a low and a high value."""


class TuningOptions(msgspec.Struct, frozen=True):
    """`None` leaves a choice to the evidence. Inputs are given by position."""

    n_rules: int | None = None
    max_nodes: int | None = None
    lags: tuple[Window, ...] | None = None
    dead_times: tuple[int, ...] | None = None
    label_lags: int | None = None
    cycle: int | None = None
    ridge: float | None = None
    shrinkage: float | None = None
    update: Literal["projection", "rls"] | None = None
    gain: float | None = None
    forgetting: float | None = None
    rules: list[dict[int, tuple[float, float]]] | None = None
    seed: int = 0
    coverage: float = 0.9
    lab_checks: bool = True
    earlier_inputs: Matrix | None = None  # for a challenger: see `input_ranges`
    select: bool = True  # whether to leave out the inputs that do not matter
    transform: Literal["log"] | None = None
    limits: list[tuple[float, float]] | None = None  # for each output
    signs: dict[int, int] = {}  # of an input's gain: 1 or -1
    max_adaptation: list[float] | None = None  # for each output
    window: int = 1  # a label is the mean over so many rows, up to its own
    learn: bool = True
    instrument_checks: bool = True
    find_stops: bool = True  # with the instrument checks, unless a run condition says when
    sources: list[tuple[int, int]] = []  # a calculated input, and an input that it is made from
    grade: int | None = None  # the input whose values are the codes of grades
    batch: int | None = None
    flow: int | None = None
    grade_limits: list[GradeRange] = []
    specs: list[GradeRange] = []
    ahead: int = 0  # rows
    ramp: int = 0
    contributions: bool = False

    def __post_init__(self) -> None:
        self.options(
            self.n_rules or 1, self.max_nodes or 0, ridge=self.ridge, shrinkage=self.shrinkage
        )
        forgetting = 1 if self.forgetting is None else self.forgetting
        Update(self.update or "rls", gain=self.gain or 0, forgetting=forgetting)
        counts = [self.label_lags or 0, self.cycle or 0]
        if self.n_rules == 0 or self.window < 1 or min(counts) < 0:
            raise InputError("rules and window must be above 0, and lags and cycle 0 or more")
        if min(self.dead_times or (), default=0) < 0:
            raise InputError("dead_time must be 0 or more")
        if not all(0 <= first <= last for first, last in self.lags or ()):
            raise InputError("lags must be 0 or more, and a range must rise, as in 4-7")
        if not 0.5 <= self.coverage < 1:
            raise InputError(f"coverage must be at least 0.5 and below 1, not {self.coverage}")
        if self.gain is not None and self.update == "rls":
            raise InputError("gain belongs to the projection update; rls has forgetting")
        if self.forgetting is not None and (self.update == "projection" or self.gain is not None):
            raise InputError("forgetting belongs to the rls update; projection has a gain")
        self._check_controls()

    @property
    def name_inputs(self) -> list[int]:
        """Those whose values are names, and no quantities."""
        return [k for k in (self.grade, self.batch) if k is not None]

    def _check_controls(self) -> None:
        if self.transform not in (None, "log"):
            raise InputError(f'transform must be "log" or left out, not {self.transform!r}')
        for low, high in self.limits or ():
            if not low < high or (self.transform and high <= 0):
                raise InputError(f"limits must rise, as in 0..100, and not {low:g}..{high:g}")
        for name, ranges in (("limits", self.grade_limits), ("spec", self.specs)):
            for *_, low, high in (each for each in ranges if not each[2] < each[3]):
                raise InputError(f"{name} must rise, as in 2..4, and not {low:g}..{high:g}")
        if self.batch is not None and (self.label_lags or self.cycle):
            raise InputError(
                "label_lags and cycle would feed labels across batches; leave them out"
            )
        if not all(each > 0 for each in self.max_adaptation or ()):
            raise InputError("max_adaptation must be above 0")
        if any(k in rule for rule in self.rules or () for k in self.signs):
            raise InputError(
                "an input with a known sign cannot be in a rule, which could reverse its gain; "
                "leave out one or the other"
            )

    def options(self, n_rules: int, max_nodes: int, **more: Any) -> NetworkOptions:
        # The evidence, not the training residual, has the last word here, so few candidates do.
        return NetworkOptions(
            n_rules=n_rules, max_nodes=max_nodes, seed=self.seed, candidates=32, **more
        )
