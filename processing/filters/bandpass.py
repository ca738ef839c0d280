"""The `bandpass` step."""

from dataclasses import dataclass

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.filters.base import Filter
from isofield.processing.signals.streams import (
    Convolver,
    Narrowband,
    Stream,
    low_pass_kernel,
    slow_rate,
)

_BLACKMAN_HALF_WIDTH = 2.75
"""A Blackman-windowed sinc T seconds long falls from pass to stop within ±2.75/T Hz."""
_LOWEST_HZ = 0.01
_SLOW_BELOW_HZ = 2.0


@dataclass(frozen=True)
class BandpassSettings:
    low: float | None = None
    high: float | None = None


class Bandpass(Filter):
    """Keeps `low` to `high` Hz. Give one edge alone for a high-pass or a low-pass."""

    name = "bandpass"
    Settings = BandpassSettings

    def prepare(self) -> None:
        nyquist = self.layout.sampling_rate_hz / 2
        if self.settings == BandpassSettings():
            self.settings = BandpassSettings(0.5, min(150.0, round(0.8 * nyquist, 1)))
        low, high = self.settings.low or 0, self.settings.high
        if low and low < _LOWEST_HZ:
            raise IsofieldError(f"low is {low:g} Hz, but must be 0 or at least {_LOWEST_HZ} Hz")
        if high is not None and high <= low:
            raise IsofieldError(f"high ({high:g} Hz) must be above low ({low:g} Hz)")
        if (edge := high or low) >= nyquist:
            raise IsofieldError(f"{edge:g} Hz is not below half the sampling rate, {nyquist:g} Hz")
        if high is not None and high < 0.1:
            raise IsofieldError(f"high is {high:g} Hz, but must be at least 0.1 Hz")
        self.passes_dc = not low
        self.output = self.layout.filtered(low, high)
        self.ready()

    def streams(self) -> list[Stream]:
        rate, low, high = self.layout.sampling_rate_hz, self.settings.low, self.settings.high
        if low and low >= _SLOW_BELOW_HZ:
            length_s = max(1.0, _BLACKMAN_HALF_WIDTH / low)
            kernel = -low_pass_kernel(low, length_s, rate)
            if high:
                kernel += low_pass_kernel(high, length_s, rate)
            else:
                kernel[len(kernel) // 2] += 1
            return [Convolver(kernel)]
        streams: list[Stream] = []
        if low:
            drift = low_pass_kernel(low, _BLACKMAN_HALF_WIDTH / low, slow_rate(rate)[1])
            streams.append(Narrowband(np.zeros(1), drift, rate))
        if high:
            width_hz = max(min(high / 8, rate / 2 - high), min(high / 2, _BLACKMAN_HALF_WIDTH))
            streams.append(Convolver(low_pass_kernel(high, _BLACKMAN_HALF_WIDTH / width_hz, rate)))
        return streams
