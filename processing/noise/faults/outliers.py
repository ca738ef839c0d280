"""Find the channels and samples that depart from what the other channels predict."""

import numpy as np

from isofield.processing.noise.faults.covariance import own_noise, shared_part
from isofield.processing.types import Array

MAD = 0.6745
"""The median size of Gaussian noise, in standard deviations."""
_MOST_CULPRITS = 24
"""What more channels than this, or than a quarter of all, see at once is a field."""


def _spread(values: Array) -> Array:
    thinned = np.abs(values[:, :: 1 + values.shape[1] // 1500])
    usual = np.median(thinned, axis=1) / MAD
    # A coarse converter stands still for most samples, and then the median says nothing.
    return np.maximum(np.maximum(usual, np.percentile(thinned, 95, axis=1) / 4), 1e-100)


class Outliers:
    """A model of successive differences, in which a jump is one sample."""

    def __init__(self, steps: Array, threshold: float) -> None:
        """Learn from [channels, samples] that may themselves hold spikes and jumps."""
        self._threshold, self._most = threshold, int(np.clip(len(steps) // 4, 1, _MOST_CULPRITS))
        sizes = np.abs(steps) / _spread(steps)[:, None]
        tall = np.flatnonzero(sizes.max(0) > threshold)
        # Several channels that jump together would otherwise be learnt as a field.
        lone = sizes[:, tall].max(0) > 4 * np.percentile(sizes[:, tall], 70, axis=0)
        kept = np.ones(steps.shape[1], bool)
        kept[tall[lone]] = False
        for _ in range(2):
            self._learn(steps[:, kept])
            kept[:] = True
            kept[[at for at, _ in self.find(steps)]] = False

    def _learn(self, steps: Array) -> None:
        covariance = steps @ steps.T / steps.shape[1]
        spread = own_noise(covariance)
        patterns, variances, noise = shared_part(
            covariance / np.outer(spread, spread), steps.shape[1]
        )
        shares = np.minimum(variances / (variances + noise), 1 - 1e-12)
        precision = np.eye(len(steps)) - patterns * shares @ patterns.T
        self.precision = precision / np.outer(spread, spread)
        self._scale = _spread(self.precision @ steps[:, :: 1 + steps.shape[1] // 3000])

    def own(self, signals: Array, channels: Array | slice = np.s_[:]) -> Array:
        """Return what each channel holds that all the others do not predict."""
        rows = self.precision[channels] / np.diag(self.precision)[channels, None]
        return np.asarray(rows @ signals)

    def departures(self, channels: Array, signals: Array) -> Array:
        """Return what some channels hold that all the others do not predict."""
        return np.linalg.solve(
            self.precision[np.ix_(channels, channels)], self.precision[channels] @ signals
        )

    def find(self, steps: Array) -> list[tuple[int, list[int]]]:
        """Return each sample that has outliers, and their channels."""
        scores = self.precision @ steps / self._scale[:, None]
        suspects = np.flatnonzero(np.abs(scores).max(0) > self._threshold).tolist()
        return [
            (at, found) for at in suspects if (found := self._culprits(steps[:, at], scores[:, at]))
        ]

    def _culprits(self, step: Array, scores: Array) -> list[int]:
        """Blame the worst channel until the rest agree. If they never do, it is a field."""
        found: list[int] = []
        while len(found) <= self._most:
            sizes = np.abs(scores)
            worst, usual = int(sizes.argmax()), np.median(sizes) / MAD
            # The model's own error is greatest during a strong field, in all channels at once.
            if sizes[worst] <= self._threshold * (max(1, usual / 1.5) if usual < 3 else 1):
                return found
            if worst in found:  # in data with no noise, rounding is all that is left
                break
            found.append(worst)
            repaired = step.copy()
            repaired[found] -= self.departures(np.array(found), step)
            scores = self.precision @ repaired / self._scale
        return []
