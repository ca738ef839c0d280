"""What the filters share: which channels they touch, and how they meet a span's two ends."""

import numpy as np

from isofield.processing.filters.streams import Stream
from isofield.processing.pipeline.step import Step
from isofield.processing.sensors.layout import SIGNAL
from isofield.processing.spans import Fifo, join
from isofield.processing.types import Array

_MOST_HARMONICS = 10
_SHORTEST_EDGE_FIT_S = 0.25


def mains_lines(mains_hz: float, rate_hz: float, most: int = _MOST_HARMONICS) -> Array:
    """Return the mains frequency and its harmonics, clear of the Nyquist frequency."""
    return mains_hz * np.arange(1, min(most, int((rate_hz / 2 - 3) / mains_hz)) + 1)


def extend(edge: Array, count: int, lines: Array) -> Array:
    """Continue [channels, samples] for `count` samples before its first one.

    The trend and the mains `lines` (in cycles a sample) go on, and the rest is mirrored.
    Mirroring everything would kink both, and the filter would ring like a heartbeat.
    """
    length = edge.shape[1]
    if length < 8:
        return np.pad(edge, ((0, 0), (count, 0)), mode="edge")[:, :count]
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
    weights = edge @ np.linalg.pinv(np.concatenate([model[:, count:], bends]))[:, : len(model)]
    mirror = np.pad(np.arange(length), (count, 0), mode="reflect")[:count]
    beyond = weights @ (model[:, :count] - model[:, count:][:, mirror])
    beyond += edge[:, mirror]
    return beyond


class _Span:
    """A filter's state within one unbroken span."""

    def __init__(self, streams: list[Stream], first: Array) -> None:
        self.streams = streams
        # An ambient field of 50 µT would otherwise leak through the stop band.
        self.offset = first[:, None].copy()
        self.recent, self.untouched = Fifo(), Fifo()
        self.started = False


class Filter(Step):
    """Filters the signal channels with no shift in time. Triggers and the like pass untouched."""

    passes_dc = True
    _span: _Span | None = None

    def streams(self) -> list[Stream]:
        """Return the filter's stages, with fresh state."""
        raise NotImplementedError

    def ready(self) -> None:
        """Finish `prepare` or `fit`, once `streams` and `output` are settled."""
        rate, streams = self.layout.sampling_rate_hz, self.streams()
        self._rows = self.layout.pick(SIGNAL, bad=True)
        self._others = np.setdiff1d(np.arange(len(self.layout.channels)), self._rows)
        self._reach = sum(stream.reach for stream in streams)
        self._slack = sum(stream.stride - 1 for stream in streams)
        self.latency_s = (self._reach + self._slack) / rate
        mains = self.output.mains_hz
        self._lines = mains_lines(mains, rate) / rate if mains else np.empty(0)
        self._edge = max(self._reach, round(_SHORTEST_EDGE_FIT_S * rate))

    def process(self, block: Array) -> Array:
        if self._span is None:
            self._span = _Span(self.streams(), block[self._rows, 0])
        span = self._span
        signals = block[self._rows]
        signals -= span.offset
        span.recent.push(signals)
        span.untouched.push(block[self._others])
        if not span.started and span.recent.samples < self._edge:
            return block[:, :0]
        output = self._run(span, signals) if span.started else self._start(span)
        span.recent.drop(span.recent.samples - self._edge)
        return output

    def flush(self) -> Array:
        span, self._span = self._span, None
        if span is None:
            return super().flush()
        head = [] if span.started else [self._start(span)]
        last = span.recent.pop(span.recent.samples)[:, ::-1]
        beyond = extend(last, self._reach + self._slack, self._lines)[:, ::-1]
        return join([*head, self._run(span, beyond)])

    def _start(self, span: _Span) -> Array:
        signals = span.recent.pop(span.recent.samples)
        span.recent.push(signals)
        span.started = True
        self._run(span, extend(signals[:, : self._edge], self._reach, self._lines))
        return self._run(span, signals)

    def _run(self, span: _Span, signals: Array) -> Array:
        for stream in span.streams:
            signals = stream.process(signals)
        count = min(signals.shape[1], span.untouched.samples)
        output = np.empty((len(self.layout.channels), count))
        if count:
            output[self._rows] = signals[:, :count] + (span.offset if self.passes_dc else 0)
            output[self._others] = span.untouched.pop(count)
        return output
