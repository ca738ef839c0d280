"""How large the raw signal is along a whole recording."""

from itertools import pairwise

import numpy as np

from isofield.processing.sensors.layout import SIGNAL
from isofield.processing.types import Array, Progress
from isofield.recordings.recording import Recording

_BINS = 400
"""The overview strip is no wider than a few pixels for each of these."""
_VALUES_PER_BIN = 100_000
"""Bounds the reading of a long recording to about a second."""


def activity(recording: Recording, progress: Progress) -> Array:
    """Return heights from 0 to 1 on a log scale, with the usual peak-to-peak range at 0.4.

    In a long recording, only the start of each bin is read.
    """
    rows, bins = recording.layout.pick(SIGNAL), min(_BINS, recording.samples // 16)
    if not (len(rows) and bins):
        return np.empty(0)
    edges, ranges = np.arange(bins + 1) * recording.samples // bins, np.empty((bins, len(rows)))
    most = _VALUES_PER_BIN // len(recording.channels)
    for index, (start, stop) in enumerate(pairwise(edges.tolist())):
        progress(index / bins)
        block = recording.read(start, min(stop, start + most))[rows]
        ranges[index] = np.fmax.reduce(block, axis=1) - np.fmin.reduce(block, axis=1)
    ranges = np.nan_to_num(ranges, posinf=0)
    usual = np.median(ranges, axis=0)
    if not usual.any():
        return np.empty(0)
    relative = (ranges[:, usual > 0] / usual[usual > 0]).mean(1)
    return np.clip(0.4 + 0.5 * np.log10(relative + 1e-9), 0, 1)
