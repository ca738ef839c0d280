"""The part of a head in which sources are looked for, and its fields as whitened data see them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.sources.forward import Sphere
from isofield.processing.sources.model import SourceModel
from isofield.processing.types import Array

_SCALP_TO_BRAIN = 0.010
_USUAL_RADIUS = 0.085
_SILENT = 0.01
"""Within this of a sphere's centre, in metres, a current gives next to no field."""


@dataclass(frozen=True, eq=False)
class Brain:
    """`whitener` is [rank, model.rows], and makes the noise white."""

    model: SourceModel
    whitener: Array

    @cached_property
    def sphere(self) -> Sphere:
        """The head's sphere, to 10 mm below its digitised scalp or else to 85 mm."""
        head, layout, radius = self.model.conductor, self.model.layout, _USUAL_RADIUS
        if not isinstance(head, Sphere):
            raise IsofieldError("this needs a head, and not a chest")
        if layout.head_shape is not None and layout.frame == "head":
            scalp = float(np.median(np.linalg.norm(layout.head_shape - head.centre, axis=1)))
            radius = max(scalp - _SCALP_TO_BRAIN, 3 * _SILENT)
        return Sphere(head.centre, min(head.radius, radius))

    @cached_property
    def _mix(self) -> Array:
        operator = self.model.operator
        return (self.whitener if operator is None else self.whitener @ operator).T

    def grid(self, step: float) -> Array:
        """Return the [n, 3] points within the brain whose coordinates are multiples of `step`."""
        centre, radius = self.sphere.centre, self.sphere.radius
        axes = [np.arange((c - radius) // step, (c + radius) // step + 1) * step for c in centre]
        cube = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
        distances = np.linalg.norm(cube - centre, axis=1)
        return cube[(distances <= radius) & (distances > _SILENT)]

    def lead(self, positions: Array) -> Array:
        """Return the whitened [positions, 2, rank] fields of unit dipoles on the audible axes."""
        fields = self.model.input_lead(positions)
        return (fields.reshape(-1, fields.shape[2]) @ self._mix).reshape(len(positions), 2, -1)

    def reach(self, positions: Array) -> Array:
        """Return the most power that a unit dipole at each place gives the sensors, unwhitened.

        Planar gradiometers alone count where there are any, since they tell depth best.
        """
        units = self.model.layout.equal_noise(self.model.rows)
        fields = self.model.lead_field(positions)[:, :, units == units.max()].astype(float)
        return np.asarray(np.linalg.eigvalsh(fields @ fields.mT)[:, -1])

    def whitened(self, fields: Array) -> Array:
        """Return [rank, instants] of [channels, instants]."""
        return self.whitener @ fields[self.model.rows]
