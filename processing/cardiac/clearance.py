"""How far the QRS complex of an average stands above what else the average has kept."""

from dataclasses import dataclass

import numpy as np
import scipy

from isofield.processing.cardiac.beats.average import AveragedBeat
from isofield.processing.cardiac.detection.band import qrs_band
from isofield.processing.types import Array

_QRS_S, _BESIDE_S = 0.05, 0.13
_CLEAR_ALONE, _FOR_EACH_TRY, _CLEAR_TOGETHER = 3.0, 0.3, 2.8
"""Over all channels a beat adds up and chance does not. The best of many channels needs more."""
_PIECE_S = 0.25
_LOWEST_LINE_HZ = 14.0
"""Below the railway's 16.7 Hz, and above nearly all of the P and T waves."""
_LINE = 6.0
"""A line stands this many times above the spectrum on both sides. Noise and waves have no such."""
_BESIDE_LINE_HZ = 2 / _PIECE_S
"""There the main lobe of a Hann window ends."""


@dataclass(frozen=True)
class Clearance:
    """`snr` is the QRS height over the noise in the best channel, and None for a single beat."""

    is_clear: bool
    snr: float | None


def qrs_clearance(beat: AveragedBeat, rows: Array) -> Clearance:
    band = qrs_band(beat.values[rows], beat.rate_hz)
    qrs, beside = band[:, np.abs(beat.times_s) < _QRS_S], band[:, np.abs(beat.times_s) > _BESIDE_S]
    noise = beside if beat.noise is None else qrs_band(beat.noise[rows], beat.rate_hz)
    power = (noise**2).mean(1) if noise.size else np.zeros(len(rows))
    floor = np.sqrt(power) + 1e-9 * np.abs(band).max() + 1e-100
    floor = np.hypot(floor, kept_interference(beat.values[rows], beat.rate_hz))
    ratio = np.sqrt((qrs**2).mean(1)) / floor
    alone = ratio.max() > _CLEAR_ALONE + _FOR_EACH_TRY * np.log(len(rows))
    snr = None if beat.noise is None else float((np.abs(qrs).max(1) / floor).max())
    return Clearance(bool(alone or np.sqrt((ratio**2).mean()) > _CLEAR_TOGETHER), snr)


def kept_interference(values: Array, rate_hz: float) -> Array:
    """Return the RMS of the strongest steady tone in each of [channels, samples].

    A tone in step with the beats survives averaging, and cancels where the signs alternate, so the
    estimate of the noise misses it. Unlike a wave of the heart, it is there all the time.
    """
    length = round(_PIECE_S * rate_hz)
    if values.shape[1] < 2 * length:
        return np.zeros(len(values))
    hz, _, power = scipy.signal.spectrogram(
        values, rate_hz, "hann", length, length // 2, 2 * length, "linear", scaling="spectrum"
    )
    steady, step = np.sqrt(np.percentile(power, 25, axis=2)), round(_BESIDE_LINE_HZ / hz[1])
    middle, beside = (
        steady[:, step:-step],
        np.maximum(steady[:, : -2 * step], steady[:, 2 * step :]),
    )
    lines = (middle > _LINE * beside) & (hz[step:-step] >= _LOWEST_LINE_HZ)
    return np.asarray(np.where(lines, middle, 0).max(1, initial=0))
