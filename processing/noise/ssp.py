"""The `ssp` step: signal-space projection."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.noise.interference.learning import strong_patterns
from isofield.processing.sensors.layout import MEASURING, Layout, Projector
from isofield.processing.steps.empty_room import empty_room_sample
from isofield.processing.steps.step import SpatialStep
from isofield.processing.types import Array

_ABOVE_FLOOR = 25.0
"""In power over the median pattern. A weaker one costs more signal than it removes noise."""
_MOST_PATTERNS = 8
"""A uniform field and its gradients, which is what distant sources amount to."""
_INDEPENDENT = 1e-2
"""Stored projectors often overlap. MNE drops the directions below this share, and so must we."""


def projection_matrix(projectors: Sequence[Projector], layout: Layout) -> Array:
    """Return the [channels, channels] matrix that removes these patterns from good channels."""
    good = np.array([not channel.bad for channel in layout.channels])
    vectors = np.concatenate([projector.vectors for projector in projectors]) * good
    lengths = np.linalg.norm(vectors, axis=1)
    vectors = vectors[lengths > 0] / lengths[lengths > 0, None]
    matrix = np.eye(len(good))
    if len(vectors):
        used = np.flatnonzero(vectors.any(0))
        _, sizes, patterns = np.linalg.svd(vectors[:, used], full_matrices=False)
        patterns = patterns[sizes > _INDEPENDENT * sizes[0]]
        matrix[np.ix_(used, used)] -= patterns.T @ patterns
    return matrix


def without_patterns(layout: Layout, rows: Array, patterns: Array) -> Array:
    """Return the matrix that removes orthonormal [rows, n] patterns, given in equal-noise units."""
    matrix, spread = np.eye(len(layout.channels)), layout.equal_noise(rows)
    matrix[np.ix_(rows, rows)] -= (patterns * spread[:, None]) @ (patterns.T / spread)
    return matrix


def with_projectors_applied(layout: Layout) -> tuple[Array, Layout]:
    """Return the matrix of all the layout's projectors, and the layout of data put through it."""
    matrix = projection_matrix(layout.projectors, layout)
    active = tuple(replace(projector, active=True) for projector in layout.projectors)
    return matrix, replace(layout, projectors=active).after(matrix)


@dataclass(frozen=True)
class SspSettings:
    empty_room: str | None = None
    vectors: int | None = None
    learn: str = "no"


class Ssp(SpatialStep):
    """Projects out the file's stored projectors, an empty room's patterns, or learnt ones."""

    name = "ssp"
    Settings = SspSettings
    spreads_faults = True
    removed = 0

    def prepare(self) -> None:
        settings, rows = self.settings, self.layout.pick(MEASURING)
        if settings.learn not in ("yes", "no") or (settings.learn == "yes" and settings.empty_room):
            raise IsofieldError("learn must be yes or no, and cannot go with empty_room")
        if (settings.empty_room or settings.learn == "yes") and len(rows) < 2:
            raise IsofieldError(f"it needs two or more good magnetic channels, not {len(rows)}")
        if settings.learn == "yes":
            self.learning_s = 4.0
        elif settings.empty_room:
            learnt = self._learn(empty_room_sample(self, settings.empty_room, rows), rows)
            self.use(projection_matrix([learnt], self.layout))
            self.note = f"ssp: removed {len(learnt.vectors)} patterns of the empty room"
        elif self.layout.projectors:
            self.matrix, self.output = with_projectors_applied(self.layout)
            self.operator = self.matrix
        else:
            raise IsofieldError(
                "this recording stores no projectors; give empty_room=FILE or learn=yes"
            )

    def fit(self, sample: Array) -> None:
        rows, patterns = strong_patterns(sample, self.layout)
        self.removed = patterns.shape[1]
        self.use(without_patterns(self.layout, rows, patterns))
        self.note = f"ssp: removed {self.removed} patterns that cannot be the subject's"

    def _learn(self, sample: Array, rows: Array) -> Projector:
        vectors = []
        for group in self.layout.by_unit(rows):
            values, patterns = np.linalg.eigh(sample[group] @ sample[group].T)
            for pattern in patterns.T[::-1][: self._count(values)]:
                vectors.append(np.zeros(len(self.layout.channels)))
                vectors[-1][rows[group]] = pattern
        return Projector("empty room", np.array(vectors), active=True)

    def _count(self, values: Array) -> int:
        wanted = self.settings.vectors
        if wanted is None:
            strong = int((values > _ABOVE_FLOOR * np.median(values)).sum())
            return max(1, min(strong, _MOST_PATTERNS, len(values) // 3))
        if not 0 < wanted < len(values):
            raise IsofieldError(f"vectors is {wanted}, but must be from 1 to {len(values) - 1}")
        return int(wanted)
