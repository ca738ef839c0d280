"""Fields of current dipoles in a conductor, and of magnetic dipoles in free space.

The conductor models follow Sarvas, Phys. Med. Biol. 32 (1987) 11, and include volume currents.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from isofield.processing.sensors.array import SensorArray
from isofield.processing.types import Array

MU0_OVER_4PI = 1e-7
_TERMS_IN_CACHE = 40_000


class Conductor:
    """A body whose currents the sensors see."""

    def lead_field(self, array: SensorArray, positions: Array) -> Array:
        """Return the [positions, 3, sensors] readings of unit dipoles, in T per A·m."""
        batch = max(1, _TERMS_IN_CACHE // len(array.points))
        starts = range(0, len(positions), batch)
        parts = [self._lead_field(array, positions[i : i + batch]) for i in starts]
        return MU0_OVER_4PI * np.concatenate(parts)

    def _lead_field(self, array: SensorArray, positions: Array) -> Array:
        raise NotImplementedError

    def audible_axes(self, positions: Array) -> Array:
        """Return the two directions of current that give a field, [positions, 2, 3]."""
        raise NotImplementedError

    def confine(self, positions: Array) -> Array:
        """Return the nearest positions at which a source may lie."""
        raise NotImplementedError

    def search_grid(self, array: SensorArray) -> Array:
        """Return [n, 3] positions close enough together to start any fit."""
        raise NotImplementedError


@dataclass(frozen=True)
class HalfSpace(Conductor):
    """The chest: a conductor that fills z < `surface_z`, in metres."""

    surface_z: float
    DEPTH = 0.3

    def _lead_field(self, array: SensorArray, positions: Array) -> Array:
        ax, ay, az = (array.points[:, i] - positions[:, i, None] for i in range(3))
        nx, ny, nz = array.weighted_normals.T
        a = np.sqrt(ax * ax + ay * ay + az * az)
        inverse_k = 1 / (a * (a + az))
        slope = ((2 + az / a) * (ax * nx + ay * ny + az * nz) + a * nz) * inverse_k
        x = array.total((ay * slope - ny) * inverse_k)
        y = array.total((nx - ax * slope) * inverse_k)
        return np.stack([x, y, np.zeros_like(x)], axis=1)

    def audible_axes(self, positions: Array) -> Array:
        return np.broadcast_to(np.eye(3)[:2], (len(positions), 2, 3))

    def confine(self, positions: Array) -> Array:
        deepest = (-np.inf, -np.inf, self.surface_z - self.DEPTH)
        return np.clip(positions, deepest, (np.inf, np.inf, self.surface_z))

    def search_grid(self, array: SensorArray) -> Array:
        low, high = array.positions.min(0) - 0.04, array.positions.max(0) + 0.04
        x, y = (np.linspace(low[i], high[i], 13) for i in range(2))
        z = self.surface_z - np.array([0.015, 0.04, 0.07, 0.11])
        return np.stack(np.meshgrid(x, y, z), axis=-1).reshape(-1, 3)


@dataclass(frozen=True, eq=False)
class Sphere(Conductor):
    """The head: a spherically symmetric conductor. Sources lie within `radius` of `centre`."""

    centre: Array
    radius: float

    def _lead_field(self, array: SensorArray, positions: Array) -> Array:
        points, normals = array.points - self.centre, array.weighted_normals
        sources = positions - self.centre
        r = np.linalg.norm(points, axis=1)
        a_dot_r = r * r - sources @ points.T
        a = np.sqrt(2 * a_dot_r - r * r + (sources**2).sum(1)[:, None])
        inverse_f = 1 / (a * (r * a + a_dot_r))
        shared = a + 2 * r + a_dot_r / a
        slope = (a * a / r + a + shared) * (points * normals).sum(1)
        slope -= shared * (sources @ normals.T)
        slope *= inverse_f * inverse_f
        terms = [array.total(inverse_f * normals[:, i] - slope * points[:, i]) for i in range(3)]
        return np.cross(sources[:, :, None], np.stack(terms, axis=1), axis=1)

    def audible_axes(self, positions: Array) -> Array:
        radial = positions - self.centre + (0, 0, 1e-12)
        first = np.cross(radial, np.eye(3)[np.argmin(np.abs(radial), axis=1)])
        axes = np.stack([first, np.cross(radial, first)], axis=1)
        return axes / np.linalg.norm(axes, axis=2, keepdims=True)

    def confine(self, positions: Array) -> Array:
        radial = positions - self.centre
        distance = np.linalg.norm(radial, axis=1, keepdims=True)
        return self.centre + radial * (self.radius / np.maximum(distance, self.radius))

    def search_grid(self, array: SensorArray) -> Array:
        steps = np.linspace(-self.radius, self.radius, 14)
        cube = np.stack(np.meshgrid(steps, steps, steps), axis=-1).reshape(-1, 3)
        return self.centre + cube[np.linalg.norm(cube, axis=1) < self.radius]


def magnetic_dipole_field(points: Array, position: Array, moment: Array) -> Array:
    """Return B at [n, 3] points, in T, of a small coil whose moment is in A·m²."""
    offset = points - position
    distance = np.linalg.norm(offset, axis=-1, keepdims=True)
    along = (offset @ moment)[..., None] / distance**2
    return MU0_OVER_4PI * (3 * along * offset - moment) / distance**3


def loop_field(offsets: Array, normal: Array, radius: float) -> Array:
    """Return B, in T per ampere, at [..., 3] offsets from a loop's centre: Biot–Savart, solved."""
    z = (offsets * normal).sum(-1, keepdims=True)
    radial = offsets - z * normal
    rho = np.linalg.norm(radial, axis=-1, keepdims=True)
    far, near = (radius + rho) ** 2 + z**2, np.maximum((radius - rho) ** 2 + z**2, 1e-18)
    m = 1 - near / far
    first, second = scipy.special.ellipk(m), scipy.special.ellipe(m)
    size = 2 * MU0_OVER_4PI / np.sqrt(far)
    along = size * (first + (radius**2 - rho**2 - z**2) / near * second)
    outward = (
        size * z * ((radius**2 + rho**2 + z**2) / near * second - first) / np.maximum(rho**2, 1e-30)
    )
    # Near the axis that difference is all rounding, and its series takes over.
    series = 3 * np.pi * MU0_OVER_4PI * radius**2 * z / (radius**2 + rho**2 + z**2) ** 2.5
    return along * normal + np.where(m < 1e-3, series, outward) * radial
