"""A model of all that is not the fetus, by which every sample of every channel is weighed."""

from dataclasses import dataclass

import numpy as np

from isofield.processing.fetal.separation.bands import RATE_HZ, STRIDE, local_power
from isofield.processing.fetal.separation.cycles import nearest_lag
from isofield.processing.types import Array

BLOCK = round(RATE_HZ)
"""The noise, and the fetus's pattern, are taken to hold still for this many samples."""
_ORDER = 6
_FLOOR = 1e-3
"""White noise of this share of each component's power keeps empty bands from being amplified."""
_LOUD_S = 0.3
_ZONES_S = (0.025, 0.06)
"""Within each of these of the mother's beats, what is left of her has a covariance of its own."""
_PRIOR_SAMPLES = 6
"""A block's covariance leans on the window's as on this many samples for each component."""


def whitening_filter(noise: Array) -> Array:
    """Return [components, lags × components] that makes noise white in time and over channels."""
    power = local_power(noise / noise.std(1, keepdims=True), _LOUD_S).sum(0)
    weights = 1 / np.sqrt(np.maximum(power / np.median(power), 1))
    past, size = _lagged(noise)[:, ::STRIDE] * weights[::STRIDE], len(noise)
    covariance = past @ past.T / past.shape[1]
    covariance += _FLOOR * np.diag(np.diag(covariance))
    prediction = np.linalg.solve(covariance[size:, size:], covariance[size:, :size]).T
    error = np.hstack([np.eye(size), -prediction])
    return np.asarray(np.linalg.solve(np.linalg.cholesky(error @ covariance @ error.T), error))


def whitened(signals: Array, whitening: Array) -> Array:
    return np.asarray(whitening @ _lagged(signals))


def _lagged(signals: Array) -> Array:
    padded, count = np.pad(signals, ((0, 0), (_ORDER * STRIDE, 0))), signals.shape[1]
    return np.vstack([padded[:, lag * STRIDE :][:, :count] for lag in range(_ORDER, -1, -1)])


@dataclass(frozen=True, eq=False)
class LocalNoise:
    """`precisions` is [kinds, components, components], and `kinds` names one for each sample."""

    kinds: Array
    precisions: Array

    @classmethod
    def of(cls, noise: Array, mother_s: Array, *, steady: bool = False) -> "LocalNoise":
        """A `steady` model changes with the mother's beats alone, and not from block to block."""
        size, count = noise.shape
        lag_s = np.abs(nearest_lag(np.arange(count) / RATE_HZ, mother_s))
        zones = len(_ZONES_S) - np.searchsorted(_ZONES_S, lag_s)
        blocks = np.arange(count) // BLOCK
        prior = _PRIOR_SAMPLES * size * STRIDE
        far = np.pad(noise * (zones == 0), ((0, 0), (0, -count % BLOCK)))
        far = far.reshape(size, -1, BLOCK).transpose(1, 0, 2)
        samples = np.bincount(blocks, zones == 0)[:, None, None]
        local = (far @ far.transpose(0, 2, 1) + prior * np.eye(size)) / (samples + prior)
        usual, excess = local.mean(0), [np.zeros((size, size))]
        for zone in range(1, len(_ZONES_S) + 1):
            near = noise[:, zones == zone]
            power, patterns = np.linalg.eigh(near @ near.T / max(near.shape[1], 1) - usual)
            excess.append(patterns * power.clip(0) @ patterns.T)
        if steady:
            local[:] = np.eye(size)
        covariances = (local[:, None] + np.array(excess)).reshape(-1, size, size)
        return cls(blocks * len(excess) + zones, np.linalg.inv(covariances))

    def weighed(self, signals: Array) -> Array:
        """Return each sample times its precision."""
        order, result = np.argsort(self.kinds, kind="stable"), np.empty_like(signals)
        for members in np.split(order, np.flatnonzero(np.diff(self.kinds[order])) + 1):
            result[:, members] = self.precisions[self.kinds[members[0]]] @ signals[:, members]
        return result
