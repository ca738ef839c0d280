"""The tap test: which channel does a magnet that is waved over one sensor stir most?"""

from collections import deque

import numpy as np

from isofield.processing.calibration.statistics import TINY
from isofield.processing.types import Array

_WINDOW_S = 0.25
"""About one swing of a hand."""
_QUIET_WINDOWS, _FEWEST_QUIET = 20, 4
_STIRRED = 6.0
"""Times a channel's usual swing. Noise and a room's drift stay well within this."""
_CLEARLY_MOST = 1.5
"""Times the next channel's swing. A magnet over one sensor gives its neighbours far less."""
_LONGEST_WINDOWS = 40
"""A stir that lasts ten seconds is a room that has changed."""


class TapListener:
    """`levels` is each channel's latest swing as a share of the tap's greatest, or 0 in quiet."""

    def __init__(self, channels: int, rate_hz: float) -> None:
        self._size, self._waiting = max(2, round(_WINDOW_S * rate_hz)), np.empty((channels, 0))
        self._quiet: deque[Array] = deque(maxlen=_QUIET_WINDOWS)
        self._peaks, self._lasted = np.zeros(channels), 0
        self.levels = np.zeros(channels)

    @property
    def is_ready(self) -> bool:
        return len(self._quiet) >= _FEWEST_QUIET

    def feed(self, block: Array) -> list[int | None]:
        """Return the channel of each tap that has ended, or None for one that stirred several."""
        self._waiting, taps = np.hstack([self._waiting, block]), list[int | None]()
        while self._waiting.shape[1] >= self._size:
            window, self._waiting = np.split(self._waiting, [self._size], axis=1)
            swings = np.nan_to_num(np.ptp(window, axis=1))
            stirs = np.zeros(len(swings))
            if self.is_ready:
                stirs = np.where(swings > _STIRRED * np.median(self._quiet, axis=0), swings, 0)
            self._peaks = np.maximum(self._peaks, stirs)
            self.levels = stirs / (self._peaks.max() + TINY)
            if stirs.any() and self._lasted < _LONGEST_WINDOWS:
                self._lasted += 1
                continue
            if stirs.any():
                self._quiet.clear()
            elif self._lasted:
                taps.append(self._most_stirred())
            self._quiet.append(swings)
            self._peaks, self._lasted = np.zeros(len(swings)), 0
        return taps

    def _most_stirred(self) -> int | None:
        second, first = np.sort(np.append(0, self._peaks))[-2:]
        return int(self._peaks.argmax()) if first > _CLEARLY_MOST * second else None
