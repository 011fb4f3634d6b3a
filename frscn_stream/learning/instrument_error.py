"""The error that faulty instruments leave in a prediction, as far as the labels have shown it."""

import math

from frscn_stream.compilation.kernels import compiled
from frscn_stream.compilation.structs import Struct


class InstrumentError(Struct):
    """A Kalman filter on the error as a multiple of its *spread*, which the checks give for each
    row. So the correction ends with the fault, and the readout's own weights never hold it."""

    multiple: float = 0.0
    variance: float = 1.0
    row: int = 0  # of the label that last showed it

    @compiled
    def at(self, row: int, spread: float, rate: float) -> tuple[float, float]:
        """The error to expect, and the variance around that. It loses its memory at `rate`."""
        if not spread:
            return 0.0, 0.0
        kept = math.exp(-abs(row - self.row) * rate)
        return spread * kept * self.multiple, spread**2 * (1 - kept**2 * (1 - self.variance))

    @compiled
    def learn(
        self, row: int, spread: float, rate: float, error: float, noise: float
    ) -> tuple[float, float]:
        """`noise` is the variance of an error with sound instruments. Returns the error that was
        expected, and the variance that the instruments added."""
        expected, variance = self.at(row, spread, rate)
        if variance:
            share = variance / (variance + noise)
            self.multiple = (expected + share * (error - expected)) / spread
            self.variance, self.row = (1 - share) * variance / spread**2, row
        return expected, variance
