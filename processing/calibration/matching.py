"""Match the channels' gain and phase in one field that is common to all."""

from dataclasses import dataclass

import numpy as np
import scipy

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array

LEAST_SHARE = 0.3
"""A channel is matched only if it should read this share of the field."""

_CLEAR = 10.0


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
    if not 0 < hz < 0.48 * rate_hz:
        raise IsofieldError(f"a field at {hz:g} Hz needs a sampling rate above {hz / 0.48:.0f} Hz")
    if (count := block.shape[1]) < max(64, 20 * rate_hz / hz):
        raise IsofieldError("too few fields: the recording must hold 20 cycles or more")
    times, taper = np.arange(count) / rate_hz, np.hanning(count)
    centred = (block - block.mean(1, keepdims=True)) / shares[:, None]
    grid, power = np.fft.rfftfreq(count, 1 / rate_hz), np.abs(scipy.fft.rfft(centred * taper)) ** 2
    near = np.abs(grid - hz) <= max(0.02 * hz, 2 * grid[1])
    peak = grid[near][np.median(power[:, near], axis=0).argmax()]

    def phasors_at(tone: float) -> Array:
        return centred @ (taper * np.exp(-2j * np.pi * tone * times)) * 2 / taper.sum()

    bounds = (peak - grid[1], peak + grid[1])
    tone = scipy.optimize.minimize_scalar(
        lambda f: -np.median(np.abs(phasors_at(f))), bounds=bounds
    ).x
    phasors = phasors_at(tone)
    beside = (np.abs(grid - tone) > 4 * grid[1]) & (np.abs(grid - tone) < 60 * grid[1])
    noise = np.sqrt(np.median(power[:, beside], axis=1) / np.log(4)) * 2 / taper.sum()
    if np.median(np.abs(phasors) / (noise + 1e-300)) < _CLEAR:
        raise IsofieldError(f"no field at {hz:g} Hz stands clear of the noise")
    usual = np.angle((phasors / (np.abs(phasors) + 1e-300)).sum())
    turned = phasors * np.exp(-1j * usual)
    signs = np.where(turned.real < 0, -1, 1)
    phases, sizes = np.angle(turned * signs), np.abs(phasors) + 1e-300
    heard = sizes > 0.3 * np.median(sizes)
    left = centred - (phasors[:, None] * np.exp(2j * np.pi * tone * times)).real
    return MatchFit(
        float(tone),
        signs * sizes / (amplitude or sizes[heard].mean()),
        phases - np.median(phases[heard]),
        1.96 * noise / sizes,
        np.sqrt(2) * left.std(1) / sizes,
    )
