"""Samples made ready to draw: in people's units, and reduced to a screen's width."""

from dataclasses import dataclass

import numpy as np

from isofield.processing.sensors.layout import MEASURING, Layout
from isofield.processing.sensors.units import display_unit
from isofield.processing.types import Array

COLUMNS = 2400
"""Traces are reduced to this many columns, which is more than a plot has pixels."""
_SHORT_COLUMN = 40
"""Many columns of fewer samples are reduced faster side by side than one by one."""
_VALUES_IN_CACHE = 60_000


@dataclass(frozen=True, eq=False)
class Traces:
    """[2, channels, columns] extremes from `start_s` to `stop_s`, and how to centre and scale them.

    A live sweep also counts the columns `written`, and goes on writing into `extremes`.
    """

    layout: Layout
    extremes: Array
    levels: Array
    sizes: Array
    start_s: float
    stop_s: float
    written: int | None = None


def butterfly(values: Array, layout: Layout) -> tuple[Array, str]:
    """Return the rows of [channels, samples] that share one plot, in its unit, and that unit.

    They are the largest group of good magnetic channels with one unit, or else the ECG leads.
    """
    rows = layout.pick(MEASURING) if len(layout.pick(MEASURING)) else layout.pick(("ecg",))
    if not len(rows):
        return values[:0], ""
    rows = rows[max(layout.by_unit(rows), key=len)]
    unit, factor = display_unit(layout.channels[rows[0]].unit, layout.body)
    return values[rows] * factor, unit


def column_extremes(block: Array, starts: Array) -> Array:
    """Return [2, channels, columns]: the least and greatest sample from each start to the next.

    Drawing both keeps every spike visible. A column with a missing sample is NaN.
    """
    lasts = np.maximum(np.append(starts[1:], block.shape[1]) - 1, starts)
    longest = int((lasts - starts).max()) + 1
    if longest > _SHORT_COLUMN or len(starts) < _SHORT_COLUMN:
        return np.array([f.reduceat(block, starts, axis=1) for f in (np.minimum, np.maximum)])
    members = np.minimum(starts + np.arange(longest)[:, None], lasts)
    extremes = np.empty((2, len(block), len(starts)))
    together = 1 + _VALUES_IN_CACHE // members.size
    for first in range(0, len(block), together):
        rows = slice(first, first + together)
        stacked = block[rows].take(members, 1)
        extremes[0, rows], extremes[1, rows] = stacked.min(1), stacked.max(1)
    return extremes


def to_columns(block: Array, columns: int) -> Array:
    """Return the [2, channels, columns] extremes of [channels, samples], however many they are."""
    count = block.shape[1]
    if count >= columns:
        return column_extremes(block, np.arange(columns) * count // columns)
    places = np.arange(columns) * count / columns
    left = places.astype(int)
    values = block[:, left] + (block[:, np.minimum(left + 1, count - 1)] - block[:, left]) * (
        places - left
    )
    return np.array([values, values])


def baselines_and_sizes(extremes: Array, layout: Layout) -> tuple[Array, Array]:
    """Return each channel's resting level, and the height that is usual for its unit."""
    present = np.isfinite(extremes[0])
    usable = present[present.any(1)].all(0)
    levels, sizes = np.zeros((2, len(layout.channels)))
    rows = np.flatnonzero(present.any(1))
    if usable.any():
        low, high = extremes if present.all() else extremes[:, rows][:, :, usable]
        levels[rows] = np.median((low + high)[:, :: 1 + low.shape[1] // 200], axis=1) / 2
        reach = np.maximum(high - levels[rows, None], levels[rows, None] - low)
        rank = int(0.995 * (reach.shape[1] - 1) + 0.5)
        sizes[rows] = np.partition(reach, rank, axis=1)[:, rank]
    keys = [(c.unit, c.kind if c.kind not in MEASURING else "") for c in layout.channels]
    good = np.array([not channel.bad for channel in layout.channels])
    for key in set(keys):
        group = np.array([k == key for k in keys])
        judged = sizes[group & good & (sizes > 0)]
        sizes[group] = np.percentile(judged, 85) if len(judged) else 0
    return levels, sizes


class Sweep:
    """The last `seconds` of a stream as columns, written left to right and then over again.

    The columns are less `offset`, since float32 cannot hold a heartbeat on the earth's field.
    """

    def __init__(self, channels: int, rate_hz: float, seconds: float, columns: int) -> None:
        self.seconds, self.written, self.offset = seconds, 0, np.zeros(channels)
        self.extremes = np.full((2, channels, columns), np.nan, np.float32)
        self._per_column = seconds * rate_hz / columns
        self._rest = np.empty((channels, 0))
        self._used = 0

    def feed(self, block: Array) -> None:
        """Take the next [channels, samples]."""
        if not self.written:
            self.offset = np.nan_to_num(block[:, -1])
        data = np.concatenate([self._rest, block], axis=1)
        ready = int((self._used + data.shape[1] - 1) / self._per_column)
        width = self.extremes.shape[2]
        if ready > self.written:
            numbers = np.arange(self.written, ready + 1)
            edges = (numbers * self._per_column).astype(int) - self._used
            columns = column_extremes(data, edges)[:, :, :-1] - self.offset[:, None]
            self.extremes[:, :, numbers[:-1][-width:] % width] = columns[:, :, -width:]
            self.written, self._used, data = ready, self._used + edges[-1], data[:, edges[-1] :]
        self._rest = data

    def latest(self, seconds: float) -> Array:
        """Return the extremes of the last few seconds, thinned to some hundred columns."""
        width = self.extremes.shape[2]
        count = min(self.written, width, round(width * seconds / self.seconds))
        columns = self.extremes[:, :, np.arange(self.written - count, self.written) % width]
        if count < 400:
            return columns
        starts = np.arange(0, count, count // 200)
        return np.array(
            [np.fmin.reduceat(columns[0], starts, 1), np.fmax.reduceat(columns[1], starts, 1)]
        )
