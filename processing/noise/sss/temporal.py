"""The `tsss` step."""

from dataclasses import dataclass

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.noise.sss.windows import Windowed, WindowSettings, courses, onto
from isofield.processing.types import Array


@dataclass(frozen=True)
class TsssSettings(WindowSettings):
    correlation: float = 0.98


class Tsss(Windowed):
    """SSS that also removes the time courses which the inner part and the residual share."""

    name = "tsss"
    Settings = TsssSettings

    def prepare(self) -> None:
        if not 0 < self.settings.correlation <= 1:
            raise IsofieldError("correlation must be above 0 and at most 1")
        super().prepare()

    def fit(self, sample: Array) -> None:
        super().fit(sample)
        # Orthonormal rows, because the Gram matrix squares any spread in their sizes.
        weights = self.separation.measured.weights
        _, sizes, rows = np.linalg.svd(self.inverse / weights, full_matrices=False)
        self._inner = rows[sizes > 1e-10 * sizes[0]] * weights
        self._residual = self.separation.residual()

    def mix(self, window: Array) -> Array:
        gram = window @ window.T
        inner, residual = courses(self._inner, gram), courses(self._residual, gram)
        overlap = inner @ gram @ residual.T
        squares, vectors = np.linalg.eigh(overlap @ overlap.T)
        shared = squares >= self.settings.correlation**2
        basis = (vectors[:, shared] / np.sqrt(squares[shared])).T @ overlap @ residual
        return self.inverse - onto(self.inverse, basis, gram)
