"""Tell a source that lies close to a sensor from a fault of that sensor.

Only a few channels see either. But a field fades with distance, and a fault does not spread.
"""

import numpy as np

from isofield.processing.noise.faults.outliers import MAD, Outliers
from isofield.processing.sensors.layout import Layout
from isofield.processing.types import Array

_NEIGHBOURS = 16
"""The ring of triaxial cells around one."""
_SHARED = 0.08
"""The neighbours together see this share of a source that is closer than the pitch. Cross-talk
gives them a few per cent of a fault."""
_CLEAR = 5.0
"""The standard deviations by which the neighbours' χ² must exceed chance."""
_QUIET_SAMPLES, _QUIET_DRAWS = 3000, 200
"""Enough draws to know each channel's chance level within a tenth."""


class Neighbours:
    """For the good magnetic `rows`. Without geometry, every channel is a neighbour."""

    def __init__(self, model: Outliers, signals: Array, layout: Layout, rows: Array) -> None:
        self._model, self._units = model, layout.equal_noise(rows)
        self._quiet = model.own(signals[:, :_QUIET_SAMPLES] - signals[:, :1])
        self._distances = 1 - np.eye(len(rows))
        self._count = len(rows)
        if len(sensors := layout.sensors(rows)) == len(rows):
            places = np.array([sensor.position for sensor in sensors])
            self._distances = np.linalg.norm(places[:, None] - places, axis=2)
            self._count = _NEIGHBOURS

    def see_it_too(self, culprits: Array, signals: Array) -> bool:
        """Whether what these channels do in a short [rows, samples] is a field."""
        signals = signals - signals.mean(1, keepdims=True)
        own = self._model.departures(culprits, signals)
        strongest = int((np.linalg.norm(own, axis=1) / self._units[culprits]).argmax())
        course, centre = own[strongest] / np.linalg.norm(own[strongest]), culprits[strongest]
        others = signals @ course
        others[culprits] -= own @ course
        amounts = self._model.own(others[:, None])[:, 0]
        amounts[culprits] = own @ course

        order = np.argsort(self._distances[centre], kind="stable")
        order = order[self._distances[centre, order] > 1e-3]  # a cell's channels fail together
        beyond = order[~np.isin(order, culprits)][: self._count]
        starts = np.linspace(0, self._quiet.shape[1] - len(course), _QUIET_DRAWS).astype(int)
        if not len(beyond) or starts[-1] <= 0:
            return False
        draws = self._quiet[beyond][:, starts[:, None] + np.arange(len(course))] @ course
        chance = np.maximum(np.median(np.abs(draws), axis=1) / MAD, 1e-100)
        excess = ((amounts[beyond] / chance) ** 2).sum() - len(beyond)
        sizes = amounts / self._units
        near = order[: self._count] if self._count < len(sizes) else beyond
        return bool(
            excess > _CLEAR * np.sqrt(2 * len(beyond))
            and np.linalg.norm(sizes[near]) > _SHARED * abs(sizes[centre])
        )
