"""The weights with which a CTF system subtracts its reference sensors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.types import Array


@dataclass(frozen=True, eq=False)
class Weights:
    """`values` is [channels, references]."""

    channels: Sequence[str]
    references: Sequence[str]
    values: Array


@dataclass(frozen=True, eq=False)
class Gradients:
    """`order` is the one that the samples are in, and 0 where nothing is subtracted."""

    order: int
    weights: Mapping[int, Weights]

    @property
    def orders(self) -> list[int]:
        return sorted({0, *self.weights})

    def matrix(self, order: int, names: Sequence[str]) -> Array:
        """Return the [channels, channels] matrix from order 0 to this one."""
        matrix, rows = np.eye(len(names)), {name: row for row, name in enumerate(names)}
        if order:
            weights = self.weights[order]
            if absent := [name for name in weights.references if name not in rows]:
                raise IsofieldError(f"the reference sensors {name_some(absent)} are missing")
            for name, values in zip(weights.channels, weights.values, strict=True):
                if name in rows:
                    matrix[rows[name], [rows[one] for one in weights.references]] -= values
        return matrix
