"""The `sss` step, and the watch that it keeps on the outer field."""

from typing import Any, ClassVar

import numpy as np

from isofield.processing.noise.sss.separation import Separation, SssSettings
from isofield.processing.spans import as_slice
from isofield.processing.steps.step import SpatialStep, Step
from isofield.processing.types import Array

UNRELIABLE = "Unreliable: strong outside field"


class OuterWatch(Step):
    """Marks each second in which the outer field leaves its usual level by more than a limit.

    Gain errors let a part of that field through, so the inner part is then in doubt.
    """

    name = ""
    is_listed = False
    _position = 0
    _marked = -1

    def watch(self, separation: Separation, sample: Array) -> "OuterWatch":
        rows, self._terms = separation.outer_terms()
        self._rows = as_slice(rows)
        thinned = sample[self._rows, :: 1 + sample.shape[1] // 500]
        self._usual = np.median(self._terms @ thinned, axis=1)[:, None]
        # A slope is judged as the field that has it at 50 Hz.
        self._limit = (
            1e-9 * self.settings.outer_limit_nt * (314 if self.layout.is_derivative else 1)
        )
        return self

    def process(self, block: Array) -> Array:
        second = max(1, round(self.layout.sampling_rate_hz))
        strong = np.flatnonzero(
            np.linalg.norm(self._terms @ block[self._rows] - self._usual, axis=0) > self._limit
        )
        for number in np.unique((self._position + strong) // second).tolist():
            if number > self._marked:
                self._marked = number
                self.report(number * second, (number + 1) * second, UNRELIABLE)
        self._position += block.shape[1]
        return block

    def flush(self) -> Array:
        self._position, self._marked = 0, -1
        return super().flush()


class Separating(Step):
    """A step that rebuilds the channels from the inner part of the expansion."""

    Settings: ClassVar[type[Any]] = SssSettings
    learning_s = 2.0
    spreads_faults = True
    _watch: OuterWatch | None = None

    def prepare(self) -> None:
        self.separation = Separation(self.settings, self.layout, self.files)
        self.separation.describe(self)

    def fit(self, sample: Array) -> None:
        if self.settings.regularize == "auto":
            self.separation.fit(sample)
            self.separation.describe(self)
        if self.layout.channels[self.separation.rows[0]].unit.startswith("T"):
            self._watch = OuterWatch(self.settings, self.layout, self.files).watch(
                self.separation, sample
            )

    def members(self) -> list[Step]:
        return [self] if self._watch is None else [self._watch, self]


class Sss(Separating, SpatialStep):
    """Keeps the field of sources inside the array, and rebuilds bad channels from it."""

    name = "sss"

    def fit(self, sample: Array) -> None:
        super().fit(sample)
        rows, inner = self.separation.rows, self.separation.ideal.inner
        others = np.delete(np.eye(len(sample)), rows, axis=0)
        left = np.zeros((len(sample), inner.shape[1]))
        right = np.zeros((inner.shape[1], len(sample)))
        left[rows], right[:, rows] = inner, self.separation.inverse()
        left, right = np.hstack([left, others.T]), np.vstack([right, others])
        self.matrix = left @ right
        self.factors = (left, right) if 2 * len(right) < len(left) else None
