"""The `notch` step."""

from dataclasses import dataclass, replace

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.filters.base import Filter
from isofield.processing.signals.spectrum import find_mains, mains_lines
from isofield.processing.signals.streams import Narrowband, Stream, slow_rate
from isofield.processing.types import Array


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
        if hz < 5 or not len(mains_lines(hz, rate)):
            raise IsofieldError(
                f"cannot remove {hz:g} Hz: at this sampling rate "
                f"a notch must lie between 5 and {rate / 2 - 3:g} Hz"
            )
        lines = (
            mains_lines(hz, rate) if harmonics is None else mains_lines(hz, rate, harmonics or 1)
        )
        self.settings = NotchSettings(hz, len(lines))
        self.output = replace(self.layout, mains_hz=self.layout.mains_hz or hz)
        self.ready()

    def streams(self) -> list[Stream]:
        rate = self.layout.sampling_rate_hz
        half = max(2, round(slow_rate(rate)[1] / 2))
        window, square = np.blackman(2 * half + 1), np.arange(-half, half + 1.0) ** 2
        # With no second moment the notch's floor is flat, so mains may wander by 0.2 Hz.
        kernel = window * (1 - square * (window @ square) / (window @ square**2))
        lines = self.settings.hz * np.arange(1, self.settings.harmonics + 1)
        return [Narrowband(lines, kernel / kernel.sum(), rate)]
