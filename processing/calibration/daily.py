"""The daily check: each channel's noise against its history."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from isofield.processing.calibration.statistics import (
    TINY,
)
from isofield.processing.errors import IsofieldError
from isofield.processing.signals.spectrum import power_spectrum
from isofield.processing.types import Array

BANDS_HZ = ((1, 4), (4, 15), (15, 45), (65, 145))
"""They span the heart's and the brain's signals, and leave out 50 and 60 Hz."""
LOUDER, QUIETER = 2.0, 0.33
"""Times the usual noise. Chance and the room stay within these, and a failing sensor does not."""
SHORTEST_S, _LOWEST_RATE_HZ = 4.0, 20
"""With less, the lowest band or the second one holds too little to judge by."""
_USABLE_RATE = 0.45
"""Of the sampling rate. Above it, a device's anti-alias filter lowers the noise."""
_FEWEST_BINS = 3
"""Fewer frequencies have no median that spares a line."""
_SCATTER, _TAPERED_S = 1.04, 1.0
"""Over √(band × time), a level's 95 % limit in white noise. The windows' tapers lose the time at
the recording's two ends."""


class NoiseState(StrEnum):
    GOOD = "good"
    NOISY = "noisy"
    FLAT = "flat"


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
        return self.levels / np.maximum(self.usual, TINY)

    @property
    def typical_levels(self) -> Array:
        return np.nanmedian(self.levels, axis=1)

    @property
    def typical_usual(self) -> Array:
        return np.nanmedian(self.usual, axis=1)

    @property
    def typical_ratios(self) -> Array:
        """One band may rise with the room, so a channel is judged by the middle one."""
        return np.nanmedian(self.ratios, axis=1)

    @property
    def states(self) -> list[NoiseState]:
        return [_state(ratio) for ratio in self.typical_ratios]


def _state(ratio: float) -> NoiseState:
    if ratio > LOUDER:
        return NoiseState.NOISY
    return NoiseState.FLAT if ratio < QUIETER else NoiseState.GOOD


def check_noise(block: Array, rate_hz: float, history: Array, peers: list[Array]) -> NoiseCheck:
    """`history` is [checks, channels, bands]. A channel with none is compared with its `peers`."""
    if (seconds := block.shape[1] / rate_hz) < SHORTEST_S or rate_hz < _LOWEST_RATE_HZ:
        raise IsofieldError(
            f"a noise check needs {SHORTEST_S:g} s without a gap, at {_LOWEST_RATE_HZ} Hz or more"
        )
    frequencies, power = power_spectrum(block, rate_hz)
    levels = np.full((len(block), len(BANDS_HZ)), np.nan)
    for band, (low, high) in enumerate(BANDS_HZ):
        within = (frequencies >= low) & (frequencies <= min(high, _USABLE_RATE * rate_hz))
        if within.sum() >= _FEWEST_BINS:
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
    uncertainty = float(_SCATTER / np.sqrt(width * (seconds - _TAPERED_S)))
    return NoiseCheck(frequencies, np.sqrt(power), levels, usual, uncertainty)
