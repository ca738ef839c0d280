"""Where a map is drawn: virtual sensors on a flat grid, and the sources that explain them."""

from dataclasses import dataclass

import numpy as np
import scipy

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.array import SensorArray, even_directions
from isofield.processing.sensors.coils import make_sensor
from isofield.processing.sources.forward import HalfSpace, Sphere
from isofield.processing.sources.model import SourceModel
from isofield.processing.types import Array

NODES = 25
"""Virtual sensors along each side of a map."""


_FINE_LAYERS = ((0.02, 0.02), (0.03, 0.2), (0.04, 0.5), (0.052, 1.0), (0.07, 1.0), (0.095, 1.0))
"""Depths and shares for deconvolving, whose few sources must be able to lie at the right depth."""


@dataclass(frozen=True, eq=False)
class Surface:
    """A map's grid, with `array` holding one virtual sensor a node, row by row.

    `x`, `y` and `sensors_xy` are in metres on the map. `source_layers` are [n, 3] sets of
    dipole positions, each with the share of the field that it is expected to cause.
    """

    x: Array
    y: Array
    sensors_xy: Array
    array: SensorArray
    source_layers: list[tuple[Array, float]]


def surface_for(model: SourceModel, plain: bool = False) -> Surface:
    """With `plain`, an array of axial gradiometers too is mapped as the field itself."""
    if isinstance(model.conductor, Sphere):
        return _around_head(model, model.conductor)
    assert isinstance(model.conductor, HalfSpace)
    return _over_chest(model, plain)


def unroll(offsets: Array, radius: float) -> Array:
    """Flatten directions from the head's centre: arc length from the top, seen from above."""
    around = np.hypot(offsets[..., 0], offsets[..., 1])
    arc = radius * np.arctan2(around, offsets[..., 2])
    return offsets[..., :2] * (arc / np.maximum(around, 1e-12))[..., None]


def _grid(xy: Array) -> tuple[Array, Array, Array]:
    places = np.unique(xy.round(4), axis=0)
    if len(places) < 3 or np.linalg.svd(places - places.mean(0), compute_uv=False)[1] < 2e-3:
        raise IsofieldError("a map needs sensors at three or more places that are not in a line")
    x, y = (np.linspace(xy[:, i].min(), xy[:, i].max(), NODES) for i in range(2))
    return x, y, np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)


def pitch_of(positions: Array) -> float:
    """Return the usual distance between neighbouring sensors, seen from the front."""
    places = np.unique(positions[:, :2].round(3), axis=0)
    return float(np.median(scipy.spatial.KDTree(places).query(places, 2)[0][:, 1]))


def _over_chest(model: SourceModel, plain: bool) -> Surface:
    positions = model.array.positions
    x, y, nodes = _grid(positions[:, :2])
    height = np.percentile(positions[:, 2], 25)
    probe = make_sensor((0, 0, 0), (0, 0, 1), "point" if plain else _shared_axial_coil(model))
    virtual = [probe.shifted(np.array([*node, height])) for node in nodes]

    hull = scipy.spatial.ConvexHull(positions[:, :2])
    pitch = np.sqrt(hull.volume / len(np.unique(positions[:, :2].round(2), axis=0)))
    floor = model.array.points[:, 2].min()
    layers = []
    usual = ((np.clip(pitch, 0.015, 0.04), 0.01), (0.055, 0.2), (0.09, 1.0))
    for depth, share in _FINE_LAYERS if plain else usual:
        margin = 0.25 * depth
        axes = [
            np.linspace(a[0] - margin, a[-1] + margin, int(np.clip(2.5 * np.ptp(a) / depth, 6, 18)))
            for a in (x, y)
        ]
        layer = np.stack(np.meshgrid(*axes, [floor - depth]), axis=-1).reshape(-1, 3)
        layers.append((layer, share))
    return Surface(x, y, positions[:, :2], SensorArray(virtual), layers)


def _shared_axial_coil(model: SourceModel) -> str:
    """Return the coil to map with: the array's own if it has one kind, facing the chest."""
    sensors = model.layout.sensors(model.rows)
    coils = {sensor.coil for sensor in sensors}
    facing = all(abs(sensor.normal[2]) > 0.9 for sensor in sensors)
    coil = coils.pop()
    return coil if not coils and facing and coil.startswith(("axial", "loop")) else "point"


def _around_head(model: SourceModel, head: Sphere) -> Surface:
    offsets = model.array.positions - head.centre
    distances = np.linalg.norm(offsets, axis=1)
    radius = float(distances.mean())
    sensors_xy = unroll(offsets, radius)
    x, y, nodes = _grid(sensors_xy)
    polar = np.linalg.norm(nodes, axis=1, keepdims=True) / radius
    directions = np.column_stack([nodes / radius * np.sinc(polar / np.pi), np.cos(polar)])
    nearness = np.exp(30 * (directions @ (offsets / distances[:, None]).T))
    reach = nearness @ distances / nearness.sum(1)
    virtual = [make_sensor(head.centre + r * d, d) for r, d in zip(reach, directions, strict=True)]
    layers = [
        (head.centre + head.radius * part * even_directions(count), share)
        for part, count, share in ((0.8, 400, 0.5), (0.55, 120, 1.0))
    ]
    return Surface(x, y, sensors_xy, SensorArray(virtual), layers)
