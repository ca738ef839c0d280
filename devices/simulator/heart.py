"""A beating heart as one moving current dipole under the chest."""

from bisect import bisect_left
from typing import Any

import numpy as np

from isofield.devices.simulator.hearts import BREATH_HZ, ECTOPIC, KINDS, Wave, beats_of
from isofield.devices.simulator.motion import Track
from isofield.processing.sensors.array import SensorArray
from isofield.processing.sources.forward import HalfSpace
from isofield.processing.types import Array

_R_MOMENT = 11e-6
_CENTRE = np.array([0.012, -0.008, -0.08])
_BASE_TO_APEX = np.array([0.012, -0.014, 0.004])
_BREATH_SHIFT = np.array([0.0, -0.0015, -0.0005])
_AFTER_THE_SPIKE_S = -0.07
_VOLTS_PER_MOMENT = 1.2e-3 / _R_MOMENT * np.array([0.5, -0.866])  # lead II


class Heart:
    """`kind` is one of `KINDS`. `shift` moves it from its place under the array."""

    def __init__(
        self,
        array: SensorArray,
        kind: str,
        rate_bpm: float,
        random: np.random.Generator,
        shift: Array | float = 0.0,
    ) -> None:
        self._interval_s, self._kind = 60 / rate_bpm, KINDS[kind]
        self._waves = self._kind.waves
        self._centre = (
            _CENTRE + shift + random.normal(0, 0.003, 3) + (0, 0, array.positions[:, 2].min() / 2)
        )
        self._turn_deg = random.normal(0, 5)
        self._beats: list[float] = [-0.4 * self._interval_s]
        self._ectopic: set[float] = set()
        self._coming = beats_of(self._kind, self._beats[0], self._interval_s, random)
        chest = HalfSpace(0.0)

        def readings(place: float) -> Array:
            position = self._centre + place * _BASE_TO_APEX
            still, full = chest.lead_field(array, np.array([position, position + _BREATH_SHIFT]))
            return np.concatenate([still[:2], full[:2] - still[:2]])

        self._track = Track(readings, nodes=5)
        self.patterns = self._track.patterns

    def _schedule(self, until_s: float) -> None:
        while self._beats[-1] < until_s:
            time_s, is_ectopic = next(self._coming)
            self._beats.append(time_s)
            if is_ectopic:
                self._ectopic.add(time_s)

    def _shape(self, lags_s: Array, waves: tuple[Wave, ...]) -> Array:
        """Return [samples, 4]: the moment's x and y, the activity, and activity × place."""
        total = np.zeros((len(lags_s), 4))
        for wave in waves:
            stretch = np.sqrt(self._interval_s) if wave.peak_s > 0.1 else 1
            lag = lags_s / stretch - wave.peak_s
            bump = wave.size * np.exp(
                -0.5 * (lag / np.where(lag < 0, wave.rise_s, wave.fall_s)) ** 2
            )
            angle = np.radians(wave.angle_deg + self._turn_deg)
            moment = _R_MOMENT * np.array([np.cos(angle), -np.sin(angle)])
            total += np.outer(bump, [*moment, 1, wave.place])
        return total

    def _dipole(self, times_s: Array) -> tuple[Array, Array]:
        self._schedule(times_s[-1] + 1)
        first, last = (bisect_left(self._beats, t) for t in (times_s[0] - 1.2, times_s[-1] + 0.5))
        total = np.zeros((len(times_s), 4))
        for beat in self._beats[first:last]:
            near = slice(*np.searchsorted(times_s, (beat - 0.5, beat + 1.2)))
            waves = ECTOPIC if beat in self._ectopic else self._waves
            total[near] += self._shape(times_s[near] - beat, waves)
        for hz, size in self._kind.atrial:
            turn = 2 * np.pi * hz * times_s
            total[:, :2] += size * _R_MOMENT * np.column_stack([np.cos(turn) / 2, np.sin(turn)])
            total[:, 2:] += size * np.array([1, -1])
        return total[:, :2], total[:, 3] / (total[:, 2] + 1e-6)

    def courses(self, times_s: Array) -> Array:
        moments, places = self._dipole(times_s)
        breath = np.sin(2 * np.pi * BREATH_HZ * times_s)[:, None]
        return self._track.courses(places, np.column_stack([moments, moments * breath]))

    def lead(self, times_s: Array) -> Array:
        """Return the ECG, in volts."""
        return self._dipole(times_s)[0] @ _VOLTS_PER_MOMENT

    def truth(self, start_s: float, stop_s: float, slopes: bool) -> dict[str, Any]:
        """With `slopes`, the peaks are the steepest rises to R and T, as induction coils see."""
        self._schedule(stop_s)
        beats = [beat for beat in self._beats if start_s <= beat < stop_s]
        lags = np.arange(-0.1, 0.5, 0.0005)
        shape = self._shape(lags, self._waves)
        strength = np.hypot(*shape[:, :2].T) * (lags > _AFTER_THE_SPIKE_S)
        r, t = strength.argmax(), (strength * (lags > 0.1)).argmax()

        moments, peaks = shape[:, :2], [r, t]
        if slopes:
            moments = np.gradient(moments, lags, axis=0)
            rises = (moments @ shape[r, :2] > 0) & (lags < lags[r])
            toward_t = moments @ shape[t, :2] * (lags > 0.1)
            peaks = [(np.hypot(*moments.T) * rises * (strength > 0)).argmax(), toward_t.argmax()]

        def peak(index: np.intp) -> dict[str, Any]:
            (x, y), (activity, placed) = moments[index], shape[index, 2:]
            position = self._centre + placed / activity * _BASE_TO_APEX
            return {
                "time_ms": 1e3 * (lags[index] - lags[peaks[0]]),
                "map_angle_deg": float(np.degrees(np.arctan2(-x, -y))),
                "position_mm": (1e3 * position).tolist(),
                "moment_nam_per_s" if slopes else "moment_nam": [1e9 * x, 1e9 * y, 0.0],
            }

        return {
            "beat_times_s": [beat + lags[r] - start_s for beat in beats],
            "ectopic_times_s": [
                beat + lags[r] - start_s for beat in beats if beat in self._ectopic
            ],
            "heart_rate_bpm": 60 / np.diff(beats).mean() if len(beats) > 1 else None,
            "peaks": {"r": peak(peaks[0]), "t": peak(peaks[1])},
        }
