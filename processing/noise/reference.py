"""The `reference` step."""

from dataclasses import dataclass

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import MEASURING
from isofield.processing.steps.step import SpatialStep
from isofield.processing.types import Array


@dataclass(frozen=True)
class ReferenceSettings:
    channels: tuple[str, ...] | None = None


class Reference(SpatialStep):
    """Subtracts from each magnetic channel what reference sensors predict of it."""

    name = "reference"
    Settings = ReferenceSettings
    learning_s = 4.0
    spreads_faults = True

    def prepare(self) -> None:
        layout, named = self.layout, self.settings.channels
        listed = layout.rows_named(named) if named else layout.pick(("ref",), bad=True).tolist()
        if not listed:
            raise IsofieldError("no channel is of kind ref; name the references with channels=A,B")
        self._references = np.array([row for row in listed if not layout.channels[row].bad], int)
        self._targets = np.setdiff1d(layout.pick(MEASURING), listed)
        if not len(self._references) or not len(self._targets):
            raise IsofieldError("it needs a good reference, and a good magnetic channel beside it")

    def fit(self, sample: Array) -> None:
        references = sample[self._references]
        references -= references.mean(1, keepdims=True)
        sizes = np.maximum(np.linalg.norm(references, axis=1), 1e-300)
        weights = (
            sample[self._targets] @ np.linalg.pinv(references / sizes[:, None], rcond=1e-9) / sizes
        )
        matrix = np.eye(len(sample))
        matrix[np.ix_(self._targets, self._references)] = -weights
        self.use(matrix)
