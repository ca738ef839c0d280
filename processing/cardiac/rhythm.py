"""The heart rate and its variability."""

from dataclasses import dataclass

import numpy as np
import scipy

from isofield.processing.cardiac.beats.tracker import Beats, BeatState
from isofield.processing.types import Array

FEWEST_INTERVALS = 8
_IRREGULAR = 0.12
"""Successive intervals that usually differ by this share leave QTc without a meaning."""


@dataclass(frozen=True)
class Variability:
    """Of the intervals between two normal beats. `pnn50` is a share, from 0 to 1."""

    sdnn_s: float
    rmssd_s: float
    pnn50: float
    intervals: int


def _is_single(intervals: Array) -> Array:
    """Flag the known intervals, less the double ones that a missed beat makes."""
    single, known = np.isfinite(intervals), intervals[np.isfinite(intervals)]
    if len(known):
        local = scipy.ndimage.median_filter(known, 15, mode="reflect")
        single[single.copy()] = known < 1.8 * np.maximum(local, np.median(known))
    return single


def mean_interval_s(beats: Beats) -> float | None:
    single = _is_single(beats.intervals_s)
    return float(beats.intervals_s[single].mean()) if single.any() else None


def short_interval_s(beats: Beats) -> float | None:
    """Return an interval that few of the averaged beats fall short of."""
    known = beats.intervals_s[np.isfinite(beats.intervals_s) & (beats.states == BeatState.AVERAGED)]
    return float(np.percentile(known, 10)) if len(known) else None


def is_irregular(beats: Beats) -> bool:
    known = beats.intervals_s[np.isfinite(beats.intervals_s)]
    return len(known) > 2 and bool(np.median(np.abs(np.diff(known))) > _IRREGULAR * known.mean())


def variability(beats: Beats) -> Variability | None:
    normal = (beats.groups == 1) & np.isin(beats.states, (BeatState.AVERAGED, BeatState.DISTURBED))
    between = normal & np.roll(normal, 1) & _is_single(beats.intervals_s)
    changes = np.diff(beats.intervals_s)[between[1:] & between[:-1]]
    if between.sum() < FEWEST_INTERVALS or len(changes) < FEWEST_INTERVALS / 2:
        return None
    return Variability(
        float(beats.intervals_s[between].std(ddof=1)),
        float(np.sqrt((changes**2).mean())),
        float((np.abs(changes) > 0.05).mean()),
        int(between.sum()),
    )
