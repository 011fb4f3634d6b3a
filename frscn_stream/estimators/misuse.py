"""Notice the ways of calling a regressor that would give wrong numbers, and warn of each once."""

import inspect
import math
import warnings
from collections import Counter, deque
from collections.abc import Mapping
from typing import Any

from frscn_stream.arrays import Matrix
from frscn_stream.errors import callers_level, suggest
from frscn_stream.estimators.warm_up import number
from frscn_stream.model.model import Model

Features = Mapping[Any, Any]

_PATIENCE = 25  # calls
_LATE_LABELS = 5
_PASS_KEYS = 'give each sample a key: for progressive_val_score, rows of (x, y, {"t": n}).'
_RESAMPLES = "repeats and skips samples, while a recurrent model must see each once, in order"
_SPLITS = "gives each leaf only some of the samples, while a recurrent model must see them all"
_UNSUITED = {
    "river.ensemble.bagging": f"{_RESAMPLES}. Pass t=key to every call, or use EWARegressor",
    "river.ensemble.streaming_random_patches": f"{_RESAMPLES}. Use EWARegressor over some seeds",
    "river.imblearn": _RESAMPLES,
    "river.tree": _SPLITS,
    "river.rules": _SPLITS,
    "river.time_series": "forecasts several steps without moving the model on, and the model uses "
    "past labels by itself. Use it alone, with labels as late as you want to forecast",
}


class Misuse:
    """It is no part of the model's state, so it is not pickled."""

    def __init__(self) -> None:
        self._given: set[Any] = set()
        self._looks: deque[Features] = deque(maxlen=_PATIENCE + 1)
        self._new_looks = self._late_labels = 0
        self._unusable: Counter[Any] = Counter()
        self._checked_caller = False
        self.any_unusable = True  # until there has been a sample with every input

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Misuse, ()

    def warn_once(self, topic: Any, message: str) -> None:
        if topic not in self._given:
            self._given.add(topic)
            warnings.warn(message, stacklevel=callers_level())

    def looked(self, x: Features) -> None:
        """At a prediction without a key."""
        self._looks.append(x)
        self._new_looks += 1
        if self._new_looks == _PATIENCE:
            self.warn_once(
                "looks",
                "predict_one without t only looks ahead, so the reservoir has not moved for "
                f"{_PATIENCE} calls. For a sample without a label, call learn_one(x, None). "
                f"If labels come late, {_PASS_KEYS}",
            )

    def learned(self, x: Features, keyed: bool) -> None:
        if not self._checked_caller:
            self._check_caller(keyed)
        if self._new_looks and not keyed:
            if x is self._looks[-1] or not self._was_predicted_earlier(x):
                self._late_labels = 0
            elif (late := self._late_labels + 1) < _LATE_LABELS:
                self._late_labels = late
            else:
                self.warn_once(
                    "delay",
                    "labels are coming later than their samples without t, so every prediction "
                    f"is made from the state of an old sample, and is poor; {_PASS_KEYS}",
                )
        self._new_looks = 0

    def check_inputs(self, x: Features, unusable: list[Any]) -> None:
        """Such an input keeps its last value, which must not go on unnoticed."""
        if self.any_unusable and not self._unusable:
            self.check_names(x, unusable)
        self._unusable = Counter({name: self._unusable[name] + 1 for name in unusable})
        self.any_unusable = bool(unusable)
        for name, samples in self._unusable.items():
            if samples == _PATIENCE:
                self.check_names(x, [name])
                self.warn_once(
                    ("input", name),
                    f"{name!r} has been missing, not a number or far out of range (now "
                    f"{x.get(name)!r}) for {samples} samples, and is held at its last value; "
                    "check its source and its units",
                )

    def check_label(self, label: Any) -> None:
        """Of one that is no finite number. NaN, blank text and pandas' NA stand for no label."""
        try:
            float(label)
        except (TypeError, ValueError, OverflowError):
            if str(label).strip() not in ("", "<NA>", "NaT"):
                remedy = (
                    "for several targets, use FRSCNMultiTargetRegressor"
                    if isinstance(label, Mapping)
                    else "convert it to a float first, or pass None for no label"
                )
                self.warn_once(
                    ("label", type(label)),
                    f"the label {label!r:.60} is not a number, so it and any like it are not "
                    f"learned; {remedy}",
                )

    def check_names(self, x: Features, used: list[Any]) -> None:
        for name in used:
            if x and name is not None and name not in x:
                hint = suggest(str(name), map(str, x))
                self.warn_once(
                    ("input", name), f"x has no {name!r}, which is held at its last value; {hint}"
                )

    def check_table(self, model: Model, inputs: Matrix) -> None:
        """As `check_inputs`, for many samples at once."""
        used = inputs[:, model.learner.columns or slice(None)]
        for name, usable in zip(model.used_inputs, model.usable(used).T):
            if name is not None and len(usable) and not usable.any():
                self.warn_once(
                    ("input", name),
                    f"{name!r} is missing, not a number or far out of range in every row, and is "
                    "held at its last value; check its name, its source and its units",
                )

    def _was_predicted_earlier(self, x: Features) -> bool:
        """Nearness counts, and not equality, since a scaler in front changes `x` meanwhile."""
        if x == self._looks[-1]:
            return False
        values = {name: each for name in x if not math.isnan(each := number(x[name]))}

        def distance(other: Features) -> float:
            return sum(abs(each - number(other.get(name))) for name, each in values.items())

        looks = list(self._looks)
        nearest = min(map(distance, looks[-self._new_looks :]))
        return any(2 * distance(each) < nearest for each in looks[: -self._new_looks])

    def _check_caller(self, keyed: bool) -> None:
        self._checked_caller, frame = True, inspect.currentframe()
        while frame := frame and frame.f_back:
            module = frame.f_globals.get("__name__", "")
            for prefix, why in _UNSUITED.items():
                if module.startswith(prefix) and not (keyed and prefix.endswith("bagging")):
                    self.warn_once("wrapper", f"{module} cannot suit an F-RSCN: it {why}.")
