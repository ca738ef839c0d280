"""The `bandpass` step."""

from dataclasses import dataclass

import numpy as np
import scipy

from isofield.processing.errors import IsofieldError
from isofield.processing.filters.base import Filter
from isofield.processing.filters.recursive import Recursive
from isofield.processing.signals.streams import (
    BLACKMAN_HALF_WIDTH,
    Convolver,
    Narrowband,
    Stream,
    low_pass_kernel,
    slow_rate,
)
from isofield.processing.steps.step import LONGEST_LIVE_DELAY_S, Step
from isofield.processing.types import Array

_LOWEST_HZ = 0.01
"""The kernel of a lower high-pass would be longer than most recordings."""
_LOWEST_UPPER_HZ = 0.1
"""A lower low-pass needs a kernel of minutes at the full rate."""
_SLOW_BELOW_HZ = 2.0
"""Below this the high-pass is seconds long, and cheaper at a reduced rate."""
_CAUSAL_HIGH_PASS_ORDER = 2
"""A steeper one rings for several beats after each step of the baseline."""
_CAUSAL_LOW_PASS_DELAYS = {4: 0.416, 2: 0.225, 1: 0.159}
"""The delay of a Butterworth low-pass of each order, in periods of its cut-off."""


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
        if high is not None and high < _LOWEST_UPPER_HZ:
            raise IsofieldError(f"high is {high:g} Hz, but must be at least {_LOWEST_UPPER_HZ} Hz")
        self.passes_dc = not low
        self.output = self.layout.filtered(low, high)
        self.ready()

    def streams(self) -> list[Stream]:
        rate, low, high = self.layout.sampling_rate_hz, self.settings.low, self.settings.high
        if low and low >= _SLOW_BELOW_HZ:
            length_s = max(1.0, BLACKMAN_HALF_WIDTH / low)
            kernel = -low_pass_kernel(low, length_s, rate)
            if high:
                kernel += low_pass_kernel(high, length_s, rate)
            else:
                kernel[len(kernel) // 2] += 1
            return [Convolver(kernel)]
        streams: list[Stream] = []
        if low:
            drift = low_pass_kernel(low, BLACKMAN_HALF_WIDTH / low, slow_rate(rate)[1])
            streams.append(Narrowband(np.zeros(1), drift, rate))
        if high:
            width_hz = max(min(high / 8, rate / 2 - high), min(high / 2, BLACKMAN_HALF_WIDTH))
            streams.append(Convolver(low_pass_kernel(high, BLACKMAN_HALF_WIDTH / width_hz, rate)))
        return streams

    def finish(self, block: Array) -> Array:
        return self.filter_to_the_end(block)

    def causal(self) -> Step:
        low, high = self.settings.low, self.settings.high
        edges = [(_CAUSAL_HIGH_PASS_ORDER, low, "highpass")] if low else []
        if high:
            delays = _CAUSAL_LOW_PASS_DELAYS.items()
            prompt = (order for order, delay in delays if delay / high <= LONGEST_LIVE_DELAY_S)
            edges.append((max(prompt, default=1), high, "lowpass"))
        if not edges:
            return super().causal()
        rate = self.layout.sampling_rate_hz
        sections = [scipy.signal.butter(*edge, fs=rate, output="sos") for edge in edges]
        return Recursive(self, np.concatenate(sections), self.passes_dc)
