"""An empty-room recording, as a step needs it."""

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.steps.step import Step
from isofield.processing.types import Array


def empty_room_sample(step: Step, path: str, rows: Array) -> Array:
    """Return an empty room's [rows, samples], centred, and projected as the step's input is."""
    room, sample = step.files.recording(path)
    try:
        sample = sample[room.rows_named([step.layout.names[row] for row in rows])]
    except IsofieldError as error:
        raise error.about(path) from None
    sample = np.where(np.isfinite(sample).any(1, keepdims=True), sample, 0)
    sample = sample[:, np.isfinite(sample).all(0)]
    if sample.shape[1] < 10:
        raise IsofieldError(f"{path} has too few complete samples")
    sample = sample - sample.mean(1, keepdims=True)
    if step.layout.operator is not None and room.operator is None:
        return step.layout.operator[np.ix_(rows, rows)] @ sample
    return sample
