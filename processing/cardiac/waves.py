"""Find the P wave, the QRS complex and the T wave of an averaged beat, over all its channels."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from isofield.processing.cardiac.corrections import MARKERS
from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array

_CLEAR = 4.0
"""A wave is measured only if it stands this far above the noise left in the average."""
_QRS_EDGE = 0.06
_T_EDGE = 0.3
_P_EDGE = 0.3


@dataclass(frozen=True)
class Waves:
    """Times in seconds on the beat's own axis. None where a wave is too faint to measure.

    The QRS span is always given, as the place to look for R; `qrs_is_sharp` says whether its
    edges are good enough to be reported.
    """

    qrs_onset: float
    qrs_end: float
    qrs_is_sharp: bool
    p_onset: float | None = None
    p_end: float | None = None
    t_onset: float | None = None
    t_peak: float | None = None
    t_end: float | None = None

    @property
    def markers(self) -> dict[str, float]:
        return {name: at for name in MARKERS if (at := getattr(self, name)) is not None}

    @property
    def extent(self) -> tuple[float, float]:
        return min(self.markers.values()), max(self.markers.values())

    def shifted(self, by_s: float) -> "Waves":
        times = {key: value for key, value in vars(self).items() if isinstance(value, float)}
        moved: dict[str, Any] = {key: value + by_s for key, value in times.items()}
        return replace(self, **moved)

    def without_slow_waves(self) -> "Waves":
        return Waves(self.qrs_onset, self.qrs_end, self.qrs_is_sharp)

    def corrected(self, markers: Mapping[str, Any], first_s: float, last_s: float) -> "Waves":
        """Return the waves with a user's markers. A found one that they pass is dropped."""
        given = {name: float(markers[name]) for name in MARKERS if markers.get(name) is not None}
        for name, at in given.items():
            if not first_s <= at <= last_s:
                raise IsofieldError(f"the marker {name} lies outside the averaged beat")
        order, changes = list(MARKERS), {**markers, **given}
        for name, at in self.markers.items():
            passed = (
                (order.index(name) - order.index(other)) * (at - there) <= 0
                for other, there in given.items()
            )
            if name not in markers and not name.startswith("qrs") and any(passed):
                changes[name] = None
        sharp = self.qrs_is_sharp or given.keys() >= {"qrs_onset", "qrs_end"}
        waves = replace(self, **changes, qrs_is_sharp=sharp)
        for (name, at), (later, there) in pairwise(waves.markers.items()):
            if there <= at and given.keys() & {name, later}:
                raise IsofieldError(f"the marker {name} must lie before {later}")
        return waves


class _Beat:
    """A beat reduced to its strongest components, beside the same view of its noise."""

    def __init__(self, times_s: Array, values: Array, noise: Array | None) -> None:
        self.times, self.rate = times_s, 1 / (times_s[1] - times_s[0])
        centred = values - np.median(values, axis=1, keepdims=True)
        energy, vectors = np.linalg.eigh(centred @ centred.T)
        floor = 0 if noise is None else 3 * (noise**2).sum() / len(noise)
        basis = vectors[:, -int(np.clip((energy > floor).sum(), 1, 6)) :].T
        self.values = basis @ values
        self.noise = np.zeros_like(self.values) if noise is None else basis @ noise

    def index(self, time_s: float) -> int:
        return int(np.clip(round((time_s - self.times[0]) * self.rate), 0, len(self.times) - 1))

    def smooth(self, width_s: float, order: int = 0) -> tuple[Array, float]:
        """Return the smoothed beat or its slope, and the size that noise alone has in it."""
        beat, noise = (
            scipy.ndimage.gaussian_filter1d(x, width_s * self.rate, order=order, mode="nearest")
            for x in (self.values, self.noise)
        )
        noise = noise - np.median(noise, axis=1, keepdims=True)
        # The median is deaf to the neighbouring beats, which never cancel at the average's ends.
        return beat, float(np.sqrt(1.4 * np.median((noise**2).sum(0))))

    def speed(self, width_s: float) -> tuple[Array, float]:
        """Return the spatial velocity, and that of the noise."""
        slope, noise = self.smooth(width_s, order=1)
        return np.linalg.norm(slope, axis=0), noise


def find_waves(
    times_s: Array, values: Array, noise: Array | None, interval_s: float, shortest_s: float
) -> Waves:
    """Delineate [channels, samples] of B or of an ECG. The QRS complex is near time zero.

    The P wave is sought only after the T wave of a beat that came `shortest_s` earlier.
    """
    beat = _Beat(times_s, values, noise)
    onset, end, sharp = _qrs(beat)
    level = beat.values[:, max(0, onset - round(0.02 * beat.rate)) : onset + 1].mean(1)[:, None]
    height = np.linalg.norm(beat.values[:, onset : end + 1] - level, axis=0).max()
    t_peak, t_end = _t_wave(beat, level, onset, end, height, interval_s)
    earliest = beat.index(times_s[onset if t_end is None else t_end] - shortest_s + 0.02)
    p_onset, p_end = _p_wave(beat, max(earliest, beat.index(times_s[onset] - 0.36)), onset, height)
    t_onset = None if t_peak is None else _t_onset(beat, end, t_peak)

    def time(index: int | None) -> float | None:
        return None if index is None else float(times_s[index])

    span = float(times_s[onset]), float(times_s[end])
    return Waves(*span, sharp, *map(time, (p_onset, p_end, t_onset, t_peak, t_end)))


def _first_calm(speed: Array, threshold: float, hold: int) -> int | None:
    """Return the first index from which `speed` stays below the threshold for `hold` samples."""
    if len(speed) < hold:
        return None
    calm = np.lib.stride_tricks.sliding_window_view(speed < threshold, hold).all(1)
    return int(calm.argmax()) if calm.any() else None


def _qrs(beat: _Beat) -> tuple[int, int, bool]:
    near = slice(beat.index(-0.1), beat.index(0.1) + 1)
    for width_s in (0.003, 0.005, 0.008):
        speed, noise = beat.speed(width_s)
        top = speed[near].max()
        if 2.5 * noise < _QRS_EDGE * top:
            break
    steep = near.start + np.flatnonzero(speed[near] > 0.4 * top)
    reach, hold = round(0.14 * beat.rate), max(1, round(0.012 * beat.rate))
    edges, sharp = [], 2.5 * noise < 2 * _QRS_EDGE * top
    for outward in (speed[steep[0] :: -1][:reach], speed[steep[-1] :][:reach]):
        # A sloping ST segment never comes to rest, so the threshold rises with its speed.
        threshold = max(_QRS_EDGE * top, 2.5 * noise, 1.5 * np.percentile(outward, 15))
        edge = _first_calm(outward, min(threshold, 0.35 * top), hold)
        sharp &= edge is not None
        edges.append(min(len(outward) - 1, reach // 4) if edge is None else edge)
    return int(steep[0] - edges[0]), int(steep[-1] + edges[1]), bool(sharp)


def _t_wave(
    beat: _Beat, level: Array, onset: int, end: int, height: float, interval_s: float
) -> tuple[int | None, int | None]:
    smooth, noise = beat.smooth(0.01)
    size = np.linalg.norm(smooth - level, axis=0)
    first = beat.index(beat.times[end] + 0.04)
    last = beat.index(beat.times[onset] + min(0.52 * np.sqrt(interval_s), 0.72 * interval_s))
    peaks = first + scipy.signal.find_peaks(size[first:last])[0]
    if not len(peaks):
        return None, None
    peak = int(peaks[size[peaks].argmax()])
    if size[peak] < max(_CLEAR * noise, 0.02 * height):
        return None, None

    speed, speed_noise = beat.speed(0.01)
    stop = min(
        beat.index(beat.times[peak] + 0.2), beat.index(beat.times[onset] + interval_s - 0.06)
    )
    fall = speed[peak : max(stop, peak + 1)]
    steepest = int(fall[: max(1, round(0.11 * beat.rate))].argmax())
    if fall[steepest] < 2.5 * speed_noise:
        return peak, None
    tail = fall[steepest:]
    rest = _first_calm(tail, max(_T_EDGE * tail[0], 1.1 * tail.min()), 1)
    if rest is None or tail[rest] > 0.7 * tail[0]:
        return peak, None
    return peak, peak + steepest + rest


def _t_onset(beat: _Beat, end: int, peak: int) -> int:
    """Return where the field has come a fifth of the way from the ST segment to the T peak."""
    start = min(beat.index(beat.times[end] + 0.02), peak - 1)
    smooth = beat.smooth(0.006)[0][:, start : peak + 1]
    way = np.linalg.norm(smooth - smooth[:, :1], axis=0)
    return start + int(np.argmax(way >= 0.2 * way[-1]))


def _p_wave(beat: _Beat, first: int, onset: int, height: float) -> tuple[int | None, int | None]:
    last = beat.index(beat.times[onset] - 0.02)
    if last - first < 0.08 * beat.rate:
        return None, None
    smooth, noise = beat.smooth(0.006)
    line = np.linspace(smooth[:, first], smooth[:, last], last - first, axis=1)
    size = np.linalg.norm(smooth[:, first:last] - line, axis=0)
    peak = int(size.argmax())
    if size[peak] < max(1.5 * _CLEAR * noise, 0.025 * height):
        return None, None
    speed = beat.speed(0.006)[0][first:last]

    def edge(way: int) -> int | None:
        slope = speed[peak::way]
        half_way = _first_calm(size[peak::way], 0.5 * size[peak], 1) or 0
        threshold = _P_EDGE * slope[: half_way + 1].max()
        rest = _first_calm(slope[half_way:], threshold, round(0.01 * beat.rate))
        return None if rest is None else first + peak + way * (half_way + rest)

    return edge(-1), None if edge(-1) is None else edge(1)
