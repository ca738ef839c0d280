"""Interference from distant sources: mains, drift, machines and things that move."""

from dataclasses import dataclass

import numpy as np

from isofield.devices.simulator.motion import Track, Wander
from isofield.processing.sensors.array import SensorArray
from isofield.processing.sources.forward import magnetic_dipole_field
from isofield.processing.types import Array


@dataclass(frozen=True)
class Environment:
    """The size of each kind of interference at the array, in tesla."""

    title: str
    mains: float
    drift: float
    machines: float
    moving: float


ENVIRONMENTS = {
    "shielded": Environment("Shielded room", 1e-12, 3e-12, 0.1e-12, 2e-12),
    "light": Environment("Lightly shielded room", 400e-12, 300e-12, 30e-12, 300e-12),
    "ward": Environment("Open ward", 20e-9, 10e-9, 1e-9, 30e-9),
}
_HARMONICS = {1: 1.0, 2: 0.03, 3: 0.25, 5: 0.08}


class Room:
    """Each source is a magnetic dipole some metres away."""

    def __init__(
        self,
        array: SensorArray,
        environment: Environment,
        mains_hz: float,
        rate_hz: float,
        random: np.random.Generator,
    ) -> None:
        centre = array.positions.mean(0)

        def source(size: float, travel: float = 0.0) -> Track:
            away, moment, along = (v / np.linalg.norm(v) for v in random.normal(size=(3, 3)))
            position = centre + away * random.uniform(4, 8)
            moment *= size / np.linalg.norm(magnetic_dipole_field(centre, position, moment))

            def readings(place: float) -> Array:
                field = magnetic_dipole_field(
                    array.points, position + place * travel * along, moment
                )
                return array.read(field)[None]

            return Track(readings, nodes=8 if travel else 1)

        self._mains_hz = mains_hz
        self._harmonics = {n: size for n, size in _HARMONICS.items() if n * mains_hz < rate_hz / 2}
        self._phase, self._load = Wander(random, 0.005, 0.03), Wander(random, 0.02, 0.2)
        self._signals = [Wander(random, 0.005, 0.15), Wander(random, 0.005, 0.15)]
        self._signals += [Wander(random, 0.5, min(35, rate_hz / 3), tones=40) for _ in range(2)]
        self._walk = Wander(random, 0.02, 0.12, tones=4)
        sizes = [environment.mains] * 2 + [environment.drift] * 2 + [environment.machines] * 2
        self._trolley = source(environment.moving, travel=1.5)
        still = [source(size).patterns for size in sizes]
        self.patterns = np.concatenate([*still, self._trolley.patterns])

    def courses(self, times_s: Array) -> Array:
        phase = 2 * np.pi * self._mains_hz * times_s + self._phase(times_s)
        hum = sum(size * np.exp(1j * n * phase) for n, size in self._harmonics.items())
        hum = hum * (1 + 0.03 * self._load(times_s))
        walk = self._trolley.courses(np.tanh(self._walk(times_s) / 2), np.ones((len(times_s), 1)))
        others = (signal(times_s) for signal in self._signals)
        return np.column_stack([hum.real, 0.4 * hum.imag, *others, walk])
