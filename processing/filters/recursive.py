"""The causal form of a filter: recursive, with no look ahead."""

import numpy as np
import scipy

from isofield.processing.sensors.layout import SIGNAL
from isofield.processing.spans import as_slice
from isofield.processing.steps.step import Step
from isofield.processing.types import Array


class Recursive(Step):
    """Stands in for a filter in the live view. It shifts phase, so no measure may come from it."""

    _state: Array | None = None

    def __init__(self, exact: Step, sections: Array, passes_dc: bool) -> None:
        """`sections` are second-order sections, as scipy designs them."""
        super().__init__(exact.settings, exact.layout, exact.files)
        self.output, self._sections, self._passes_dc = exact.output, sections, passes_dc
        self._rows = as_slice(self.layout.pick(SIGNAL, bad=True))

    def process(self, block: Array) -> Array:
        signals = block[self._rows]
        if not len(signals):
            return block
        if self._state is None:
            # Starting from the first sample keeps an ambient field from ringing like a step.
            self._offset = signals[:, :1].copy()
            self._state = np.zeros((len(self._sections), len(signals), 2))
        signals, self._state = scipy.signal.sosfilt(
            self._sections, signals - self._offset, zi=self._state
        )
        output = block.copy()
        output[self._rows] = signals + self._offset if self._passes_dc else signals
        return output

    def flush(self) -> Array:
        self._state = None
        return super().flush()
