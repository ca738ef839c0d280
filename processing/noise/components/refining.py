"""Sharpen the components that are to be removed.

FastICA keeps its components uncorrelated, so each takes in whatever brain activity happened to
correlate with it. Once the beats and the blinks are known, their timing gives better filters.
"""

import numpy as np
import scipy

from isofield.processing.noise.components.choosing import gathered_limit, near_beats
from isofield.processing.noise.components.decomposition import Decomposition, whitening
from isofield.processing.types import Array

_MOSTLY_HEART = 0.45
"""With less of its variance in the mean beat, removing a direction costs more than it gains."""
_MOST_HEARTS = 4
"""A dipole that turns, and a little more."""
_FEWEST_BEATS = 12
"""The mean of fewer holds too much of each beat's own noise."""
_CYCLE = (-0.4, 0.7)
"""A beat's reach around its peak, as shares of the usual interval."""
_BLINK_S = 0.2
_ROUNDS = 8
_ABSORBED = 0.5
"""A component with less than this share of its variance left is one that was replaced."""


def _heart_filters(white: Array, beats: Array, rate_hz: float) -> Array:
    """Return the directions of whitened data that the mean beat explains best.

    Beats of several shapes have no good mean, so directions that are loud at the beats count too.
    """
    period, at = np.median(np.diff(beats)), np.arange(white.shape[1])
    nearest = np.minimum(np.searchsorted(beats, at - 0.65 * period), len(beats) - 1)
    lags = at - beats[nearest]
    within = (lags > _CYCLE[0] * period) & (lags < _CYCLE[1] * period)
    lags = lags[within] - lags[within].min()
    counts = np.bincount(lags)
    often = counts >= _FEWEST_BEATS / 2
    sums = np.array([np.bincount(lags, row[within]) for row in white])[:, often]
    shares, directions = np.linalg.eigh((sums / counts[often]) @ sums.T / white.shape[1])
    count = np.clip(np.count_nonzero(shares > _MOSTLY_HEART), 1, _MOST_HEARTS)
    rest, near = directions[:, :-count].T, near_beats(white.shape[1], beats, rate_hz)
    loud = rest @ white[:, near]
    gathered, mixes = np.linalg.eigh(loud @ loud.T / white.shape[1])
    more = (mixes.T @ rest)[gathered > gathered_limit(near)]
    return np.vstack([directions[:, -count:].T, more[-_MOST_HEARTS:]])


def _blink_filter(white: Array, course: Array, rate_hz: float) -> Array:
    """Return the direction that keeps the blinks, and is quietest between them."""
    for _ in range(_ROUNDS):
        level = (course - np.median(course)) ** 2
        power = scipy.ndimage.uniform_filter1d(level, max(1, round(_BLINK_S * rate_hz)))
        weights = 1 / (power + 2 * np.median(power) + 1e-6 * power.max())
        centred = white - (white @ weights / weights.sum())[:, None]
        direction = np.linalg.solve((centred * weights) @ centred.T, white @ course)
        direction /= np.linalg.norm(direction)
        course = direction @ white
    return direction


def _patterns(channels: Array, courses: Array, white: Array) -> Array:
    """Regress the channels on the courses, trusting most the frequencies where the rest is weak."""
    rest = white - np.linalg.lstsq(courses.T, white.T)[0].T @ courses
    power = (np.abs(np.fft.rfft(rest)) ** 2).mean(0)
    power = scipy.ndimage.uniform_filter1d(power, 1 + len(power) // 200)
    weights = 1 / (power + 0.1 * power.mean())
    weighted = np.fft.irfft(np.fft.rfft(courses) * weights, courses.shape[1])
    return np.asarray(channels @ weighted.T @ np.linalg.pinv(courses @ weighted.T))


def refined(
    found: Decomposition, beats: Array, hearts: list[int], blinks: list[int]
) -> Decomposition:
    """Return the decomposition with better filters in place of these components."""
    rows, wide = found.rows, found.wide
    whitener = whitening(wide[rows] / found.spread[:, None]) / found.spread
    white = whitener @ wide[rows]
    filters = [_blink_filter(white, found.unmixing[n] @ wide, found.rate_hz) for n in blinks]
    if hearts and len(beats) >= _FEWEST_BEATS:
        filters += list(_heart_filters(white, beats, found.rate_hz))
    if not filters:
        return found
    unmixing = np.zeros((len(filters), len(wide)))
    unmixing[:, rows] = np.array(filters) @ whitener
    patterns = _patterns(wide, unmixing @ wide, wide[rows] / found.spread[:, None])
    patterns[~found.patterns.any(1)] = 0
    deflate = np.eye(len(wide)) - patterns @ unmixing
    others = found.unmixing @ deflate
    others = others[(others @ found.channels).var(1) > _ABSORBED]
    rest = np.linalg.lstsq((others @ found.channels).T, (deflate @ found.channels).T)[0].T
    rest[~found.patterns.any(1)] = 0
    return found.with_components(np.vstack([unmixing, others]), np.hstack([patterns, rest]))
