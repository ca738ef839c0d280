"""Match the channels' gain and phase in one field that is common to all."""

from dataclasses import dataclass

import numpy as np
import scipy

from isofield.processing.calibration.statistics import (
    TINY,
    WITHIN_95,
)
from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array

LEAST_SHARE = 0.3
"""A channel that should read less of the field is not matched: a small tilt would swamp its
gain."""
_CLEAR = 10.0
"""Times the noise. The highest of the frequencies searched reaches about 3 by chance."""
_HIGHEST_TONE = 0.48
"""Of the sampling rate, which keeps the tone apart from its alias."""
_FEWEST_SAMPLES, _FEWEST_CYCLES = 64, 20
"""With fewer, there are too few frequencies beside the tone to tell the noise."""
_MISTUNED = 0.02
"""The share by which a generator's dial may differ from the device's clock."""
_NOISE_FROM_BINS, _NOISE_TO_BINS = 4, 60
"""The noise is taken beside the tone: past the taper's leakage, yet near enough to be alike."""
_HEARD = 0.3
"""Of the median channel's tone. One with less is faulty, and is left out of the mean."""


@dataclass(frozen=True, eq=False)
class MatchFit:
    """Each channel reads `gains` times the field, `phases` radians ahead of the usual channel.

    `uncertainties` are at 95 %, as a share of the gain and equally in radians. `residuals` is what
    the tone leaves, as a share of it.
    """

    hz: float
    gains: Array
    phases: Array
    uncertainties: Array
    residuals: Array


def fit_match(
    block: Array, rate_hz: float, hz: float, shares: Array, amplitude: float | None
) -> MatchFit:
    """`shares` is what each channel should read of the field.

    With no amplitude, the mean gain is 1.
    """
    if not 0 < hz < _HIGHEST_TONE * rate_hz:
        raise IsofieldError(
            f"a field at {hz:g} Hz needs a sampling rate above {hz / _HIGHEST_TONE:.0f} Hz"
        )
    if (count := block.shape[1]) < max(_FEWEST_SAMPLES, _FEWEST_CYCLES * rate_hz / hz):
        raise IsofieldError(
            f"too few fields: the recording must hold {_FEWEST_CYCLES} cycles or more"
        )
    times, taper = np.arange(count) / rate_hz, np.hanning(count)
    centred = (block - block.mean(1, keepdims=True)) / shares[:, None]
    grid, power = np.fft.rfftfreq(count, 1 / rate_hz), np.abs(scipy.fft.rfft(centred * taper)) ** 2
    near = np.abs(grid - hz) <= max(_MISTUNED * hz, 2 * grid[1])
    peak = grid[near][np.median(power[:, near], axis=0).argmax()]

    def phasors_at(tone: float) -> Array:
        return centred @ (taper * np.exp(-2j * np.pi * tone * times)) * 2 / taper.sum()

    bounds = (peak - grid[1], peak + grid[1])
    tone = scipy.optimize.minimize_scalar(
        lambda f: -np.median(np.abs(phasors_at(f))), bounds=bounds
    ).x
    phasors = phasors_at(tone)
    apart = np.abs(grid - tone)
    beside = (apart > _NOISE_FROM_BINS * grid[1]) & (apart < _NOISE_TO_BINS * grid[1])
    noise = np.sqrt(np.median(power[:, beside], axis=1) / np.log(4)) * 2 / taper.sum()
    if np.median(np.abs(phasors) / (noise + TINY)) < _CLEAR:
        raise IsofieldError(f"no field at {hz:g} Hz stands clear of the noise")
    usual = np.angle((phasors / (np.abs(phasors) + TINY)).sum())
    turned = phasors * np.exp(-1j * usual)
    signs = np.where(turned.real < 0, -1, 1)
    phases, sizes = np.angle(turned * signs), np.abs(phasors) + TINY
    heard = sizes > _HEARD * np.median(sizes)
    left = centred - (phasors[:, None] * np.exp(2j * np.pi * tone * times)).real
    return MatchFit(
        float(tone),
        signs * sizes / (amplitude or sizes[heard].mean()),
        phases - np.median(phases[heard]),
        WITHIN_95 * noise / sizes,
        np.sqrt(2) * left.std(1) / sizes,
    )
