"""Follow a cleaned stream, live or from a file, and keep its beats and their running average."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
import scipy

from isofield.processing.cardiac.beats.average import (
    AFTER_S,
    BEFORE_S,
    AveragedBeat,
    cut_beat,
    epoch_offsets,
)
from isofield.processing.cardiac.beats.band import qrs_band
from isofield.processing.cardiac.beats.detect import LONGEST_INTERVAL_S, Detection, detect_beats
from isofield.processing.cardiac.beats.groups import Group, Groups
from isofield.processing.cardiac.beats.mimics import is_click_or_step
from isofield.processing.cardiac.beats.pulse import TRANSIT_SPREAD_S, detect_by_pulse
from isofield.processing.cardiac.beats.trigger import (
    LOWEST_RATE_HZ,
    REFRACTORY_S,
    make_trigger,
)
from isofield.processing.cardiac.corrections import Corrections
from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import MEASURING, Layout
from isofield.processing.spans import Fifo, as_slice
from isofield.processing.types import Array

_AVERAGE_RATE_HZ = 1000
_TRIGGER_RATE_HZ = 240
_WINDOW_S, _WINDOW_VALUES = (12.0, 30.0), 3_000_000
_PREMATURE = 0.8
_NAMED_WITHIN_S = 0.3
_SKETCH_S = (-0.1, 0.3)


class BeatState(StrEnum):
    """Whether a beat is in the average, or why not."""

    AVERAGED = "averaged"
    PREMATURE = "premature"
    EXCLUDED = "excluded"
    OTHER_SHAPE = "other shape"
    DISTURBED = "disturbed"


AVERAGED = BeatState.AVERAGED


@dataclass(frozen=True, eq=False)
class Beats:
    """What a stream has shown so far, with an entry for each beat in the arrays.

    `intervals_s` is the time since the beat before, NaN across a gap. `groups` number the shapes
    from 1, the commonest first, and `sketches` has one channel's mean of each. `states` say
    whether a beat was averaged, or why not. A `blurred` average has only the pulse for timing.
    """

    times_s: Array
    intervals_s: Array
    groups: Array
    states: Array
    sketches: tuple[Array, ...] = ()
    average: AveragedBeat | None = None
    trigger: str | None = None
    blurred: bool = False


@dataclass(frozen=True, eq=False)
class _Beat:
    time_s: float
    interval_s: float
    group: Group
    state: BeatState
    forced: bool


def _block_means(signals: Array, factor: int) -> Array:
    if factor == 1:
        return signals
    count = signals.shape[1] // factor
    return np.asarray(sum(signals[:, i : count * factor : factor] for i in range(factor))) / factor


class BeatTracker:
    """Every `hop_s`, looks for beats in the last `window_s`, and adds the new ones to the average.

    Unless the user chose a trigger, it is the first to show beats of an ECG lead, the magnetic
    channels and a pulse signal. Each window is judged afresh, so a heart that appears late or a
    lead that falls off spoils nothing else. Beats within the `spoilt` spans are left out.
    """

    def __init__(
        self,
        layout: Layout,
        window_s: float | None = None,
        hop_s: float | None = None,
        *,
        corrections: Corrections | None = None,
        spoilt: Sequence[tuple[float, float]] = (),
        start_s: float = 0.0,
    ) -> None:
        self._layout, self._corrections = layout, corrections or Corrections()
        self._spoilt, self._start_s = spoilt, start_s
        self._factor = max(1, int(layout.sampling_rate_hz / _AVERAGE_RATE_HZ))
        self._rate = layout.sampling_rate_hz / self._factor
        self._step = max(1, int(self._rate / _TRIGGER_RATE_HZ))
        affordable_s = _WINDOW_VALUES / self._rate / len(layout.channels)
        window_s = window_s or float(np.clip(affordable_s, *_WINDOW_S))
        self._window, self._hop = (round(s * self._rate) for s in (window_s, hop_s or window_s / 2))
        self._rows = np.concatenate([layout.pick((*MEASURING, "ecg")), layout.pick(("pulse",))[:1]])
        kinds = np.array([layout.channels[row].kind for row in self._rows])
        self._averaged = int((kinds != "pulse").sum())
        magnetic, ecg = np.flatnonzero(np.isin(kinds, MEASURING)), np.flatnonzero(kinds == "ecg")
        self._judged = magnetic if len(magnetic) else ecg
        self._sources = self._choose(magnetic, ecg, "pulse" in kinds)
        self._raw, self._recent = Fifo(), Fifo()
        self._seen = self._fresh = 0
        self._beats: list[_Beat] = []
        self._groups = Groups(self._averaged, self._rate)
        self._forced = Group("", None, self._averaged, self._rate)

    def _choose(self, magnetic: Array, ecg: Array, has_pulse: bool) -> dict[str, Array]:
        """Return the triggers to try, each with the rows in which it looks for the QRS."""
        sources = {
            "ecg": ecg,
            "magnetic": magnetic,
            "pulse": self._judged if has_pulse else ecg[:0],
        }
        if (wanted := self._corrections.trigger) != "auto":
            sources = {wanted: sources.get(wanted, magnetic)}
            if not len(sources[wanted]):
                kind = {"ecg": "ECG", "pulse": "pulse"}.get(wanted, "magnetic")
                raise IsofieldError(f"there is no good {kind} channel to trigger on")
        usable = self._rate >= LOWEST_RATE_HZ
        return {name: rows for name, rows in sources.items() if len(rows) and usable}

    def feed(self, block: Array) -> bool:
        """Take [channels, samples], and return whether the beats were looked at again."""
        if not self._sources or not block.shape[1]:
            return False
        self._raw.push(block[self._rows])
        looked = False
        while count := min(self._raw.samples // self._factor, self._hop - self._fresh):
            self._recent.keep(self._window - count)
            self._recent.push(_block_means(self._raw.pop(count * self._factor), self._factor))
            self._seen, self._fresh = self._seen + count, self._fresh + count
            if self._fresh == self._hop:
                self._look(final=False)
                looked = True
        self._raw.keep(self._raw.samples)
        return looked

    def finish(self) -> None:
        """Take in the beats up to the very end of the stream."""
        if self._recent.samples:
            self._look(final=True)

    def beats(self) -> Beats:
        sizes = Counter(beat.group for beat in self._beats)
        order = sorted(sizes, key=lambda g: (g is self._groups.rest, -g.usable, -sizes[g]))
        states = [
            BeatState.OTHER_SHAPE if b.group is not order[0] and not b.forced else b.state
            for b in self._beats
        ]
        found = Beats(
            np.array([beat.time_s for beat in self._beats]),
            np.array([beat.interval_s for beat in self._beats]),
            np.array([order.index(beat.group) + 1 for beat in self._beats], int),
            np.array(states, str),
        )
        if not order:
            return found
        found = replace(found, sketches=_sketches(order), trigger=order[0].source or None)
        total = order[0].total + self._forced.total if self._forced.usable else order[0].total
        if not total.count:
            return found
        average, blurred = total.average(), order[0].shape is None and found.trigger == "pulse"
        lag_s = self._qrs_time(average) if blurred else 0.0
        average = replace(self._on_all_channels(average), times_s=average.times_s - lag_s)
        return replace(found, times_s=found.times_s + lag_s, average=average, blurred=blurred)

    def _qrs_time(self, beat: AveragedBeat) -> float:
        band = qrs_band(beat.values[self._judged], self._rate)
        energy = scipy.ndimage.gaussian_filter1d((band**2).sum(0), 0.02 * self._rate)
        return float(beat.times_s[(energy * (np.abs(beat.times_s) < TRANSIT_SPREAD_S)).argmax()])

    def _on_all_channels(self, beat: AveragedBeat) -> AveragedBeat:
        def spread(values: Array) -> Array:
            full = np.full((len(self._layout.channels), values.shape[1]), np.nan)
            full[self._rows[: self._averaged]] = values
            return full

        noise = None if beat.noise is None else spread(beat.noise)
        return AveragedBeat(beat.times_s, spread(beat.values), noise, beat.count)

    def _look(self, final: bool) -> None:
        self._fresh = 0
        signals = self._recent.pop(self._recent.samples)
        self._recent.push(signals)
        slow = _block_means(signals, self._step)
        for source, rows in self._sources.items():
            if found := self._detect(source, rows, signals, slow):
                self._take(
                    source, found, signals[: self._averaged], slow[as_slice(self._judged)], final
                )
                return

    def _detect(self, source: str, rows: Array, signals: Array, slow: Array) -> Detection | None:
        shown = slow[as_slice(rows)]
        if source == "derivative" and shown.shape[1] > 1 and not self._layout.is_derivative:
            shown = np.gradient(shown, axis=1)
        if (trigger := make_trigger(shown, self._rate / self._step)) is None:
            return None
        if source == "pulse":
            return detect_by_pulse(slow[-1], trigger)
        found = detect_beats(trigger)
        if found is None or source == "ecg":
            return found
        centres = np.round(self._fine(found.positions[found.regular])).astype(int)
        machine = is_click_or_step(
            signals[as_slice(rows)], centres, self._rate, self._layout.is_derivative
        )
        return None if machine else found

    def _fine(self, positions: Array) -> Array:
        return positions * self._step + (self._step - 1) / 2

    def _times(self, positions: Array, start: int) -> Array:
        centre = (self._factor - 1) / 2 / self._factor
        return self._start_s + (start + self._fine(positions) + centre) / self._rate

    def _take(
        self, source: str, found: Detection, signals: Array, judged: Array, final: bool
    ) -> None:
        usual, lag = self._groups.of_usual(source, found)
        coarse, slow_rate = found.positions + lag, self._rate / self._step
        fine, start = self._fine(coarse), self._seen - signals.shape[1]
        times = self._times(coarse, start)
        new = times > (self._beats[-1].time_s + REFRACTORY_S if self._beats else -np.inf)
        new &= (fine > BEFORE_S * self._rate) | (start == 0)
        new &= (fine < signals.shape[1] - (AFTER_S + 0.4) * self._rate) | final
        groups = [usual] * len(times)
        for i in np.flatnonzero(new & ~found.regular).tolist():
            groups[i], own_lag = self._groups.of_single(source, found, i)
            coarse[i] = found.positions[i] + own_lag
        fine, times = self._fine(coarse), self._times(coarse, start)
        gaps = np.cumsum(~found.trigger.valid)[np.round(found.positions).astype(int)]
        intervals = np.where(np.diff(gaps) == 0, np.diff(times), np.inf)
        premature = _premature(intervals)
        usable = np.flatnonzero(found.regular & ~premature)
        early = intervals < _PREMATURE * np.median(np.diff(times))

        def beat(data: Array, rate: float, places: Array, i: int) -> Array:
            other = _neighbour(i, found.regular, intervals)
            return cut_beat(data, rate, places[i], None if other is None else places[other])

        weights = np.zeros(len(times))
        if len(usable) and usual is not self._groups.rest:
            beats = np.array([beat(judged, slow_rate, coarse, i) for i in usable.tolist()])
            weights[usable] = usual.total.weigh(beats, slow_rate)
        for first, last in self._spoilt:
            weights[(times > first - 0.5) & (times < last + 0.25)] = 0
        excluded = _named(times, self._corrections.excluded_s)
        included = _named(times, self._corrections.included_s)
        offsets_s = epoch_offsets(slow_rate) / slow_rate
        sketched = (offsets_s > _SKETCH_S[0]) & (offsets_s < _SKETCH_S[1])
        for i in np.flatnonzero(new).tolist():
            group, forced = groups[i], False
            group.usable += bool(weights[i])
            if group.sketched < 20:
                group.add_to_sketch(beat(judged, slow_rate, coarse, i)[:, sketched])
            state = BeatState.PREMATURE if premature[i] else BeatState.DISTURBED
            if excluded[i]:
                state, forced = BeatState.EXCLUDED, True
            elif weights[i] or included[i]:
                epoch = beat(signals, self._rate, fine, i)
                if i + 1 < len(times) and (early[i] or not found.regular[i + 1]):
                    # An early neighbour would leave its QRS on this beat's T wave.
                    epoch[
                        :, round((BEFORE_S + np.clip(intervals[i] - 0.1, 0.15, 9)) * self._rate) :
                    ] = np.nan
                if np.isfinite(epoch[:, round(BEFORE_S * self._rate)]).all():
                    state, forced = BeatState.AVERAGED, bool(included[i])
                    self._forced.usable += forced
                    (self._forced if forced else group).total.add(epoch, weights[i] or 1.0)
            since = intervals[i - 1] if i and intervals[i - 1] < LONGEST_INTERVAL_S else np.nan
            self._beats.append(_Beat(float(times[i]), float(since), group, state, forced))


def _named(times_s: Array, named_s: Sequence[float]) -> Array:
    """Flag the beat nearest to each of the named times."""
    distances = np.abs(np.subtract.outer(np.asarray(named_s, float), times_s))
    return np.isin(np.arange(len(times_s)), distances.argmin(1)[distances.min(1) < _NAMED_WITHIN_S])


def _sketches(groups: list[Group]) -> tuple[Array, ...]:
    """Return each group's mean in the channel where the first is largest."""
    means = [np.atleast_2d(group.sketch) / max(1, group.sketched) for group in groups]
    row = int(np.abs(means[0]).max(1).argmax())
    return tuple(mean[min(row, len(mean) - 1)] for mean in means)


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
