"""The `notch` step."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from isofield.processing.errors import IsofieldError
from isofield.processing.filters.base import Filter
from isofield.processing.filters.lines import HIGHEST_HZ, FittedLines
from isofield.processing.filters.recursive import Recursive
from isofield.processing.signals.spectrum import find_mains, mains_lines
from isofield.processing.signals.streams import Narrowband, Stream, slow_rate
from isofield.processing.steps.step import NoSettings, Step
from isofield.processing.types import Array

_LOWEST_HZ = 5.0
"""The notch is a few hertz wide, so a lower one would be a high-pass."""
_FETAL_LENGTH_S = 4.0
"""A fetal complex has much of its power near the mains, so its notch is this much narrower."""
_CAUSAL_WIDTH_HZ = 4.0
"""Takes 40 dB off a line that is 0.2 Hz out, and settles within a second."""


@dataclass(frozen=True)
class NotchSettings:
    hz: float | None = None
    harmonics: int | None = None


class Notch(Filter):
    """Removes `hz` and its multiples, `harmonics` lines in all."""

    name = "notch"
    Settings = NotchSettings

    def prepare(self) -> None:
        if self.settings.harmonics is not None and self.settings.harmonics < 0:
            raise IsofieldError(f"harmonics is {self.settings.harmonics}, but cannot be negative")
        hz = self.layout.mains_hz if self.settings.hz is None else self.settings.hz
        if hz is None:
            self.learning_s = 2.0
        else:
            self._tune(hz)

    def fit(self, sample: Array) -> None:
        mains = find_mains(sample, self.layout)
        if mains is None:
            self.note = "notch: found no mains line and assumed 50 Hz; give hz= for another"
        self._tune(mains.hz if mains else 50.0)

    def _tune(self, hz: float) -> None:
        rate, harmonics = self.layout.sampling_rate_hz, self.settings.harmonics
        if hz < _LOWEST_HZ or not len(mains_lines(hz, rate)):
            raise IsofieldError(
                f"cannot remove {hz:g} Hz: at this sampling rate "
                f"a notch must lie between {_LOWEST_HZ:g} and {rate / 2 - 3:g} Hz"
            )
        lines = (
            mains_lines(hz, rate) if harmonics is None else mains_lines(hz, rate, harmonics or 1)
        )
        self.settings = NotchSettings(hz, len(lines))
        if hz > HIGHEST_HZ:  # a railway's or a fan's line is not the mains
            self.output = replace(self.layout, mains_hz=self.layout.mains_hz or hz)
        self.ready()
        self._members: list[Step] = [self]
        if len(low := lines[lines <= HIGHEST_HZ]):
            self._members.append(FittedLines(NoSettings(), self.output, self.files).at(low))

    def members(self) -> list[Step]:
        return (
            [self] if self.settings.harmonics is None or self.settings.hz is None else self._members
        )

    def process(self, block: Array) -> Array:
        return super().process(block) if self.latency_s else block

    def streams(self) -> list[Stream]:
        rate = self.layout.sampling_rate_hz
        length_s = _FETAL_LENGTH_S if self.layout.on_abdomen else 1.0
        half = max(2, round(length_s * slow_rate(rate)[1] / 2))
        window, square = np.blackman(2 * half + 1), np.arange(-half, half + 1.0) ** 2
        # With no second moment the notch's floor is flat, so mains may wander by 0.2 Hz.
        kernel = window * (1 - square * (window @ square) / (window @ square**2))
        lines = self._lines_hz()[self._lines_hz() > HIGHEST_HZ]
        return [Narrowband(lines, kernel / kernel.sum(), rate)] if len(lines) else []

    def _lines_hz(self) -> Array:
        return self.settings.hz * np.arange(1, self.settings.harmonics + 1)

    def causal(self) -> Step:
        if self.settings.harmonics is None or self.settings.hz is None:  # not yet tuned
            return self
        sections = [_band_stop(hz, self.layout.sampling_rate_hz) for hz in self._lines_hz()]
        return Recursive(self, np.concatenate(sections), passes_dc=True)


def _band_stop(hz: float, rate_hz: float) -> Array:
    """The zero lies at the geometric mean of the edges' tangents, so they are chosen to suit."""
    low = hz - _CAUSAL_WIDTH_HZ / 2
    centre, lower = np.tan(np.pi * np.array([hz, low]) / rate_hz)
    high = np.arctan(centre**2 / lower) * rate_hz / np.pi
    return np.asarray(scipy.signal.butter(2, (low, high), "bandstop", fs=rate_hz, output="sos"))
