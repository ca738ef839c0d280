"""How each beat of a window lies among its neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from isofield.processing.cardiac.detection.limits import HeartLimits
from isofield.processing.types import Array

PREMATURE = 0.8
"""A beat is premature if it comes within this share of the usual interval."""
STEADY = 0.08
"""Where intervals usually stray by more than this share, as in fibrillation, none is premature."""
_FEWEST_INTERVALS, _NEARBY_INTERVALS = 4, 15
_IN_STEP = 0.9
"""A neighbour within this share of the usual interval would blur the ends of the average."""


def usual_intervals(intervals_s: Array, counted: Array) -> Array:
    """Return, for each beat, the median of the `counted` intervals near it."""
    known = np.flatnonzero(counted & np.isfinite(intervals_s))
    if not len(known):
        return np.full(len(intervals_s), np.nan)
    medians = scipy.ndimage.median_filter(intervals_s[known], min(_NEARBY_INTERVALS, len(known)))
    return np.interp(np.arange(len(intervals_s)), known, medians)


@dataclass(frozen=True, eq=False)
class Timing:
    """For each beat: the intervals on either side, NaN where unknown, and what they mean.

    A `premature` beat is early for its own shape, so its P and T waves differ from the others'.
    `partners` has the index of a near beat of the same shape, or -1.
    """

    before_s: Array
    after_s: Array
    premature: Array
    partners: Array
    follows_stranger: Array
    leads_stranger: Array

    @classmethod
    def of(
        cls, times_s: Array, whole: Array, groups: Sequence[object], limits: HeartLimits
    ) -> "Timing":
        """`whole` flags the intervals in which no beat can have gone unseen."""
        intervals_s = np.where(whole, np.diff(times_s), np.nan)
        before_s, after_s = np.append(np.nan, intervals_s), np.append(intervals_s, np.nan)
        numbers = np.array([groups.index(group) for group in groups])
        same = np.append(False, np.diff(numbers) == 0)
        premature, early = np.zeros((2, len(times_s)), bool)
        partners = np.full(len(times_s), -1)
        for number in np.unique(numbers):
            own = numbers == number
            usual_s = usual_intervals(before_s, own & same)
            strays = np.abs(before_s / usual_s - 1)[own & same & np.isfinite(before_s)]
            if len(strays) >= _FEWEST_INTERVALS and np.median(strays) < STEADY:
                premature |= own & (before_s < PREMATURE * usual_s)
            if len(strays):
                early |= own & (before_s < _IN_STEP * np.nanmedian(before_s[own & same]))
            members = np.flatnonzero(own)
            near = np.diff(times_s[members]) < limits.slowest_s
            partners[members[1:][near]] = members[:-1][near]
            partners[members[:-1][near]] = members[1:][near]
        follows = np.isfinite(before_s) & (early | ~same)
        leads = np.append(follows[1:], False)
        return cls(before_s, after_s, premature, partners, follows, leads)

    def strangers_s(self, index: int, left_s: float) -> tuple[float | None, float]:
        """Return the times to the last and the next beat, if untimely or of another shape.

        The signal ends after `left_s`, where such a beat may be just beginning.
        """
        return (
            float(self.before_s[index]) if self.follows_stranger[index] else None,
            float(self.after_s[index]) if self.leads_stranger[index] else left_s,
        )
