"""How large the raw signal is along a whole recording."""

from functools import partial

import numpy as np

from isofield.processing.sensors.layout import SIGNAL
from isofield.processing.types import Array, Progress
from isofield.recordings.disk.cache import cached
from isofield.recordings.recording import Recording

_BINS = 400
"""The overview strip is no wider than a few pixels for each of these."""
_FEWEST_IN_A_BIN = 16
"""Fewer samples give no steady range."""
_LONGEST_WINDOW_S = 0.5
"""Over a longer time, drift would hide a brief event."""
_KEPT_FROM_VALUES = 10_000_000
"""A smaller recording is read again in about a tenth of a second."""
_USUAL_HEIGHT, _PER_DECADE = 0.4, 0.5


def activity(recording: Recording, progress: Progress) -> Array:
    """Return heights from 0 to 1 on a log scale, with the usual peak-to-peak range at 0.4.

    Every sample is read, and an event in a single channel shows.
    """
    rows, bins = recording.layout.pick(SIGNAL), min(_BINS, recording.samples // _FEWEST_IN_A_BIN)
    if not (len(rows) and bins):
        return np.empty(0)
    work, channels = partial(_ranges, recording, bins, progress), len(recording.channels)
    is_large = recording.samples * channels >= _KEPT_FROM_VALUES and recording.is_stored
    ranges = cached(_identity(recording), (bins, channels), work) if is_large else work()
    ranges, filled = ranges[:, rows], ranges[:, rows].any(1)
    usual = np.median(ranges[filled], axis=0) if filled.any() else np.zeros(len(rows))
    if not usual.any():
        return np.empty(0)
    relative = ranges[:, usual > 0] / usual[usual > 0]
    largest = relative.max(1)
    shown = np.maximum(relative.mean(1), largest / np.median(largest[filled]))
    return np.clip(_USUAL_HEIGHT + _PER_DECADE * np.log10(shown + 1e-9), 0, 1)


def _identity(recording: Recording) -> str:
    """An Isofield file is written anew at each edit, but keeps its id and its samples."""
    header, path = recording.header, recording.path
    which: object = header.metadata.get("id") if recording.source.reopen else None
    if which is None:
        which = path.resolve(), path.stat().st_size, path.stat().st_mtime_ns
    return repr(("activity", which, header.samples, header.layout.names, header.gaps))


def _ranges(recording: Recording, bins: int, progress: Progress) -> Array:
    """Return [bins, channels]: the largest peak-to-peak range of a short window in each bin."""
    windows_in_a_bin = int(np.ceil(recording.duration_s / bins / _LONGEST_WINDOW_S))
    windows = bins * min(windows_in_a_bin, recording.samples // bins // _FEWEST_IN_A_BIN)
    edges = np.arange(windows + 1) * recording.samples // windows
    ranges = np.zeros((bins, len(recording.channels)), np.float32)
    longest = next(recording.spans())[1]
    together = max(1, longest * windows // recording.samples)
    for first in range(0, windows, together):
        progress(first / windows)
        bounds = edges[first : first + together + 1]
        block = recording.read(int(bounds[0]), int(bounds[-1]))
        high, low = (f.reduceat(block, bounds[:-1] - bounds[0], 1) for f in (np.fmax, np.fmin))
        numbers = np.arange(first, first + high.shape[1]) * bins // windows
        with np.errstate(invalid="ignore"):
            np.maximum.at(ranges, numbers, np.nan_to_num(high - low, posinf=0).T)
    return ranges
