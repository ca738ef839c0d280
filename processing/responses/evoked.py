"""An evoked response, and the choices that make one."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.responses.triggers import Triggering
from isofield.processing.sensors.layout import KINDS, MEASURING, Layout
from isofield.processing.signals.interpolation import interpolator
from isofield.processing.types import Array

ANNOTATIONS = "annotations"
BEFORE_THE_STIMULUS = (-np.inf, 0.0)
_SUMS = ("STI101", "STI014", "UPPT001")
_UNITS = ("", "T", "T/m", "T/s", "T/m/s", "V", "V/m", "V/s")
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
    baseline_s: tuple[float, float] | None = BEFORE_THE_STIMULUS
    """The span whose mean is subtracted, if any."""

    @property
    def baseline(self) -> Array:
        """The samples that hold only noise: those of `baseline_s`, or else up to the stimulus."""
        return self.values[:, _within(self.times_s, self.baseline_s or BEFORE_THE_STIMULUS)]

    def without_baseline(self) -> "Evoked":
        if self.baseline_s is None or not self.baseline.size:
            return self
        return replace(self, values=self.values - self.baseline.mean(1, keepdims=True))

    def at_rate(self, rate_hz: float) -> "Evoked":
        """Return the response at another rate, unfiltered, with a sample at the stimulus."""
        if len(self.times_s) < 2:
            return self
        first, last = self.times_s[[0, -1]] * rate_hz
        times_s = np.arange(np.ceil(first - 1e-6), np.floor(last + 1e-6) + 1) / rate_hz
        count = len(self.times_s)
        places = np.interp(times_s, self.times_s, np.arange(count))
        values = (interpolator(places, 0, count - 1, count) @ self.values.T).T
        return replace(self, times_s=times_s, values=values).without_baseline()

    def less(self, other: "Evoked") -> "Evoked":
        """Return the difference. Its `count` is that of one average with as much noise."""
        both = weighted_mean([self, other], [1, 1], difference_name(self.name, other.name))
        count = max(1, round(self.count * other.count / max(both.count, 1)))
        return replace(both, values=self.values - other.values, count=count)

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


def _within(times_s: Array, span_s: tuple[float, float]) -> Array:
    """A response that starts with its stimulus has no samples before it."""
    if span_s == BEFORE_THE_STIMULUS:
        return (times_s < 1e-9) & (times_s[0] < -1e-9)
    inside = (times_s > span_s[0] - 1e-9) & (times_s < span_s[1] + 1e-9)
    if not inside.any():
        raise IsofieldError(
            f"the baseline from {1e3 * span_s[0]:g} to {1e3 * span_s[1]:g} ms has no sample: "
            f"the epoch runs from {1e3 * times_s[0]:.0f} to {1e3 * times_s[-1]:.0f} ms"
        )
    return inside


def weighted_mean(responses: Sequence[Evoked], weights: Sequence[float], name: str) -> Evoked:
    """Return the mean of responses on the same channels, with the mean of their operators."""
    first, shares = responses[0], np.divide(weights, np.sum(weights))
    for one in responses:
        if len(one.times_s) != len(first.times_s) or not np.allclose(one.times_s, first.times_s):
            raise IsofieldError(f"the responses of '{name}' cover different times")

    def mean(parts: Sequence[Array | None]) -> Array | None:
        if all(part is parts[0] for part in parts):
            return parts[0]
        if any(part is None for part in parts):
            return None
        return np.asarray(sum(share * part for share, part in zip(shares, parts, strict=True)))

    operators = [one.operator for one in responses]
    if any(operator is not None for operator in operators):
        operators = [np.eye(len(first.values)) if one is None else one for one in operators]
    return replace(
        first,
        name=name,
        values=np.tensordot(shares, [one.values for one in responses], 1),
        count=sum(one.count for one in responses),
        rejected=sum(one.rejected for one in responses),
        covariance=mean([one.covariance for one in responses]),
        operator=mean(operators),
    )


def difference_name(first: str, second: str) -> str:
    return f"{first} - {second}"


def name_key(name: str) -> str:
    """Return what tells conditions apart: `Event 5`, `event 5` and `5` are one."""
    return name.casefold().strip().removeprefix("event ").strip()


@dataclass(frozen=True)
class Epoching:
    """`events` has trigger channels' names, `annotations`, or is empty for whichever has some.

    `reject` has the peak-to-peak size beyond which a channel spoils an epoch, by the channel's
    name, its kind or its SI unit. `names` gives events new names; an empty one drops them.
    """

    start_s: float = -0.2
    stop_s: float = 0.5
    events: str = ""
    reject: Mapping[str, float] = field(default_factory=dict)
    baseline_s: tuple[float, float] | None = BEFORE_THE_STIMULUS
    names: Mapping[str, str] = field(default_factory=dict)
    triggering: Triggering = field(default_factory=Triggering)
    differences: tuple[tuple[str, str], ...] = ()

    def __post_init__(self) -> None:
        if not -30 <= self.start_s < self.stop_s <= 30:
            raise IsofieldError("an epoch must start before it ends, within 30 s of its event")
        if not all(limit > 0 for limit in self.reject.values()):
            raise IsofieldError("a rejection limit must be above zero")
        if self.baseline_s is not None and self.baseline_s[0] > self.baseline_s[1]:
            raise IsofieldError("the baseline must start before it ends")

    def quiet(self, times_s: Array) -> Array:
        """Return which samples of an epoch hold only noise."""
        return _within(times_s, self.baseline_s or BEFORE_THE_STIMULUS)

    def name_of(self, event: str) -> str:
        known = (new for old, new in self.names.items() if name_key(old) == name_key(event))
        return next(known, event)

    def parts_of(self, condition: str) -> set[str]:
        """Return the keys of the conditions whose trials make up this one."""
        pairs = (pair for pair in self.differences if difference_name(*pair) == condition)
        return set(map(name_key, next(pairs, (condition,))))

    def unused_names(self, events: Collection[str]) -> list[str]:
        """Return a warning if some of the events to be named are not among these."""
        found = set(map(name_key, events))
        unused = [old for old in self.names if name_key(old) not in found]
        return [f"there is no event {name_some(unused)} to name"] if unused else []

    def limits(self, layout: Layout) -> Array:
        """Return each channel's rejection limit. Bad channels and references have none."""
        known = {key for c in layout.channels for key in (c.name, c.kind, c.unit)}
        named = (key for key in self.reject if key not in (*KINDS, *_UNITS))
        if absent := [key for key in named if key not in known]:
            raise IsofieldError(f"no channel or kind of channel is called {name_some(absent)}")
        limits = np.full(len(layout.channels), np.inf)
        for row, channel in enumerate(layout.channels):
            keys = [channel.kind] if channel.name in _UNITS else [channel.name, channel.kind]
            if channel.kind not in ("ref", "trigger"):
                keys.append(channel.unit)
            if not channel.bad:
                limits[row] = next((self.reject[k] for k in keys if k in self.reject), np.inf)
        return limits


Event = tuple[int, str]
"""A sample, and the name of the condition."""


def trigger_choices(layout: Layout) -> list[list[int]]:
    """Return the sets of trigger rows to try in turn: each channel into which a system sums its
    lines, and then all the others together.
    """
    rows = layout.pick(("trigger",)).tolist()
    summed = [row for name in _SUMS for row in rows if layout.names[row].replace(" ", "") == name]
    others = [row for row in rows if row not in summed]
    return [choice for choice in (*([row] for row in summed), others) if choice]


def natural_order(name: str) -> tuple[str, int]:
    stem = name.rstrip("0123456789")
    return stem, int(name[len(stem) :] or 0)
