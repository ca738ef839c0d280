"""The unknowns of self-localisation, and one Gauss–Newton step in them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from isofield.processing.calibration.coupling import Emitter, Receivers
from isofield.processing.calibration.poses.readings import Readings
from isofield.processing.calibration.statistics import (
    TINY,
)
from isofield.processing.sensors.coils import Sensor, local_axes
from isofield.processing.types import Array

_SHIFT_PRIOR, _TURN_PRIOR, _GAIN_PRIOR = 0.3, 1.0, 1.0
"""Metres, radians and a share: so wide that they hold only what no reading tells."""
_NO_TILT = 1e-7
"""Radians. As a prior, this holds a cell's axes as they were built."""
_EQUAL_MOMENTS = 1e-7
"""A share. As a prior, this holds the coils at their stated moments."""
_GAUGE_WEIGHT = 1e3
"""Against unknowns that are scaled to 1, this makes the gauge's equations hold exactly."""
_RIDGE = 1e-9
"""Keeps the scaled system positive definite through rounding."""
_MOST_SHIFT, _MOST_TURN, _MOST_TILT, _MOST_GAIN = 0.005, 0.2, 0.1, 0.3
"""One step, in metres, radians and a share. Near a coil the field is linear no further."""


class Problem:
    """Each cell has a shift and a turn. Each channel has a gain, and a tilt within its cell.

    Last among the unknowns, from `first_moment` on, is each coil's moment over the stated one.
    """

    def __init__(self, sensors: Sequence[Sensor], readings: Readings, emitter: Emitter) -> None:
        self.readings, self.emitter, self.nominal = readings, emitter, Receivers.of(sensors)
        self.cell = np.unique([sensor.cell for sensor in sensors], return_inverse=True)[1]
        self.cells, self.count = int(self.cell.max()) + 1, len(sensors)
        self.tilt_axes = np.array([local_axes(normal)[:2] for normal in self.nominal.normals])
        self.centres = self._by_cell(self.nominal.positions)
        self.external = Receivers.of(readings.external) if readings.external else None
        self.shifts, self.turns = np.zeros((self.cells, 3)), np.tile(np.eye(3), (self.cells, 1, 1))
        self.tilts = np.zeros((self.count, 2))
        self.gains = np.ones(self.count)
        self.signs = np.ones(self.count)
        self.moments = np.ones(len(readings.external) or self.count)
        self.first_moment = 6 * self.cells + 3 * self.count
        self.driven = np.bincount(readings.sources, minlength=len(self.moments)) > 0
        self.tilt_prior, self.moment_prior = _NO_TILT, _EQUAL_MOMENTS

    @property
    def unknowns(self) -> int:
        """Those that the readings must tell. A cell of one sensor has no turn about its axis."""
        lone = int(np.sum(np.bincount(self.cell) == 1))
        moments = int(self.driven.sum()) - 1 if self.moment_prior > _EQUAL_MOMENTS else 0
        return 6 * self.cells - lone + self.count + moments

    def _by_cell(self, values: Array) -> Array:
        return np.array([values[self.cell == cell].mean(0) for cell in range(self.cells)])

    def current(self) -> Receivers:
        tilt = _turns((self.tilts[:, :, None] * self.tilt_axes).sum(1))
        arms = self.nominal.positions - self.centres[self.cell]
        swung = (self.turns[self.cell] @ arms[:, :, None])[:, :, 0] - arms
        moved = self.nominal.moved(self.shifts[self.cell] + swung, self.turns[self.cell] @ tilt)
        return replace(moved, normals=moved.normals * self.signs[:, None])

    def linearised(self) -> tuple[Array, Array, Array]:
        """Return the predicted readings, each one's distance, and their sparse Jacobian."""
        now, (sources, rows) = self.current(), (self.readings.sources, self.readings.channels)
        coils = self.external or now
        unit, shift, turn, coil_turn = now.read(
            rows, coils.positions[sources], coils.normals[sources], self.emitter
        )
        moments, first = self.moments[sources], 6 * self.cells
        gains = (self.gains[rows] * moments)[:, None]
        arms = now.positions - (self.centres + self.shifts)[self.cell]
        axes = self.tilt_axes @ self.turns[self.cell].mT
        values = [(unit * moments)[:, None], (unit * self.gains[rows])[:, None]]
        columns = [first + 3 * rows[:, None] + 2, self.first_moment + sources[:, None]]
        sides = [(rows, shift, turn)] + [(sources, -shift, coil_turn)] * (self.external is None)
        for members, by_shift, by_turn in sides:
            whole = by_turn + np.cross(arms[members], by_shift)
            values.append(
                gains * np.hstack([by_shift, whole, (axes[members] * by_turn[:, None]).sum(2)])
            )
            columns += [
                6 * self.cell[members, None] + np.arange(6),
                first + 3 * members[:, None] + np.arange(2),
            ]
        entries = np.hstack(values)
        starts = np.arange(len(rows) + 1) * entries.shape[1]
        shape = (len(rows), self.first_moment + len(self.moments))
        jacobian = scipy.sparse.csr_array(
            (entries.ravel(), np.hstack(columns).ravel(), starts), shape
        )
        distances = np.linalg.norm(now.positions[rows] - coils.positions[sources], axis=1)
        return unit * gains[:, 0], distances, jacobian

    def gauge(self) -> tuple[Array, Array]:
        """Return the equations that give the coils their stated mean moment and, if they are the
        sensors' own, keep the array on its nominal place with a mean gain of 1.
        """
        rows = np.zeros((8, self.first_moment + len(self.moments)))
        rows[7, self.first_moment :] = self.driven / self.driven.sum()
        if self.external is not None:
            return rows[7:], np.array([1 - self.moments[self.driven].mean()])
        share = np.bincount(self.cell) / self.count
        centred = self.centres - share @ self.centres
        for cell, (weight, arm) in enumerate(
            zip(share, centred / np.abs(centred).max(), strict=True)
        ):
            rows[:6, 6 * cell : 6 * cell + 3] = weight * np.vstack(
                [np.eye(3), np.cross(arm, np.eye(3)).T]
            )
        rows[6, 6 * self.cells + 2 : self.first_moment : 3] = np.sign(self.gains) / self.count
        state = np.concatenate(
            [
                np.hstack([self.shifts, 0 * self.shifts]).ravel(),
                np.column_stack([self.tilts, self.gains]).ravel(),
                self.moments,
            ]
        )
        return rows, np.append(np.zeros(6), [1, 1]) - rows @ state

    def step(self, jacobian: Any, weights: Array, residuals: Array) -> tuple[Array, Array]:
        """Return the Gauss–Newton step, and the system that gave it."""
        weighted = jacobian.multiply(weights[:, None]).tocsr()
        curvature = (jacobian.T @ weighted).toarray()
        cell = [_SHIFT_PRIOR] * 3 + [_TURN_PRIOR] * 3
        priors = np.append(
            np.tile(cell, self.cells),
            np.tile([self.tilt_prior] * 2 + [_GAIN_PRIOR], self.count),
        )
        priors = np.append(priors, np.full(len(self.moments), self.moment_prior))
        curvature[np.diag_indices_from(curvature)] += priors**-2.0
        downhill = weighted.T @ residuals
        downhill[self.first_moment :] -= (self.moments - 1) / self.moment_prior**2
        downhill[6 * self.cells : self.first_moment] -= np.column_stack(
            [self.tilts / self.tilt_prior**2, 0 * self.gains]
        ).ravel()
        scale = 1 / np.sqrt(np.diag(curvature))
        rows, wanted = self.gauge()
        lengths = np.linalg.norm(rows * scale, axis=1, keepdims=True) + TINY
        rows, wanted = (
            _GAUGE_WEIGHT * rows * scale / lengths,
            _GAUGE_WEIGHT * wanted / lengths[:, 0],
        )
        system = curvature * np.outer(scale, scale) + rows.T @ rows
        system[np.diag_indices_from(system)] += _RIDGE
        step = scale * scipy.linalg.cho_solve(
            scipy.linalg.cho_factor(system), scale * downhill + rows.T @ wanted
        )
        return step, system / np.outer(scale, scale)

    def take(self, step: Array) -> float:
        """Move by a step, cut down to what a linear model can be trusted for. Return its size."""
        cells = step[: 6 * self.cells].reshape(-1, 6)
        channels = step[6 * self.cells : self.first_moment].reshape(-1, 3)
        moments = step[self.first_moment :]
        sizes = np.maximum(
            np.abs(cells[:, :3]).max(1) / _MOST_SHIFT, np.abs(cells[:, 3:]).max(1) / _MOST_TURN
        )
        cells = cells / np.maximum(sizes, 1)[:, None]
        self.shifts, self.turns = self.shifts + cells[:, :3], _turns(cells[:, 3:]) @ self.turns
        self.tilts = self.tilts + np.clip(channels[:, :2], -_MOST_TILT, _MOST_TILT)
        self.gains = self.gains + np.clip(channels[:, 2], -_MOST_GAIN, _MOST_GAIN)
        self.moments = self.moments + np.clip(moments, -_MOST_GAIN, _MOST_GAIN)
        return float(max(sizes.max(), np.abs(np.append(channels, moments)).max() / _MOST_TURN))


def _turns(vectors: Array) -> Array:
    return scipy.spatial.transform.Rotation.from_rotvec(vectors).as_matrix()
