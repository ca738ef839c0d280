"""Lead an operator over a grid, one position at a time, within one recording."""

import numpy as np

from isofield.devices.acquisition import Acquisition
from isofield.processing.cardiac.positions import Grid
from isofield.recordings.grid import MOVING, arrival

DWELL_S = 15.0


class GridGuide:
    """Call `arrive` when the array is in place, and `advance` often. `index` is the position."""

    def __init__(self, acquisition: Acquisition, grid: Grid, dwell_s: float) -> None:
        self._acquisition, self.grid, self._dwell_s = acquisition, grid, dwell_s
        self.index = 0
        self._until: float | None = None
        self._go()

    @property
    def is_done(self) -> bool:
        return self.index == len(self.grid.offsets)

    @property
    def is_holding(self) -> bool:
        return self._until is not None

    def _now_s(self) -> float:
        header = self._acquisition.header
        return self._acquisition.samples / header.layout.sampling_rate_hz if header else 0.0

    def _go(self) -> None:
        self._until = None
        self._acquisition.device.move_to(
            np.zeros(3) if self.is_done else self.grid.offsets[self.index]
        )

    def end(self) -> None:
        self.index = len(self.grid.offsets)
        self._go()

    def arrive(self) -> None:
        if not (self.is_holding or self.is_done):
            self._acquisition.mark(arrival(self.index))
            self._until = self._now_s() + self._dwell_s

    def back(self) -> None:
        """Take the position that is being held, or else the last one, again."""
        self._acquisition.mark(MOVING)
        self.index = max(0, self.index - (not self.is_holding))
        self._go()

    def advance(self) -> None:
        if self._until is not None and self._now_s() >= self._until:
            self._acquisition.mark(MOVING)
            self.index += 1
            self._go()

    @property
    def instruction(self) -> str:
        if self.is_done:
            return "Every position is recorded."
        title = f"Position {self.index + 1} of {len(self.grid.offsets)}"
        if self._until is not None:
            return f"{title}: hold still for {max(0, self._until - self._now_s()):.0f} s."
        x, y, _ = 1e3 * self.grid.offsets[self.index]
        across = f"{abs(x):.0f} mm to the patient's {'left' if x > 0 else 'right'}" if x else ""
        along = f"{abs(y):.0f} mm to the {'head' if y > 0 else 'feet'}" if y else ""
        way = " and ".join(filter(None, (across, along)))
        return f"{title}: move to {f'{way} of ' if way else ''}the grid's centre."
