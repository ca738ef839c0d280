"""Fields of sources outside and inside an array, from harmonic polynomials.

A harmonic polynomial p of degree l is an outer potential, and p / r^(2l+1) an inner one. They
span the same space as the spherical harmonics, and need no angles.
"""

from functools import cache

import numpy as np

from isofield.processing.sensors.array import SensorArray
from isofield.processing.sensors.layout import Layout
from isofield.processing.types import Array


def term_count(order: int) -> int:
    return order * (order + 2)


def _powers(degree: int) -> list[tuple[int, int, int]]:
    return [(i, j, degree - i - j) for i in range(degree + 1) for j in range(degree + 1 - i)]


@cache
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
def _parents(degree: int) -> tuple[Array, Array]:
    """Return for each monomial one of the degree below, and the axis to multiply that by."""
    axes = np.argmax(_powers(degree), axis=1)
    rows = [
        _differentiate(degree, int(axis))[:, column].argmax() for column, axis in enumerate(axes)
    ]
    return np.array(rows), axes


@cache
def _harmonic(degree: int) -> Array:
    """Return [monomials, 2·degree + 1] coefficients of the polynomials with no Laplacian."""
    if degree == 1:
        return np.eye(3)
    laplacian = sum(_differentiate(degree - 1, i) @ _differentiate(degree, i) for i in range(3))
    return np.linalg.svd(laplacian)[2][-(2 * degree + 1) :].T


def _basis(array: SensorArray, points: Array, order: int, inner: bool) -> Array:
    normals, terms = array.weighted_normals.T, [np.empty((0, len(array)))]
    square = (points**2).sum(1)
    outward, falloff = (points.T * normals).sum(0) / square, square**-0.5
    monomials = np.ones((1, len(points)))
    for degree in range(1, order + 1):
        harmonic, lower = _harmonic(degree), monomials
        parents, axes = _parents(degree)
        monomials, falloff = lower[parents] * points.T[axes], falloff / square
        slope = sum(
            normals[i] * ((_differentiate(degree, i) @ harmonic).T @ lower) for i in range(3)
        )
        if inner:
            slope = (slope - (2 * degree + 1) * outward * (harmonic.T @ monomials)) * falloff
        terms.append(array.total(np.asarray(slope)))
    return np.concatenate(terms).T


def outer_basis(array: SensorArray, order: int) -> Array:
    """Return the [sensors, terms] readings of a uniform field (order 1) and its gradients.

    Each term is about 1 T at the array's rim.
    """
    points = array.points - array.positions.mean(0)
    return _basis(array, points / max(np.linalg.norm(points, axis=1).max(), 0.01), order, False)


def inner_basis(array: SensorArray, origin: Array, order: int) -> Array:
    """Return the [sensors, terms] readings of multipoles at `origin`, in arbitrary sizes."""
    points = array.points - origin
    return _basis(array, points / np.linalg.norm(points, axis=1).min(), order, True)


def visible_span(basis: Array) -> Array:
    """Return orthonormal columns for what the sensors see of an outer basis."""
    patterns, sizes, _ = np.linalg.svd(basis, full_matrices=False)
    return patterns[:, sizes > 1e-4 * np.sqrt(len(basis))]


def distant_patterns(layout: Layout, rows: Array, order: int) -> Array:
    """Return orthonormal [rows, n] patterns of distant fields, in units of `equal_noise`.

    A pattern that an earlier projection has mostly removed is left out. What remains of it is
    that projection's error, and for a learnt one that is the subject's own field.
    """
    spread = layout.equal_noise(rows)[:, None]
    patterns = visible_span(outer_basis(SensorArray(layout.sensors(rows)), order) / spread)
    if layout.operator is None or not patterns.size:
        return patterns
    projected = layout.operator[np.ix_(rows, rows)] @ (patterns * spread) / spread
    patterns, sizes, _ = np.linalg.svd(projected, full_matrices=False)
    return patterns[:, sizes > 0.5]
