"""Keep the ten seconds of one channel that show the most of a scan's rhythm."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from isofield.processing.cardiac.beats.search import Window
from isofield.processing.cardiac.beats.timing import Timing
from isofield.processing.cardiac.detection.trigger import cut
from isofield.processing.types import Array

_LENGTH_S = 10.0
"""As on an electrocardiograph's page."""
_LEAD_S = 0.5
_MOST_SHAPES = 3
"""More shapes than this in ten seconds are more likely noise than a finding."""


@dataclass(frozen=True, eq=False)
class Strip:
    """The `values` of the layout's channel `row`. `variety` counts the kinds of event in them."""

    row: int
    times_s: Array
    values: Array
    variety: int


def best_strip(
    window: Window, groups: Sequence[object], timing: Timing, rows: Array, ecg: Array
) -> Strip:
    """`rows` has the layout's channel for each of the window's signals. `ecg` flags the leads."""
    found = window.found
    times_s, limits = window.times_s(found.positions), found.trigger.limits
    numbers = np.array([groups.index(group) for group in groups])
    repeated = np.bincount(numbers)[numbers] > 1
    pause = timing.before_s > limits.pause_s
    end_s = window.start_s + window.signals.shape[1] / window.rate_hz
    starts_s = np.maximum(np.minimum(times_s - _LEAD_S, end_s - _LENGTH_S), window.start_s)

    within = (times_s > starts_s[:, None]) & (times_s < starts_s[:, None] + _LENGTH_S - _LEAD_S)
    shapes = (within @ ((numbers[:, None] == np.unique(numbers)) & repeated[:, None])).sum(1)
    events = (within & timing.premature), (np.roll(within, 1, axis=1) & within & pause)
    variety = np.minimum(shapes, _MOST_SHAPES) + (within & ~repeated).any(1)
    variety += sum(flags.any(1).astype(int) for flags in events)
    start_s = starts_s[variety.argmax()]
    shown = np.flatnonzero(ecg) if ecg.any() else np.arange(len(rows))
    half = round(limits.complex_s * window.rate_hz)
    complexes = cut(window.signals, window.fine(found.positions[found.usual]), half)[:, shown]
    row = shown[np.ptp(np.nan_to_num(complexes).mean(0), axis=1).argmax()]
    first = round((start_s - window.start_s) * window.rate_hz)
    values = window.signals[row, first : first + round(_LENGTH_S * window.rate_hz)].copy()
    axis_s = window.start_s + (first + np.arange(len(values))) / window.rate_hz
    return Strip(int(rows[row]), axis_s, values, int(variety.max()))
