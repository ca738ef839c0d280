"""Tell a heartbeat from a machine that keeps a rhythm too."""

import numpy as np
import scipy

from isofield.processing.types import Array

_HALF_S, _SHARP_HALF_S = 0.2, 0.06
_MOST_EVENTS = 20
_CLICK_BAND_HZ, _QRS_BAND_HZ = (65, 105), (5, 35)
_SHARP, _SHARP_SLOPE = 0.3, 0.7
"""A QRS complex, or its slope, has under this share of its own band's power in that of a click."""
_AFTER_S = (0.03, 0.18)
"""After a pacing spike, the QRS complex lies here. After a click, nothing does."""
_FOLLOWED, _ABOVE_NOISE = 0.25, 4.0
"""That complex is at least this share of the spike, once smoothed, and this far above the noise."""
_SMOOTH_S = 0.008
_RISES_S = (0.001, 0.004, 0.01, 0.02)
_UNEXPLAINED = 0.06
"""A step leaves less than this share of the power unexplained. A QRS complex comes back."""


def is_click_or_step(signals: Array, centres: Array, rate_hz: float, is_derivative: bool) -> bool:
    """Whether the events at these samples are a relay's clicks or a switched field's steps.

    In the QRS band both look like beats. In the whole band a click is far sharper than any QRS
    complex and has none after it, and a step does not come back.
    """
    half = round(min(_HALF_S * rate_hz, 0.75 * np.median(np.diff(centres))))
    whole = centres[(centres > half) & (centres < signals.shape[1] - half)][:_MOST_EVENTS]
    pieces = signals[:, whole[:, None] + np.arange(-half, half)].swapaxes(0, 1)
    pieces = pieces[np.isfinite(pieces).all(axis=(1, 2))]
    if len(pieces) < 2:
        return False
    pieces = scipy.signal.detrend(pieces)
    # What two independent medians share has no noise in it.
    halves = np.array([np.median(pieces[first::2], axis=0) for first in (0, 1)])
    times_s = np.arange(-half, half) / rate_hz
    near = halves.mean(0)[:, np.abs(times_s) < _SHARP_HALF_S]
    strongest = np.linalg.svd(near - near.mean(1, keepdims=True), full_matrices=False)[0][:, 0]
    courses = strongest @ halves
    if _is_sharp(courses[:, np.abs(times_s) < _SHARP_HALF_S], rate_hz, is_derivative):
        if is_derivative:
            halves = np.cumsum(halves, axis=2)
        if not _is_followed(halves, times_s, rate_hz):
            return True
    return not is_derivative and _is_step(courses, times_s)


def _is_sharp(courses: Array, rate_hz: float, is_derivative: bool) -> bool:
    hz = np.fft.rfftfreq(courses.shape[1], 1 / rate_hz)
    if hz[-1] < np.mean(_CLICK_BAND_HZ):
        return False
    spectra = np.fft.rfft((courses - courses.mean(1, keepdims=True)) * np.hanning(courses.shape[1]))
    power = (spectra[0] * spectra[1].conj()).real
    sharp, usual = (power[(hz > a) & (hz < b)].mean() for a, b in (_CLICK_BAND_HZ, _QRS_BAND_HZ))
    return bool(sharp > (_SHARP_SLOPE if is_derivative else _SHARP) * usual)


def _is_followed(halves: Array, times_s: Array, rate_hz: float) -> bool:
    """Whether a wave follows the sharpest instant, as the QRS complex follows a pacing spike."""
    spike = (np.diff(halves.mean(0)) ** 2).sum(0).argmax()
    smooth = scipy.ndimage.gaussian_filter1d(halves, _SMOOTH_S * rate_hz)
    lags_s = times_s - times_s[spike]
    after, within = (lags_s > _AFTER_S[0]) & (lags_s < _AFTER_S[1]), np.abs(lags_s) < _AFTER_S[0]
    if after.sum() < within.sum():
        return False

    def size(values: Array) -> float:
        return float(np.linalg.norm(scipy.signal.detrend(values), axis=0).max())

    mean, noise = smooth.mean(0), (smooth[0] - smooth[1]) / 2
    least = max(_FOLLOWED * size(mean[:, within]), _ABOVE_NOISE * size(noise[:, after]))
    return size(mean[:, after]) > least


def _is_step(courses: Array, times_s: Array) -> bool:
    near = np.abs(times_s) < 0.75 * times_s[-1]
    courses, times_s = scipy.signal.detrend(courses[:, near]), times_s[near]
    centres_s = times_s[np.abs(times_s) < _SHARP_HALF_S]
    lags = (times_s - centres_s[:, None]) / np.array(_RISES_S)[:, None, None]
    steps = scipy.signal.detrend(np.tanh(lags).reshape(-1, len(times_s)))
    fits = steps @ courses.T / np.linalg.norm(steps, axis=1, keepdims=True)
    noise = np.sum((courses[0] - courses[1]) ** 2) / np.sqrt(len(times_s))
    return bool(fits.prod(1).max() > (1 - _UNEXPLAINED) * (courses[0] @ courses[1]) - noise)
