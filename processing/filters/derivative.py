"""The `derivative` step."""

from dataclasses import replace

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.filters.base import Filter
from isofield.processing.sensors.layout import SIGNAL
from isofield.processing.signals.streams import Convolver, Stream


class Derivative(Filter):
    """Turns B into dB/dt, and an ECG into dV/dt."""

    name = "derivative"
    passes_dc = False
    transforms = True

    def prepare(self) -> None:
        if self.layout.is_derivative:
            raise IsofieldError("the channels already hold a rate of change")
        channels = tuple(
            replace(c, unit=f"{c.unit or '1'}/s") if c.kind in SIGNAL else c
            for c in self.layout.channels
        )
        self.output = replace(self.layout, channels=channels)
        self.ready()

    def streams(self) -> list[Stream]:
        return [Convolver(np.array([-1, 8, 0, -8, 1]) * self.layout.sampling_rate_hz / 12)]
