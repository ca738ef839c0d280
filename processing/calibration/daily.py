"""The daily check: each channel's noise against its history."""

from dataclasses import dataclass

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.signals.spectrum import power_spectrum
from isofield.processing.types import Array

BANDS_HZ = ((1, 4), (4, 15), (15, 45), (65, 145))
LOUDER, QUIETER = 2.0, 0.33
SHORTEST_S = 4.0


@dataclass(frozen=True, eq=False)
class NoiseCheck:
    """`levels`, `usual` and `ratios` are [channels, bands] of density, NaN above the Nyquist rate.

    `uncertainty` is the 95 % share by which a level in the narrowest band varies by chance.
    """

    frequencies: Array
    density: Array
    levels: Array
    usual: Array
    uncertainty: float

    @property
    def ratios(self) -> Array:
        return self.levels / np.maximum(self.usual, 1e-300)

    @property
    def states(self) -> list[str]:
        """One band may rise with the room, so a channel is judged by the middle one."""
        typical = np.nanmedian(self.ratios, axis=1)
        return ["noisy" if r > LOUDER else "flat" if r < QUIETER else "good" for r in typical]


def check_noise(block: Array, rate_hz: float, history: Array, peers: list[Array]) -> NoiseCheck:
    """`history` is [checks, channels, bands]. A channel with none is held against its `peers`."""
    if (seconds := block.shape[1] / rate_hz) < SHORTEST_S or rate_hz < 20:
        raise IsofieldError(f"a noise check needs {SHORTEST_S:g} s without a gap, at 20 Hz or more")
    frequencies, power = power_spectrum(block, rate_hz)
    levels = np.full((len(block), len(BANDS_HZ)), np.nan)
    for band, (low, high) in enumerate(BANDS_HZ):
        if (within := (frequencies >= low) & (frequencies <= min(high, 0.45 * rate_hz))).sum() > 2:
            levels[:, band] = np.sqrt(np.median(power[:, within], axis=1))
    usual = (
        np.ma.median(np.ma.masked_invalid(history), axis=0).filled(np.nan)
        if len(history)
        else levels * np.nan
    )
    for group in peers:
        usual[group] = np.where(
            np.isnan(usual[group]), np.median(levels[group], axis=0), usual[group]
        )
    width = BANDS_HZ[0][1] - BANDS_HZ[0][0]
    return NoiseCheck(
        frequencies, np.sqrt(power), levels, usual, float(1.25 / np.sqrt(width * seconds))
    )
