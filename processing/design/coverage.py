"""How large and how dense an array must be for sources at some depths."""

import numpy as np

from isofield.processing.design.gradiometer import Gradiometer
from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array

_ENERGY = 0.99
_SAMPLES_A_PERIOD = 2.5


def profile(gradiometer: Gradiometer | None, depth: float) -> tuple[Array, Array]:
    """Return places on a line across a current dipole, and the output there."""
    if not 0.002 <= depth <= 1:
        raise IsofieldError("a source's depth must be from 2 to 1000 mm")
    places = depth * np.linspace(-200, 200, 2**16, endpoint=False)
    turns, along, above = np.ones(1), np.zeros(1), np.zeros(1)
    if gradiometer is not None and gradiometer.kind == "planar":
        turns, along = gradiometer.turns, gradiometer.offsets - gradiometer.offsets.mean()
    elif gradiometer is not None:
        turns, above = gradiometer.turns, gradiometer.offsets - gradiometer.offsets.min()
    x = places[:, None] + along
    return places, (x / (x**2 + (depth + above) ** 2) ** 1.5) @ turns


def array_length(gradiometer: Gradiometer | None, deepest: float) -> float:
    """Return the length that holds 99 % of the output's energy."""
    places, output = profile(gradiometer, deepest)
    order = np.argsort(np.abs(places))
    energy = np.cumsum(output[order] ** 2)
    return 2 * abs(float(places[order][np.searchsorted(energy, _ENERGY * energy[-1])]))


def array_pitch(gradiometer: Gradiometer | None, shallowest: float) -> float:
    """Return 1/(2.5·F), where F bounds 99 % of the energy of the output's spatial spectrum."""
    places, output = profile(gradiometer, shallowest)
    energy = np.cumsum(np.abs(np.fft.rfft(output)) ** 2)
    frequencies = np.fft.rfftfreq(len(places), places[1] - places[0])
    return 1 / (_SAMPLES_A_PERIOD * float(np.interp(_ENERGY * energy[-1], energy, frequencies)))
