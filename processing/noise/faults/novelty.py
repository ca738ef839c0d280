"""Notice a field in what a learnt matrix would remove as noise."""

import numpy as np

from isofield.processing.spans import Fifo, join
from isofield.processing.types import Array

FRAME_S = 0.005
BASELINE_FRAMES = 200
"""A second, over which the sensors' slow noise is taken as their level."""
_SCALES = (2, 10)
"""In frames: a spike or a QRS complex, and a T wave."""
_REACH_S = 0.04
"""A wave is let through this long before and after it stands out, for its flanks."""
_DEVIATIONS = 6.0
"""Above the usual energy. Noise gets there about once in a hundred thousand frames."""


def frame_samples(rate_hz: float) -> int:
    return max(1, round(FRAME_S * rate_hz))


def _energies(frames: Array, first: int) -> Array:
    """Return the [scales, frames] energy up to each frame from `first` on, about the level."""
    sums = np.concatenate([0 * frames[:, :1], np.cumsum(frames - frames[:, :1], axis=1)], axis=1)
    ends = np.arange(first, frames.shape[1]) + 1

    def means(count: int) -> Array:
        starts = np.maximum(ends - count, 0)
        return np.asarray((sums[:, ends] - sums[:, starts]) / (ends - starts))

    level = means(BASELINE_FRAMES)
    return np.array([((means(scale) - level) ** 2).mean(0) for scale in _SCALES])


def _framed(signals: Array, frame: int) -> Array:
    count = signals.shape[1] // frame
    return np.asarray(signals[:, : count * frame].reshape(len(signals), count, frame).mean(2))


class Novelty:
    """`watch` is the [n, channels] matrix that gives the part of the residual to be watched."""

    def __init__(self, watch: Array, sample: Array, rate_hz: float) -> None:
        self._watch, self.frame = watch, frame_samples(rate_hz)
        self.reach = max(1, int(_REACH_S * rate_hz / self.frame))
        # Logarithms, since the energy of real noise has a long tail.
        logs = np.log(_energies(watch @ _framed(sample, self.frame), 0) + 1e-300)
        low, usual = np.percentile(logs, [16, 50], axis=1, keepdims=True)
        self._limits = np.exp(usual) * (1 + _DEVIATIONS * np.expm1(usual - low))

    def shares(self, frames: Array, first: int) -> Array:
        """Return from 0 to 1 how surely each frame from `first` on holds a field."""
        return np.asarray(np.clip((_energies(frames, first) / self._limits).max(0) * 2 - 2, 0, 1))

    def watched(self, block: Array) -> Array:
        return np.asarray(self._watch @ _framed(block, self.frame))


class Gate:
    """Within one unbroken span, delays the samples until it is known how much of them to keep."""

    def __init__(self, novelty: Novelty) -> None:
        self._novelty, self._unframed, self._delayed = novelty, Fifo(), Fifo()
        self._frames: list[Array] = []
        self._shares = np.zeros(novelty.reach)

    def process(self, block: Array) -> tuple[Array, Array]:
        """Return the [channels, samples] that are ready, and each one's share from 0 to 1."""
        frame = self._novelty.frame
        self._unframed.push(block)
        self._delayed.push(block)
        if count := self._unframed.samples // frame:
            frames = join([*self._frames, self._novelty.watched(self._unframed.pop(count * frame))])
            shares = self._novelty.shares(frames, frames.shape[1] - count)
            self._frames = [frames[:, -BASELINE_FRAMES:].copy()]
            self._shares = np.append(self._shares, shares)
        return self._ready(block)

    def flush(self, nothing: Array) -> tuple[Array, Array]:
        self._shares = np.append(self._shares, np.zeros(self._novelty.reach + 1))
        return self._ready(nothing)

    def _ready(self, like: Array) -> tuple[Array, Array]:
        width = 2 * self._novelty.reach + 1
        if len(self._shares) < width or not self._delayed.samples:
            return like[:, :0], np.empty(0)
        held = np.lib.stride_tricks.sliding_window_view(self._shares, width).max(1)
        self._shares = self._shares[len(held) :]
        shares = np.repeat(held, self._novelty.frame)[: self._delayed.samples]
        ready = self._delayed.pop(len(shares))
        for waiting in (self._unframed, self._delayed):
            waiting.keep(waiting.samples)
        return ready, shares
