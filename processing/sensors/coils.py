"""A sensor as weighted integration points, built from a short description of its coils."""

import re
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)"
_LIST = rf"{_NUMBER}(?:,{_NUMBER})*"
_GRADIOMETER = re.compile(rf"(axial|planar):({_LIST})@({_LIST})/({_NUMBER})")
_LOOP = re.compile(rf"loop:({_NUMBER})")


@dataclass(frozen=True, eq=False)
class Sensor:
    """A channel's geometry, in metres. It reads Σ weight · B(point) · normal."""

    position: Array
    normal: Array
    tangent: Array
    points: Array
    normals: Array
    weights: Array
    coil: str
    cell: str

    def moved(self, transform: Array) -> "Sensor":
        """Return this sensor after a rigid [4, 4] transform."""
        turn, shift = transform[:3, :3].T, transform[:3, 3]
        return replace(
            self,
            position=self.position @ turn + shift,
            normal=self.normal @ turn,
            tangent=self.tangent @ turn,
            points=self.points @ turn + shift,
            normals=self.normals @ turn,
        )

    def shifted(self, offset: Array) -> "Sensor":
        return replace(self, position=self.position + offset, points=self.points + offset)

    @property
    def is_gradiometer(self) -> bool:
        return bool((self.weights < 0).any() and (self.weights > 0).any())


def make_sensor(
    position: ArrayLike,
    normal: ArrayLike,
    coil: str = "point",
    *,
    tangent: ArrayLike | None = None,
    cell: str = "",
    per_metre: bool = False,
) -> Sensor:
    """Return a sensor whose `coil` is written as in a geometry table.

    It reads its net flux over the area and turns of its first coil, in tesla. With
    `per_metre`, a first-order gradiometer is divided by its baseline and reads T/m.
    """
    coil = coil.replace(" ", "").lower() or "point"
    local, weights = _local_points(coil)
    if per_metre:
        baseline = float(np.linalg.norm(weights @ local))
        if baseline < 1e-6:
            raise IsofieldError(f"a reading in T/m needs a first-order gradiometer, not '{coil}'")
        weights = weights / baseline
    if tangent is None and coil.startswith("planar"):
        raise IsofieldError("a planar gradiometer needs its direction in the columns ex, ey, ez")
    axes = local_axes(np.asarray(normal, float), tangent)
    centre = np.asarray(position, float)
    normals = np.tile(axes[2], (len(weights), 1))
    return Sensor(centre, axes[2], axes[0], centre + local @ axes, normals, weights, coil, cell)


def local_axes(normal: Array, tangent: ArrayLike | None = None) -> Array:
    """Return the rows x, y, z of a right-handed frame whose z is `normal`."""
    length = np.linalg.norm(normal)
    if not length > 0:
        raise IsofieldError("the sensor's direction is zero")
    z = normal / length
    x = np.eye(3)[np.argmin(np.abs(z))] if tangent is None else np.asarray(tangent, float)
    x = x - (x @ z) * z
    if not np.linalg.norm(x) > 1e-9:
        raise IsofieldError("the direction ex, ey, ez must not lie along the normal")
    x = x / np.linalg.norm(x)
    return np.array([x, np.cross(z, x), z])


@cache
def _local_points(coil: str) -> tuple[Array, Array]:
    if coil == "point":
        return np.zeros((1, 3)), np.ones(1)
    if loop := _LOOP.fullmatch(coil):
        return _disc(float(loop[1]) * 1e-3)
    kind, turns, offsets, diameter = parse_gradiometer(coil)
    points, weights = _disc(diameter)
    shifted = points + offsets[:, None, None] * np.eye(3)[2 if kind == "axial" else 0]
    return shifted.reshape(-1, 3), np.outer(turns / turns[0], weights).ravel()


def parse_gradiometer(coil: str) -> tuple[str, Array, Array, float]:
    """Return the kind, the turns, and in metres the offsets and the diameter."""
    match = _GRADIOMETER.fullmatch(coil.replace(" ", "").replace("−", "-").lower())
    if match is None:
        raise IsofieldError(
            f"cannot read the coil '{coil}'; expected point, loop:70, "
            "axial:1,-1@0,50/20 or planar:1,-1@-10,10/10"
        )
    turns, offsets_mm = (np.array(text.split(","), float) for text in (match[2], match[3]))
    if len(turns) != len(offsets_mm) or turns[0] == 0:
        raise IsofieldError(f"the coil '{coil}' needs an offset for each coil, and a first turn")
    return match[1], turns, offsets_mm * 1e-3, float(match[4]) * 1e-3


def coil_count(sensor: Sensor) -> int:
    """Return the number of a described gradiometer's coils, which share its points equally."""
    return len(parse_gradiometer(sensor.coil)[1]) if _GRADIOMETER.fullmatch(sensor.coil) else 1


def _disc(diameter: float) -> tuple[Array, Array]:
    """Return a rule for the mean over a disc: Gauss in r², even in angle."""
    if diameter < 0:
        raise IsofieldError("a coil's diameter must not be negative")
    rings, spokes = (1, 4) if diameter <= 0.025 else (2, 8)
    nodes, weights = np.polynomial.legendre.leggauss(rings)
    radii = diameter / 2 * np.sqrt((nodes + 1) / 2)
    plane = np.outer(radii, np.exp(2j * np.pi * (np.arange(spokes) + 0.5) / spokes)).ravel()
    points = np.column_stack([plane.real, plane.imag, np.zeros(plane.size)])
    return points, np.repeat(weights / 2 / spokes, spokes)
