"""The `gradiometer` step."""

from dataclasses import dataclass, replace

import numpy as np

from isofield.processing.design.synthesis import check_order, difference_weights
from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import MAGNETIC
from isofield.processing.steps.step import SpatialStep
from isofield.processing.types import Array

_WAYS = {"x": (1, 0, 0), "y": (0, 1, 0), "z": (0, 0, 1)}
_PARALLEL, _IN_LINE = np.cos(np.radians(8)), np.cos(np.radians(30))
"""Wide enough for neighbours on a curved array, and too narrow for a diagonal one."""
_BASELINE_TOLERANCE = 0.2
"""A grid's next distance, its diagonal, is twice as far off as this."""


@dataclass(frozen=True)
class GradiometerSettings:
    along: str = "z"
    order: int = 1
    baseline_mm: float | None = None


class SyntheticGradiometers(SpatialStep):
    """Subtracts from each channel the like ones beyond it, `along` x, y, z or its normal.

    A channel with no such partners becomes a reference.
    """

    name = "gradiometer"
    transforms = True
    Settings = GradiometerSettings
    spreads_faults = True

    def prepare(self) -> None:
        layout, settings = self.layout, self.settings
        check_order(settings.order)
        if settings.along not in (*_WAYS, "normal"):
            raise IsofieldError(f"along is '{settings.along}', but must be x, y, z or normal")
        rows = layout.pick(MAGNETIC, bad=True, placed=True)
        if not len(rows):
            raise IsofieldError("it needs the sensor geometry, and this recording has none")
        matrix, channels = np.eye(len(layout.channels)), list(layout.channels)
        for index, row in enumerate(rows):
            chain = self._chain(rows, index) if channels[row].kind != "ref" else None
            if chain is None:
                channels[row] = replace(channels[row], kind="ref")
                continue
            members, offsets = chain
            matrix[row, members] = difference_weights(offsets)
            bad = any(layout.channels[member].bad for member in members)
            channels[row] = replace(channels[row], kind="grad", bad=bad)
        if not (made := int((np.count_nonzero(matrix, axis=1) > 1).sum())):
            raise IsofieldError(
                f"no channel has {settings.order} more like it along {settings.along}; "
                "try along=x, y or normal"
            )
        self.output = replace(layout, channels=tuple(channels))
        self.note = (
            f"gradiometer: {made} of {len(rows)} channels have partners; the rest are references"
        )
        self.use(matrix)

    def _chain(self, rows: Array, start: int) -> tuple[Array, Array] | None:
        """Return the rows that make one gradiometer, and their offsets from the first."""
        channels = [self.layout.channels[row] for row in rows]
        sensors = [c.sensor for c in channels if c.sensor]
        first, baseline = sensors[start], self.settings.baseline_mm
        way = np.array(_WAYS.get(self.settings.along, first.normal))
        alike = np.array(
            [
                (c.unit, s.coil) == (channels[start].unit, first.coil)
                for c, s in zip(channels, sensors, strict=True)
            ]
        )
        alike &= np.array([s.normal for s in sensors]) @ first.normal > _PARALLEL
        positions, members = np.array([s.position for s in sensors]), [start]
        for _ in range(self.settings.order):
            steps = positions - positions[members[-1]]
            lengths = np.linalg.norm(steps, axis=1)
            fits = alike & (lengths > 1e-3) & (steps @ way > _IN_LINE * lengths)
            misses = lengths if baseline is None else np.abs(1e3 * lengths - baseline)
            fits &= baseline is None or misses < _BASELINE_TOLERANCE * baseline
            if not fits.any():
                return None
            members.append(int(np.where(fits, misses, np.inf).argmin()))
        return rows[members], np.linalg.norm(positions[members] - first.position, axis=1)
