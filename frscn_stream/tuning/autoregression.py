"""The variances of a member that takes past labels as features, for when labels are frequent."""

import numpy as np

from frscn_stream.arrays import Matrix, Vector
from frscn_stream.learning.feedback import CYCLE_FEATURES, Feedback
from frscn_stream.network.configuration import Term
from frscn_stream.network.scaling import SPREAD
from frscn_stream.tuning import delays
from frscn_stream.tuning.evidence import Factor, FixedGains, Product, maximise, needed
from frscn_stream.tuning.labels import Labels, in_blocks
from frscn_stream.tuning.options import TuningOptions
from frscn_stream.tuning.relevance import Relevance
from frscn_stream.tuning.terms import Inputs, by_input, on_their_own, without_negligible

_LEAST_LABELS = 80
_MOST_LABELS = 6_000
_MARGIN = 4.0  # of log evidence; wide, since its errors are not truly independent
_MARGIN_IF_IDLE = 8.0  # for an input that did not matter without past labels
_AROUND_DEAD_TIME = ((-1, -1), (0, 0), (1, 1), (2, 3), (4, 7))


def feedback_for(labels: Labels, choices: TuningOptions) -> Feedback:
    """Which past labels are features: none, unless they are many and follow from one another."""
    if choices.batch is not None:
        return Feedback(0, 0, labels.patience)
    count, lags, cycle = int(labels.followed.sum()), choices.label_lags, choices.cycle
    if cycle is None:
        wanted = lags or (lags is None and count >= _LEAST_LABELS)
        cycle = delays.cycle(labels.rows, labels.scaled, labels.interval) if wanted else 0
    if lags is None:
        persistent = np.mean(np.diff(labels.scaled) ** 2) < labels.scaled.var()
        useful = count >= _LEAST_LABELS and (persistent or cycle or labels.interval <= 8)
        lags = min(max(count // 50, 3), 12) if useful else 0
    return Feedback(lags, cycle, labels.patience)


class Autoregression:
    """Searches as it is made. Variances are for features and labels in standard deviations."""

    def __init__(
        self,
        inputs: Inputs,
        labels: Labels,
        feedback: Feedback,
        relevance: Relevance,
        choices: TuningOptions,
    ) -> None:
        followed = np.flatnonzero(labels.followed)
        self.sample = followed[in_blocks(len(followed), _MOST_LABELS, 20)]
        self.rows, self.labels = labels.rows[self.sample], SPREAD * labels.scaled[self.sample]
        self.fed_back = SPREAD * labels.fed_back(feedback, self.sample)
        self._products = self._label_products(feedback)

        kept = relevance.shortlist
        for selecting in (True, False) if choices.select else (False,):
            terms = inputs.bank(kept, labels.interval, len(followed)) | on_their_own(
                Term.tap(k, term.first + first, term.first + last)
                for k, term in relevance.delayed.items()
                for first, last in _AROUND_DEAD_TIME
                if k in kept and term.first > 1
            )
            regression, values = self.fit(inputs.features(terms, self.rows), list(terms.values()))
            if selecting:
                groups, known = by_input(terms), by_input(relevance.variances)
                margins = {k: _MARGIN if k in known else _MARGIN_IF_IDLE for k in groups}
                kept = needed(regression.value, values, groups, margins) or kept[:1]
        self.noise = float(values[-1])
        variances = dict(zip(terms, values.tolist()))
        self.variances = without_negligible(variances, self.noise, len(followed))

    def fit(self, features: Matrix, products: list[Product]) -> tuple[FixedGains, Vector]:
        """The values are those of `features`, the labels fed back, a constant and the noise."""
        columns = np.column_stack([features, self.fed_back, np.ones(len(features))])
        regression = FixedGains(columns, self.labels)
        return regression, maximise(regression.cost, [*products, *self._products])[0]

    @staticmethod
    def _label_products(feedback: Feedback) -> list[Product]:
        factors = [Factor(("label", lag), 1 / (1 + lag) ** 2, 2.0) for lag in range(feedback.lags)]
        factors += [Factor("cycle", 0.1, 2.0)] * (CYCLE_FEATURES if feedback.cycle else 0)
        factors += [Factor("constant", 1.0, 0.1), Factor("noise", 0.1, 5.0)]
        return [(factor,) for factor in factors]
