"""Cut a stream into epochs, and reject those that are spoilt."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from isofield.processing.responses.evoked import Epoching, Event, Evoked, natural_order, shrunk
from isofield.processing.sensors.layout import MEASURING, Layout
from isofield.processing.sensors.units import display_unit
from isofield.processing.spans import join
from isofield.processing.types import Array

MOST_CONDITIONS = 64
"""Bounds the memory where a counter is mistaken for a trigger."""
_FEWEST_BASELINE_SAMPLES = 10
"""A variance from fewer is off by half or more."""


class Rejector:
    """Judges epochs by the limits of an `Epoching`, and remembers what was to blame."""

    def __init__(self, layout: Layout, epoching: Epoching) -> None:
        self._layout, self._needed = layout, layout.pick(MEASURING)
        self._limits = epoching.limits(layout)
        self.rejected, self.blamed = Counter[str](), Counter[int]()
        """By condition, and by the row that exceeded its limit."""
        self._marked = self._broken = 0

    def accepts(self, name: str, epoch: Array, *, marked: bool = False, margin: int = 0) -> bool:
        whole = np.isfinite(epoch[self._needed]).all()
        judged = epoch[:, margin : epoch.shape[1] - margin]
        beyond = np.flatnonzero(np.ptp(judged, axis=1) > self._limits)
        if whole and not marked and not len(beyond):
            return True
        self.rejected[name] += 1
        self.blamed.update(beyond.tolist())
        self._marked, self._broken = self._marked + marked, self._broken + (not whole)
        return False

    def reasons(self) -> str:
        """Say why epochs were rejected, with the channel most to blame first."""
        reasons = []
        for row, count in self.blamed.most_common(1):
            channel = self._layout.channels[row]
            unit, factor = display_unit(channel.unit, self._layout.body)
            limit = f"{self._limits[row] * factor:g} {unit}"
            others = len(self.blamed) - 1
            more = f", and {others} more channel{'s' * (others > 1)} in some" if others else ""
            reasons.append(f"{channel.name} exceeds {limit} in {count}{more}")
        if self._marked:
            reasons.append(f"{self._marked} meet a span marked bad or a join")
        if self._broken:
            reasons.append(f"{self._broken} meet a gap")
        return "; ".join(reasons)


class EpochCutter:
    """Follows a stream, and yields the good epochs around events.

    Each comes with a margin on both sides, which is not judged by the limits.
    """

    def __init__(self, layout: Layout, epoching: Epoching, margin_s: float = 0.0) -> None:
        rate = layout.sampling_rate_hz
        first, last = round(epoching.start_s * rate), round(epoching.stop_s * rate)
        self.times_s, self.margin = np.arange(first, last + 1) / rate, round(margin_s * rate)
        self._first, self._last = first - self.margin, last + self.margin
        self.spoilt: Sequence[tuple[int, int]] = ()
        """The spans, in samples, that no epoch may meet."""
        self.rejector = Rejector(layout, epoching)
        self._recent, self._seen = np.empty((len(layout.channels), 0)), 0
        self._waiting: list[Event] = []
        self.accepted: dict[str, list[int]] = {}
        """The sample of each event whose epoch was good, by its condition."""

    def expect(self, events: Sequence[Event]) -> None:
        """Add events, in order, no later than the block that completes their epochs."""
        self._waiting += events

    def feed(self, block: Array) -> Iterator[tuple[str, Array]]:
        """Take [channels, samples], and yield each epoch that they complete, with its name."""
        data, self._seen = join([self._recent, block]), self._seen + block.shape[1]
        self._recent = data[:, -max(self._last + 1 - self._first, -self._first) :].copy()
        ready = sum(at + self._last < self._seen for at, _ in self._waiting)
        events, self._waiting = self._waiting[:ready], self._waiting[ready:]
        start = self._seen - data.shape[1]
        for at, name in events:
            first, stop = at + self._first, at + self._last + 1
            if first >= start and (name in self.accepted or len(self.accepted) < MOST_CONDITIONS):
                marked = any(a < stop and b > first for a, b in self.spoilt)
                epoch = data[:, first - start : stop - start]
                if self.rejector.accepts(name, epoch, marked=marked, margin=self.margin):
                    self.accepted.setdefault(name, []).append(at)
                    yield name, epoch


class EventAverager(EpochCutter):
    """Averages the epochs by condition, and takes the noise from their baselines."""

    def __init__(self, layout: Layout, epoching: Epoching | None = None) -> None:
        super().__init__(layout, epoching := epoching or Epoching())
        self._baseline_s, self._quiet = epoching.baseline_s, epoching.quiet(self.times_s)
        self._sums: dict[str, Array] = {}
        self._products, self._baseline_samples = np.zeros((len(layout.channels),) * 2), 0

    def add(self, block: Array) -> bool:
        """Take [channels, samples], and return whether an average changed."""
        changed = False
        for name, epoch in self.feed(block):
            self._sums[name], changed = self._sums.get(name, 0) + epoch, True
            if (baseline := np.nan_to_num(epoch[:, self._quiet])).shape[1] > 1:
                baseline -= baseline.mean(1, keepdims=True)
                self._products += baseline @ baseline.T
                self._baseline_samples += baseline.shape[1] - 1
        return changed

    def responses(self) -> list[Evoked]:
        enough = self._baseline_samples >= _FEWEST_BASELINE_SAMPLES
        noise = shrunk(self._products, self._baseline_samples) if enough else None
        return [
            Evoked(
                name,
                self.times_s,
                self._sums[name] / len(self.accepted[name]),
                len(self.accepted[name]),
                self.rejector.rejected[name],
                noise,
                baseline_s=self._baseline_s,
            ).without_baseline()
            for name in sorted(self._sums, key=natural_order)
        ]
