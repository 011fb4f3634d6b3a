"""The settings of Algorithm 1, checked."""

from dataclasses import dataclass
from numbers import Integral
from typing import Literal

from frscn_stream.errors import InputError
from frscn_stream.network.rules import Modes


@dataclass(kw_only=True, eq=False)
class NetworkOptions:
    """The arguments of `FRSCN`, which documents them."""

    n_rules: int = 5
    max_nodes: int = 50
    washout: int | None = None
    seed: int = 0
    lags: tuple[int, ...] = (0, 1, 2, 3)
    ridge: float | None = None
    shrinkage: float | None = None
    activation: Literal["tanh", "sigmoid"] = "tanh"
    scales: tuple[float, ...] = (0.1, 0.5, 1.0)
    contractions: tuple[float, ...] = (0.9, 0.99, 0.999, 0.9999, 0.99999, 0.999999)
    candidates: int = 100
    tolerance: float = 1e-6
    sparsity: float = 0.03
    initial_nodes: int = 5
    spectral_radius: float = 0.9
    overlap: float = 2.0
    rules: Modes | None = None
    ranking: Literal["orthogonal", "printed"] = "orthogonal"
    readout: Literal["joint", "per_rule"] = "joint"
    recurrent: bool = True
    supervised: bool = True
    standardise: bool = True

    def __post_init__(self) -> None:
        self.lags = tuple(sorted(set(self.lags)))
        self.scales = tuple(self.scales)
        self.contractions = tuple(sorted(self.contractions))
        count, positive = "a whole number, 0 or more", "a whole number, 1 or more"
        requirements = [
            ("n_rules", _whole(self.n_rules, 1), positive),
            ("max_nodes", _whole(self.max_nodes, 0), count),
            ("washout", self.washout is None or _whole(self.washout, 0), count),
            ("seed", _whole(self.seed, 0), count),
            ("lags", all(_whole(lag, 0) for lag in self.lags), "whole numbers, 0 or more"),
            ("ridge", self.ridge is None or self.ridge > 0, "above 0"),
            ("shrinkage", self.shrinkage is None or self.shrinkage > 0, "above 0"),
            ("activation", self.activation in ("tanh", "sigmoid"), '"tanh" or "sigmoid"'),
            ("scales", min(self.scales, default=0) > 0, "one or more numbers above 0"),
            ("contractions", _fractions(self.contractions), "one or more numbers between 0 and 1"),
            ("candidates", _whole(self.candidates, 1), positive),
            ("tolerance", self.tolerance >= 0, "0 or more"),
            ("sparsity", 0 <= self.sparsity <= 1, "from 0 to 1"),
            ("initial_nodes", _whole(self.initial_nodes, 0), count),
            ("spectral_radius", 0 < self.spectral_radius < 1, "between 0 and 1"),
            ("overlap", self.overlap > 0, "above 0"),
            ("ranking", self.ranking in ("orthogonal", "printed"), '"orthogonal" or "printed"'),
            ("readout", self.readout in ("joint", "per_rule"), '"joint" or "per_rule"'),
        ]
        for name, met, requirement in requirements:
            if not met:
                raise InputError(f"{name} must be {requirement}, not {getattr(self, name)!r}")


def _whole(value: object, least: int) -> bool:
    return isinstance(value, Integral) and int(value) >= least


def _fractions(values: tuple[float, ...]) -> bool:
    return bool(values) and all(0 < value < 1 for value in values)
