"""The noise of a covariance file or of an empty room, after a response's cleaning."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.responses.evoked import shrunk
from isofield.processing.sensors.layout import MAGNETIC, MEASURING, Layout
from isofield.processing.steps.spec import StepSpec
from isofield.processing.types import Array
from isofield.recordings.cleaning.running import cleaned_blocks, fitted_pipeline
from isofield.recordings.formats import open_with
from isofield.recordings.options import ImportOptions
from isofield.recordings.vendors.fif import holds_covariance, read_covariance

_FILTERS = ("bandpass", "notch", "derivative")
"""The steps that an empty room is put through. The others are in the response's operator."""
_FEWEST_SAMPLES = 10
"""Fewer give no usable variance, even for one channel."""


def given_noise(path: Path, layout: Layout, rows: Array, steps: Sequence[str]) -> tuple[Array, str]:
    """Return the rows' covariance or its diagonal, and what kind of file it came from."""
    specs = list(map(StepSpec.parse, steps))
    inputs, operator = _operator(layout, rows, any(spec.name == "reference" for spec in specs))
    names = [layout.names[row] for row in inputs]
    if not holds_covariance(path):
        return _room_noise(path, layout, names, operator, specs), "empty room"
    noise = read_covariance(path, names)
    if operator is not None:
        noise = operator @ (np.diag(noise) if noise.ndim == 1 else noise) @ operator.T
    return noise, "file"


def _operator(layout: Layout, rows: Array, with_references: bool) -> tuple[Array, Array | None]:
    """Return the channels that the rows were made from, and the matrix that made them.

    A projection may be applied twice, so noise that was cleaned already comes to no harm. The
    subtraction of references may not, so it is applied only where this job's own steps did it.
    """
    if layout.operator is None:
        return rows, None
    candidates = layout.pick(MAGNETIC if with_references else MEASURING, bad=True)
    inputs = candidates[layout.operator[np.ix_(rows, candidates)].any(0)]
    return inputs, layout.operator[np.ix_(rows, inputs)]


def _room_noise(
    path: Path, layout: Layout, names: list[str], operator: Array | None, steps: Sequence[StepSpec]
) -> Array:
    with open_with(path, ImportOptions(rate_hz=layout.sampling_rate_hz)) as room:
        try:
            found = room.layout.rows_named(names)
        except IsofieldError as error:
            raise error.about(path.name) from None
        filters = fitted_pipeline(room, [step for step in steps if step.name in _FILTERS])
        products, samples = np.zeros((len(names if operator is None else operator),) * 2), 0
        for block in cleaned_blocks(room, filters):
            whole = block[found][:, np.isfinite(block[found]).all(0)]
            if whole.shape[1] > 1:
                whole -= whole.mean(1, keepdims=True)
                whole = whole if operator is None else operator @ whole
                products, samples = products + whole @ whole.T, samples + whole.shape[1] - 1
    if samples < _FEWEST_SAMPLES:
        raise IsofieldError(f"{path.name}: it has too few samples to measure the noise")
    return shrunk(products, samples)
