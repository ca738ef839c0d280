"""Judge every instant against a heart's own beat, over all channels, as its pattern changes."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from isofield.processing.fetal.separation.bands import RATE_HZ, STRIDE
from isofield.processing.fetal.separation.cycles import (
    epochs,
    lags,
    laid,
    nearest_lag,
    ownership,
    robust_mean,
)
from isofield.processing.fetal.separation.noise import BLOCK, LocalNoise, whitened, whitening_filter
from isofield.processing.fetal.separation.trains import best_train, peaks_of
from isofield.processing.types import Array

OFFSETS = lags(-0.052, 0.06, RATE_HZ)
"""The part of a beat that is matched: its QRS complex, and the ringing of the whitening filter."""
_CYCLE_S, _WIDE_COMPLEX_S, _TAPERED = (-0.2, 0.45), (-0.09, 0.09), 0.3
FEWEST_BEATS = 5
_PATTERNS = 3
"""A heart's field has this many patterns: those of one dipole."""
_NEARBY_S = 2.5
_SURE_CHANGE = 1.5
"""A change of the beat is followed once it has this many times the energy that noise would give."""
_LEAST_CLEARANCE, _LEAST_SIZE = 2.2, 0.4
"""Whatever the rhythm, a beat needs this many deviations of the noise, and this share of the size
of its neighbours."""
_DEAREST, _SUREST = 4.0, 10.0
"""In natural units of likelihood: the most that a change of rate costs, and a beat gains."""
_TAILS = 20.0
"""The degrees of freedom of the noise's Student distribution, by which bursts count for little."""
_APART_S, _NEIGHBOURS = 0.02, 15


@dataclass(frozen=True, eq=False)
class Train:
    """One heart's beats in a window.

    `clearance` is how far each stands above the noise, in standard deviations. `expected` has, for
    every sample, how far a beat there would. `score` grows with clear and regular beats.
    """

    times_s: Array
    clearance: Array
    expected: Array
    score: float

    def only(self, kept: Array) -> "Train":
        return replace(self, times_s=self.times_s[kept], clearance=self.clearance[kept])


def followed(beats: Array, times_s: Array, at_s: Array, blind: Array | None = None) -> Array:
    """Return the mean of [beats, offsets, channels] as it is around each of the times `at_s`.

    That is the mean of all, plus as much of the nearby beats' departure from it as is more than
    noise. `blind` is [times, beats], and flags the beats that a time may not learn from.
    """
    flat = beats.reshape(len(beats), -1)
    noise = ((flat - np.median(flat, axis=0)) ** 2).sum(1)
    steps = (np.diff(flat, axis=0) ** 2).sum(1) / 2
    noise = np.minimum(noise, np.minimum(np.append(steps, np.inf), np.append(np.inf, steps)))
    noise = np.maximum(noise, np.median(noise)) + 1e-100
    overall = np.ones((len(at_s), 1)) / noise * (1 if blind is None else ~blind + 1e-9)
    distances = np.abs(at_s[:, None] - times_s) / _NEARBY_S
    nearby = overall * (np.exp(-distances) + 1e-12)
    overall, nearby = (weights / weights.sum(1, keepdims=True) for weights in (overall, nearby))
    change = (nearby - overall) @ flat
    chance = _SURE_CHANGE * (nearby - overall) ** 2 @ noise
    share = (1 - chance / ((change**2).sum(1) + 1e-100)).clip(0)
    return np.asarray(overall @ flat + share[:, None] * change).reshape(-1, *beats.shape[1:])


def in_own_patterns(beats: Array) -> tuple[Array, Array]:
    """Return [beats, offsets, patterns] and the [patterns, channels] that hold most of a heart.

    Neighbouring beats share the heart and not the noise, even while the heart turns.
    """
    shared = np.einsum("boc,bod->cd", beats[1:], beats[:-1], optimize=True)
    patterns = np.linalg.eigh(shared + shared.T)[1][:, ::-1][:, :_PATTERNS].T
    return beats @ patterns.T, patterns


def complexes_model(signals: Array, times_s: Array) -> Array:
    """Return the part of [components, samples] that is this heart's QRS complexes."""
    positions = times_s * RATE_HZ
    beats = followed(epochs(signals, positions, OFFSETS), times_s, times_s)
    beats *= scipy.signal.windows.tukey(len(OFFSETS), _TAPERED)[:, None]
    return laid(beats, positions, OFFSETS, signals.shape[1])


def cycles_model(
    signals: Array, times_s: Array, rate_hz: float, complex_only: bool = False
) -> Array:
    """Return the part of [channels, samples] that is this heart's beats, with P and T."""
    offsets = lags(*(_WIDE_COMPLEX_S if complex_only else _CYCLE_S), rate_hz)
    positions, count = times_s * rate_hz, signals.shape[1]
    shares = ownership(positions, offsets, rate_hz, count)
    beats = epochs(signals, positions, offsets)
    mean = robust_mean(beats, shares)
    qrs = (offsets >= OFFSETS[0] * rate_hz / RATE_HZ) & (offsets <= OFFSETS[-1] * rate_hz / RATE_HZ)
    changes = followed(scipy.signal.detrend(beats[:, qrs] - mean[qrs], axis=1), times_s, times_s)
    beats[:] = mean
    beats[:, qrs] += changes * scipy.signal.windows.tukey(qrs.sum(), _TAPERED)[:, None]
    beats *= shares[:, :, None]
    return laid(beats, positions, offsets, count)


def refined(signals: Array, times_s: Array, mother_s: Array, rounds: int) -> Train | None:
    """Learn a heart's beat from `times_s`, find its beats with that, and so on in turn."""
    train = None
    for _ in range(rounds):
        if len(times_s) < FEWEST_BEATS:
            return None
        noise = signals - complexes_model(signals, times_s)
        whitening = whitening_filter(noise)
        local = LocalNoise.of(whitened(noise, whitening), mother_s)
        train = _matched(whitened(signals, whitening), local, times_s)
        moved = np.abs(nearest_lag(train.times_s, times_s)) > _APART_S
        settled, times_s = len(moved) == len(times_s) and not moved.any(), train.times_s
        if settled:
            break
    return train if len(times_s) >= FEWEST_BEATS else None


def _correlate(white: Array, local: LocalNoise, times_s: Array) -> tuple[Array, Array, Array]:
    """Return at each sample the beat's product with the signal and with itself, and the signal's.

    A block's template never learns from the block's own beats, so noise cannot confirm itself.
    """
    count, offsets = white.shape[1], OFFSETS[::STRIDE]
    starts = np.arange(0, count, BLOCK)
    beats, patterns = in_own_patterns(epochs(white, times_s * RATE_HZ, offsets))
    middles_s = (starts + BLOCK / 2) / RATE_HZ
    blind = np.abs(middles_s[:, None] - times_s) < (BLOCK / 2 + STRIDE) / RATE_HZ
    templates = followed(beats, times_s, middles_s, blind)
    weighed = local.weighed(white)
    power = (weighed * white).sum(0)
    weighed, precisions = patterns @ weighed, patterns @ local.precisions @ patterns.T
    product, own, energy = np.zeros((3, count))
    for start, template in zip(starts, templates, strict=True):
        block = slice(start, min(start + BLOCK, count))
        at = np.arange(block.start, block.stop)[:, None] + offsets
        inside, at = (at >= 0) & (at < count), at.clip(0, count - 1)
        kinds = local.kinds[at]
        first = kinds.min()
        sizes = np.einsum("op,kpq,oq->ko", template, precisions[first : kinds.max() + 1], template)
        product[block] = np.einsum("pto,op->t", weighed[:, at] * inside, template)
        own[block] = (sizes[kinds - first, np.arange(len(offsets))] * inside).sum(1)
        energy[block] = (power[at] * inside).sum(1)
    return product, own + 1e-100, energy


def _matched(white: Array, local: LocalNoise, times_s: Array) -> Train:
    product, own, energy = _correlate(white, local, times_s)
    all_s, known = np.arange(len(own)) / RATE_HZ, np.round(times_s * RATE_HZ).astype(int)
    known = known.clip(0, len(own) - 1)
    between = np.abs(nearest_lag(all_s, times_s)) > OFFSETS[-1] / RATE_HZ
    # The noise is never quite white, so its effect on the match is measured between the beats.
    variance = max(np.median(product[between] ** 2 / own[between]) / 0.455, 1e-100)
    usual = scipy.ndimage.median_filter((product / own)[known], min(_NEIGHBOURS, len(known)))
    usual = np.interp(all_s, times_s, usual.clip(1e-3))
    clearance, expected = product / np.sqrt(own * variance), usual * np.sqrt(own / variance)
    at, positions = peaks_of(clearance, _LEAST_CLEARANCE, round(_APART_S * RATE_HZ))
    standing = clearance[at] >= _LEAST_SIZE * expected[at]
    at, positions = at[standing], positions[standing]
    explained = (2 * clearance[at] - expected[at]) * expected[at]
    freedom = _TAILS + len(white) * len(OFFSETS) / STRIDE
    left = _TAILS + np.maximum(energy[at] - variance * clearance[at] ** 2, 0)
    misfit = (clearance[at] - expected[at]) ** 2
    gains = freedom / 2 * np.log1p(explained / (left + misfit))
    chosen, score = best_train(positions / RATE_HZ, np.minimum(gains, _SUREST), _DEAREST)
    return Train(positions[chosen] / RATE_HZ, clearance[at[chosen]], expected, score)
