"""Evoked responses: events, the epochs around them, and their averages by condition."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import MEASURING, Layout
from isofield.processing.spans import join
from isofield.processing.types import Array

ANNOTATIONS = "annotations"
_MOST_CONDITIONS = 64
"""Bounds the memory where a counter is mistaken for a trigger."""
_FEWEST_BASELINE_SAMPLES = 10
"""A variance from fewer is off by half or more."""
_LEAST_SHRINKAGE = 0.05
"""Keeps the covariance invertible where cleaning has lowered its rank."""


@dataclass(frozen=True, eq=False)
class Evoked:
    """One condition's response, [channels, samples] at `times_s`, averaged over `count` trials.

    `covariance` is that of all channels in the baselines of single trials, where those are known.
    `operator` is the mean of the trials' own, which takes the place of the layout's.
    """

    name: str
    times_s: Array
    values: Array
    count: int
    rejected: int = 0
    covariance: Array | None = None
    operator: Array | None = None

    @property
    def baseline(self) -> Array:
        """The samples up to the stimulus. There are none where the response starts with it."""
        before = self.times_s < 1e-9
        return self.values[:, before if self.times_s[0] < -1e-9 else slice(0)]

    def without_baseline(self) -> "Evoked":
        if not self.baseline.size:
            return self
        return replace(self, values=self.values - self.baseline.mean(1, keepdims=True))

    def baseline_noise(self, rows: Array) -> Array | None:
        """Return the rows' noise covariance or its diagonal, if the baseline can tell it."""
        if self.covariance is not None and (np.diag(self.covariance)[rows] > 0).all():
            return self.covariance[np.ix_(rows, rows)]
        if self.baseline.shape[1] < _FEWEST_BASELINE_SAMPLES:
            return None
        variance = self.baseline[rows].var(1)
        return variance if (variance > 0).all() else None

    def strongest_time_s(self, layout: Layout) -> float:
        rows = layout.pick(MEASURING)
        strength = np.linalg.norm(self.values[rows] / layout.equal_noise(rows)[:, None], axis=0)
        return float(self.times_s[np.argmax(np.nan_to_num(strength) * (self.times_s >= 0))])


def shrunk(products: Array, samples: int) -> Array:
    """Return a covariance drawn towards its diagonal, the more the fewer samples it rests on."""
    share = max(_LEAST_SHRINKAGE, len(products) / (len(products) + samples))
    return ((1 - share) * products + share * np.diag(np.diag(products))) / samples


@dataclass(frozen=True)
class Epoching:
    """`events` is a trigger channel's name, `annotations`, or empty for whichever has some.

    `reject` has, by SI unit, the peak-to-peak size beyond which a channel spoils an epoch.
    """

    start_s: float = -0.2
    stop_s: float = 0.5
    events: str = ""
    reject: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not -30 <= self.start_s < self.stop_s <= 30:
            raise IsofieldError("an epoch must start before it ends, within 30 s of its event")
        if not all(limit > 0 for limit in self.reject.values()):
            raise IsofieldError("a rejection limit must be above zero")


Event = tuple[int, str]
"""A sample, and the name of the condition."""


def trigger_row(layout: Layout) -> int | None:
    """Return the trigger channel, preferring the one into which a system sums all the others."""
    rows, sums = layout.pick(("trigger",)).tolist(), ("STI101", "STI014", "UPPT001")
    summed = [row for name in sums for row in rows if layout.names[row].replace(" ", "") == name]
    return next(iter(summed + rows), None)


class TriggerReader:
    """Follows a trigger channel. Each rise is an event, named by the code that it rose to."""

    def __init__(self) -> None:
        self._seen, self._last = 0, np.nan

    def feed(self, values: Array) -> list[Event]:
        codes = np.abs(np.round(np.append(self._last, values)))
        rises = np.flatnonzero(codes[1:] > codes[:-1])
        events = [(self._seen + at, f"Event {codes[at + 1]:.0f}") for at in rises.tolist()]
        self._seen, self._last = self._seen + len(values), codes[-1]
        return events


class EventAverager:
    """Follows a stream, and averages it around events. `spoilt` spans are in samples."""

    def __init__(
        self,
        layout: Layout,
        epoching: Epoching | None = None,
        spoilt: Sequence[tuple[int, int]] = (),
    ) -> None:
        epoching, rate = epoching or Epoching(), layout.sampling_rate_hz
        self._first, self._last = round(epoching.start_s * rate), round(epoching.stop_s * rate)
        self._times_s, self._spoilt = np.arange(self._first, self._last + 1) / rate, spoilt
        self._needed = layout.pick(MEASURING)
        limits = [
            np.inf if c.bad or c.kind == "ref" else epoching.reject.get(c.unit, np.inf)
            for c in layout.channels
        ]
        self._limits = np.array(limits)
        self._recent, self._seen = np.empty((len(layout.channels), 0)), 0
        self._waiting: list[Event] = []
        self.accepted: dict[str, list[int]] = {}
        """The sample of each event that was averaged, by its condition."""
        self._sums: dict[str, Array] = {}
        self._counts, self.rejected = Counter[str](), Counter[str]()
        self._products, self._baseline_samples = np.zeros((len(layout.channels),) * 2), 0

    def expect(self, events: Sequence[Event]) -> None:
        """Add events, in order, no later than the block that holds them."""
        self._waiting += events

    def feed(self, block: Array) -> bool:
        """Take [channels, samples], and return whether an average changed."""
        data, self._seen = join([self._recent, block]), self._seen + block.shape[1]
        self._recent = data[:, -max(len(self._times_s), -self._first) :].copy()
        ready = sum(at + self._last < self._seen for at, _ in self._waiting)
        events, self._waiting = self._waiting[:ready], self._waiting[ready:]
        before, start = self._counts.total(), self._seen - data.shape[1]
        for at, name in events:
            first, stop = at + self._first, at + self._last + 1
            if first >= start and (name in self._sums or len(self._sums) < _MOST_CONDITIONS):
                marked = any(a < stop and b > first for a, b in self._spoilt)
                self._add((at, name), data[:, first - start : stop - start], marked)
        return self._counts.total() > before

    def _add(self, event: Event, epoch: Array, marked: bool) -> None:
        at, name = event
        whole = np.isfinite(epoch[self._needed]).all()
        if marked or not whole or (np.ptp(epoch, axis=1) > self._limits).any():
            self.rejected[name] += 1
            return
        self._sums[name] = self._sums.get(name, 0) + epoch
        self._counts[name] += 1
        self.accepted.setdefault(name, []).append(at)
        if (baseline := np.nan_to_num(epoch[:, self._times_s < 1e-9])).shape[1] > 1:
            baseline -= baseline.mean(1, keepdims=True)
            self._products += baseline @ baseline.T
            self._baseline_samples += baseline.shape[1] - 1

    def responses(self) -> list[Evoked]:
        enough = self._baseline_samples >= _FEWEST_BASELINE_SAMPLES
        noise = shrunk(self._products, self._baseline_samples) if enough else None
        return [
            Evoked(
                name, self._times_s, self._sums[name] / count, count, self.rejected[name], noise
            ).without_baseline()
            for name, count in sorted(self._counts.items(), key=lambda pair: natural_order(pair[0]))
        ]


def natural_order(name: str) -> tuple[str, int]:
    stem = name.rstrip("0123456789")
    return stem, int(name[len(stem) :] or 0)
