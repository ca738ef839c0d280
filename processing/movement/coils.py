"""What an array reads of the coils on a subject, and where those coils are at first."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np
import scipy

from isofield.processing.calibration.coupling import COINCIDENT, dipole_terms
from isofield.processing.movement.tones import Amplitudes
from isofield.processing.sensors.array import SensorArray, fit_sphere
from isofield.processing.sensors.coils import Sensor
from isofield.processing.sensors.layout import MAGNETIC, MEASURING, Layout
from isofield.processing.sensors.poses import aligning, carried
from isofield.processing.types import Array

FEWEST_COILS = 3
"""Three points that are not in line fix a rigid pose."""
WORST_MISFIT = 0.2
"""Of a coil's field. An array that was never calibrated leaves half of this."""
_HEARD = 5.0
"""Times its noise. Noise alone, fitted for its strongest phase, reaches about 2."""
_DEPTHS = np.array([0.01, 0.02, 0.035, 0.06, 0.1, 0.15])
"""Metres under the sensors, at which the search for a coil starts."""
_LOUDEST_SENSORS, _STARTS = 6, 3
_CLEARLY_BETTER = 0.5
"""A flat array reads a coil and its mirror image alike, so the one on the body's side stands
unless another leaves this share of its misfit."""
_DIGITISED_WITHIN = 0.005
"""Metres. A coil that is farther from its stated place was digitised badly, or has moved."""
_LEAST_BREADTH = 0.01
"""Metres off one line. Coils in line fix no pose, and tones from one place are the body's own."""
_MOST_PERMUTED = 6
"""720 orders are tried at once. More coils are not digitised by hand."""


class Listeners:
    """The good channels with geometry, as they read through the layout's operator.

    Readings are in units of equal noise, and places are in the sensors' frame.
    """

    def __init__(self, layout: Layout) -> None:
        self.rows = layout.pick(MEASURING, placed=True)
        self.spread = layout.equal_noise(self.rows)
        self.is_mixed = layout.operator is not None
        self.inputs = layout.pick(MAGNETIC, bad=True, placed=True) if self.is_mixed else self.rows
        self.sensors = [s for row in self.inputs if (s := layout.channels[row].sensor) is not None]
        self.array = SensorArray(self.sensors)
        self.positions = self.array.positions[np.searchsorted(self.inputs, self.rows)]
        self._mixing, self._ignored = None, np.zeros((len(self.rows), 0))
        if layout.operator is not None:
            self._mixing = layout.operator[np.ix_(self.rows, self.inputs)].T

    def seen(self, readings: Array) -> Array:
        """Return [..., rows] for what the sensors themselves read, [..., inputs]."""
        mixed = readings if self._mixing is None else readings @ self._mixing
        return self.heeded(mixed / self.spread)

    def heeded(self, readings: Array) -> Array:
        """Return [..., rows] readings without the patterns that are ignored."""
        return np.asarray(readings - readings @ self._ignored @ self._ignored.T)

    def ignoring(self, patterns: Array) -> "Listeners":
        """Return these channels, deaf to orthonormal [rows, patterns]."""
        twin = copy.copy(self)
        vars(twin).update(_ignored=patterns)
        return twin

    def lead(self, places: Array) -> Array:
        """Return the [places, 3, rows] readings of unit moments along each axis."""
        return self.seen(coil_terms(self.array, places, np.zeros_like(places))[1])


def coil_terms(array: SensorArray, places: Array, moments: Array) -> tuple[Array, Array]:
    """Return the [coils, 3, sensors] slopes of the readings with a coil's place and its moment."""
    offsets = array.points - places[:, None]
    by_offset, _, by_moment = dipole_terms(offsets, moments[:, None], array.weighted_normals)
    return -array.total(by_offset.mT), array.total(by_moment.mT)


def heard(amplitudes: Amplitudes) -> Array:
    return np.asarray(np.sqrt((amplitudes.values**2).mean(1)) > _HEARD * amplitudes.noise)


@dataclass(frozen=True, eq=False)
class Located:
    """The coils `numbers` at the first pose: their [coils, 3] places and moments.

    `left` is the [coils, rows] part of their `fields` that the calibration's errors leave.
    """

    numbers: Array
    places: Array
    moments: Array
    fields: Array
    left: Array


def _fit_one(listeners: Listeners, values: Array, starts: Array) -> tuple[float, Array]:
    """Return the least misfit of one coil with a free moment, and its place."""

    def left(lead: Array) -> Array:
        fitted = np.linalg.lstsq(lead.T, values)[0] @ lead
        return np.asarray((values - fitted) / np.linalg.norm(values))

    starts = starts[
        scipy.spatial.distance.cdist(starts, listeners.array.points).min(1) > COINCIDENT
    ]
    misfits = [np.linalg.norm(left(lead)) for lead in listeners.lead(starts)] if len(starts) else []
    fits = [
        scipy.optimize.least_squares(
            lambda place: left(listeners.lead(place[None])[0]), start, x_scale=0.01, max_nfev=30
        )
        for start in starts[np.argsort(misfits)[:_STARTS]]
    ]
    found = [(float(np.linalg.norm(fit.fun)), fit.x) for fit in fits]
    return min(found, key=lambda pair: pair[0], default=(np.inf, np.zeros(3)))


def _starts(listeners: Listeners, layout: Layout, values: Array) -> Array:
    loudest = listeners.positions[np.argsort(-np.abs(values))[:_LOUDEST_SENSORS]]
    if layout.body == "head":
        inward = fit_sphere(listeners.positions)[0] - loudest
        inward /= np.linalg.norm(inward, axis=1, keepdims=True)
    else:
        inward = -(np.eye(4) if layout.placement is None else layout.placement)[2, :3]
    return np.asarray(loudest + _DEPTHS[:, None, None] * inward).reshape(-1, 3)


def locate(
    listeners: Listeners, layout: Layout, amplitudes: Amplitudes, stated: Array
) -> Located | None:
    """Find each coil on its own, or return None if too few of them fit a small coil's field."""
    expected = stated
    if layout.placement is not None:
        expected = carried(np.linalg.inv(layout.placement), stated)
    numbers, places = [], []
    for number in np.flatnonzero(heard(amplitudes)).tolist():
        values = amplitudes.values[number]
        misfit, place = _fit_one(listeners, values, _starts(listeners, layout, values))
        other = _fit_one(listeners, values, expected[[number]])
        if other[0] < _CLEARLY_BETTER * misfit:
            misfit, place = other
        if misfit < WORST_MISFIT:
            numbers.append(number)
            places.append(place)
    if len(numbers) < FEWEST_COILS:
        return None
    if np.linalg.svd(places - np.mean(places, axis=0), compute_uv=False)[1] < _LEAST_BREADTH:
        return None
    fields, leads = amplitudes.values[numbers], listeners.lead(np.array(places))
    moments = (np.linalg.pinv(leads.mT) @ fields[:, :, None])[:, :, 0]
    left = fields - np.einsum("ck,ckr->cr", moments, leads)
    return Located(np.array(numbers), np.array(places), moments, fields, left)


def _aligned(places: Array, stated: Array) -> tuple[float, Array]:
    transform = aligning(places, stated)
    return float(np.linalg.norm(carried(transform, places) - stated, axis=1).max()), transform


def placement_of(located: Located, stated: Array, *, any_order: bool) -> Array | None:
    """Return the transform that takes the coils to their stated places, if they agree with those.

    One may have been digitised badly, and with `any_order`, all in another order than their tones'.
    """
    count = len(located.numbers)
    orders: list[Sequence[Sequence[int]]] = [[located.numbers.tolist()]]
    if any_order and len(stated) <= _MOST_PERMUTED:
        orders.append(list(permutations(range(len(stated)), count)))
    attempts = [(listed, count) for listed in orders]
    if count > FEWEST_COILS:
        attempts.append((orders[0], count - 1))
    for listed, size in attempts:
        fits = (
            _aligned(located.places[list(kept)], stated[list(order)][list(kept)])
            for order in listed
            for kept in combinations(range(count), size)
        )
        worst, transform = min(fits, key=lambda fit: fit[0])
        if worst < _DIGITISED_WITHIN:
            return transform
    return None


def cells_of(sensors: Sequence[Sensor]) -> tuple[list[str], Array]:
    """Return the cells' names, and each sensor's place among them."""
    names, cell = np.unique([sensor.cell for sensor in sensors], return_inverse=True)
    return names.tolist(), cell
