"""Steps that project in time, one window after another.

Every time course that they use is a mix of the channels. So a projection in time is a matrix on
the channels, and follows from the window's Gram matrix with no long SVD.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.noise.sss.separation import SssSettings
from isofield.processing.noise.sss.spatial import Separating
from isofield.processing.spans import Fifo, as_slice
from isofield.processing.steps.step import Step
from isofield.processing.types import Array

_SAMPLES_PER_CHANNEL = 2
"""With fewer, unrelated time courses correlate by chance."""


@dataclass(frozen=True)
class WindowSettings(SssSettings):
    window_s: float = 10.0


def courses(mix: Array, gram: Array, most: int | None = None) -> Array:
    """Return mixes of the channels whose courses are an orthonormal basis for those of `mix`.

    The strongest come first.
    """
    values, vectors = np.linalg.eigh(mix @ gram @ mix.T)
    kept = np.flatnonzero(values > 1e-14 * values.max(initial=0))[::-1][:most]
    return (vectors[:, kept] / np.sqrt(values[kept])).T @ mix


def onto(mix: Array, basis: Array, gram: Array) -> Array:
    """Return the mix whose courses are those of `mix`, projected onto those of `basis`."""
    return mix @ gram @ basis.T @ basis


class Windowed(Separating):
    """A last window shorter than half of the others joins the one before it."""

    _waiting: Fifo | None = None
    _last_window: Array | None = None
    _position = 0

    def prepare(self) -> None:
        super().prepare()
        rate = self.layout.sampling_rate_hz
        self.period = round(self.settings.window_s * rate)
        self._shortest = _SAMPLES_PER_CHANNEL * len(self.separation.good)
        if self.period < self._shortest:
            raise IsofieldError(
                f"window_s is too short: {len(self.separation.good)} channels "
                f"need {self._shortest / rate:.2f} s or more"
            )
        self._look_ahead = self.period + max(self.period // 2, self._shortest)
        self.latency_s = self._look_ahead / rate

    def fit(self, sample: Array) -> None:
        super().fit(sample)
        self.inverse = self.separation.inverse()
        if sample.shape[1] >= self._shortest:
            self._last_window = sample[self.separation.rows, -self.period :]

    def mix(self, window: Array) -> Array:
        """Return the [inner terms, rows] matrix that cleans one window of [rows, samples]."""
        raise NotImplementedError

    def level(self, terms: Array) -> Array:
        """Return what to subtract from a window's [inner terms, samples]."""
        return np.zeros((len(terms), 1))

    def causal(self) -> Step:
        return _LastLearnt(self, self._last_window)

    def process(self, block: Array) -> Array:
        return self._through(block, to_the_end=False)

    def finish(self, block: Array) -> Array:
        output = self._through(block, to_the_end=True)
        self._waiting, self._position = None, 0
        return output

    def flush(self) -> Array:
        return self.finish(super().flush())

    def _through(self, block: Array, *, to_the_end: bool) -> Array:
        """Clean all that is ready, into one array."""
        waiting = self._waiting = self._waiting or Fifo()
        total = waiting.samples + block.shape[1]
        windows = max(0, (total - self._look_ahead) // self.period + 1)
        edges = [window * self.period for window in range(windows + 1)]
        if to_the_end and total:
            edges.append(total)
        ready = np.empty((len(block), edges[-1]))
        held = min(waiting.samples, edges[-1])
        if held:
            np.concatenate(waiting.drop(held), axis=1, out=ready[:, :held])
        for start, stop in pairwise(edges):
            if start < held:
                ready[:, held:stop] = block[:, : max(0, stop - held)]
            source = ready[:, start:stop] if start < held else block[:, start - held : stop - held]
            self._clean(source, ready[:, start:stop])
        waiting.push(block[:, edges[-1] - held :].copy())
        return ready

    def _clean(self, block: Array, output: Array) -> None:
        rows, count = self.separation.rows, block.shape[1]
        window = block[index := as_slice(rows)]
        if count < self._shortest:
            self.report(
                self._position, self._position + count, f"Too short for {self.name}: plain SSS"
            )
            terms = self.inverse @ window
        else:
            terms = self.mix(window) @ window
            terms -= self.level(terms)
        self._position += count
        others = np.setdiff1d(np.arange(len(block)), rows)
        output[others] = block[others]
        if isinstance(index, slice):
            np.matmul(self.separation.ideal.inner, terms, out=output[index])
        else:
            output[rows] = self.separation.ideal.inner @ terms


class _LastLearnt(Step):
    """Cleans each window as the exact form would have cleaned the one before it."""

    _mix: Array | None = None
    _window: Fifo | None = None

    def __init__(self, exact: Windowed, first_window: Array | None) -> None:
        super().__init__(exact.settings, exact.layout, exact.files)
        self.output, self.operator = exact.output, exact.operator
        self._exact, self._first_window = exact, first_window

    def _learn(self, window: Array | None) -> Array:
        exact = self._exact
        self._mix = exact.inverse if window is None else exact.mix(window)
        self._level = 0.0 if window is None else exact.level(self._mix @ window)
        return self._mix

    def process(self, block: Array) -> Array:
        separation, period = self._exact.separation, self._exact.period
        window = self._window = self._window or Fifo()
        mix = self._learn(self._first_window) if self._mix is None else self._mix
        output, done = block.copy(), 0
        while done < block.shape[1]:
            part = np.s_[separation.rows, done : done + period - window.samples]
            window.push(signals := block[part])
            output[part] = separation.ideal.inner @ (mix @ signals - self._level)
            done += signals.shape[1]
            if window.samples == period:
                mix = self._learn(window.pop(period))
        return output

    def flush(self) -> Array:
        self._mix = self._window = None
        return super().flush()
