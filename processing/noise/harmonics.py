"""Fields of distant sources, as gradients of harmonic polynomials."""

from functools import cache

import numpy as np

from isofield.processing.sensors.array import SensorArray
from isofield.processing.types import Array


def _powers(degree: int) -> list[tuple[int, int, int]]:
    return [(i, j, degree - i - j) for i in range(degree + 1) for j in range(degree + 1 - i)]


def _differentiate(degree: int, axis: int) -> Array:
    """Return the matrix that differentiates a homogeneous polynomial's coefficients."""
    lower = {power: row for row, power in enumerate(_powers(degree - 1))}
    matrix = np.zeros((len(lower), len(_powers(degree))))
    for column, power in enumerate(_powers(degree)):
        if power[axis]:
            x, y, z = (p - (i == axis) for i, p in enumerate(power))
            matrix[lower[x, y, z], column] = power[axis]
    return matrix


@cache
def _harmonic(degree: int) -> Array:
    """Return [monomials, 2·degree + 1] coefficients of the polynomials with no Laplacian."""
    if degree == 1:
        return np.eye(3)
    laplacian = sum(_differentiate(degree - 1, i) @ _differentiate(degree, i) for i in range(3))
    return np.linalg.svd(laplacian)[2][-(2 * degree + 1) :].T


def outer_basis(array: SensorArray, order: int) -> Array:
    """Return the [sensors, terms] readings of a uniform field (order 1) and its gradients.

    Each term is about 1 T at the array's rim.
    """
    points = array.points - array.positions.mean(0)
    points = points / max(np.linalg.norm(points, axis=1).max(), 0.01)
    terms = []
    for degree in range(1, order + 1):
        monomials = np.prod(points[:, None] ** np.array(_powers(degree - 1)), axis=2)
        field = [monomials @ _differentiate(degree, i) @ _harmonic(degree) for i in range(3)]
        terms.append(array.read(np.stack(field, axis=-1).swapaxes(0, 1)))
    return np.concatenate(terms).T
