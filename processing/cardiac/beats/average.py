"""Cut beats out of a stream and sum them, weighted by their noise."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy

from isofield.processing.types import Array

BEFORE_S, AFTER_S = 0.45, 0.8
_KNOT_S = (-0.11, -0.07)
"""The same phase of each beat, before most QRS complexes, through which the baseline is drawn."""
_CORE_S = (-0.15, 0.3)
"""The part of a beat that must be whole, and by which its noise is judged."""
_NOISIEST = 3.0
"""A beat with this many times the usual noise is left out."""
_OWN_VARIANCE = 1e-3
"""Differences under this share of a beat's power are the heart's own, and not noise."""
_FEWEST_TO_WEIGH = 3
_FINE_RATE_HZ = 1000
_VALUES_AT_ONCE = 50_000
"""So many fit a processor's cache."""
_CLEAR_OF_NEXT_S, _CLEAR_OF_LAST_S = (0.17, 0.1), (0.4, 0.5)
"""A beat fades out this long before an untimely next one, and in this long after the last."""
_SHORTEST_S = 0.15
_UNDER_THE_LAST = 0.03
"""The weight beneath the last beat's T wave. It is not zero, for every beat may lie so."""


def epoch_offsets(rate_hz: float) -> Array:
    return np.arange(-round(BEFORE_S * rate_hz), round(AFTER_S * rate_hz) + 1)


def sample_at(signals: Array, positions: Array, offsets: Array) -> Array:
    """Return [positions, signals, offsets] from fractional positions, with NaN beyond the ends.

    The `offsets` are consecutive.
    """
    count, u = len(offsets), positions % 1
    pieces = np.full((len(positions), len(signals), count + 3), np.nan)
    starts = np.floor(positions).astype(int) + offsets[0] - 1
    for piece, start in zip(pieces, starts.tolist(), strict=True):
        first, last = max(start, 0), min(start + count + 3, signals.shape[1])
        if last > first:
            piece[:, first - start : last - start] = signals[:, first:last]
    lagrange = (
        -u * (u - 1) * (u - 2) / 6,
        (u + 1) * (u - 1) * (u - 2) / 2,
        -(u + 1) * u * (u - 2) / 2,
        (u + 1) * u * (u - 1) / 6,
    )
    shifts = np.lib.stride_tricks.sliding_window_view(pieces, count, axis=2)
    return np.asarray((np.transpose(lagrange)[:, None, None] @ shifts)[:, :, 0])


class Cutter:
    """Cuts out beats, each less the line through the same phase of it and of its partner.

    `partners` has the index of a near beat of the same shape, or -1.
    """

    def __init__(self, signals: Array, rate_hz: float, positions: Array, partners: Array) -> None:
        self._signals, self._positions = signals, positions
        knot = np.arange(round(_KNOT_S[0] * rate_hz), round(_KNOT_S[1] * rate_hz) + 1)
        self._knot, self._levels = knot.mean(), sample_at(signals, positions, knot).mean(2)
        apart = np.where(partners < 0, np.inf, positions[partners] - positions)
        self._slopes = np.nan_to_num((self._levels[partners] - self._levels) / apart[:, None])

    def beats(self, indices: Array, offsets: Array) -> Array:
        """Return [indices, signals, offsets]."""
        beats = sample_at(self._signals, self._positions[indices], offsets)
        beats -= self._levels[indices, :, None]
        beats -= self._slopes[indices, :, None] * (offsets - self._knot)
        return beats

    def each(self, indices: Array, offsets: Array) -> Iterator[Array]:
        """Yield the same one by one, without holding them all."""
        count = max(1, _VALUES_AT_ONCE // (len(self._signals) * len(offsets)))
        for first in range(0, len(indices), count):
            yield from self.beats(indices[first : first + count], offsets)


def core_offsets(rate_hz: float, interval_s: float) -> Array:
    """Return the part of a beat that is judged, short of a next beat `interval_s` later."""
    last_s = np.clip(interval_s - _CLEAR_OF_NEXT_S[1], _SHORTEST_S, _CORE_S[1])
    return np.arange(round(_CORE_S[0] * rate_hz), round(last_s * rate_hz) + 1)


@lru_cache(maxsize=16)
def own_part(rate_hz: float, last_s: float | None, next_s: float) -> Array:
    """Return each sample's weight in a beat, given the times to neighbours that do not belong.

    The weights fade, since a sudden change in who is averaged would be a step in the average.
    """
    times_s = epoch_offsets(rate_hz) / rate_hz
    start, stop = np.subtract(max(next_s, _SHORTEST_S + _CLEAR_OF_NEXT_S[1]), _CLEAR_OF_NEXT_S)
    weights = np.interp(times_s, (start, stop), (1, 0))
    if last_s is not None:
        start, stop = np.subtract(_CLEAR_OF_LAST_S, max(last_s, _CLEAR_OF_LAST_S[1] - _KNOT_S[0]))
        weights *= np.interp(times_s, (start, stop), (_UNDER_THE_LAST, 1))
    return weights


@dataclass(frozen=True, eq=False)
class AveragedBeat:
    """The mean beat as [channels, samples] at `times_s`.

    `noise` is what an average with alternating signs leaves: one draw of the remaining noise.
    It is None for a single beat.
    """

    times_s: Array
    values: Array
    noise: Array | None
    count: int

    @property
    def rate_hz(self) -> float:
        return float((len(self.times_s) - 1) / (self.times_s[-1] - self.times_s[0]))

    def at(self, time_s: float) -> Array:
        return self.values[:, np.argmin(np.abs(self.times_s - time_s))]

    def changed(self, change: Callable[[Array], Array]) -> "AveragedBeat":
        """Return the average, and its noise too, after a linear change."""
        noise = None if self.noise is None else change(self.noise)
        return replace(self, values=change(self.values), noise=noise)

    def between(self, start_s: float, stop_s: float) -> "AveragedBeat":
        kept = (self.times_s > start_s - 1e-9) & (self.times_s < stop_s + 1e-9)
        return replace(self.changed(lambda values: values[:, kept]), times_s=self.times_s[kept])

    def finer(self) -> "AveragedBeat":
        """Interpolate to about 1 kHz: a map turns by degrees in each millisecond around R."""
        factor = round(_FINE_RATE_HZ / self.rate_hz)
        if factor < 2:
            return self
        count = factor * (len(self.times_s) - 1) + 1
        return self.resampled(np.linspace(self.times_s[0], self.times_s[-1], count))

    def resampled(self, times_s: Array) -> "AveragedBeat":
        def at(values: Array) -> Array:
            spline = scipy.interpolate.CubicSpline(self.times_s, np.nan_to_num(values), axis=1)
            return spline(times_s) + 0 * values[:, :1]

        return replace(self.changed(at), times_s=times_s)


class BeatSum:
    """The running sum of the beats of one shape, in two halves."""

    def __init__(self, channels: int, rate_hz: float) -> None:
        self.count = 0
        self._times_s = epoch_offsets(rate_hz) / rate_hz
        self._sums = np.zeros((2, channels, len(self._times_s)))
        self._weights = np.zeros((2, len(self._times_s)))
        self._channel_noise: Array | None = None

    def weigh(self, core: Array) -> Array:
        """Return a weight for each of [beats, channels, samples]: zero if cut short or noisy."""
        whole = np.isfinite(core).all(axis=(1, 2))
        weights = whole.astype(float)
        if whole.sum() >= _FEWEST_TO_WEIGH:
            core = core[whole]
            typical = np.median(core, axis=0)
            variance = ((core - typical) ** 2).mean(2) + _OWN_VARIANCE * (typical**2).mean(1)
            if self._channel_noise is None:
                self._channel_noise = np.maximum(np.median(variance, axis=0), 1e-100)
            noise = np.maximum((variance / self._channel_noise).mean(1), 1e-6)
            usual = np.median(noise)
            weights[whole] = (noise < _NOISIEST**2 * usual) / np.maximum(noise, usual / 2)
        return weights

    def add(self, beat: Array, weights: Array) -> None:
        """Add a [channels, samples] beat, with a weight for each sample."""
        present = np.isfinite(beat).all(0)
        self._sums[self.count % 2] += weights * np.where(present, beat, 0)
        self._weights[self.count % 2] += weights * present
        self.count += 1

    def __add__(self, other: "BeatSum") -> "BeatSum":
        both, turned = copy.copy(self), slice(None, None, -1 if self.count % 2 else 1)
        both._sums = self._sums + other._sums[turned]
        both._weights = self._weights + other._weights[turned]
        both.count += other.count
        return both

    def average(self) -> AveragedBeat:
        covered = self._weights.sum(0) > 0
        middle = int(np.argmin(np.abs(self._times_s)))
        first = middle - int(np.append(covered[middle::-1], False).argmin()) + 1
        span = slice(first, middle + int(np.append(covered[middle:], False).argmin()))
        sums, weights = self._sums[:, :, span], self._weights[:, span]
        noise = None
        if self.count > 1:
            halves = sums / np.maximum(weights, 1e-300)[:, None]
            noise = (halves[0] - halves[1]) * np.sqrt(weights.prod(0)) / weights.sum(0)
        return AveragedBeat(self._times_s[span], sums.sum(0) / weights.sum(0), noise, self.count)
