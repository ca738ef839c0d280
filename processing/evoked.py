"""Evoked responses: averages around the events of a trigger channel."""

from dataclasses import dataclass

import numpy as np

from isofield.processing.sensors.layout import MEASURING, Layout
from isofield.processing.spans import join
from isofield.processing.types import Array

_BEFORE_S, _AFTER_S = 0.2, 0.5
_MOST_CONDITIONS = 32
_FEWEST_BASELINE_SAMPLES = 10


@dataclass(frozen=True, eq=False)
class Evoked:
    """One condition's response, [channels, samples] at `times_s`, averaged over `count` trials."""

    name: str
    times_s: Array
    values: Array
    count: int

    @property
    def baseline(self) -> Array:
        """The samples up to the stimulus. There are none where the response starts with it."""
        before = self.times_s < 1e-9
        return self.values[:, before if self.times_s[0] < -1e-9 else slice(0)]

    def without_baseline(self) -> "Evoked":
        if not self.baseline.size:
            return self
        level = self.baseline.mean(1, keepdims=True)
        return Evoked(self.name, self.times_s, self.values - level, self.count)

    def baseline_variance(self, rows: Array) -> Array | None:
        """Return each channel's noise variance, or None where the baseline cannot tell it."""
        if self.baseline.shape[1] < _FEWEST_BASELINE_SAMPLES:
            return None
        variance = self.baseline[rows].var(1)
        return variance if (variance > 0).all() else None

    def strongest_time_s(self, layout: Layout) -> float:
        rows = layout.pick(MEASURING)
        strength = np.linalg.norm(self.values[rows] / layout.equal_noise(rows)[:, None], axis=0)
        return float(self.times_s[np.argmax(np.nan_to_num(strength) * (self.times_s >= 0))])


def trigger_row(layout: Layout) -> int | None:
    """Return the trigger channel, preferring the one into which Neuromag sums all the others."""
    rows = layout.pick(("trigger",)).tolist()
    summed = [r for r in rows if layout.names[r].replace(" ", "") in ("STI101", "STI014")]
    return next(iter(summed + rows), None)


class EventAverager:
    """Follows a stream, and averages it around each rise of the trigger, by the code it rose to."""

    def __init__(self, layout: Layout, row: int) -> None:
        rate = layout.sampling_rate_hz
        self._offsets = np.arange(-round(_BEFORE_S * rate), round(_AFTER_S * rate) + 1)
        self._times_s, self._row, self._needed = self._offsets / rate, row, layout.pick(MEASURING)
        self._recent = np.empty((len(layout.channels), 0))
        self._sums: dict[int, tuple[Array, int]] = {}

    def feed(self, block: Array) -> bool:
        """Take [channels, samples], and return whether an average changed."""
        data = join([self._recent, block])
        before, after = max(1, -self._offsets[0]), self._offsets[-1]
        self._recent = data[:, -(before + after) :].copy()
        codes = np.round(data[self._row])
        rises = 1 + np.flatnonzero((codes[1:] > codes[:-1]) & (codes[1:] > 0))
        changed = False
        for onset in rises[(rises >= before) & (rises < data.shape[1] - after)]:
            epoch, code = data[:, onset + self._offsets], int(codes[onset])
            room = code in self._sums or len(self._sums) < _MOST_CONDITIONS
            if room and np.isfinite(epoch[self._needed]).all():
                total, count = self._sums.get(code, (0 * epoch, 0))
                self._sums[code], changed = (total + epoch, count + 1), True
        return changed

    def responses(self) -> list[Evoked]:
        return [
            Evoked(f"Event {code}", self._times_s, total / count, count).without_baseline()
            for code, (total, count) in sorted(self._sums.items())
        ]
