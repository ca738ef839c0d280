"""How large and how dense an array must be for sources at some depths."""

import numpy as np

from isofield.processing.design.gradiometer import Gradiometer
from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array

_ENERGY = 0.99
"""What an array must catch of a source's output, in space and in spatial frequency."""
_SAMPLES_A_PERIOD = 2.5
"""Nyquist's two, and a margin for the energy beyond the bound."""
_SHALLOWEST, _DEEPEST = 0.002, 1
"""Metres. No source in a body lies outside these, so the unit is wrong."""
_REACH_DEPTHS, _PLACES = 200, 2**16
"""The line is long enough to resolve the spectrum, with over a hundred places to a depth."""


def profile(gradiometer: Gradiometer | None, depth: float) -> tuple[Array, Array]:
    """Return places on a line across a current dipole, and the output there."""
    if not _SHALLOWEST <= depth <= _DEEPEST:
        raise IsofieldError("a source's depth must be from 2 to 1000 mm")
    places = depth * np.linspace(-_REACH_DEPTHS, _REACH_DEPTHS, _PLACES, endpoint=False)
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
