"""Cut beats out of signals at fractional times, and lay a heart's mean beat back over them."""

import numpy as np
import scipy

from isofield.processing.types import Array

_FADE_S = 0.02
_OUTLYING = 2.0
"""A beat counts for less once it is this many times as far from the mean as is usual."""
_LEAD_SHARE = 0.38
"""A beat owns at most this share of the interval before it, which leaves the rest to the T wave."""


def _interpolation(positions: Array, offsets: Array, count: int) -> scipy.sparse.csr_array:
    """Return the matrix from `count` samples to those at `offsets` from each position."""
    whole, u = np.divmod(positions, 1)
    lagrange = np.column_stack(
        [
            -u * (u - 1) * (u - 2) / 6,
            (u + 1) * (u - 1) * (u - 2) / 2,
            -(u + 1) * u * (u - 2) / 2,
            (u + 1) * u * (u - 1) / 6,
        ]
    )
    at = whole.astype(int)[:, None, None] + offsets[:, None] + np.arange(-1, 3)
    weights = lagrange[:, None] * ((at >= 0) & (at < count))
    return scipy.sparse.csr_array(
        (weights.ravel(), at.clip(0, count - 1).ravel(), np.arange(0, at.size + 1, 4)),
        shape=(at.size // 4, count),
    )


def epochs(signals: Array, positions: Array, offsets: Array) -> Array:
    """Return [beats, offsets, channels] of [channels, samples], with zeros beyond its ends."""
    cut = _interpolation(positions, offsets, signals.shape[1]) @ signals.T
    return np.asarray(cut).reshape(len(positions), len(offsets), len(signals))


def laid(shapes: Array, positions: Array, offsets: Array, count: int) -> Array:
    """Return [channels, count] that holds each of [beats, consecutive offsets, channels]."""
    matrix = _interpolation(positions, offsets, count)
    return np.ascontiguousarray((matrix.T @ shapes.reshape(-1, shapes.shape[2])).T)


def lags(first_s: float, last_s: float, rate_hz: float) -> Array:
    return np.arange(round(first_s * rate_hz), round(last_s * rate_hz) + 1)


def nearest_lag(positions: Array, others: Array) -> Array:
    """Return how far each position lies after the nearest of the sorted `others`."""
    if not len(others):
        return np.full(len(positions), np.inf)
    return np.asarray(
        positions - others[np.searchsorted((others[1:] + others[:-1]) / 2, positions)]
    )


def ownership(positions: Array, offsets: Array, rate_hz: float, count: int) -> Array:
    """Return each beat's share of the samples around it. Neighbours' shares add up to one."""
    intervals = np.diff(positions)
    lead = np.minimum(-offsets[0] - _FADE_S * rate_hz, _LEAD_SHARE * intervals)
    starts, stops = np.append(-np.inf, -lead), np.append(intervals - lead, np.inf)
    fade = 2 * _FADE_S * rate_hz
    inside = np.minimum(offsets - starts[:, None], stops[:, None] - offsets) / fade + 0.5
    ends = np.minimum(offsets - offsets[0], offsets[-1] - offsets) / fade
    at = positions[:, None] + offsets
    return np.asarray(np.minimum(inside, ends).clip(0, 1) * ((at >= 1) & (at < count - 2)))


def robust_mean(beats: Array, shares: Array) -> Array:
    """Return the mean of [beats, offsets, channels], in which disturbed beats count for little."""

    def mean(weights: Array) -> Array:
        total = np.maximum(weights.sum(0), 1e-9)[:, None]
        return np.asarray(np.einsum("bo,boc->oc", weights, beats) / total)

    left = ((beats - mean(shares)) ** 2).sum(2)
    power = (left * shares).sum(1) / np.maximum(shares.sum(1), 1e-9) + 1e-100
    return mean(shares * np.minimum(1, _OUTLYING * np.median(power) / power)[:, None] ** 2)


def mean_frequency_hz(beat: Array, rate_hz: float) -> float:
    """Return the mean frequency of a wave's power, from [offsets, channels] around it."""
    tapered = scipy.signal.detrend(beat, axis=0) * scipy.signal.windows.tukey(len(beat))[:, None]
    size = max(len(beat), 256)
    power = (np.abs(scipy.fft.rfft(tapered, size, axis=0)) ** 2).sum(1) + 1e-100
    return float(scipy.fft.rfftfreq(size, 1 / rate_hz) @ power / power.sum())
