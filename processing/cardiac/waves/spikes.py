"""Find pacing spikes in an averaged beat, and take them out of it."""

import numpy as np
import scipy

from isofield.processing.types import Array

_WITHIN_S = (-0.35, 0.05)
"""An atrial spike comes up to this long before the QRS complex, and a ventricular one starts it."""
_FINE_S, _COARSE_S, _SMOOTH_S = 0.0015, 0.005, 0.008
_SHARP, _BLUNTED = 5.5, 2.5
"""Curvature at the fine scale over that at the coarse one. No QRS complex in LUDB reaches 5."""
_COMPLEX_S = (0.03, 0.14)
_SHARPER_THAN_COMPLEX, _LOWER_THAN_COMPLEX = 6.0, 1.2
"""A spike that the recorder has blunted shows by the taller, far smoother complex after it."""
_BRIEF = 0.56
"""Smoothing leaves less than this of a peak under 12 ms wide, which may then be the taller."""
_ABOVE_NOISE = 10.0
_ABOVE_RINGING = 0.5
"""A filter rings as sharply as a spike beside a QRS complex, but with under this share of it."""
_HALF_S = 0.012
_APART_S = 0.06
"""A filter's ringing has died away this long after a spike."""
_MOST_SPIKES = 2


def _curvature(values: Array, width: float) -> Array:
    smooth = scipy.ndimage.gaussian_filter1d(values, width, mode="nearest")
    return np.linalg.norm(np.gradient(np.gradient(smooth, axis=1), axis=1), axis=0)


def find_spikes(times_s: Array, values: Array) -> list[int]:
    """Return the samples of the pacing spikes in [channels, samples] of B or V, at about 1 kHz."""
    rate_hz = 1 / (times_s[1] - times_s[0])
    fine, coarse = (_curvature(values, width_s * rate_hz) for width_s in (_FINE_S, _COARSE_S))
    free = (times_s > max(_WITHIN_S[0], times_s[0] + 2 * _HALF_S)) & (times_s < _WITHIN_S[1])
    spikes, least = [], _ABOVE_NOISE * np.median(fine)
    for _ in range(_MOST_SPIKES):
        peak = int((fine * free).argmax())
        lags_s = times_s - times_s[peak]
        if not free[peak] or fine[peak] <= least:
            break
        sharpness = fine[peak] / coarse[np.abs(lags_s) < _COARSE_S].max()
        if sharpness > _SHARP or (sharpness > _BLUNTED and _starts_a_complex(values, fine, lags_s)):
            spikes.append(peak)
        else:
            least = max(least, _ABOVE_RINGING * fine[peak])
        free &= np.abs(lags_s) > _APART_S
    return sorted(spikes)


def _starts_a_complex(values: Array, fine: Array, lags_s: Array) -> bool:
    at, after = np.abs(lags_s) < _HALF_S, (lags_s > _COMPLEX_S[0]) & (lags_s < _COMPLEX_S[1])
    if not after.any():
        return False
    smooth = scipy.ndimage.gaussian_filter1d(values, _SMOOTH_S / (lags_s[1] - lags_s[0]))
    rest = smooth[:, [np.searchsorted(lags_s, -3 * _HALF_S)]]
    size, whole = (np.linalg.norm(one - rest, axis=0) for one in (smooth, values))
    sharper, follows = fine[at].max() / fine[after].max(), size[after].max() / size[at].max()
    if size[at].max() < _BRIEF * whole[at].max() and sharper > 2 * _SHARPER_THAN_COMPLEX:
        return bool(follows > _LOWER_THAN_COMPLEX / 2)
    return bool(sharper > _SHARPER_THAN_COMPLEX and follows > _LOWER_THAN_COMPLEX)


def without_spikes(values: Array, spikes: list[int], rate_hz: float) -> Array:
    """Return the beat with a straight line in place of each spike."""
    if not spikes:
        return values
    # Smoothed first, so that the line does not end on a crest of a filter's ringing.
    bridged = scipy.ndimage.gaussian_filter1d(values, 1.5 * _FINE_S * rate_hz, mode="nearest")
    half = round(_HALF_S * rate_hz)
    for spike in spikes:
        first, last = max(spike - half, 0), min(spike + half, values.shape[1] - 1)
        line = np.linspace(bridged[:, first], bridged[:, last], last - first + 1, axis=1)
        bridged[:, first : last + 1] = line
    return np.asarray(bridged)
