"""How real sensors fall short: wrong gains and poses, noise, and faults."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from isofield.processing.sensors.coils import Sensor
from isofield.processing.types import Array

FAULTS = {
    "dead": "Dead channel",
    "noisy": "Noisy channel",
    "saturated": "Saturated channel",
    "hum": "Mains in one channel",
    "spikes": "Spikes",
    "jumps": "Jumps",
    "unplugged": "Cable unplugged",
}
ERRORS = {
    "none": "Perfect",
    "typical": "Calibrated",
    "bedside": "As built: 1.5 %, 1.5°",
    "large": "Not calibrated",
    "misplaced": "One sensor misplaced",
}
_ERROR_SIZES = {
    "none": (0, 0, 0, 0),
    "typical": (0.002, 0.001, 1e-4, 0.05),
    "bedside": (0.015, 0.005, 1e-4, 1.5),
    "large": (0.03, 0.015, 2e-3, 2.0),
}
"""The spread of gain, of balance, of position in metres and of direction in degrees."""
_ERROR_SIZES["misplaced"] = _ERROR_SIZES["typical"]
_MISPLACED_BY, _MISPLACED_TURN = np.array([0.009, -0.008, 0.004]), np.array([0.25, 0.3, -0.2])
_MISPLACED_NEAR = np.array([0.055, 0.02])
_SKEW_DEG, _DELAY_S = 0.5, 8e-6
_EVENTS_PER_S = 0.5


def as_built(sensors: Sequence[Sensor], errors: str, random: np.random.Generator) -> list[Sensor]:
    """Return the sensors with hidden errors of gain, balance, position and direction."""
    gain, balance, shift, tilt_deg = _ERROR_SIZES[errors]
    poses: dict[str, Array] = {}
    built = []
    for sensor in sensors:
        if sensor.cell not in poses:
            turn = np.cross(np.eye(3), random.normal(0, np.radians(tilt_deg), 3))
            pose = poses[sensor.cell] = np.eye(4)
            pose[:3, :3] = scipy.linalg.expm(turn)
            pose[:3, 3] = (
                sensor.position - pose[:3, :3] @ sensor.position + random.normal(0, shift, 3)
            )
        imbalance = np.where(sensor.weights < 0, random.normal(1, balance), 1)
        weights = sensor.weights * imbalance * random.normal(1, gain)
        built.append(replace(sensor.moved(poses[sensor.cell]), weights=weights))
    if errors == "misplaced":
        nearest = np.linalg.norm([s.position[:2] - _MISPLACED_NEAR for s in built], axis=1).argmin()
        built = [
            _turned(s, _MISPLACED_TURN).shifted(_MISPLACED_BY)
            if s.cell == built[nearest].cell
            else s
            for s in built
        ]
    elif errors == "large":
        built = [_turned(s, random.normal(0, np.radians(_SKEW_DEG), 3)) for s in built]
    return built


def _turned(sensor: Sensor, vector: Array) -> Sensor:
    pose = np.eye(4)
    pose[:3, :3] = scipy.spatial.transform.Rotation.from_rotvec(vector).as_matrix()
    pose[:3, 3] = sensor.position - pose[:3, :3] @ sensor.position
    return sensor.moved(pose)


def offsets_and_delays(
    size: Array, errors: str, random: np.random.Generator
) -> tuple[Array, Array]:
    """Only an array that is not calibrated has these. `size` is that of a typical signal."""
    offsets, delays = random.normal(size=(2, len(size))) * (errors == "large")
    return offsets * size, delays * _DELAY_S


class SensorNoise:
    """White noise of `density` per √Hz that rises as 1/f below `corner_hz`."""

    def __init__(
        self, density: Array, corner_hz: float, rate_hz: float, random: np.random.Generator
    ) -> None:
        self.rms, self.random = density * np.sqrt(rate_hz / 2), random
        # Poles and zeros that alternate every half decade give a slope of 10 dB a decade.
        roots = np.exp(-2 * np.pi * corner_hz * 10 ** (-0.25 - np.arange(4) / 2) / rate_hz)
        self._filter = scipy.signal.zpk2sos(roots[::2], roots[1::2], 1)
        self._state = np.zeros((len(self._filter), 2, len(density)))

    def draw(self, count: int) -> Array:
        """Return the next [samples, channels]."""
        white = self.random.standard_normal((count, len(self.rms)), np.float32)
        noise, self._state = scipy.signal.sosfilt(self._filter, white, axis=0, zi=self._state)
        return noise * self.rms


class Faults:
    """Faults that can be switched on while the stream runs. `size` is that of a typical signal."""

    def __init__(
        self, size: Array, rate_hz: float, mains_hz: float, random: np.random.Generator
    ) -> None:
        self._size, self._rate_hz, self._mains_hz = size, rate_hz, mains_hz
        order = np.resize(random.permutation(len(size)), 4).tolist()
        self.channels = dict(zip(("dead", "noisy", "saturated", "hum"), order, strict=True))
        self._hiss, self._events = random.spawn(2)
        self._levels = np.zeros(len(size))
        self._next = self._wait()

    def _wait(self) -> int:
        return 1 + int(self._events.exponential(self._rate_hz / _EVENTS_PER_S / 2))

    def apply(self, block: Array, start: int, active: set[str]) -> None:
        """Spoil [samples, channels] in place. `start` is its first sample in the stream."""
        block += self._levels
        while (at := self._next - start) < len(block):
            channel = int(self._events.integers(len(self._size)))
            kind = self._events.choice(["spikes", "jumps"])
            height = (
                self._size[channel] * self._events.uniform(2, 10) * self._events.choice([-1, 1])
            )
            if at < 0:
                pass  # it fell into a gap
            elif kind == "spikes" and kind in active:
                block[at, channel] += height
            elif kind in active:
                block[at:, channel] += height
                self._levels[channel] += height
            self._next += self._wait()
        for fault in active & self.channels.keys():
            channel = self.channels[fault]
            column, size = block[:, channel], self._size[channel]
            if fault == "dead":
                column[:] = 0
            elif fault == "noisy":
                column += 10 * size * self._hiss.standard_normal(len(block))
            else:
                times = (start + np.arange(len(block))) / self._rate_hz
                if fault == "hum":
                    column += 40 * size * np.sin(2 * np.pi * self._mains_hz * times)
                else:
                    swing = 1500 * size * np.sin(2 * np.pi * 0.7 * times)
                    np.clip(column + swing, -1000 * size, 1000 * size, out=column)
