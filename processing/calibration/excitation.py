"""Schedules for driving the coils, and the fields that a recording made with one holds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array, Progress, no_progress

SCHEMES = {
    "turns": "In turn",
    "frequencies": "Distinct frequencies",
    "patterns": "Distinct patterns",
}
LEAD_S = 0.5
_SLOT_S = 0.1
"""Holds whole cycles of both 50 and 60 Hz."""

_SETTLE_S = 0.012
_TONES_HZ = np.array([hz for hz in np.arange(10.0, 98, 1.5) if not 45 < hz < 65])
_TONE_S = 4.0
_IN_TURN, _IN_PATTERN = 12, 31
_SYNC_CHANNELS = 12
_CALL = (1, 1, 1, -1, -1, 1, -1)
"""Barker's code, which resembles no shifted copy of itself."""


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

    def zones(self) -> list["Schedule"]:
        numbers = sorted({burst.zone for burst in self.bursts})
        return [Schedule(tuple(b for b in self.bursts if b.zone == number)) for number in numbers]

    def moments(self, times_s: Array, lead: float = 0.0) -> Array:
        """Return [rising times, sources], with every phase advanced by `lead`."""
        columns = {name: n for n, name in enumerate(self.sources)}
        values = np.zeros((len(times_s), len(self.sources)))
        edges = np.searchsorted(times_s, self.spans - 1e-9)
        for index in np.flatnonzero(edges[:, 1] > edges[:, 0]):
            burst, span = self.bursts[index], slice(*edges[index])
            angle = 2 * np.pi * burst.hz * (times_s[span] - burst.start_s) + burst.phase + lead
            values[span, columns[burst.source]] += burst.moment * np.cos(angle)
        return values


def make_schedule(scheme: str, sources: Sequence[str], moment: float) -> Schedule:
    size = {"turns": _IN_TURN, "frequencies": len(_TONES_HZ), "patterns": _IN_PATTERN}[scheme]
    # Three coils speak alone first, so that the schedule's start can be found in a recording.
    callers = dict.fromkeys(sources[n * len(sources) // 3] for n in range(3))
    calls = enumerate((name, sign) for name in callers for sign in _CALL)
    bursts = [
        Burst(name, 0, round(n * _SLOT_S, 6), round((n + 1) * _SLOT_S, 6), sign * moment)
        for n, (name, sign) in calls
    ]
    for zone, first in enumerate(range(0, len(sources), size), 1):
        start = round(max(burst.stop_s for burst in bursts) + 2 * _SLOT_S, 6)
        members, codes = sources[first : first + size], scipy.linalg.hadamard(_IN_PATTERN + 1)
        for n, name in enumerate(members):
            if scheme == "frequencies":
                # Schroeder's phases keep the sum of the tones from peaking.
                phase = np.pi * n * n / len(members) % (2 * np.pi)
                bursts.append(
                    Burst(name, zone, start, start + _TONE_S, moment, float(_TONES_HZ[n]), phase)
                )
                continue
            # Each value is followed by its opposite, so that slow drift cancels.
            levels = (
                np.kron(codes[n + 1], [1, -1]) if scheme == "patterns" else np.eye(2 * size)[2 * n]
            )
            for slot in np.flatnonzero(levels).tolist():
                begin = start + slot * _SLOT_S
                bursts.append(
                    Burst(
                        name,
                        zone,
                        round(begin, 6),
                        round(begin + _SLOT_S, 6),
                        moment * float(levels[slot]),
                    )
                )
    return Schedule(tuple(bursts))


Reader = Callable[[int, int], Array]
"""Gives the [channels, samples] from one sample to another."""


def find_start(
    read: Reader, samples: int, rate_hz: float, schedule: Schedule, expected: Array
) -> float:
    """Return when the schedule starts in a recording.

    `expected` is the nominal [sources, channels], NaN for a sensor's own coils.
    """
    if (spare := samples - int(schedule.duration_s * rate_hz)) < 0:
        raise IsofieldError(
            f"the recording is {samples / rate_hz:.1f} s long, but the schedule takes "
            f"{schedule.duration_s:.1f} s"
        )
    first = schedule.zones()[0]
    length = min(samples - spare, round(first.duration_s * rate_hz))
    drive = first.moments(np.arange(length) / rate_hz)
    expected = expected[[schedule.sources.index(name) for name in first.sources]]
    # A sensor reads its own coils hugely, so one that emits here cannot listen.
    worth = np.nansum(expected**2, axis=0) * np.where(np.isnan(expected).any(0), 1e-9, 1)
    rows = np.argsort(-worth)[:_SYNC_CHANNELS]
    rows = rows[worth[rows] > 1e-6 * worth.max()]
    found = np.concatenate(
        [read(a, min(a + 20_000, spare + length))[rows] for a in range(0, spare + length, 20_000)],
        axis=1,
    )
    lag = round(_SLOT_S * rate_hz)

    def steady(values: Array) -> Array:
        """Take each sample from the one a slot later, which drops drift and mains."""
        return np.nan_to_num(values[:, lag:] - values[:, :-lag])

    model, found = steady((drive @ np.nan_to_num(expected[:, rows])).T), steady(found)
    dots = scipy.signal.fftconvolve(found, model[:, ::-1], "valid", axes=1).sum(0)
    energy = np.cumsum(np.append(0, (found**2).sum(0)))
    energy = energy[model.shape[1] :] - energy[: -model.shape[1]]
    match = dots / np.sqrt((model**2).sum() * np.maximum(energy, 1e-12 * energy.max()) + 1e-300)
    if match.max() < 0.5:
        raise IsofieldError("the coils' fields are not in this recording; is it this schedule's?")
    return float(match.argmax() / rate_hz)


def decode(
    read: Reader,
    samples: int,
    rate_hz: float,
    schedule: Schedule,
    expected: Array,
    progress: Progress = no_progress,
) -> Array:
    """Return the [sources, channels] readings for one A·m², NaN where samples were missing."""
    if (highest := max(burst.hz for burst in schedule.bursts)) > 0.45 * rate_hz or rate_hz < 100:
        raise IsofieldError(
            f"this schedule needs a sampling rate of {max(100, highest / 0.45):.0f} Hz or more"
        )
    start_s, zones = find_start(read, samples, rate_hz, schedule, expected), schedule.zones()
    totals, counts = np.zeros((2, *expected.shape))
    for index, zone in enumerate(zones):
        if not index and set(zone.sources) <= {name for z in zones[1:] for name in z.sources}:
            continue  # the opening call has no pauses from which to tell the drift
        progress(index / len(zones))
        span = zone.spans.min() - _SLOT_S, zone.duration_s + _SLOT_S
        first, last = (int(np.clip((start_s + at) * rate_hz, 0, samples)) for at in span)
        members = [schedule.sources.index(name) for name in zone.sources]
        times = np.arange(first, last) / rate_hz - start_s
        found = _decode_zone(read(first, last), times, zone, expected[members])
        # A coil in two zones counts in each by how long it was driven there.
        driven = (zone.moments(times) ** 2).sum(0)[:, None] * np.isfinite(found)
        totals[members] += driven * np.nan_to_num(found)
        counts[members] += driven
    return totals / np.where(counts > 0, counts, np.nan)


def _decode_zone(block: Array, times_s: Array, zone: Schedule, expected: Array) -> Array:
    edges, present = np.unique(zone.spans), np.isfinite(block)
    live = present.mean(1) > 0.5
    kept = (np.abs(times_s[:, None] - edges).min(1) > _SETTLE_S) & present[live].all(0)
    if kept.sum() < 0.5 * len(kept):
        return np.full(expected.shape, np.nan)
    times, tones = times_s[kept], any(burst.hz for burst in zone.bursts)
    drive = np.hstack([zone.moments(times, lead) for lead in (0, np.pi / 2)[: 1 + tones]])
    size = np.abs(drive).max()
    knots = np.linspace(times[0], times[-1], max(2, round(np.ptp(times) / (4 * _SLOT_S))))
    drift = scipy.interpolate.BSpline.design_matrix(times, np.pad(knots, 2, "edge"), 2).toarray()
    nyquist = 0.5 / (times_s[1] - times_s[0])
    hum = np.exp(
        2j
        * np.pi
        * np.outer(times, [hz for hz in (50, 60, 100, 120, 150, 180, 250, 300) if hz < nyquist - 1])
    )
    hum = np.hstack([hum, hum * np.linspace(-1, 1, len(times))[:, None]])
    design = np.hstack([drive / size, drift, hum.real, hum.imag])
    # A taper keeps a sensor's own huge tones, if the clocks differ a little, out of the others.
    phase = np.clip((times - edges[0]) / np.ptp(edges), 0, 1)
    weighted = design.T * (np.sin(np.pi * phase) ** 2 if tones else 1)
    solver = np.linalg.pinv(weighted @ design, 1e-10, hermitian=True)[: drive.shape[1]] @ weighted
    values = block[:, kept]
    found = solver @ np.where(live[:, None], values - values[:, :1], np.nan).T / size
    if not tones:
        return found
    # A tone's phase lag is common to all sensors, and the strongest readings tell it.
    phasors = found[: len(expected)] + 1j * found[len(expected) :]
    lags = np.angle(np.nansum(phasors * expected, axis=1, keepdims=True))
    return (phasors * np.exp(-1j * lags)).real
