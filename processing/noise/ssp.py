"""The `ssp` step: signal-space projection."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.pipeline.step import SpatialStep
from isofield.processing.sensors.layout import MEASURING, Layout, Projector
from isofield.processing.types import Array

_ABOVE_FLOOR = 25.0
_MOST_PATTERNS = 8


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
        patterns = patterns[sizes > 1e-2 * sizes[0]]
        matrix[np.ix_(used, used)] -= patterns.T @ patterns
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


class Ssp(SpatialStep):
    """Projects out the leading patterns of an empty room, or the file's stored projectors."""

    name = "ssp"
    Settings = SspSettings

    def prepare(self) -> None:
        if self.settings.empty_room:
            learnt = self._learn(*self.load(self.settings.empty_room))
            self.output = replace(self.layout, projectors=(*self.layout.projectors, learnt))
            self.use(projection_matrix([learnt], self.layout))
            self.note = f"ssp: removed {len(learnt.vectors)} patterns of the empty room"
        elif self.layout.projectors:
            self.matrix, self.output = with_projectors_applied(self.layout)
        else:
            raise IsofieldError("this recording stores no projectors; give empty_room=FILE")

    def _learn(self, room: Layout, sample: Array) -> Projector:
        rows = self.layout.pick(MEASURING)
        if len(rows) < 2:
            raise IsofieldError(f"it needs two or more good magnetic channels, not {len(rows)}")
        places = {name.casefold(): index for index, name in enumerate(room.names)}
        names = [self.layout.names[row] for row in rows]
        if absent := [name for name in names if name.casefold() not in places]:
            raise IsofieldError(f"{self.settings.empty_room} has no channel {name_some(absent)}")
        sample = sample[[places[name.casefold()] for name in names]]
        sample = np.where(np.isfinite(sample).any(1, keepdims=True), sample, 0)
        sample = sample[:, np.isfinite(sample).all(0)]
        if sample.shape[1] < 10:
            raise IsofieldError(f"{self.settings.empty_room} has too few complete samples")
        sample = sample - sample.mean(1, keepdims=True)
        if self.layout.operator is not None and room.operator is None:
            sample = self.layout.operator[np.ix_(rows, rows)] @ sample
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
