"""Split a fetus's beats where its rate changes suddenly, and find the beats that are missing."""

from itertools import pairwise

import numpy as np
import scipy

from isofield.processing.types import Array

_SMOOTHED_OVER, _FEWEST_BEATS = 5, 4
"""An episode has this many beats. Fewer are extrasystoles or a pause, which are counted instead."""
_SUDDEN = 0.2
"""An acceleration never changes the rate by this share from one beat to the next."""
_PAUSE, _NEIGHBOURS = 1.7, 7
"""An interval this much longer than those near lacks a beat. A compensatory pause is shorter."""


def episodes(intervals_s: Array) -> list[Array]:
    """Return the indices of the beats that end each episode's known intervals."""
    known = np.flatnonzero(np.isfinite(intervals_s))
    if len(known) < 2 * _FEWEST_BEATS:
        return [known] if len(known) else []
    logs = scipy.ndimage.median_filter(np.log(intervals_s[known]), _SMOOTHED_OVER, mode="mirror")
    edges = [0, *(np.flatnonzero(np.abs(np.diff(logs)) > _SUDDEN) + 1).tolist(), len(known)]
    spans: list[list[int]] = []
    level = None  # of the last episode, unless that is of beats that keep no one rate
    for first, stop in pairwise(edges):
        steady = stop - first >= _FEWEST_BEATS
        brief = bool(spans) and level is None and spans[-1][1] - spans[-1][0] < _FEWEST_BEATS
        if steady and brief:  # a few stray beats between two episodes belong to neither
            spans.pop()
            level = logs[spans[-1][1] - 1] if spans else None
        goes_on = level is not None and abs(logs[first] - level) < _SUDDEN
        if spans and (goes_on if steady else level is None):
            spans[-1][1] = stop
        else:
            spans.append([first, stop])
        level = logs[stop - 1] if steady else None
    return [known[first:stop] for first, stop in spans if stop - first >= _FEWEST_BEATS]


def after_pause(intervals_s: Array) -> Array:
    """Flag the beats that end an interval in which a beat was due, and surely did not come."""
    known, flags = np.isfinite(intervals_s), np.zeros(len(intervals_s), bool)
    if known.any():
        size = min(_NEIGHBOURS, known.sum())
        usual_s = scipy.ndimage.median_filter(intervals_s[known], size, mode="mirror")
        flags[known] = intervals_s[known] > _PAUSE * usual_s
    return flags
