"""What the good channels of a recording would show of a dipole, after the cleaning they had."""

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.array import SensorArray, fit_sphere
from isofield.processing.sensors.layout import MAGNETIC, MEASURING, Layout
from isofield.processing.sources.forward import Conductor, HalfSpace, Sphere
from isofield.processing.types import Array

_CHEST_STAND_OFF = 0.010
_HEAD_STAND_OFF = 0.005
DEFAULT_SPHERE_CENTRE = np.array([0.0, 0.0, 0.04])


class SourceModel:
    """A conductor seen by the channels `rows` through the layout's operator."""

    def __init__(self, layout: Layout, conductor: Conductor) -> None:
        self.layout, self.conductor = layout, conductor
        self.rows = _placed_rows(layout)
        self.array = SensorArray(layout.sensors(self.rows))
        self.operator: Array | None = None
        self.inputs = self.array
        if layout.operator is not None:
            placed = layout.pick(MAGNETIC, bad=True, placed=True)
            inputs = placed[layout.operator[np.ix_(self.rows, placed)].any(0)]
            self.operator = layout.operator[np.ix_(self.rows, inputs)]
            self.inputs = SensorArray(layout.sensors(inputs))

    def lead_field(self, positions: Array) -> Array:
        """Return the [positions, 2, rows] readings of unit dipoles along the audible axes."""
        field = self.input_lead(positions)
        return field if self.operator is None else field @ self.operator.T

    def input_lead(self, positions: Array) -> Array:
        """Return the same before the operator."""
        return self.conductor.audible_axes(positions) @ self.conductor.lead_field(
            self.inputs, positions
        )


def _placed_rows(layout: Layout) -> Array:
    rows = layout.pick(MEASURING, placed=True)
    if not len(rows):
        raise IsofieldError("no good magnetic channel has a position: give the sensor geometry")
    return rows


def _placed_array(layout: Layout) -> SensorArray:
    _placed_rows(layout)
    return SensorArray(layout.sensors(layout.pick(MEASURING, bad=True, placed=True)))


def chest_under(layout: Layout, surface_z: float | None = None) -> HalfSpace:
    """Return the chest, by default with its surface 10 mm below the lowest sensor."""
    array = _placed_array(layout)
    if surface_z is None:
        surface_z = min(array.positions[:, 2].min() - _CHEST_STAND_OFF, array.points[:, 2].min())
    elif surface_z >= (lowest := array.positions[:, 2].min()):
        raise IsofieldError(
            f"the chest surface at {surface_z * 1e3:g} mm must lie below "
            f"the lowest sensor, at {lowest * 1e3:.1f} mm"
        )
    return HalfSpace(float(surface_z))


def head_inside(layout: Layout, centre: Array | None = None) -> tuple[Sphere, str]:
    """Return the head as a sphere that stops short of the sensors, and where its centre is from."""
    array, origin = _placed_array(layout), "given"
    if centre is None:
        centre, origin = _head_centre(layout, array)
    radius = np.linalg.norm(array.points - centre, axis=1).min() - _HEAD_STAND_OFF
    if radius < 0.02:
        where = ", ".join(f"{value * 1e3:.0f}" for value in centre)
        raise IsofieldError(f"the sphere's centre at ({where}) mm is within 25 mm of a sensor")
    return Sphere(centre, float(radius)), origin


def _head_centre(layout: Layout, array: SensorArray) -> tuple[Array, str]:
    if layout.placement is None:
        if len(np.unique(array.positions.round(4), axis=0)) >= 10:
            return fit_sphere(array.positions)[0], "sensors"
    elif layout.head_shape is not None:
        points = layout.head_shape
        scalp = points[(points[:, 2] >= 0) | (points[:, 1] <= 0)]  # the face is no part of it
        if len(scalp) >= 10:
            return fit_sphere(scalp)[0], "head shape"
    return DEFAULT_SPHERE_CENTRE, "default"


def default_conductor(layout: Layout) -> Conductor:
    return head_inside(layout)[0] if layout.body == "head" else chest_under(layout)
