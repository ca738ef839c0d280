"""Power spectra, and the mains lines in them."""

from dataclasses import dataclass

import numpy as np
import scipy

from isofield.processing.sensors.layout import MAGNETIC, Layout
from isofield.processing.types import Array

_STANDS_OUT = 20.0
"""A weaker line holds less power than a notch would take from the signal around it."""


_MOST_HARMONICS = 10
"""Higher mains lines lie far above a heart's or a brain's band."""


def mains_lines(mains_hz: float, rate_hz: float, most: int = _MOST_HARMONICS) -> Array:
    """Return the mains frequency and its harmonics, clear of the Nyquist frequency."""
    return mains_hz * np.arange(1, min(most, int((rate_hz / 2 - 3) / mains_hz)) + 1)


def power_spectrum(sample: Array, rate_hz: float, window_s: float = 2.0) -> tuple[Array, Array]:
    """Return frequencies, and Welch's [channels, frequencies] density in unit²/Hz."""
    length = max(2, min(sample.shape[1], round(window_s * rate_hz)))
    window = np.hanning(length + 2)[1:-1]
    starts = range(0, sample.shape[1] - length + 1, length // 2)
    power = np.zeros((len(sample), length // 2 + 1))
    for start in starts:
        piece = sample[:, start : start + length]
        power += np.abs(scipy.fft.rfft((piece - piece.mean(1, keepdims=True)) * window)) ** 2
    scale = 2 / (max(1, len(starts)) * rate_hz * (window @ window))
    return np.fft.rfftfreq(length, 1 / rate_hz), power * scale


def line_prominence(frequencies: Array, power: Array, line_hz: float) -> Array:
    """Return each channel's power at a line over that of the bins around it."""
    distance = np.abs(frequencies - line_hz)
    near = max(0.6, frequencies[1])
    around = (distance > 2 * near) & (distance < max(8, 5 * near))
    if not around.any() or not (distance <= near).any():
        return np.zeros(len(power))
    floor = np.median(power[:, around], axis=1)
    return power[:, distance <= near].max(1) / np.maximum(floor, np.finfo(float).tiny ** 0.5)


def mains_share(frequencies: Array, power: Array, layout: Layout) -> Array:
    """Return the share of each channel's power above 2 Hz that lies in mains lines."""
    shares = []
    for hz in [layout.mains_hz] if layout.mains_hz else [50.0, 60.0]:
        lines = mains_lines(hz, layout.sampling_rate_hz, 5)
        in_lines = (np.abs(frequencies[:, None] - lines) <= 2.1).any(1)
        shares.append(power[:, in_lines].sum(1) / (power[:, frequencies > 2].sum(1) + 1e-200))
    return np.max(shares, axis=0)


@dataclass(frozen=True)
class Mains:
    """The mains frequency, its highest harmonic that shows, and its height over the floor."""

    hz: float
    harmonics: int
    prominence_db: float


def find_mains(sample: Array, layout: Layout) -> Mains | None:
    """Look for 50 and 60 Hz, or for the layout's mains frequency where it has one."""
    rate = layout.sampling_rate_hz
    rows = layout.pick((*MAGNETIC, "ecg", "eeg"))
    if not len(rows) or sample.shape[1] < 0.2 * rate:
        return None
    frequencies, power = power_spectrum(sample[rows], rate)
    groups = layout.by_unit(rows)

    def prominence(line_hz: float) -> float:
        each = line_prominence(frequencies, power, line_hz)
        return max(float(np.percentile(each[group], 75)) for group in groups)

    found = []
    for nominal in [layout.mains_hz] if layout.mains_hz else [50.0, 60.0]:
        heights = np.array([prominence(line) for line in mains_lines(nominal, rate)])
        # 300 Hz belongs to both, so only the first three lines decide.
        if len(heights) and heights[:3].max() > _STANDS_OUT:
            harmonics = int(np.flatnonzero(heights > _STANDS_OUT / 2)[-1]) + 1
            found.append(Mains(nominal, harmonics, float(10 * np.log10(heights[:3].max()))))
    return max(found, key=lambda mains: mains.prominence_db, default=None)
