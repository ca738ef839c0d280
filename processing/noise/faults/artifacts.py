"""The `artifacts` step."""

import copy
from collections import deque
from dataclasses import dataclass

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.noise.faults.levels import BASELINE, LEAD, Levels, flip_sizes
from isofield.processing.noise.faults.neighbours import Neighbours
from isofield.processing.noise.faults.outliers import MAD, Outliers
from isofield.processing.sensors.layout import MEASURING
from isofield.processing.spans import as_slice
from isofield.processing.steps.step import Step, run_whole
from isofield.processing.types import Array

FEWEST_CHANNELS = 8
_QUIET = 6
"""Outliers closer than this many samples belong to one episode."""
_LONGEST_EPISODE_S = 0.06
"""A longer disturbance is mended in parts, to bound the delay."""
_LEVEL_SAMPLES = np.array([1, 2, 4, 8, 16, 32, 64])
_JUMP = 4.0
"""A change of level counts from this many of its own standard errors."""
_AFTER_A_SPIKE = 0.1
"""A change of level under this share of a spike's height is only its tail."""
_FIT_SAMPLES = 8000
"""Twenty for each channel of the largest array."""
_WATCH_S = 60.0
"""How long after a jump a channel is watched for its way back."""
_SEARCHED_AT_ONCE = 500
_FLANK_S = 0.01
"""A wave begins this long before it is steep enough to be noticed."""
_LIVE_REACH_S = 0.05
"""Leaves half of the live view's delay to the other steps."""


@dataclass(frozen=True)
class ArtifactsSettings:
    threshold: float = 7.0


class _Span:
    """`signals` start at the span's sample `first`. Those before `given` are kept as history."""

    def __init__(self, block: Array, rows: Array, restless: dict[int, float]) -> None:
        self.signals, self.first, self.given = block[:, :0], 0, 0
        self.last, self.offsets = block[rows, :1], np.zeros((len(block), 1))
        self.flags: deque[tuple[int, list[int]]] = deque()
        self.watched = {channel: Levels(size, np.inf) for channel, size in restless.items()}
        self.searched = 0
        """The watched channels have no further edge before this sample."""


class Artifacts(Step):
    """Repairs spikes and jumps in single channels from the others, and touches nothing else."""

    name = "artifacts"
    Settings = ArtifactsSettings
    remembers = True
    _span: _Span | None = None

    def prepare(self) -> None:
        self._rows, rate = self.layout.pick(MEASURING), self.layout.sampling_rate_hz
        if len(self._rows) < FEWEST_CHANNELS:
            raise IsofieldError(
                f"it needs {FEWEST_CHANNELS} or more good magnetic channels to compare, "
                f"and there are {len(self._rows)}"
            )
        if self.settings.threshold < 4:
            raise IsofieldError("threshold must be 4 or more, or noise itself would be repaired")
        self.learning_s = max(4.0, 2 * len(self._rows) / rate)
        longest = max(2 * _QUIET, round(_LONGEST_EPISODE_S * rate))
        self.look_ahead(longest, _QUIET, int(_LEVEL_SAMPLES[-1]))

    def look_ahead(self, episode: int, quiet: int, level: int) -> None:
        """Set the samples of the longest episode, of the quiet that ends one, and of its level."""
        self._longest, self._quiet, self._level = episode, quiet, level
        self._reach = episode + quiet + level
        self.latency_s = (self._reach + 1) / self.layout.sampling_rate_hz

    def causal(self) -> Step:
        quarter = max(1, int(_LIVE_REACH_S * self.layout.sampling_rate_hz / 4))
        twin = copy.copy(self)
        twin.look_ahead(2 * quarter, min(quarter, _QUIET), min(quarter, self._level))
        return twin

    def fit(self, sample: Array) -> None:
        self._rows = self._rows[np.ptp(sample[self._rows], axis=1) > 0]
        if sample.shape[1] < max(200, 1.5 * len(self._rows)) or len(self._rows) < FEWEST_CHANNELS:
            raise IsofieldError(
                "there are too few samples, or too few live channels, to learn from"
            )
        signals = sample[as_slice(self._rows)]
        self._model = Outliers(np.diff(signals[:, :_FIT_SAMPLES]), self.settings.threshold)
        pieces = (signals[:, at : at + 2001] for at in range(0, signals.shape[1] - 1, 2000))
        self.found = sum(len(self._model.find(np.diff(piece))) for piece in pieces)
        # White noise is best averaged over many samples on each side of a jump, 1/f noise over few.
        courses = self._model.own(signals[:, :_FIT_SAMPLES] - signals[:, :1])
        own = np.cumsum(courses, axis=1)
        errors = []
        for n in _LEVEL_SAMPLES:
            starts = np.arange(0, own.shape[1] - 2 * n - 2, 1 + own.shape[1] // 600)
            change = (
                own[:, starts + 2 * n + 2]
                - own[:, starts + n + 2]
                - own[:, starts + n]
                + own[:, starts]
            )
            errors.append(np.median(np.abs(change), axis=1) / MAD / n)
        self._errors = np.array(errors)
        self._neighbours = Neighbours(self._model, signals, self.layout, self._rows)
        doubts = self._errors[_LEVEL_SAMPLES == LEAD][0]
        self._restless = flip_sizes(courses, doubts)
        self._least_sizes = 2 * _JUMP * doubts
        if self.found or self._restless:
            trial = copy.copy(self)
            trial.marks = []
            run_whole([trial], sample)
            self.found = len(trial.marks)

    def process(self, block: Array) -> Array:
        span = self._span = self._span or _Span(block, self._rows, self._restless)
        end, signals = span.first + span.signals.shape[1], block[self._rows]
        span.flags += [
            (end + at, found) for at, found in self._model.find(np.diff(signals, prepend=span.last))
        ]
        span.last = signals[:, -1:]
        span.signals = np.concatenate([span.signals, block - span.offsets], axis=1)
        return self._settle(span, end + block.shape[1] - self._reach)

    def flush(self) -> Array:
        span, self._span = self._span, None
        return (
            self._settle(span, span.first + span.signals.shape[1] + 1) if span else super().flush()
        )

    def _settle(self, span: _Span, until: int) -> Array:
        while True:
            self._flag_next_edge(span, until)
            if not span.flags or span.flags[0][0] >= until:
                break
            self._repair_next(span)
        stop = max(span.given, until - 1)
        done = span.signals[:, span.given - span.first : stop - span.first].copy()
        first = max(span.first, stop - int(_LEVEL_SAMPLES[-1]))
        span.signals, span.first, span.given = span.signals[:, first - span.first :], first, stop
        return done

    def _flag_next_edge(self, span: _Span, until: int) -> None:
        """Search the watched channels up to the next flag, for an edge too gentle to have one."""
        lead = min(LEAD, self._reach - 2)
        stop = min(until, span.first + span.signals.shape[1] - lead - 1)
        if span.flags:
            stop = min(stop, span.flags[0][0] - lead)
        start, span.searched = span.searched, max(span.searched, stop)
        span.watched = {c: levels for c, levels in span.watched.items() if levels.until > start}
        if start >= stop or not span.watched:
            return
        # In stretches, since the search starts again after each edge.
        for at in range(start, stop, _SEARCHED_AT_ONCE):
            end, begin = min(at + _SEARCHED_AT_ONCE, stop), max(at - BASELINE - 1, span.first)
            signals = span.signals[self._rows, begin - span.first : end + lead + 1 - span.first]
            courses = self._model.own(signals - signals[:, :1], np.array(list(span.watched)))
            edges = [
                (edge, channel)
                for (channel, levels), own in zip(span.watched.items(), courses, strict=True)
                if (
                    edge := levels.first_edge(
                        own, at - begin, int(min(end, levels.until)) - begin, lead
                    )
                )
            ]
            if edges:
                edge, channel = min(edges)
                span.flags.extendleft((begin + sample, [channel]) for sample in reversed(edge))
                span.searched = begin + edge[0]
                return

    def _repair_next(self, span: _Span) -> None:
        start = last = span.flags[0][0]
        culprits: set[int] = set()
        while span.flags and span.flags[0][0] < min(last + self._quiet, start + self._longest):
            last, found = span.flags.popleft()
            culprits.update(found)
        span.searched = max(span.searched, last + 1)
        channels, most = np.array(sorted(culprits)), int(_LEVEL_SAMPLES[-1])
        if len(channels) > len(self._rows) // 2:
            return
        # Samples from `start` to just before `last` are spoilt. Those around give the levels.
        end = min(
            last + self._level,
            span.first + span.signals.shape[1],
            *(at for at, _ in list(span.flags)[:1]),
        )
        begin = max(start - most, span.first, 0)
        signals = span.signals[self._rows, begin - span.first : end - span.first]
        flank = max(2, round(_FLANK_S * self.layout.sampling_rate_hz))
        around = signals[:, max(0, start - begin - flank) : last - begin + flank]
        if self._neighbours.see_it_too(channels, around):
            return
        own = self._model.departures(channels, signals - signals[:, :1])
        for channel, course in zip(channels.tolist(), own, strict=True):
            parts = np.split(course, [start - begin, last - begin])
            self._repair(span, channel, start, *parts)

    def _repair(
        self, span: _Span, channel: int, start: int, before: Array, inside: Array, after: Array
    ) -> None:
        """Mend one channel, given what it alone holds before, within and after an episode."""
        row, last, best = (
            self._rows[channel],
            start + len(inside),
            self._errors[:, channel].argmin(),
        )
        count, levels = _LEVEL_SAMPLES[best], span.watched.get(channel)
        before, after = before[-count:], after[: count if levels is None else min(count, LEAD)]
        level, rise = before.mean(), float(after.mean() - before.mean())
        doubt = self._errors[best, channel] * np.sqrt(
            count * (1 / len(before) + 1 / len(after)) / 2
        )
        is_jump = abs(rise) > max(
            _JUMP * doubt, _AFTER_A_SPIKE * np.abs(inside - level).max(initial=0)
        )
        span.signals[row, start - span.first : last - span.first] -= inside - level
        if is_jump:
            offset = float(span.offsets[row, 0])
            levels = span.watched.setdefault(channel, Levels(abs(rise), 0, offset))
            levels.until = max(levels.until, last + round(_WATCH_S * self.layout.sampling_rate_hz))
            rise = levels.settled(offset, rise, doubt)
            levels.size = max(levels.size, self._least_sizes[channel])
            span.signals[row, last - span.first :] -= rise
            span.offsets[row] += rise
        if is_jump or len(inside):
            kind = "jump" if is_jump else "spike"
            self.report(start, last, f"Repaired {kind} in {self.layout.names[row]}")
