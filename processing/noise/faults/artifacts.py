"""The `artifacts` step."""

import copy
from collections import deque
from dataclasses import dataclass

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.noise.faults.outliers import Outliers
from isofield.processing.sensors.layout import MEASURING
from isofield.processing.spans import as_slice
from isofield.processing.steps.step import Step
from isofield.processing.types import Array

FEWEST_CHANNELS = 8
_QUIET = 6
"""Outliers closer than this many samples belong to one episode."""
_LONGEST_EPISODE_S = 0.06
_LEVEL_SAMPLES = np.array([1, 2, 4, 8, 16, 32, 64])
_JUMP = 4.0
"""A change of level counts from this many of its own standard errors."""
_FIT_SAMPLES = 8000
"""Twenty for each channel of the largest array."""
_LIVE_REACH_S = 0.05
"""Leaves half of the live view's delay to the other steps."""


@dataclass(frozen=True)
class ArtifactsSettings:
    threshold: float = 7.0


class _Span:
    """`signals` start at the span's sample `first`. Those before `given` are kept as history."""

    def __init__(self, block: Array, rows: Array) -> None:
        self.signals, self.first, self.given = block[:, :0], 0, 0
        self.last, self.offsets = block[rows, :1], np.zeros((len(block), 1))
        self.flags: deque[tuple[int, list[int]]] = deque()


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
        precision = self._model.precision
        own = np.cumsum(
            precision @ (signals[:, :6000] - signals[:, :1]) / np.diag(precision)[:, None], axis=1
        )
        errors = []
        for n in _LEVEL_SAMPLES:
            starts = np.arange(0, own.shape[1] - 2 * n - 2, 1 + own.shape[1] // 600)
            change = (
                own[:, starts + 2 * n + 2]
                - own[:, starts + n + 2]
                - own[:, starts + n]
                + own[:, starts]
            )
            errors.append(np.median(np.abs(change), axis=1) / 0.6745 / n)
        self._errors = np.array(errors)

    def process(self, block: Array) -> Array:
        span = self._span = self._span or _Span(block, self._rows)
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
        while span.flags and span.flags[0][0] < until:
            self._repair_next(span)
        stop = max(span.given, until - 1)
        done = span.signals[:, span.given - span.first : stop - span.first].copy()
        first = max(span.first, stop - int(_LEVEL_SAMPLES[-1]))
        span.signals, span.first, span.given = span.signals[:, first - span.first :], first, stop
        return done

    def _repair_next(self, span: _Span) -> None:
        start = last = span.flags[0][0]
        culprits: set[int] = set()
        while span.flags and span.flags[0][0] < min(last + self._quiet, start + self._longest):
            last, found = span.flags.popleft()
            culprits.update(found)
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
        own = self._model.departures(channels, signals - signals[:, :1])
        for channel, course in zip(channels, own, strict=True):
            row, best = self._rows[channel], int(self._errors[:, channel].argmin())
            before = course[: start - begin][-_LEVEL_SAMPLES[best] :]
            after = course[last - begin :][: _LEVEL_SAMPLES[best]]
            level, rise = before.mean(), after.mean() - before.mean()
            doubt = self._errors[best, channel] * np.sqrt(
                _LEVEL_SAMPLES[best] / min(len(before), len(after))
            )
            inside = course[start - begin : last - begin] - level
            is_jump = abs(rise) > max(_JUMP * doubt, 0.1 * np.abs(inside).max(initial=0))
            span.signals[row, start - span.first : last - span.first] -= inside
            if is_jump:
                span.signals[row, last - span.first :] -= rise
                span.offsets[row] += rise
            if is_jump or len(inside):
                kind = "jump" if is_jump else "spike"
                self.report(start, last, f"Repaired {kind} in {self.layout.names[row]}")
