"""What the simulated plants are made of."""

import numpy as np
from scipy.signal import lfilter


def response(signal: np.ndarray, *, time_constant: float, dead_time: int = 0) -> np.ndarray:
    """Of a first-order process with a dead time, at rest at the first value. Times are in rows."""
    change = signal[np.maximum(np.arange(len(signal)) - dead_time, 0)] - signal[0]
    kept = np.exp(-1 / time_constant)
    return signal[0] + lfilter([1 - kept], [1, -kept], change)


class RandomSignals:
    def __init__(self, seed: int, n_rows: int) -> None:
        self._rng, self._n_rows = np.random.default_rng(seed), n_rows

    def noise(self, size: float) -> np.ndarray:
        return self._rng.normal(scale=size, size=self._n_rows)

    def slow(self, time_constant: float) -> np.ndarray:
        """Filtered noise with a variance of 1."""
        kept = np.exp(-1 / time_constant)
        return lfilter([np.sqrt(1 - kept**2)], [1, -kept], self.noise(1))

    def steps(self, mean_rows: float) -> np.ndarray:
        """A set point that moves to a new level at random times."""
        levels = self.noise(1)
        moves = self._rng.random(self._n_rows) < 1 / mean_rows
        return levels[moves.cumsum()]
