"""Steps that project in time, one window after another.

Every time course that they use is a mix of the channels. So a projection in time is a matrix on
the channels, and follows from the window's Gram matrix with no long SVD.
"""

from dataclasses import dataclass

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.noise.sss.separation import SssSettings
from isofield.processing.noise.sss.spatial import Separating
from isofield.processing.spans import Fifo, as_slice
from isofield.processing.types import Array

_SAMPLES_PER_CHANNEL = 2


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

    def inner_terms(self, window: Array) -> Array:
        """Return the cleaned [inner terms, samples] of one window of [rows, samples]."""
        raise NotImplementedError

    def process(self, block: Array) -> Array:
        waiting = self._waiting = self._waiting or Fifo()
        windows = max(0, (waiting.samples + block.shape[1] - self._look_ahead) // self.period + 1)
        # One array for all that is ready, which each window is cleaned in.
        ready = np.empty((len(block), windows * self.period))
        held = min(waiting.samples, ready.shape[1])
        if held:
            np.concatenate(waiting.drop(held), axis=1, out=ready[:, :held])
        ready[:, held:] = block[:, : ready.shape[1] - held]
        waiting.push(block[:, ready.shape[1] - held :].copy())
        for start in range(0, ready.shape[1], self.period):
            self._clean(ready[:, start : start + self.period])
        return ready

    def flush(self) -> Array:
        waiting, self._waiting = self._waiting, None
        rest = self._clean(waiting.pop(waiting.samples)) if waiting else super().flush()
        self._position = 0
        return rest

    def _clean(self, block: Array) -> Array:
        rows, count = self.separation.rows, block.shape[1]
        window = block[index := as_slice(rows)]
        if count < self._shortest:
            self.report(
                self._position, self._position + count, f"Too short for {self.name}: plain SSS"
            )
        terms = self.inverse @ window if count < self._shortest else self.inner_terms(window)
        self._position += count
        np.matmul(self.separation.ideal.inner, terms, out=window)
        if not isinstance(index, slice):
            block[rows] = window
        return block
