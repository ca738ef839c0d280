"""What the filters share: which channels they touch, and how they meet a span's two ends."""

import copy
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from isofield.processing.parallel import each
from isofield.processing.sensors.layout import SIGNAL
from isofield.processing.signals.spectrum import mains_lines
from isofield.processing.signals.streams import Stream
from isofield.processing.spans import Fifo, as_slice, join
from isofield.processing.steps.step import Step
from isofield.processing.types import Array

_VALUES_IN_CACHE = 120_000
"""A megabyte of float64, which a core's own cache holds."""
_SHORTEST_EDGE_FIT_S = 0.25
"""A dozen mains cycles, enough to tell the lines from the trend."""
_FEWEST_TO_CONTINUE = 8
"""Fewer samples hold no trend, so the outermost is repeated."""


def extend(edge: Array, count: int, lines: Array) -> Array:
    """Continue [channels, samples] for `count` samples before its first one.

    The trend and the mains `lines` (in cycles a sample) go on, and the rest is mirrored.
    Mirroring everything would kink both, and the filter would ring like a heartbeat.
    """
    length = edge.shape[1]
    if length < _FEWEST_TO_CONTINUE:
        return np.pad(edge, ((0, 0), (count, 0)), mode="edge")[:, :count]
    fit, continued, mirror = _continuation(length, count, tuple(lines))
    beyond = edge @ fit @ continued
    beyond += edge[:, mirror]
    return beyond


@lru_cache(8)
def _continuation(length: int, count: int, lines: tuple[float, ...]) -> tuple[Array, Array, Array]:
    """Return what fits trend and lines, what they add to the mirror image, and its samples."""
    index = np.arange(-count, length)
    ramp = index / length
    columns = [np.ones_like(ramp), ramp]
    if len(lines) and length * lines[0] >= 2 and length >= 6 * len(lines):
        waves = np.exp(2j * np.pi * np.outer(lines, index))
        if length * lines[0] >= 10:
            waves = np.concatenate([waves, waves * ramp])
        columns += [*waves.real, *waves.imag]
    model = np.array(columns)
    # Curvature is fitted so that it does not leak into the lines, but it is not continued.
    bends = np.polynomial.legendre.legvander(2 * ramp[count:] - 1, 3).T[2:]
    fit = np.linalg.pinv(np.concatenate([model[:, count:], bends]))[:, : len(model)]
    mirror = np.pad(np.arange(length), (count, 0), mode="reflect")[:count]
    return fit, model[:, :count] - model[:, count:][:, mirror], mirror


class _Span:
    """The state of some channels' filter within one unbroken span.

    It starts once it has `edge` samples, from which it continues the span by `reach` at each end.
    """

    def __init__(self, streams: list[Stream], first: Array, edge: int, lines: Array) -> None:
        self._streams, self._edge, self._lines = streams, edge, lines
        self._reach = sum(stream.reach for stream in streams)
        # An ambient field of 50 µT would otherwise leak through the stop band.
        self.offset = first[:, None].copy()
        self._recent, self._started = Fifo(), False

    def process(self, signals: Array) -> Array:
        self._recent.push(signals := signals - self.offset)
        if not self._started and self._recent.samples < self._edge:
            return signals[:, :0]
        output = self._run(signals) if self._started else self._start()
        self._recent.keep(self._edge)
        return output

    def flush(self) -> Array:
        head = [] if self._started else [self._start()]
        last = self._recent.pop(self._recent.samples)[:, ::-1]
        count = self._reach + sum(stream.stride - 1 for stream in self._streams)
        return join([*head, self._run(extend(last, count, self._lines)[:, ::-1])])

    def _start(self) -> Array:
        signals = self._recent.pop(self._recent.samples)
        self._recent.push(signals)
        self._started = True
        return self._run(
            join([extend(signals[:, : self._edge], self._reach, self._lines), signals])
        )

    def _run(self, signals: Array) -> Array:
        for stream in self._streams:
            signals = stream.process(signals)
        return signals


class Filter(Step):
    """Filters the signal channels with no shift in time. Triggers and the like pass untouched."""

    passes_dc = True
    treats_channels_alike = True
    _spans: Sequence[tuple[Array | slice, _Span]] = ()

    def streams(self) -> list[Stream]:
        """Return the filter's stages, with fresh state."""
        raise NotImplementedError

    def ready(self) -> None:
        """Finish `prepare` or `fit`, once `streams` and `output` are settled."""
        rate, streams = self.layout.sampling_rate_hz, self.streams()
        self._rows = self.layout.pick(SIGNAL, bad=True)
        self._others = np.setdiff1d(np.arange(len(self.layout.channels)), self._rows)
        reach = sum(stream.reach for stream in streams)
        self.latency_s = (reach + sum(stream.stride - 1 for stream in streams)) / rate
        mains = self.output.mains_hz
        self._lines = mains_lines(mains, rate) / rate if mains else np.empty(0)
        self._edge = max(reach, round(_SHORTEST_EDGE_FIT_S * rate))

    def causal(self) -> Step:
        """A short kernel is its own causal form, once it does not wait for a trend to continue."""
        twin = copy.copy(self)
        vars(twin).update(_edge=1)
        return twin

    def _take(self, block: Array) -> None:
        if not self._spans:
            # A file's long blocks go in groups of channels, which fit in the cache and share the
            # cores.
            groups = int(np.clip(block.size // _VALUES_IN_CACHE, 1, 1 + len(self._rows) // 8))
            groups = groups if self.treats_channels_alike else 1
            self._untouched = Fifo()
            self._spans = [
                (as_slice(rows), _Span(self.streams(), block[rows, 0], self._edge, self._lines))
                for rows in np.array_split(self._rows, groups)
            ]
        self._untouched.push(block[self._others])

    def process(self, block: Array) -> Array:
        self._take(block)
        return self._gather(lambda rows, span: [span.process(block[rows])])

    def filter_to_the_end(self, block: Array) -> Array:
        """Do the work of `finish` into one array, for a filter that adds nothing to `process`."""
        if not block.shape[1]:
            return self.flush()
        self._take(block)
        output = self._gather(lambda rows, span: [span.process(block[rows]), span.flush()])
        self._spans = ()
        return output

    def flush(self) -> Array:
        rest = self._gather(lambda _, span: [span.flush()]) if self._spans else super().flush()
        self._spans = ()
        return rest

    def _gather(self, run: Callable[[Array | slice, _Span], list[Array]]) -> Array:
        first = run(*self._spans[0])
        count = min(sum(part.shape[1] for part in first), self._untouched.samples)
        output = np.empty((len(self.layout.channels), count))

        def fill(index: int) -> None:
            rows, span = self._spans[index]
            filled = 0
            for part in run(rows, span) if index else first:
                signals = part[:, : count - filled]
                place = np.s_[rows, filled : filled + signals.shape[1]]
                output[place] = signals + span.offset if self.passes_dc else signals
                filled += signals.shape[1]

        each(fill, range(len(self._spans)))
        if count:
            output[self._others] = self._untouched.pop(count)
        return output
