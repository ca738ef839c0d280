"""Fields of sources within a prolate spheroid, which follows a head closer than a sphere does."""

from dataclasses import dataclass

import numpy as np
import scipy

from isofield.processing.sensors.array import SensorArray, fit_sphere
from isofield.processing.types import Array

_FOCUS = (0.1, 0.75)
"""The half-distance between the foci, as shares of the nearest sphere's radius. The lower bound
is all but a sphere, and the upper keeps the foci well inside any head."""
_PROBE = 1e-5
"""The step, in metres, over which a potential is differentiated."""


@dataclass(frozen=True, eq=False)
class Spheroid:
    """The last of the three `axes`, which are rows, runs through the foci at ±`focus` metres."""

    centre: Array
    axes: Array
    focus: float

    def coordinates(self, points: Array) -> tuple[Array, Array, Array]:
        """Return ξ (from 1 outwards), η (from −1 to 1 along the axis) and the angle around it."""
        x, y, z = ((points - self.centre) @ self.axes.T).T
        near, far = (np.sqrt(x**2 + y**2 + (z + side * self.focus) ** 2) for side in (-1, 1))
        return (far + near) / (2 * self.focus), (far - near) / (2 * self.focus), np.arctan2(y, x)

    def inner_basis(self, array: SensorArray, order: int) -> Array:
        """Return the [sensors, terms] readings of the harmonics that fall off outwards."""
        sizes = np.linalg.norm(array.weighted_normals, axis=1)
        step = _PROBE * array.weighted_normals / np.maximum(sizes, 1e-30)[:, None]
        ahead, behind = (self._potentials(array.points + way * step, order) for way in (1, -1))
        basis = array.total((ahead - behind) * sizes).T
        return basis / np.linalg.norm(basis, axis=0)

    def _potentials(self, points: Array, order: int) -> Array:
        (xi, eta, angle), terms = self.coordinates(points), []
        for degree in range(1, order + 1):
            for m in range(degree + 1):
                # Legendre's function of the second kind, but for a constant factor.
                half = (degree + m + 1) / 2
                series = scipy.special.hyp2f1(half, half + 0.5, degree + 1.5, xi**-2)
                radial = (xi**2 - 1) ** (m / 2) * xi ** (-2 * half) * series
                both = radial * scipy.special.lpmv(m, degree, np.clip(eta, -1, 1))
                terms.append(both * np.cos(m * angle))
                if m:
                    terms.append(both * np.sin(m * angle))
        return np.array(terms)


def fit_spheroid(positions: Array) -> Spheroid:
    """Return the spheroid nearest to the sensors, along the direction in which they spread most."""
    centre, radius = fit_sphere(positions)
    axes = np.linalg.svd(positions - positions.mean(0), full_matrices=False)[2][::-1]

    def misfit(unknowns: Array) -> Array:
        reach = unknowns[3] * Spheroid(unknowns[:3], axes, unknowns[3]).coordinates(positions)[0]
        return reach - reach.mean()

    low, high = (
        np.append(centre + side * 0.3 * radius, share * radius)
        for side, share in zip((-1, 1), _FOCUS, strict=True)
    )
    best = scipy.optimize.least_squares(misfit, (low + high) / 2, bounds=(low, high)).x
    return Spheroid(best[:3], axes, float(best[3]))
