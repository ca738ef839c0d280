"""Fit the subject's pose to one window's tones, and find the sensors that have slipped."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from isofield.processing.calibration.statistics import TINY
from isofield.processing.calibration.tracking import SLIP_M, SLIP_RAD
from isofield.processing.movement.coils import (
    FEWEST_COILS,
    WORST_MISFIT,
    Listeners,
    Located,
    cells_of,
    coil_terms,
    heard,
)
from isofield.processing.movement.tones import Amplitudes
from isofield.processing.sensors.array import SensorArray
from isofield.processing.sensors.poses import carried, rigid
from isofield.processing.types import Array

_MODEL_ERROR = 0.01
"""A reading is trusted to this share of the coil's whole field at that sensor, since one that is
slightly tilted reads a part of it even at a null."""
_BLUR = 0.2
"""Of a tone's change within a window: by so much its fitted size may miss that in the middle."""
_ROBUST_SCALE = 3.0
"""Times the median cell's misfit, beyond which a cell loses its say."""
_MOST_STEP = np.repeat([0.008, 0.1], 3)
"""Metres and radians. Near a coil the field is linear no further."""
_SETTLED, _MOST_ROUNDS = 1e-4, 40
"""Of the largest step: under a micrometre."""
_LOOSE_COIL = 4.0
"""Times the other coils' misfit. A coil that fits so much worse has come off the skin."""
_STANDS_OUT = 6.0
"""Times the median cell's misfit. Noise and errors of calibration spread the cells by less."""
_STAYS_OUT = 0.5
"""Of that limit. A cell that has slipped counts as back in its place only below this."""
_LEAST_SLIP_SCORE = 1.0
"""Deviations, so 1 % of the fields: what a slip of 2 mm does at 15 cm from the coils."""
_AT_REST = 0.001
"""Metres from one window to the next. In a faster movement no slip can be told from its blur."""
_FEWEST_TO_PLACE = 9
"""Readings from which a cell's six unknowns are fitted, with some to spare."""
_SLIP_PRIOR = np.repeat([0.02, 0.3], 3)
"""Metres and radians: so wide that it holds only what the readings cannot tell."""


@dataclass(frozen=True, eq=False)
class Fix:
    """`motion` takes the subject from the first pose to this one, in the sensors' frame.

    `slips` has the [4, 4] movement of each cell that has slipped, or None for one whose readings
    are too few to tell where it is now.
    """

    motion: Array
    misfit: float | None = None
    slips: Mapping[str, Array | None] = field(default_factory=dict)


class Follower:
    """The coils move as one body. Each one's current is fitted anew in every window."""

    def __init__(self, listeners: Listeners, located: Located) -> None:
        self._listeners, self._located = listeners, located
        own = np.searchsorted(listeners.inputs, listeners.rows)
        self._sensors = [listeners.sensors[index] for index in own]
        self._names, self._cell = cells_of(self._sensors)

    def fix(self, amplitudes: Amplitudes, last: Fix) -> Fix | None:
        """Return the pose nearest to the `last`, or None where the coils do not tell it."""
        numbers = self._located.numbers
        values, used = amplitudes.values[numbers], np.flatnonzero(heard(amplitudes)[numbers])
        places, moments = self._coils(np.arange(len(numbers)), last.motion)
        sizes = np.linalg.norm(self._listeners.lead(places), axis=1)
        sizes = np.maximum(sizes * np.linalg.norm(moments, axis=1, keepdims=True), np.abs(values))
        spread = np.hypot(amplitudes.noise[numbers, None], _MODEL_ERROR * sizes)
        spread = np.hypot(spread, _BLUR * amplitudes.changes[numbers])
        while len(used) >= FEWEST_COILS:
            motion, currents, left, say = self._settle(
                used, values[used], spread[used], last.motion
            )
            misfits = np.linalg.norm(left * say, axis=1) / np.linalg.norm(
                values[used] * say, axis=1
            )
            loose = misfits.max() > max(_LOOSE_COIL * np.median(misfits), _MODEL_ERROR)
            if misfits.max() < WORST_MISFIT and not (loose and len(used) > FEWEST_COILS):
                slips = self._slips(used, motion, currents, left, spread[used], last)
                way = carried(motion, self._located.places) - places
                if np.linalg.norm(way, axis=1).max() > _AT_REST:
                    slips = {cell: slips.get(cell, slip) for cell, slip in last.slips.items()}
                return Fix(motion, float(np.sqrt(np.mean(misfits**2))), slips)
            used = np.delete(used, misfits.argmax())
        return None

    def _coils(self, used: Array, motion: Array) -> tuple[Array, Array]:
        located = self._located
        return carried(motion, located.places[used]), located.moments[used] @ motion[:3, :3].T

    def _by_cell(self, scores: Array) -> Array:
        return np.sqrt(np.bincount(self._cell, (scores**2).mean(0)) / np.bincount(self._cell))

    def _settle(
        self, used: Array, values: Array, spread: Array, motion: Array
    ) -> tuple[Array, Array, Array, Array]:
        """Return the motion, each coil's current, the residuals, and each channel's weight."""
        say = np.ones(values.shape[1])
        for _ in range(_MOST_ROUNDS):
            places, moments = self._coils(used, motion)
            centre = places.mean(0)
            fields, slopes = _linearised(self._listeners.array, places, moments, centre)
            # With the first window's residual in the model, the first pose is found again exactly.
            fields = self._listeners.seen(fields) + self._located.left[used]
            weighted = fields * say / spread
            power = (weighted**2).sum(1, keepdims=True)
            currents = (weighted * values * say / spread).sum(1, keepdims=True) / power
            left = values - currents * fields
            slopes = self._listeners.seen(slopes) * (currents * say / spread)[:, None]
            slopes -= (slopes @ weighted[:, :, None]) * (weighted / power)[:, None]
            step = np.linalg.lstsq(slopes.mT.reshape(-1, 6), (left * say / spread).ravel())[0]
            size = np.abs(step / _MOST_STEP).max()
            step /= max(1, size)
            motion = rigid(step[:3], step[3:], centre) @ motion
            scores = self._by_cell(left / spread)
            scale = _ROBUST_SCALE * max(float(np.median(scores)), 1)
            say, before = (1 / (1 + (scores / scale) ** 2))[self._cell], say
            if size < _SETTLED and np.abs(say - before).max() < _MODEL_ERROR:
                break
        return motion, currents, left, say

    def _slips(
        self, used: Array, motion: Array, currents: Array, left: Array, spread: Array, last: Fix
    ) -> dict[str, Array | None]:
        if self._listeners.is_mixed:  # a projection has spread each sensor's error over all
            return {}
        scores = self._by_cell(left / spread)
        limit = max(_STANDS_OUT * float(np.median(scores)), _LEAST_SLIP_SCORE)
        places, moments = self._coils(used, motion)
        slips: dict[str, Array | None] = {}
        limits = limit * np.where(np.isin(self._names, list(last.slips)), _STAYS_OUT, 1)
        for cell in np.flatnonzero(scores > limits).tolist():
            rows = np.flatnonzero(self._cell == cell)
            units = self._listeners.spread[rows]
            slip, score = self._place(
                rows, places, moments * currents, left[:, rows] * units, spread[:, rows] * units
            )
            centre = self._sensors[rows[0]].position
            shift = np.linalg.norm(carried(slip, centre) - centre)
            turn = np.arccos(min(1, (np.trace(slip[:3, :3]) - 1) / 2))
            if score > limit:
                slips[self._names[cell]] = None
            elif shift > SLIP_M / 2 or turn > SLIP_RAD / 2:
                is_placed = len(rows) * len(used) >= _FEWEST_TO_PLACE
                slips[self._names[cell]] = slip if is_placed else None
        return slips

    def _place(
        self, rows: Array, places: Array, moments: Array, left: Array, spread: Array
    ) -> tuple[Array, float]:
        """Return the least movement of one cell that explains its residuals, and what remains."""
        array = SensorArray([self._sensors[row] for row in rows])
        centre, state = array.positions.mean(0), np.zeros(6)
        wanted = _linearised(array, places, moments, centre)[0] + left
        for _ in range(_MOST_ROUNDS):
            # Moving the cell is moving the coils the other way.
            back = rigid(state[:3], state[3:], centre)
            fields, slopes = _linearised(
                array, carried(back, places), moments @ back[:3, :3].T, centre + state[:3]
            )
            scores = ((wanted - fields) / (spread + TINY)).ravel()
            design = (slopes / (spread + TINY)[:, None]).mT.reshape(-1, 6)
            step = np.linalg.solve(
                design.T @ design + np.diag(_SLIP_PRIOR**-2),
                design.T @ scores - state / _SLIP_PRIOR**2,
            )
            size = np.abs(step / _MOST_STEP).max()
            state = state + step / max(1, size)
            if size < _SETTLED:
                break
        return np.linalg.inv(back), float(np.sqrt(np.mean(scores**2)))


def _linearised(
    array: SensorArray, places: Array, moments: Array, centre: Array
) -> tuple[Array, Array]:
    """Return [coils, sensors] readings, and their [coils, 6, sensors] slopes as all the coils
    shift, and turn about `centre`.
    """
    by_place, by_moment = coil_terms(array, places, moments)
    by_turn = np.cross((places - centre)[:, :, None], by_place, axis=1)
    by_turn += np.cross(moments[:, :, None], by_moment, axis=1)
    return np.einsum("ck,cks->cs", moments, by_moment), np.concatenate([by_place, by_turn], axis=1)
