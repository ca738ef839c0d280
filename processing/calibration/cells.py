"""The 3×3 sensitivity and the offset of triaxial cells, from turning them in a steady field."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.array import even_directions, fit_sphere
from isofield.processing.types import Array

BINS = even_directions(60)
LEAST_COVERED = 0.5
_UPPER = np.triu_indices(3)
_MOST_SAMPLES = 6000


@dataclass(frozen=True, eq=False)
class CellFit:
    """A cell reads `sensitivities` @ B + `offsets`, with B in the array's frame.

    `uncertainties` is the 95 % limit of the worst entry of each matrix. `before` and `after` are
    [cells, samples] of the field's strength, as a share above the true one.
    """

    sensitivities: Array
    offsets: Array
    uncertainties: Array
    directions: Array
    before: Array
    after: Array


def directions_of(readings: Array, axes: Array) -> Array:
    """Return the field's rough [samples, 3] directions, from [cells, samples, 3] readings."""
    fields = np.median(readings[:12] @ np.linalg.inv(axes[:12]).mT, axis=0)
    size = np.linalg.norm(fields, axis=1).mean() + 1e-300
    centre, radius = fit_sphere(fields / size)
    # A sphere through a small patch may lie anywhere, and then the offset is better ignored.
    fields = fields / size - centre * (radius > 0.5 and np.linalg.norm(centre) < 0.5 * radius + 0.5)
    return fields / (np.linalg.norm(fields, axis=1, keepdims=True) + 1e-300)


def covered(directions: Array) -> Array:
    """Flag the bins that the field has pointed into."""
    return np.bincount((directions @ BINS.T).argmax(1), minlength=len(BINS)) > 0


def _fit_ellipsoid(points: Array) -> tuple[Array, Array, float]:
    """Return the symmetric W and the centre that make |W(p − c)| = 1, and W's 95 % limit."""
    centre, radius = fit_sphere(points)
    matrix, weights = np.eye(3) / radius, np.ones(len(points))
    for _ in range(12):
        arms = points - centre
        fields = arms @ matrix
        lengths = np.linalg.norm(fields, axis=1)
        units, left = fields / lengths[:, None], 1 - lengths
        outer = units[:, :, None] * arms[:, None]
        slopes = np.hstack([((outer + outer.mT) / (1 + np.eye(3)))[:, *_UPPER], -units @ matrix])
        spread = 1.4826 * np.median(np.abs(left)) + 1e-12
        weights = 1 / (1 + (left / (4 * spread)) ** 6)
        inverse = np.linalg.pinv(slopes.T @ (slopes * weights[:, None]), hermitian=True)
        step, change = inverse @ (slopes.T @ (weights * left)), np.zeros((3, 3))
        change[_UPPER] = step[:6]
        matrix, centre = matrix + change + np.triu(change, 1).T, centre + step[6:]
        if np.abs(step).max() < 1e-9:
            break
    return matrix, centre, float(1.96 * spread * np.sqrt(np.diag(inverse)[:6].max()) * radius)


def _nearest_turn(matrices: Array) -> Array:
    left, _, right = np.linalg.svd(matrices)
    return left @ right


def fit_cells(readings: Array, axes: Array, names: Sequence[str], strength: float) -> CellFit:
    """`readings` is [cells, samples, 3], and `axes` each cell's three nominal directions."""
    readings = readings[:, np.isfinite(readings).all(axis=(0, 2))] / strength
    readings = readings[:, :: 1 + readings.shape[1] // _MOST_SAMPLES]
    if readings.shape[1] < 30:
        raise IsofieldError(f"too few fields: {readings.shape[1]} samples, where the fit needs 30")
    if (share := covered(directions_of(readings, axes)).mean()) < LEAST_COVERED:
        raise IsofieldError(
            f"the turn covered too few directions: {share:.0%}, where the fit needs "
            f"{LEAST_COVERED:.0%}"
        )
    swings = readings.std(1)
    if (dead := (swings < 0.2 * np.median(swings)).any(1)).any():
        raise IsofieldError(
            f"an axis of cell {name_some(np.array(names)[dead])} does not follow the field"
        )
    if not 0.5 < (ratio := np.median(np.ptp(readings, axis=1)) / 2) < 2:
        raise IsofieldError(f"the cells read {ratio:.3g} times the given field; check its strength")
    matrices, offsets, limits = map(np.array, zip(*map(_fit_ellipsoid, readings), strict=True))
    own = (readings - offsets[:, None]) @ matrices
    # An ellipsoid leaves a rotation open. Align the cells with each other, then all with the
    # nominal axes.
    common = np.median(own @ np.linalg.inv(axes).mT, axis=0)
    for _ in range(4):
        turns = _nearest_turn(own.mT @ common)
        common = (own @ turns).mean(0)
    sensitivities = np.linalg.inv(matrices) @ turns
    turn = _nearest_turn((sensitivities.mT @ axes).sum(0))
    before = np.linalg.norm(readings @ np.linalg.inv(axes).mT, axis=2) - 1
    return CellFit(
        sensitivities @ turn,
        offsets * strength,
        limits,
        common @ turn / np.linalg.norm(common, axis=1, keepdims=True),
        before,
        np.linalg.norm(own, axis=2) - 1,
    )
