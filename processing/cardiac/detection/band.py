"""Keep the band in which a QRS complex stands out, on plain arrays."""

import numpy as np

from isofield.processing.signals.streams import Convolver, low_pass_kernel
from isofield.processing.spans import true_runs
from isofield.processing.types import Array

_BLACKMAN_HALF_WIDTH = 2.75
"""A Blackman-windowed sinc T seconds long falls from pass to stop within ±2.75/T Hz."""
_HIGHEST_SHARE = 0.4
"""The upper edge stays this share of the sampling rate, clear of the Nyquist frequency."""
_LONGEST_BRIDGED_S = 0.01
"""A straight line over a gap this short leaves a QRS complex its shape."""
_FEWEST_FOR_A_TREND = 8


def qrs_band(signals: Array, rate_hz: float, low_hz: float = 8, high_hz: float = 40) -> Array:
    """Keep 8–40 Hz, where the QRS slope stands clear of drift, the T wave and mains.

    `signals` is [channels, samples]. Nothing shifts in time or rings across a gap of NaN.
    """
    length_s = max(1.0, _BLACKMAN_HALF_WIDTH / low_hz)
    kernel = low_pass_kernel(min(high_hz, _HIGHEST_SHARE * rate_hz), length_s, rate_hz)
    kernel -= low_pass_kernel(low_hz, length_s, rate_hz)
    missing = ~np.isfinite(signals)
    if not missing.any():
        return _filtered(signals, kernel)
    bridged = _bridged(signals, max(2, round(_LONGEST_BRIDGED_S * rate_hz)))
    band = np.full(signals.shape, np.nan)
    for start, stop in true_runs(np.isfinite(bridged).all(0)):
        band[:, start:stop] = _filtered(bridged[:, start:stop], kernel)
    band[missing] = np.nan
    return band


def _bridged(signals: Array, longest: int) -> Array:
    bridged = signals.copy()
    for start, stop in true_runs(~np.isfinite(signals).all(0)):
        if start > 0 and stop < signals.shape[1] and stop - start <= longest:
            line = np.linspace(signals[:, start - 1], signals[:, stop], stop - start + 2, axis=1)
            gap = signals[:, start:stop]
            bridged[:, start:stop] = np.where(np.isfinite(gap), gap, line[:, 1:-1])
    return bridged


def _filtered(span: Array, kernel: Array) -> Array:
    reach = len(kernel) // 2
    span = span - span[:, :1]  # an ambient field of 50 µT would leak through the stop band
    before = _continued(span[:, :reach], reach)
    after = _continued(span[:, ::-1][:, :reach], reach)[:, ::-1]
    return Convolver(kernel).process(np.concatenate([before, span, after], axis=1))


def _continued(edge: Array, count: int) -> Array:
    """Return `count` samples to go before `edge`: its trend goes on, and the rest is mirrored.

    A mirrored trend would be a kink, at which the filter rings like a heartbeat.
    """
    length = edge.shape[1]
    if length < _FEWEST_FOR_A_TREND:
        return np.repeat(edge[:, :1], count, axis=1)
    cubic = np.polynomial.legendre.legvander(2 * np.arange(length) / length - 1, 3)
    slope = edge @ np.linalg.pinv(cubic)[1] * 2 / length
    mirror = np.pad(np.arange(length), (count, 0), mode="reflect")[:count]
    return edge[:, mirror] + np.outer(slope, np.arange(-count, 0) - mirror)
