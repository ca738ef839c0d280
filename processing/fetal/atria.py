"""Count the P waves in a whole cycle's average. Only they tell a block from a slow sinus rhythm."""

from dataclasses import dataclass

import numpy as np
import scipy

from isofield.processing.cardiac.beats.average import AveragedBeat
from isofield.processing.cardiac.waves.markers import Waves
from isofield.processing.types import Array

_AROUND_S, _SMOOTH_S, _WIDEST_S = 0.01, 0.004, 0.08
_PATTERNS = 3
_SIZES, _CLEAR = (0.5, 1.7), 4.0
"""Another P wave has about the first one's size, and stands this many deviations above noise."""
_AT_REST, _ON_T = (1, 0.65), (2, 0.9)
"""The degree of the polynomial that is taken to lie under a P wave, and how well the rest must
correlate with it. A T wave has bends of its own, which a P wave must be told from."""
_ABSENT = 0.45
"""Where a blocked P wave would lie, less than this share of one shows that there is none."""
_DUE = (0.42, 0.56)
"""A blocked P wave follows the conducted one by this share of the cycle. The interval that holds
the QRS complex is a little the shorter."""
_SLOW_S = 0.55
"""Under 110 a minute, a block must be ruled out before the atria are given the same rate."""
_CLOSEST_S, _T_FALL_S = 0.13, 0.06


@dataclass(frozen=True)
class PWaves:
    """The middle of every P wave in one cycle, the conducted one first, or else the `doubt`."""

    times_s: tuple[float, ...] = ()
    doubt: str = ""


@dataclass(frozen=True, eq=False)
class _Matches:
    """At each sample: how much of the P wave lies there, and whether that is surely one."""

    sizes: Array
    alike: Array
    noise: float


def p_waves(cycle: AveragedBeat, waves: Waves, interval_s: float) -> PWaves:
    """`cycle` has channels of equal noise, and `waves` its markers."""
    if waves.p_onset is None or waves.p_end is None or cycle.noise is None:
        return PWaves(doubt="no P wave stands clear of the noise")
    onset_s = max(waves.p_onset, waves.p_end - _WIDEST_S)
    middle_s, times_s = (onset_s + waves.p_end) / 2, cycle.times_s
    half_s = min(middle_s - onset_s + _AROUND_S, waves.qrs_onset - middle_s)
    at_rest, on_t = (_matches(cycle, middle_s, half_s, *how) for how in (_AT_REST, _ON_T))
    t_end_s = waves.t_end or (waves.t_peak or waves.qrs_end + 2 * _T_FALL_S) + _T_FALL_S
    last_s = min(middle_s + interval_s - _CLOSEST_S, times_s[-1] - half_s)
    room = (times_s > waves.qrs_end + half_s) & (times_s < last_s)
    resting = room & (times_s > t_end_s + half_s / 2)
    due = (times_s - middle_s > _DUE[0] * interval_s) & (times_s - middle_s < _DUE[1] * interval_s)
    sizes = np.where(resting, at_rest.sizes, on_t.sizes)
    found = (resting & at_rest.alike) | (room & due & (interval_s > _SLOW_S) & on_t.alike)
    peaks = scipy.signal.find_peaks(sizes * found, distance=_CLOSEST_S * cycle.rate_hz)[0]
    if len(peaks) or interval_s < _SLOW_S:
        return PWaves((middle_s, *times_s[peaks].tolist()))
    noise = at_rest.noise if resting[due].all() else on_t.noise
    if _CLEAR * noise > 1:
        return PWaves(doubt="the P wave is too faint to rule out a second one")
    if not room[due].all() or sizes[due].max(initial=0) > _ABSENT:
        return PWaves(doubt="a second P wave can be neither shown nor ruled out")
    return PWaves((middle_s,))


def _matches(
    cycle: AveragedBeat, middle_s: float, half_s: float, degree: int, least: float
) -> _Matches:
    assert cycle.noise is not None
    half = max(round(half_s * cycle.rate_hz), degree + 1)
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, 2 * half + 1), degree + 1))[0]
    centred = cycle.values - np.median(cycle.values, axis=1, keepdims=True)
    patterns = np.linalg.svd(centred, full_matrices=False)[0][:, :_PATTERNS].T

    def pieces(values: Array) -> Array:
        smooth = scipy.ndimage.gaussian_filter1d(patterns @ values, _SMOOTH_S * cycle.rate_hz)
        padded = np.pad(smooth, ((0, 0), (half, half)), "edge")
        cut = np.lib.stride_tricks.sliding_window_view(padded, 2 * half + 1, axis=1)
        return np.asarray(cut - cut @ basis @ basis.T)

    found, left = pieces(cycle.values), pieces(cycle.noise)
    wave, by_noise = found[:, np.abs(cycle.times_s - middle_s).argmin()], (left**2).sum((0, 2))
    energy = max((wave**2).sum() - np.median(by_noise), (wave**2).sum() / 2) + 1e-300
    sizes, by_chance = (np.einsum("ctl,cl->t", one, wave) / energy for one in (found, left))
    noise = float(np.median(np.abs(by_chance)) / scipy.special.ndtri(0.75))
    there = (found**2).sum((0, 2))
    likeness = sizes * np.sqrt(
        energy / (np.maximum(there - np.median(by_noise), there / 2) + 1e-300)
    )
    alike = (sizes > max(_SIZES[0], _CLEAR * noise)) & (sizes < _SIZES[1]) & (likeness > least)
    return _Matches(sizes, alike, noise)
