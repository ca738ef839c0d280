"""The fields that a recording made with a schedule holds."""

from collections.abc import Callable

import numpy as np
import scipy

from isofield.processing.calibration.excitation import SLOT_S, Schedule
from isofield.processing.calibration.statistics import (
    TINY,
)
from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array, Progress, no_progress

_SETTLE_S = 0.012
"""Left out on each side of a switch, while the sensors and their filters ring."""
_SYNC_CHANNELS = 12
"""The start is sought in so many of the channels that hear the opening best."""
_OWN_COIL_WORTH, _LEAST_WORTH = 1e-9, 1e-6
"""Shares of a listener's power: one that emits is dropped unless there is no other."""
_READ_SAMPLES = 20_000
"""Read at a time, so that only the listening channels are held whole."""
_LEAST_ENERGY = 1e-12
"""Of the loudest span, so that rounding in a silent one makes no match."""
_LEAST_MATCH = 0.5
"""The opening's correlation. Noise, or another schedule, stays well below it."""
HIGHEST_TONE = 0.45
"""Of the sampling rate. Above it, a device's anti-alias filter bends a tone."""
_LOWEST_RATE_HZ = 100
"""Gives ten samples to a slot, of which the settling leaves about seven."""
_LEAST_PRESENT = 0.5
"""Of a zone's samples. With more missing, its coils cannot be told apart."""
_DRIFT_KNOT_S = 4 * SLOT_S
"""The drift's spline is too stiff to follow a slot and its opposite."""
_HUM_HZ = (50, 60, 100, 120, 150, 180, 250, 300)
"""Either mains, with its strongest harmonics."""
_ON_A_LINE_HZ = 0.5
"""A laboratory's tone may lie on a harmonic of the other mains, which must then not be fitted."""
_RANK_FLOOR = 1e-10
"""Drops what the drift and the hum have in common, and nothing of the coils."""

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
    if schedule.is_steady:  # it may be taken anywhere, and is likeliest to be on in the middle
        return spare / 2 / rate_hz - float(schedule.spans.min()) / 2
    first = schedule.zones()[0]
    length = min(samples - spare, round(first.duration_s * rate_hz))
    drive = first.moments(np.arange(length) / rate_hz)
    expected = expected[[schedule.sources.index(name) for name in first.sources]]
    # A sensor reads its own coils hugely, so one that emits here cannot listen.
    worth = np.nansum(expected**2, axis=0) * np.where(np.isnan(expected).any(0), _OWN_COIL_WORTH, 1)
    rows = np.argsort(-worth)[:_SYNC_CHANNELS]
    rows = rows[worth[rows] > _LEAST_WORTH * worth.max()]
    found = np.concatenate(
        [
            read(a, min(a + _READ_SAMPLES, spare + length))[rows]
            for a in range(0, spare + length, _READ_SAMPLES)
        ],
        axis=1,
    )
    lag = round(SLOT_S * rate_hz)

    def steady(values: Array) -> Array:
        """Take each sample from the one a slot later, which drops drift and mains."""
        return np.nan_to_num(values[:, lag:] - values[:, :-lag])

    model, found = steady((drive @ np.nan_to_num(expected[:, rows])).T), steady(found)
    dots = scipy.signal.fftconvolve(found, model[:, ::-1], "valid", axes=1).sum(0)
    energy = np.cumsum(np.append(0, (found**2).sum(0)))
    energy = energy[model.shape[1] :] - energy[: -model.shape[1]]
    match = dots / np.sqrt(
        (model**2).sum() * np.maximum(energy, _LEAST_ENERGY * energy.max()) + TINY
    )
    if match.max() < _LEAST_MATCH:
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
    if (
        highest := max(burst.hz for burst in schedule.bursts)
    ) > HIGHEST_TONE * rate_hz or rate_hz < _LOWEST_RATE_HZ:
        needed = max(_LOWEST_RATE_HZ, highest / HIGHEST_TONE)
        raise IsofieldError(f"this schedule needs a sampling rate of {needed:.0f} Hz or more")
    start_s, zones = find_start(read, samples, rate_hz, schedule, expected), schedule.zones()
    totals, counts = np.zeros((2, *expected.shape))
    for index, zone in enumerate(zones):
        if not index and set(zone.sources) <= {name for z in zones[1:] for name in z.sources}:
            continue  # the opening call has no pauses from which to tell the drift
        progress(index / len(zones))
        span = zone.spans.min() - SLOT_S, zone.duration_s + SLOT_S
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
    live = present.mean(1) > _LEAST_PRESENT
    kept = (np.abs(times_s[:, None] - edges).min(1) > _SETTLE_S) & present[live].all(0)
    if kept.sum() < _LEAST_PRESENT * len(kept):
        return np.full(expected.shape, np.nan)
    times, tones = times_s[kept], any(burst.hz for burst in zone.bursts)
    drive = np.hstack([zone.moments(times, lead) for lead in ((0, np.pi / 2) if tones else (0,))])
    size = np.abs(drive).max()
    knots = np.linspace(times[0], times[-1], max(2, round(np.ptp(times) / _DRIFT_KNOT_S)))
    drift = scipy.interpolate.BSpline.design_matrix(times, np.pad(knots, 2, "edge"), 2).toarray()
    nyquist = 0.5 / (times_s[1] - times_s[0])
    driven = np.array([burst.hz for burst in zone.bursts])
    lines = [hz for hz in _HUM_HZ if hz < nyquist - 1 and np.abs(driven - hz).min() > _ON_A_LINE_HZ]
    hum = np.exp(2j * np.pi * np.outer(times, lines))
    hum = np.hstack([hum, hum * np.linspace(-1, 1, len(times))[:, None]])
    design = np.hstack([drive / size, drift, hum.real, hum.imag])
    # A taper keeps a sensor's own huge tones, if the clocks differ a little, out of the others.
    phase = np.clip((times - edges[0]) / np.ptp(edges), 0, 1)
    weighted = design.T * (np.sin(np.pi * phase) ** 2 if tones else 1)
    solver = (
        np.linalg.pinv(weighted @ design, _RANK_FLOOR, hermitian=True)[: drive.shape[1]] @ weighted
    )
    values = block[:, kept]
    found = solver @ np.where(live[:, None], values - values[:, :1], np.nan).T / size
    if not tones:
        return found
    # A tone's phase lag is common to all sensors, and the strongest readings tell it.
    phasors = found[: len(expected)] + 1j * found[len(expected) :]
    lags = np.angle(np.nansum(phasors * expected, axis=1, keepdims=True))
    return (phasors * np.exp(-1j * lags)).real
