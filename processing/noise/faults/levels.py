"""Follow a channel that has jumped, since it often jumps back or flips between two levels.

Mending one edge and missing the next would be worse than mending neither.
"""

from collections import deque

import numpy as np
import scipy

from isofield.processing.types import Array

BASELINE = 32
"""The samples before an edge that say where the channel should be."""
LEAD = 4
"""The samples after an edge that say where it is. More might span the next edge."""
_HALF_WAY, _UNDER_WAY = 0.5, 0.25
_SAME_LEVEL = 6.0
"""Two levels within so many standard errors are one, unless that is half a jump."""
_AN_EDGE, _CLEAR_EDGES = 4.5, 6.5
"""In standard errors: a change that is looked at, and the usual one of a channel that flips.
Changes that noise alone has lifted over the first limit lie just above it."""
_ABRUPT = 0.7
_LEVEL = 0.4
"""An edge makes the first share of its way within three samples, and moves by less than the second
beside them. A wave does neither."""
_OTHERS_AT_REST = 2.0
"""In standard errors, for three channels of four. A steep field moves them all at once."""
_KEPT_LEVELS = 4


def flip_sizes(own: Array, doubts: Array) -> dict[int, float]:
    """Return how far each channel flips between levels, for those that do.

    `own` is the [channels, samples] that the others cannot predict, and `doubts` the standard
    errors of a change.
    """
    sums = np.cumsum(own, axis=1)
    changes = np.abs(sums[:, 2 * LEAD :] - 2 * sums[:, LEAD:-LEAD] + sums[:, : -2 * LEAD]) / LEAD
    scores, sizes = changes / np.maximum(doubts, 1e-300)[:, None], {}
    for channel in np.flatnonzero(scores.max(1) > _CLEAR_EDGES).tolist():
        edges = scipy.signal.find_peaks(scores[channel], _AN_EDGE, distance=LEAD)[0]
        course, change = own[channel], changes[channel, edges]
        first, last = edges + 1, edges + 2 * LEAD
        before, after = course[first + LEAD - 2], course[first + LEAD + 1]
        slope = np.maximum(np.abs(before - course[first]), np.abs(course[last] - after))
        is_step = (np.abs(after - before) > _ABRUPT * change) & (slope < _LEVEL * change)
        flips = is_step & (np.percentile(scores[:, edges], 75, axis=0) < _OTHERS_AT_REST)
        if flips.sum() >= max(2, len(edges) / 2):
            size = float(np.median(change[flips]))
            if size > _CLEAR_EDGES * doubts[channel]:
                sizes[channel] = size
    return sizes


class Levels:
    """`size` is that of the latest jump, and the watch lasts until the sample `until`."""

    def __init__(self, size: float, until: float, offset: float = 0.0) -> None:
        self.size, self.until = size, until
        self._offsets = deque([offset], maxlen=_KEPT_LEVELS)

    def first_edge(self, own: Array, start: int, stop: int, lead: int) -> list[int]:
        """Return the samples of the first edge that begins from `start` to `stop`, if any.

        `own` is what the other channels cannot predict, with earlier jumps mended.
        """
        at = np.arange(max(start, LEAD), stop)
        sums = np.concatenate([[0], np.cumsum(own - own[0])])
        first = np.maximum(at - 1 - BASELINE, 0)
        before = (sums[at - 1] - sums[first]) / (at - 1 - first)
        change = (sums[at + lead] - sums[at]) / lead - before
        if not (far := np.abs(change) > _HALF_WAY * self.size).any():
            return []
        found = int(far.argmax())
        near = np.arange(at[found] - 1, at[found] + lead + 1)
        way = (own[near] - own[0] - before[found]) * np.sign(change[found]) / self.size
        edge = 1 + int((way[1:] > _HALF_WAY).argmax())
        # A sample that is only part of the way is spoilt, and the edge then takes two steps.
        if way[edge - 1] > _UNDER_WAY and edge > 1:
            return [int(near[edge - 1]), int(near[edge])]
        if way[edge] < 1 - _UNDER_WAY:
            return [int(near[edge]), int(near[edge]) + 1]
        return [int(near[edge])]

    def settled(self, offset: float, rise: float, doubt: float) -> float:
        """Return the rise, made exact if it leads back to a known level.

        Each rise has an error, and over many jumps those would add up.
        """
        nearest = min(self._offsets, key=lambda known: abs(offset + rise - known))
        if abs(offset + rise - nearest) < min(_SAME_LEVEL * doubt, _HALF_WAY * self.size):
            self._offsets.remove(nearest)
            rise = nearest - offset
        else:
            self.size = abs(rise)
        self._offsets.append(offset + rise)
        return rise
