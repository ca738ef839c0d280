"""Coils on a subject, and the subject's pose against time."""

from dataclasses import dataclass

import numpy as np
import scipy

from isofield.processing.types import Array


@dataclass(frozen=True, eq=False)
class SubjectCoil:
    """A coil that carries a steady tone, at a `position` in metres in the subject's frame."""

    name: str
    hz: float
    position: Array


@dataclass(frozen=True, eq=False)
class PoseTable:
    """Measured placements, [n, 4, 4] from the sensors' frame to the body's.

    Each holds from its time, on the acquisition's clock, until the next.
    """

    times_s: Array
    placements: Array


@dataclass(frozen=True, eq=False)
class Pose:
    """The subject at one sample.

    `motion` is the [4, 4] transform, in the body's frame, that takes the subject from the first
    pose to this one. `misfit` is the share of the coils' fields that it leaves unexplained, and
    `slipped` names the cells that have moved within the array.
    """

    sample: int
    motion: Array
    misfit: float | None = None
    slipped: tuple[str, ...] = ()


def rigid(shift: Array, turn: Array, about: Array | None = None) -> Array:
    """Return the [4, 4] transform that turns by a rotation vector about a point, then shifts."""
    transform = np.eye(4)
    transform[:3, :3] = scipy.spatial.transform.Rotation.from_rotvec(turn).as_matrix()
    transform[:3, 3] = shift if about is None else shift + about - transform[:3, :3] @ about
    return transform


def shift_and_turn(transform: Array) -> Array:
    """Return the origin's shift in metres and the rotation vector in radians, as six numbers."""
    turn = scipy.spatial.transform.Rotation.from_matrix(transform[:3, :3]).as_rotvec()
    return np.append(transform[:3, 3], turn)


def carried(transform: Array, points: Array) -> Array:
    """Return [..., 3] points after a [4, 4] transform."""
    return np.asarray(points @ transform[:3, :3].T + transform[:3, 3])


def aligning(points: Array, targets: Array) -> Array:
    """Return the rigid [4, 4] transform that takes [n, 3] points nearest to their targets."""
    left, _, right = np.linalg.svd((targets - targets.mean(0)).T @ (points - points.mean(0)))
    transform = np.eye(4)
    transform[:3, :3] = left * (1, 1, np.linalg.det(left @ right)) @ right
    transform[:3, 3] = targets.mean(0) - transform[:3, :3] @ points.mean(0)
    return transform
