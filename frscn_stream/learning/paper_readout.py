"""The paper's readout: one output's weights on every feature, and their update."""

from frscn_stream.arrays import Matrix, Vector
from frscn_stream.compilation.kernels import compiled
from frscn_stream.compilation.structs import Struct
from frscn_stream.learning.updates import Correction, Projection, Rls

_ERROR_MEMORY = 0.97


class PaperReadout(Struct):
    """Works in scaled units, and has the methods of `Mixture`. Its instruments are not checked.

    A new one has a single member. Sensors that were tuned in format version 1 have several.
    """

    weights: Matrix  # (members, features)
    updaters: list[Projection | Rls]
    errors: Vector  # recent mean squared error of each member
    mix: Vector
    fallback: int = 0  # the member that needs no recent label

    @property
    def n_votes(self) -> int:
        return len(self.updaters)

    @compiled
    def usual_error(self) -> float:
        return 1.0

    @compiled
    def predict(
        self, features: Vector, votes: Vector, row: int, overdue: bool, shift: float, added: float
    ) -> tuple[float, float, float]:
        """Equation 32 for each member, and their mixture."""
        mixed = 0.0
        for member in range(len(votes)):
            weights, vote = self.weights[member], 0.0
            for j in range(len(weights)):
                vote += weights[j] * features[j]
            votes[member], mixed = vote, mixed + self.mix[member] * vote
        return float(votes[self.fallback]) if overdue else mixed, 1.0, 1.0

    def weights_at(self, features: Vector, row: int, overdue: bool) -> Vector:
        return self.weights[self.fallback] if overdue else self.mix @ self.weights

    def input_weights(self, n_features: int) -> Vector:
        return self.weights[self.fallback, :n_features]

    @compiled
    def learn(
        self, features: Vector, votes: Vector, label: float, row: int, overdue: bool,
        shift: float, weight: float,
    ) -> None:  # fmt: skip
        alone = overdue or len(self.updaters) == 1
        if not alone:
            _reweigh(self.errors, self.mix, votes, label)
        for member, updater in enumerate(self.updaters):
            if member == self.fallback or not alone:
                updater.learn(self.weights[member], features, label)

    @compiled
    def follow(self, votes: Vector, label: float, row: int, weight: float) -> None:
        """A label teaches it nothing without its row's features."""

    def correct(self, correction: Correction, votes: Vector, label: float, overdue: bool) -> None:
        for member in [self.fallback] if overdue else range(len(self.updaters)):
            self.updaters[member].correct(self.weights[member], correction)


@compiled
def _reweigh(errors: Vector, mix: Vector, votes: Vector, label: float) -> None:
    """Weight members by the inverse square of the recent squared error of their `votes`."""
    total = 0.0
    for member in range(len(errors)):
        squared = (votes[member] - label) ** 2
        errors[member] = _ERROR_MEMORY * errors[member] + (1 - _ERROR_MEMORY) * squared
        mix[member] = 1 / (errors[member] + 1e-30) ** 2
        total += mix[member]
    for member in range(len(errors)):
        mix[member] /= total
