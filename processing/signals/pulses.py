"""Find a pulsed signal, such as a heart, under interference that is far stronger."""

import numpy as np

from isofield.processing.types import Array

_STARTS = 8
"""The search starts from so many of the largest samples, since the very largest may be a click."""
_ROUNDS = 12
_PULSED = 4.5
"""The kurtosis of a pulsed signal. Gaussian noise has 3, and a sine 1.5."""
_CLIPPED_SHARE = 0.003
"""So few of the largest samples count no more than the next, or a click would outweigh a heart."""
_SAMPLES_A_DIRECTION, _DIRECTIONS = 25, (16, 48)
"""With more directions, some mix of noise has tall peaks too. A heart is among the strongest."""
_ROUNDING = 1e-14
"""A direction with less of the power than this holds rounding, or was emptied by a projection."""


def whitener(signals: Array) -> Array:
    """Return the [n, channels] matrix that gives the signals' strongest directions unit power."""
    sizes = np.maximum(np.sqrt(np.einsum("cs,cs->c", signals, signals)), 1e-100)
    powers, directions = np.linalg.eigh(signals @ signals.T / np.outer(sizes, sizes))
    most = np.clip(signals.shape[1] // _SAMPLES_A_DIRECTION, *_DIRECTIONS)
    kept = np.flatnonzero(powers > _ROUNDING * powers[-1])[-most:]
    return (directions[:, kept] / np.sqrt(powers[kept] / signals.shape[1])).T / sizes


def _clipped(courses: Array) -> Array:
    limit = np.quantile(np.abs(courses), 1 - _CLIPPED_SHARE, axis=1, keepdims=True)
    return np.clip(courses, -limit, limit)


def _most_pulsed(white: Array) -> tuple[Array, float]:
    """Return the unit direction in white signals whose kurtosis is greatest, and that kurtosis."""
    energy = np.einsum("cs,cs->s", white, white)
    parts = np.array_split(np.arange(len(energy)), _STARTS)
    directions = white[:, [part[energy[part].argmax()] for part in parts]].T
    for _ in range(_ROUNDS):
        directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)
        courses = _clipped(directions @ white)
        squares = courses * courses
        found, directions = directions, (squares * courses) @ white.T
    kurtosis = (squares * squares).mean(1)
    return found[kurtosis.argmax()], float(kurtosis.max())


def pulsed_unmixing(band: Array, most: int = 3) -> Array:
    """Return the [n, channels] matrix that gives the most pulsed mixes of band-passed signals.

    Whitened, all interference has unit size, however strong it is. A heart is then the direction
    with tall, sparse peaks. There may be none.
    """
    unmixing = whitener(band)
    white, found = unmixing @ band, []
    for _ in range(min(most, len(white))):
        direction, kurtosis = _most_pulsed(white)
        if kurtosis < _PULSED:
            break
        found.append(direction)
        white -= np.outer(direction, direction @ white)
    return np.reshape(found, (len(found), len(unmixing))) @ unmixing
