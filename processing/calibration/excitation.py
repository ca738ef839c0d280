"""Schedules for driving the coils."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array

SCHEMES = {
    "turns": "In turn",
    "frequencies": "Distinct frequencies",
    "patterns": "Distinct patterns",
}
LEAD_S = 0.5
"""Quiet before a schedule starts, so that a recording holds its whole opening."""
SLOT_S = 0.1
"""Holds whole cycles of both 50 and 60 Hz."""
_TONES_HZ = np.array([hz for hz in np.arange(10.0, 98, 1.5) if not 45 < hz < 65])
"""Above the drift, within an OPM's bandwidth, and clear of the mains."""
_TONE_S = 4.0
"""Neighbouring tones then differ by six cycles, which keeps them apart under a taper."""
_CLOSEST_HZ = 1.0
"""Tones that are closer blur into each other within that time."""
_IN_TURN, _IN_PATTERN = 12, 31
"""Coils in a zone: few enough that drift stays smooth over it. Hadamard's 32 has 31 patterns."""
_CALL = (1, 1, 1, -1, -1, 1, -1)
"""Barker's code, which resembles no shifted copy of itself."""
_EDGE_S = 1e-9
"""A sample that falls on a burst's edge counts as after it, whatever the rounding."""


@dataclass(frozen=True)
class Burst:
    """A coil's moment is `moment`·cos(2π·`hz`·(t − `start_s`) + `phase`) until `stop_s`, in A·m².

    The bursts of one `zone` are decoded together.
    """

    source: str
    zone: int
    start_s: float
    stop_s: float
    moment: float
    hz: float = 0.0
    phase: float = 0.0


@dataclass(frozen=True, eq=False)
class Schedule:
    bursts: tuple[Burst, ...]

    @cached_property
    def sources(self) -> list[str]:
        return list(dict.fromkeys(burst.source for burst in self.bursts))

    @cached_property
    def spans(self) -> Array:
        return np.array([(burst.start_s, burst.stop_s) for burst in self.bursts])

    @property
    def duration_s(self) -> float:
        return float(self.spans.max())

    @property
    def is_steady(self) -> bool:
        """Whether each coil carries one tone throughout, so that no start need be found."""
        tones = {burst.hz for burst in self.bursts if burst.hz}
        alike = len(np.unique(self.spans, axis=0)) == len(self.zones()) == 1
        return alike and len(tones) == len(self.bursts) == len(self.sources)

    def scaled(self, factors: Mapping[str, float]) -> "Schedule":
        """Return the schedule with some coils' moments multiplied."""
        bursts = (replace(b, moment=b.moment * factors.get(b.source, 1)) for b in self.bursts)
        return Schedule(tuple(bursts))

    def zones(self) -> list["Schedule"]:
        numbers = sorted({burst.zone for burst in self.bursts})
        return [Schedule(tuple(b for b in self.bursts if b.zone == number)) for number in numbers]

    def moments(self, times_s: Array, lead: float = 0.0) -> Array:
        """Return [rising times, sources], with every phase advanced by `lead`."""
        columns = {name: n for n, name in enumerate(self.sources)}
        values = np.zeros((len(times_s), len(self.sources)))
        edges = np.searchsorted(times_s, self.spans - _EDGE_S)
        for index in np.flatnonzero(edges[:, 1] > edges[:, 0]):
            burst, span = self.bursts[index], slice(*edges[index])
            angle = 2 * np.pi * burst.hz * (times_s[span] - burst.start_s) + burst.phase + lead
            values[span, columns[burst.source]] += burst.moment * np.cos(angle)
        return values


def check_tones(hz: Sequence[float]) -> None:
    if len(hz) and np.diff(np.sort(hz), prepend=0).min() < _CLOSEST_HZ:
        raise IsofieldError(
            f"the coils' tones must be {_CLOSEST_HZ:g} Hz or more, and as far apart"
        )


def steady_tones(
    sources: Sequence[str], hz: Sequence[float], moment: float, seconds: float = _TONE_S
) -> Schedule:
    check_tones(hz)
    if len(hz) != len(sources):
        raise IsofieldError(f"there are {len(sources)} coils, but {len(hz)} frequencies")
    tones = zip(sources, hz, strict=True)
    return Schedule(tuple(Burst(name, 0, 0.0, seconds, moment, float(at)) for name, at in tones))


def make_schedule(
    scheme: str, sources: Sequence[str], moment: float, hz: Sequence[float] = ()
) -> Schedule:
    """`hz` takes the place of the usual tones. With one for each coil, all are driven steadily."""
    if len(hz) >= len(sources):
        return steady_tones(sources, hz, moment)
    check_tones(hz)
    tones = list(hz) or _TONES_HZ.tolist()
    size = {"turns": _IN_TURN, "frequencies": len(tones), "patterns": _IN_PATTERN}[scheme]
    # Three coils speak alone first, so that the schedule's start can be found in a recording.
    callers = dict.fromkeys(sources[n * len(sources) // 3] for n in range(3))
    calls = enumerate((name, sign) for name in callers for sign in _CALL)
    bursts = [
        Burst(name, 0, round(n * SLOT_S, 6), round((n + 1) * SLOT_S, 6), sign * moment)
        for n, (name, sign) in calls
    ]
    for zone, first in enumerate(range(0, len(sources), size), 1):
        start = round(max(burst.stop_s for burst in bursts) + 2 * SLOT_S, 6)
        members, codes = sources[first : first + size], scipy.linalg.hadamard(_IN_PATTERN + 1)
        for n, name in enumerate(members):
            if scheme == "frequencies":
                # Schroeder's phases keep the sum of the tones from peaking.
                phase = np.pi * n * n / len(members) % (2 * np.pi)
                bursts.append(
                    Burst(name, zone, start, start + _TONE_S, moment, float(tones[n]), phase)
                )
                continue
            # Each value is followed by its opposite, so that slow drift cancels.
            levels = (
                np.kron(codes[n + 1], [1, -1]) if scheme == "patterns" else np.eye(2 * size)[2 * n]
            )
            for slot in np.flatnonzero(levels).tolist():
                begin = start + slot * SLOT_S
                bursts.append(
                    Burst(
                        name,
                        zone,
                        round(begin, 6),
                        round(begin + SLOT_S, 6),
                        moment * float(levels[slot]),
                    )
                )
    return Schedule(tuple(bursts))
