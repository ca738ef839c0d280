"""Channels that measure nothing, or nothing but their own noise."""

import numpy as np

from isofield.processing.sensors.layout import MAGNETIC, Layout
from isofield.processing.types import Array

_NOISIER = 10.0
_QUIETER = 1e-3
_AT_THE_RAIL = 0.02


def sensor_noise(sample: Array) -> Array:
    """Return each channel's white noise, in RMS, from its robust third differences."""
    rough = np.abs(np.diff(sample[:, :8000], 3))
    return np.median(rough, axis=1) / (0.6745 * np.sqrt(20))


def is_saturated(sample: Array) -> Array:
    """Flag channels that dwell at their least or greatest value, as a clipped signal does."""
    low, high = sample.min(1, keepdims=True), sample.max(1, keepdims=True)
    dwelling = np.maximum((sample == low).mean(1), (sample == high).mean(1))
    flags = (dwelling > _AT_THE_RAIL) & (high > low)[:, 0] & (sample.shape[1] * dwelling > 5)
    # A coarse converter also repeats its extremes, but it has few values between them.
    for row in np.flatnonzero(flags):
        flags[row] = len(np.unique(sample[row, :5000])) > 20
    return flags


def find_bad_channels(sample: Array, layout: Layout) -> dict[int, str]:
    """Return the reason, `flat`, `saturated` or `noisy`, for each good channel that is not."""
    bad: dict[int, str] = {}
    rows = layout.pick((*MAGNETIC, "ecg"))
    if sample.shape[1] < 20:
        return bad
    for group in (rows[members] for members in layout.by_unit(rows)):
        span = np.ptp(sample[group], axis=1)
        if not span.any():
            continue  # nothing tells these apart; the signal may begin later
        bad |= dict.fromkeys(group[span == 0].tolist(), "flat")
        live = group[span > 0]
        clipped = live[is_saturated(sample[live])]
        if layout.channels[live[0]].kind in MAGNETIC and len(clipped) < len(live) / 2:
            bad |= dict.fromkeys(clipped.tolist(), "saturated")
        if len(live) >= 5 and layout.channels[live[0]].kind in MAGNETIC:
            noise = sensor_noise(sample[live])
            usual, high = np.percentile(noise, [50, 75])
            # Noise that the other channels share is a field, and no fault of the sensor.
            suspects = live[noise > _NOISIER * high] if usual > 0 else live[:0]
            bad |= {int(row): "noisy" for row in suspects if _is_alone(sample, row, live)}
            bad |= dict.fromkeys(live[span[span > 0] < _QUIETER * usual].tolist(), "flat")
    return dict(sorted(bad.items()))


def _is_alone(sample: Array, row: int, rows: Array) -> bool:
    rough = np.diff(sample[rows, :8000], 3)
    rough /= np.maximum(np.linalg.norm(rough, axis=1, keepdims=True), 1e-100)
    return bool(np.abs(rough[rows != row] @ rough[rows == row][0]).max() < 0.8)
