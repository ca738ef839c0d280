"""An averaged beat as a field or as its rate of change, and where each rests."""

from dataclasses import replace

import numpy as np

from isofield.processing.cardiac.beats.average import AveragedBeat
from isofield.processing.cardiac.detection.band import qrs_band
from isofield.processing.sensors.layout import Layout
from isofield.processing.types import Array

UNSHIELDED_BAND_HZ = (8.0, 45.0)


def in_band(beat: AveragedBeat, band_hz: tuple[float, float]) -> AveragedBeat:
    """Return what filtering before averaging would have given, near the QRS complex."""
    return beat.changed(
        lambda values: qrs_band(np.nan_to_num(values), beat.rate_hz, *band_hz) + 0 * values[:, :1]
    )


def is_rate(layout: Layout) -> Array:
    """Flag the channels that hold a rate of change. An ECG beside induction coils does not."""
    return np.array([channel.unit.endswith("/s") for channel in layout.channels])


def levelled_slopes(beat: AveragedBeat, layout: Layout, interval_s: float) -> AveragedBeat:
    """Zero a rate of change by its mean over one cycle, in which the field comes back."""
    start = max(beat.times_s[0], -0.35 * interval_s)
    cycle = (beat.times_s >= start) & (beat.times_s < start + interval_s)
    rates = is_rate(layout)[:, None]
    return beat.changed(lambda v: np.where(rates, v - v[:, cycle].mean(1, keepdims=True), v))


def as_field(beat: AveragedBeat, layout: Layout) -> AveragedBeat:
    """Return B and V. An average, unlike the stream, is quiet enough to integrate."""
    if not layout.is_derivative:
        return beat
    rates, rate_hz = is_rate(layout)[:, None], beat.rate_hz
    return beat.changed(lambda v: np.where(rates, (np.cumsum(v, axis=1) - v / 2) / rate_hz, v))


def from_baseline(beat: AveragedBeat, qrs_onset_s: float) -> AveragedBeat:
    """Zero a field just before the QRS complex."""
    rest = np.abs(beat.times_s - max(qrs_onset_s - 0.012, beat.times_s[0])) <= 0.01
    return replace(beat, values=beat.values - beat.values[:, rest].mean(1, keepdims=True))


def integrated_layout(layout: Layout) -> Layout:
    def unit(text: str) -> str:
        return text.removesuffix("/s").removeprefix("1")

    return replace(layout, channels=tuple(replace(c, unit=unit(c.unit)) for c in layout.channels))


def noise_damper(layout: Layout, rows: Array) -> Array:
    """Return the matrix that turns down each pattern in which cleaning has raised the noise.

    Restoring the heart's share of a removed pattern does that, and would hide a wave's faint edges.
    """
    if layout.operator is None:
        return np.eye(len(rows))
    units = layout.equal_noise(rows)
    patterns, gains, _ = np.linalg.svd(layout.operator[np.ix_(rows, rows)] / units[:, None] * units)
    return np.asarray(patterns / np.maximum(gains, 1) @ patterns.T)


def comparable(values: Array, layout: Layout, rows: Array) -> Array:
    return values[rows] / layout.equal_noise(rows)[:, None]
