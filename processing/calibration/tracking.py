"""Follow a moving array in the fields of fixed coils, and notice a sensor that slips."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from isofield.processing.calibration.coupling import Emitter, Receivers
from isofield.processing.calibration.decoding import HIGHEST_TONE
from isofield.processing.calibration.excitation import Schedule, check_tones, steady_tones
from isofield.processing.calibration.statistics import (
    MAD_TO_DEVIATION,
    WITHIN_95,
)
from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.coils import Sensor
from isofield.processing.types import Array

WINDOW_S = 0.5
"""Short against a head's movement, and long enough to part tones 6 Hz apart."""
_TONES_HZ = (13, 19, 25, 31, 37, 43, 67, 73, 79, 85, 91, 107, 113, 127, 133, 139)
"""At least 6 Hz apart, and clear of either mains and its second harmonic."""
_CYCLES_APART = 3
"""By so many two tones must differ within a window, which is longer if they are closer."""
_FEWEST_COILS = 3
"""A cell's six unknowns need more readings than two coils give."""
_WALK = np.repeat([0.005, 0.05], 3)
"""How far the array may wander in a window: metres, and radians."""
_AT_FIRST = 10 * _WALK
"""How far it may start from its nominal pose."""
_MOST_STEP = 4 * _WALK
"""The fields are linear in the pose no further."""
SLIP_M, SLIP_RAD = 0.002, np.radians(2)
"""Well above one window's scatter, and about where a map begins to suffer."""
_WRONG_SCALE = (0.3, 3)
"""Fields outside these multiples of the expected ones mean that the coils are off, or others."""
_PATIENCE_S = 20
"""Time for the operator to start the tones."""
_FIRST_ROUNDS, _ROUNDS, _SLIP_ROUNDS = 30, 8, 3
"""The first fix starts far from its answer. Later ones, and slips, start from the last."""
_SETTLED = 1e-3
"""Of a window's walk: 5 µm."""
_LEAST_NOISE, _LEAST_DIVISOR = 1e-7, 1e-12
"""Shares of the fields, which give readings without noise a finite weight."""


def tone_schedule(
    sources: Sequence[str], moment: float, seconds: float, hz: Sequence[float] = ()
) -> Schedule:
    if not hz and not _FEWEST_COILS <= len(sources) <= len(_TONES_HZ):
        raise IsofieldError(
            f"tracking takes {_FEWEST_COILS} to {len(_TONES_HZ)} coils, not {len(sources)}"
        )
    return steady_tones(sources, hz or _TONES_HZ[: len(sources)], moment, seconds)


@dataclass(frozen=True, eq=False)
class Fix:
    """The array's shift and turn vector at one time, with their 95 % limits.

    `slips` is each cell's own [cells, 6] shift and turn within the array, since the first fix.
    `before` and `after` are the misfit as a share of the fields, held still and as tracked.
    """

    time_s: float
    pose: Array
    uncertainty: Array
    slips: Array
    before: float
    after: float


class ArrayTracker:
    """An extended Kalman filter whose state, the array's rigid pose, is a random walk."""

    def __init__(
        self,
        sensors: Sequence[Sensor],
        coils: Sequence[Sensor],
        schedule: Schedule,
        rate_hz: float,
        emitter: Emitter,
    ) -> None:
        self._hz = np.array([burst.hz for burst in schedule.bursts])
        if not schedule.is_steady or len(self._hz) < _FEWEST_COILS:
            raise IsofieldError(
                f"tracking needs {_FEWEST_COILS} coils or more, each with one steady tone"
            )
        check_tones(self._hz.tolist())
        if self._hz.max() > HIGHEST_TONE * rate_hz:
            needed = self._hz.max() / HIGHEST_TONE
            raise IsofieldError(f"these tones need a sampling rate of {needed:.0f} Hz or more")
        self._moments = np.array([burst.moment for burst in schedule.bursts])
        self._nominal = Receivers.of(sensors)
        self._coils = Receivers.of(coils)
        self._emitter = emitter
        self.cells, self._cell = np.unique([s.cell for s in sensors], return_inverse=True)
        self._rows, self._sources = np.divmod(np.arange(len(sensors) * len(coils)), len(coils))
        seconds = max(WINDOW_S, _CYCLES_APART / np.diff(np.sort(self._hz)).min())
        self.window, self._rate = round(seconds * rate_hz), rate_hz
        lines = [hz for hz in (50, 60) if np.abs(self._hz - hz).min() * seconds > 1]
        times = np.arange(self.window) / rate_hz
        taper = np.hanning(self.window)
        waves = np.exp(2j * np.pi * np.outer(times, [*self._hz, *lines]))
        design = np.hstack([waves.real, waves.imag, np.vander(times, 4)]) * taper[:, None]
        solver, count = np.linalg.pinv(design) * taper, len(self._hz)
        self._lock_in = solver[:count] - 1j * solver[count + len(lines) :][:count]
        self._centre = self._nominal.positions.mean(0)
        self._shift, self._turn = np.zeros(3), scipy.spatial.transform.Rotation.identity()
        self._covariance = np.diag(_AT_FIRST**2)
        self._first: Array | None = None
        self._slips = np.zeros((len(self.cells), 6))
        self._windows = 0

    def _predict(self, slips: Array) -> tuple[Array, Array, Array]:
        """Return the readings, and their slopes with the array's pose and with their cell's own."""
        own = scipy.spatial.transform.Rotation.from_rotvec(slips[self._cell, 3:]).as_matrix()
        places = self._nominal.positions + slips[self._cell, :3] - self._centre
        arms = self._turn.apply(places)
        now = self._nominal.moved(
            arms + self._centre + self._shift - self._nominal.positions,
            self._turn.as_matrix() @ own,
        )
        coils, sources = self._coils, self._sources
        fields, shift, turn, _ = now.read(
            self._rows, coils.positions[sources], coils.normals[sources], self._emitter
        )
        whole = np.hstack([shift, turn + np.cross(arms[self._rows], shift)])
        inverse = self._turn.inv()
        return fields, whole, np.hstack([inverse.apply(shift), inverse.apply(turn)])

    def update(self, block: Array) -> Fix | None:
        """Take the next [sensors, window] samples. A window with a gap gives no fix."""
        self._windows += 1
        self._covariance = self._covariance + np.diag(_WALK**2)
        if not np.isfinite(block).all():
            return None
        phasors = (block - block[:, :1]) @ self._lock_in.T / self._moments
        expected = self._predict(self._slips)[0].reshape(phasors.shape)
        fields = (phasors * np.exp(-1j * np.angle((phasors * expected).sum(0)))).real.ravel()
        size = np.repeat(np.linalg.norm(expected, axis=1), expected.shape[1]) / np.sqrt(
            expected.shape[1]
        )
        if (
            not _WRONG_SCALE[0]
            < np.linalg.norm(fields) / np.linalg.norm(expected)
            < _WRONG_SCALE[1]
        ):
            if self._first is None and self._windows * self.window > _PATIENCE_S * self._rate:
                raise IsofieldError(
                    "the coils' tones are not in this recording, or not at their moment"
                )
            return None
        self._follow(fields, size)
        if self._first is None:
            found = self._strengths(fields / size, self._predict(self._slips)[0] / size)
            self._moments, fields = self._moments * found, fields / found[self._sources]
            # What the first window leaves is the calibration's own error, and no slip.
            self._first = fields - self._predict(self._slips)[0]
            self._still = fields
        self._find_slips(fields - self._first, size)
        left = fields - self._first - self._predict(self._slips)[0]
        return Fix(
            (self._windows - 0.5) * self.window / self._rate,
            np.append(self._shift, self._turn.as_rotvec()),
            WITHIN_95 * np.sqrt(np.diag(self._covariance)),
            self._slips.copy(),
            *(
                float(np.sqrt(np.mean((misfit / size) ** 2)))
                for misfit in (fields - self._still, left)
            ),
        )

    def _strengths(self, fields: Array, predicted: Array) -> Array:
        """Return each coil's moment over the one that the predictions were made with."""
        return np.bincount(self._sources, fields * predicted) / np.bincount(
            self._sources, predicted**2
        )

    def _with_free_moments(
        self, fields: Array, predicted: Array, slopes: Array, size: Array
    ) -> tuple[Array, Array]:
        """Return the predictions at the best moments, and the slopes that moments cannot mimic."""
        shapes = predicted / size
        strengths = self._strengths(fields / size, shapes)[self._sources]
        shared = np.column_stack([self._strengths(slope / size, shapes) for slope in slopes.T])
        slopes = slopes - shared[self._sources] * predicted[:, None]
        return strengths * predicted, strengths[:, None] * slopes

    def _follow(self, fields: Array, size: Array) -> None:
        """The iterated update. A cell that fits badly, having just slipped, loses its say."""
        prior, moved = np.linalg.inv(self._covariance), np.zeros(6)
        known = np.where(self.slipped(self._slips)[:, None], self._slips, 0.0)
        for _ in range(_FIRST_ROUNDS if self._first is None else _ROUNDS):
            predicted, slopes, _ = self._predict(known)
            if self._first is None:
                predicted, slopes = self._with_free_moments(fields, predicted, slopes, size)
            left = (fields - (0 if self._first is None else self._first) - predicted) / size
            cells = self._cell[self._rows]
            spread = np.sqrt(np.bincount(cells, left**2) / np.bincount(cells))
            usual = np.median(spread)
            noise = np.maximum(spread**2 / (usual + _LEAST_DIVISOR), usual + _LEAST_NOISE)[cells]
            weighted = slopes / (size * noise)[:, None]
            information = prior + weighted.T @ weighted
            step = np.linalg.solve(information, weighted.T @ (left / noise) - prior @ moved)
            step /= max(1, np.abs(step / _MOST_STEP).max())
            self._shift, moved = self._shift + step[:3], moved + step
            self._turn = scipy.spatial.transform.Rotation.from_rotvec(step[3:]) * self._turn
            if np.abs(step / _WALK).max() < _SETTLED:
                break
        self._covariance = np.linalg.inv(information)

    def _find_slips(self, fields: Array, size: Array) -> None:
        cells = self._cell[self._rows]
        for _ in range(_SLIP_ROUNDS):
            predicted, _, slopes = self._predict(self._slips)
            left, slopes = (fields - predicted) / size, slopes / size[:, None]
            noise = MAD_TO_DEVIATION * np.median(np.abs(left)) + _LEAST_NOISE
            # The prior holds what a cell's few readings cannot tell, such as a turn about its axis.
            prior = (noise / np.repeat([SLIP_M, SLIP_RAD], 3)) ** 2
            curvature, downhill = np.zeros((len(self.cells), 6, 6)), np.zeros((len(self.cells), 6))
            np.add.at(curvature, cells, slopes[:, :, None] * slopes[:, None])
            np.add.at(downhill, cells, slopes * left[:, None])
            step = np.linalg.solve(
                curvature + np.diag(prior), (downhill - prior * self._slips)[:, :, None]
            )
            self._slips = self._slips + np.clip(step[:, :, 0], -_MOST_STEP, _MOST_STEP)

    @staticmethod
    def slipped(slips: Array) -> Array:
        shifts, turns = np.linalg.norm(slips.reshape(*slips.shape[:-1], 2, 3), axis=-1).T
        return ((shifts > SLIP_M) | (turns > SLIP_RAD)).T
