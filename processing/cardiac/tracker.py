"""Follow a cleaned stream, live or from a file, and keep its beats and their running average."""

from dataclasses import dataclass

import numpy as np

from isofield.processing.cardiac.average import AFTER_S, BEFORE_S, AveragedBeat, BeatSum, cut_beat
from isofield.processing.cardiac.detect import LONGEST_INTERVAL_S, Detection, detect_beats
from isofield.processing.cardiac.mimics import is_click_or_step
from isofield.processing.cardiac.trigger import LOWEST_RATE_HZ, REFRACTORY_S, make_trigger
from isofield.processing.sensors.layout import MEASURING, Layout
from isofield.processing.spans import Fifo
from isofield.processing.types import Array

_AVERAGE_RATE_HZ = 1000
_TRIGGER_RATE_HZ = 240
_SAME_SHAPE = 0.75
_PREMATURE = 0.8


@dataclass(frozen=True, eq=False)
class Beats:
    """What a stream has shown so far. `intervals_s` leaves out those that span a gap."""

    times_s: Array
    intervals_s: Array
    average: AveragedBeat | None
    trigger: str | None


def _block_means(signals: Array, factor: int) -> Array:
    if factor == 1:
        return signals
    count = signals.shape[1] // factor
    return np.asarray(sum(signals[:, i : count * factor : factor] for i in range(factor))) / factor


class BeatTracker:
    """Every `hop_s`, looks for beats in the last `window_s`, and adds the new ones to the average.

    An ECG lead triggers where it shows beats, and the magnetic channels otherwise. Each window is
    judged afresh, so a heart that appears late or a lead that falls off spoils nothing else.
    """

    def __init__(self, layout: Layout, window_s: float = 30.0, hop_s: float = 15.0) -> None:
        self._layout = layout
        self._factor = max(1, int(layout.sampling_rate_hz / _AVERAGE_RATE_HZ))
        self._rate = layout.sampling_rate_hz / self._factor
        self._step = max(1, int(self._rate / _TRIGGER_RATE_HZ))
        self._window, self._hop = round(window_s * self._rate), round(hop_s * self._rate)
        self._rows = layout.pick((*MEASURING, "ecg"))
        kinds = np.array([layout.channels[row].kind for row in self._rows])
        sources = {
            "ecg": np.flatnonzero(kinds == "ecg"),
            "magnetic": np.flatnonzero(kinds != "ecg"),
        }
        usable = self._rate >= LOWEST_RATE_HZ
        self._sources = {name: rows for name, rows in sources.items() if len(rows) and usable}
        self._raw, self._recent = Fifo(), Fifo()
        self._seen = self._fresh = 0
        self._times: list[float] = []
        self._intervals: list[float] = []
        self._sums: list[tuple[str, BeatSum]] = []

    def feed(self, block: Array) -> bool:
        """Take [channels, samples], and return whether the beats were looked at again."""
        if not self._sources or not block.shape[1]:
            return False
        self._raw.push(block[self._rows])
        looked = False
        while count := min(self._raw.samples // self._factor, self._hop - self._fresh):
            self._recent.push(_block_means(self._raw.pop(count * self._factor), self._factor))
            self._seen, self._fresh = self._seen + count, self._fresh + count
            if self._fresh == self._hop:
                self._look(final=False)
                looked = True
        return looked

    def finish(self) -> None:
        """Take in the beats up to the very end of the stream."""
        if self._recent.samples:
            self._look(final=True)

    def beats(self) -> Beats:
        times, intervals = np.array(self._times), np.array(self._intervals)
        source, best = max(self._sums, key=lambda pair: pair[1].count, default=(None, None))
        if best is None or not best.count:
            return Beats(times, intervals, None, source)
        return Beats(times, intervals, self._on_all_channels(best.average()), source)

    def _on_all_channels(self, beat: AveragedBeat) -> AveragedBeat:
        def spread(values: Array) -> Array:
            full = np.full((len(self._layout.channels), values.shape[1]), np.nan)
            full[self._rows] = values
            return full

        noise = None if beat.noise is None else spread(beat.noise)
        return AveragedBeat(beat.times_s, spread(beat.values), noise, beat.count)

    def _look(self, final: bool) -> None:
        self._fresh = 0
        self._recent.drop(max(0, self._recent.samples - self._window))
        signals = self._recent.pop(self._recent.samples)
        self._recent.push(signals)
        slow = _block_means(signals, self._step)
        for source, rows in self._sources.items():
            trigger = make_trigger(slow[rows], self._rate / self._step)
            found = detect_beats(trigger) if trigger else None
            if found and not (source == "magnetic" and self._is_machine(signals[rows], found)):
                self._take(source, found, signals, slow, final)
                return

    def _fine(self, positions: Array) -> Array:
        return positions * self._step + (self._step - 1) / 2

    def _is_machine(self, signals: Array, found: Detection) -> bool:
        centres = np.round(self._fine(found.positions[found.regular])).astype(int)
        return is_click_or_step(signals, centres, self._rate, self._layout.is_derivative)

    def _sum_for(self, source: str, found: Detection) -> tuple[BeatSum, float]:
        """Return the sum that this window's usual beat belongs to, and its lag behind that one."""
        for name, total in sorted(self._sums, key=lambda pair: -pair[1].count):
            if name == source and (match := found.align(total.shape))[0] > _SAME_SHAPE:
                return total, match[1]
        self._sums = sorted(self._sums, key=lambda pair: -pair[1].count)[:7]
        self._sums.append((source, BeatSum(found.shape(), len(self._rows), self._rate)))
        return self._sums[-1][1], 0.0

    def _take(
        self, source: str, found: Detection, signals: Array, slow: Array, final: bool
    ) -> None:
        total, lag = self._sum_for(source, found)
        coarse, slow_rate = found.positions + lag, self._rate / self._step
        fine, start = self._fine(coarse), self._seen - signals.shape[1]
        times = (start + fine + (self._factor - 1) / 2 / self._factor) / self._rate
        new = times > (self._times[-1] + REFRACTORY_S if self._times else -np.inf)
        new &= (fine > BEFORE_S * self._rate) | (start == 0)
        new &= (fine < signals.shape[1] - (AFTER_S + 0.4) * self._rate) | final

        gaps = np.cumsum(~found.trigger.valid)[np.round(found.positions).astype(int)]
        intervals = np.where(np.diff(gaps) == 0, np.diff(times), np.inf)
        usable = np.flatnonzero(found.regular & ~_premature(intervals)).tolist()
        neighbours = {i: _neighbour(i, found.regular, intervals) for i in usable}

        def beat(data: Array, rate: float, places: Array, i: int) -> Array:
            other = neighbours[i]
            return cut_beat(data, rate, places[i], None if other is None else places[other])

        weights = np.zeros(len(times))
        if len(usable):
            judged = slow[self._sources.get("magnetic", self._sources[source])]
            beats = np.array([beat(judged, slow_rate, coarse, i) for i in usable])
            weights[usable] = total.weigh(beats, slow_rate)
        for i in np.flatnonzero(new):
            self._times.append(float(times[i]))
            if i and intervals[i - 1] < LONGEST_INTERVAL_S:
                self._intervals.append(float(intervals[i - 1]))
            if weights[i]:
                total.add(beat(signals, self._rate, fine, int(i)), weights[i])


def _premature(intervals: Array) -> Array:
    """Flag early beats in a rhythm that is otherwise steady. Their P and T waves differ."""
    known = intervals[intervals < LONGEST_INTERVAL_S]
    if len(known) < 4 or np.median(np.abs(known / np.median(known) - 1)) > 0.1:
        return np.zeros(len(intervals) + 1, bool)
    return np.append(False, intervals < _PREMATURE * np.median(known))


def _neighbour(index: int, regular: Array, intervals: Array) -> int | None:
    for other in (index + 1, index - 1):
        near = 0 <= other < len(regular) and intervals[min(index, other)] < LONGEST_INTERVAL_S
        if near and regular[other]:
            return int(other)
    return None
