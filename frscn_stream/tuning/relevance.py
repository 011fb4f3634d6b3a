"""Which inputs matter to one output, at which timescales, and how the rest of it drifts."""

import math
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from frscn_stream.arrays import Indices, Matrix, Vector
from frscn_stream.network.configuration import Term
from frscn_stream.network.scaling import SPREAD
from frscn_stream.tuning import delays
from frscn_stream.tuning.drifting_gains import Drift, DriftingGains, negative_log_evidence, split
from frscn_stream.tuning.evidence import Factor, Product, maximise, needed
from frscn_stream.tuning.labels import Labels, in_blocks
from frscn_stream.tuning.options import TuningOptions
from frscn_stream.tuning.terms import Inputs, Terms, by_input, on_their_own, without_negligible

_MOST_LABELS = 320  # the cost is cubic in them
_SHORTLIST = 24
_MARGIN = 0.75  # of log evidence that an input must add, times the log of the number offered
_DEAD_TIME_MARGIN = 8.0  # wider, since it is the best of hundreds


class Fit(NamedTuple):
    """A maximum of the evidence."""

    terms: Terms
    process: DriftingGains
    values: Vector
    factors: dict[Hashable, float]

    @property
    def variances(self) -> dict[Term, float]:
        return dict(zip(self.terms, self.values.tolist()))

    @property
    def drift(self) -> Drift:
        return split(self.values)[1]

    def strongest(self) -> list[int]:
        groups = by_input(self.terms)
        return sorted(groups, key=lambda k: -self.values[groups[k]].sum())


class Relevance:
    """Searches as it is made. `shortlist` is the inputs that might matter, and `fit` is on those
    that do. `delayed` has a term for each input whose dead time stands out."""

    def __init__(self, inputs: Inputs, labels: Labels, choices: TuningOptions) -> None:
        self._inputs, self._spacing, self._age = inputs, labels.interval, choices.batch
        usable = np.flatnonzero(labels.usable)
        self.sample = usable[in_blocks(len(usable), _MOST_LABELS, _MOST_LABELS // 4)]
        self.rows, self.labels = labels.rows[self.sample], SPREAD * labels.scaled[self.sample]
        self.creep_memory = float(max(self.rows[-1] - self.rows[0], 100 * labels.interval))
        self._batches = inputs.batch_numbers(self.rows)
        self._features: dict[Term, Vector] = {}

        self.delayed: dict[int, Term] = {}
        searching = choices.dead_times is None and not choices.lags
        sharp = delays.sharp_dead_times(inputs, labels) if searching else {}
        self.shortlist = inputs.varying
        fit = self._fit(self.shortlist, steps=25 if len(self.shortlist) > _SHORTLIST else 60)
        if choices.select and len(self.shortlist) > _SHORTLIST:
            self.shortlist = sorted({*fit.strongest()[:_SHORTLIST], *sharp})
            fit = self._fit(self.shortlist, fit)
        if searching and self._find_dead_times(fit, sharp):
            fit = self._fit(self.shortlist, fit)
        self.ranked = fit.strongest()
        if choices.select:
            fit = self._without_idle_inputs(fit)
        self.fit = fit
        self.variances = without_negligible(fit.variances, fit.drift.noise, len(usable))

    def refit(self, features: Matrix, products: list[Product]) -> tuple[Vector, Drift]:
        """For a network's features, whose nodes take the place of the nonlinear kernel."""
        process = self._process(features)
        start = {name: value for name, value in self.fit.factors.items() if name != "bend"}
        return split(maximise(process.cost, [*products, *self._drift(False)], start, 25)[0])

    def terms_of(self, inputs: list[int]) -> Terms:
        delayed = on_their_own(self.delayed[k] for k in inputs if k in self.delayed)
        return self._inputs.bank(inputs, self._spacing) | delayed

    def gain_from(self, k: int, column: Vector) -> float:
        """What the log evidence gains if input `k` has these values in place of its own."""
        fit, features = self.fit, self.fit.process.features.copy()
        if not (own := [term for term in fit.terms if term.input == k]):
            return 0.0
        features[:, by_input(fit.terms)[k]] = self._inputs.with_column(k, column).features(
            own, self.rows
        )
        process = self._process(features)
        return fit.process.value(fit.values) - process.value(fit.values)

    def _without_idle_inputs(self, fit: Fit) -> Fit:
        """Idle inputs fit some noise, which makes others look needed until they have gone."""
        margin = _MARGIN * math.log(len(self._inputs.varying) + 2)
        while True:
            groups = by_input(fit.terms)
            kept = (
                needed(fit.process.value, fit.values, groups, dict.fromkeys(groups, margin))
                or fit.strongest()[:1]
            )
            if len(kept) == len(groups):
                return fit
            # From the usual start, so that the tags left out have no bearing on the result.
            fit = self._fit(kept)

    def _process(self, features: Matrix) -> DriftingGains:
        return DriftingGains(features, self.labels, self.rows, self.creep_memory, self._batches)

    def _drift(self, nonlinear: bool) -> list[Product]:
        priors = {
            "bend": (0.1, 2.0) if nonlinear else (1e-12, 1.0),
            "sharpness": (0.5, 1.5),
            "bias": (0.1, 2.0),
            "bias_memory": (3.0 * self._spacing, 1.5),
            "creep": (0.1, 2.0),
            "gain_memory": (3 * self.creep_memory, 1.5),
            "noise": (0.1, 2.0),
        }
        return [(Factor(name, *priors[name]),) for name in Drift._fields]

    def _fit(self, inputs: list[int], start: Fit | None = None, steps: int = 60) -> Fit:
        terms = self.terms_of(inputs)
        process = self._process(self._columns(terms))
        products = [*terms.values(), *self._drift(True)]
        return Fit(
            terms, process, *maximise(process.cost, products, start and start.factors, steps)
        )

    def _columns(self, terms: Iterable[Term]) -> Matrix:
        if new := [term for term in terms if term not in self._features]:
            self._features |= zip(new, self._inputs.features(new, self.rows).T)
        return np.column_stack([self._features[term] for term in terms])

    def _find_dead_times(self, fit: Fit, sharp: dict[int, int]) -> bool:
        """Give an input a term of its own if one dead time and lag explain it clearly better."""
        groups, found = by_input(fit.terms), False
        covariance = fit.process.covariance(fit.values)
        kept = np.exp(-np.abs(self.rows[:, None] - self.rows) / fit.drift.gain_memory)
        best = negative_log_evidence(covariance, self.labels)[0]
        for k in dict.fromkeys([*sharp, *fit.strongest()[:8]]):
            if k == self._age:
                continue
            own: Indices = groups[k]
            features = fit.process.features[:, own]
            without = covariance - (features * fit.values[own]) @ features.T * kept
            cost, factor = negative_log_evidence(without, self.labels)
            term, column, gain = delays.best_response(
                self._inputs, k, sharp.get(k, 0), self._spacing, self.rows, self.labels, factor
            )
            if cost - gain < best - _DEAD_TIME_MARGIN:
                self.delayed[k], found = term, True
                covariance, best = without + np.outer(column, column), cost - gain
        return found
