"""Zero-phase filters on a stream that has `reach` samples of padding before and after it."""

from typing import Protocol

import numpy as np
import scipy

from isofield.processing.spans import Fifo, join
from isofield.processing.types import Array

BLACKMAN_HALF_WIDTH = 2.75
"""A Blackman-windowed sinc T seconds long falls from pass to stop within ±2.75/T Hz."""
_SLOW_RATE_HZ = 100
"""Far above the few hertz of a narrow band, so that the splines add no error."""
_SHORTEST_PIECE = 4000
"""Shorter transforms cost more in calls than they save."""


class Stream(Protocol):
    reach: int
    stride: int

    def process(self, block: Array) -> Array:
        """Take [channels, samples], and return output in multiples of `stride` samples."""


def low_pass_kernel(cutoff_hz: float, length_s: float, rate_hz: float) -> Array:
    """Return a Blackman-windowed sinc of odd length and unit gain at DC."""
    half = max(2, round(length_s * rate_hz / 2))
    kernel = np.sinc(2 * cutoff_hz / rate_hz * np.arange(-half, half + 1))
    kernel *= np.blackman(len(kernel))
    return kernel / kernel.sum()


def slow_rate(rate_hz: float) -> tuple[int, float]:
    """Return the samples in one of `Narrowband`'s frames, and the frames in a second."""
    frame = max(1, int(rate_hz / _SLOW_RATE_HZ))
    return frame, rate_hz / frame


class Convolver:
    """Convolves with a kernel of odd length, or with one for each channel, by overlap-save."""

    stride = 1

    def __init__(self, kernel: Array) -> None:
        self._kernel = kernel
        self.reach = kernel.shape[-1] // 2
        self._tail: list[Array] = []

    def process(self, block: Array) -> Array:
        block = join([*self._tail, block])
        overlap = 2 * self.reach
        self._tail = [block[:, -overlap:].copy()]
        count = block.shape[1] - overlap
        if count <= 0:
            return block[:, :0]
        if self._kernel.size <= 5:
            terms = (w * block[:, i : i + count] for i, w in enumerate(self._kernel[::-1]))
            return np.asarray(sum(terms))
        pieces = -(-count // max(_SHORTEST_PIECE, 8 * overlap))
        hop = -(-count // pieces)
        size = scipy.fft.next_fast_len(hop + overlap, real=True)
        output = np.empty((len(block), count))
        kernel = scipy.fft.rfft(self._kernel, size)
        for start in range(0, count, hop):
            spectrum = scipy.fft.rfft(block[:, start : start + size], size)
            spectrum *= kernel
            piece = output[:, start : start + hop]
            piece[:] = scipy.fft.irfft(spectrum, size, overwrite_x=True)[
                :, overlap : overlap + piece.shape[1]
            ]
        return output


class Narrowband:
    """Subtracts narrow bands around `centres_hz`, or around zero.

    Each band is shifted to zero, smoothed with `kernel` at the slow rate, and shifted back.
    Cubic B-splines carry it between the two rates. A kernel seconds long then costs a few
    operations a sample even in small live blocks, where an FFT would span the whole kernel.
    """

    def __init__(self, centres_hz: Array, kernel: Array, rate_hz: float) -> None:
        self.stride = slow_rate(rate_hz)[0]
        self._margin = len(kernel) // 2 + 3
        self.reach = self._margin * self.stride
        u = np.arange(self.stride) / self.stride
        splines = [(1 - u) ** 3, 3 * u**3 - 6 * u**2 + 4, -3 * u**3 + 3 * u**2 + 3 * u + 1, u**3]
        turn = 2j * np.pi * centres_hz / rate_hz
        offsets = np.arange(self.stride) - self.stride * np.arange(4)[:, None]
        # [spline, band, sample in frame]; each coefficient has the phase of its own frame.
        basis = np.array(splines)[:, None] / 6 * np.exp(turn[:, None] * offsets[:, None])
        lags = self.stride * (np.arange(len(kernel)) - len(kernel) // 2)
        kernels = kernel * np.exp(turn[:, None] * lags) * (2 if centres_hz.any() else 1)
        basis, self._kernels = (basis, kernels) if centres_hz.any() else (basis.real, kernels.real)
        # [spline, sample in frame, band × (real, imaginary)], conjugated
        self._basis = np.ascontiguousarray(basis.conj().transpose(0, 2, 1)).view(float)
        self._unframed, self._delayed = Fifo(), Fifo()
        self._frames: list[Array] = []
        self._coefficients: list[Array] = []
        self._skip = self.reach

    def process(self, block: Array) -> Array:
        self._unframed.push(block)
        self._delayed.push(block)
        count = self._unframed.samples // self.stride
        if not count:
            return block[:, :0]
        frames = self._unframed.pop(count * self.stride).reshape(len(block), count, self.stride)
        smooth = self._smooth(self._analyse(frames))
        if smooth is None:
            return block[:, :0]
        if self._skip:
            self._delayed.drop(self._skip)
            self._skip = 0
        bands = self._synthesise(smooth).reshape(len(block), -1)
        np.subtract(self._delayed.pop(bands.shape[1]), bands, out=bands)
        for waiting in (self._unframed, self._delayed):
            waiting.keep(waiting.samples)
        return bands

    def _analyse(self, frames: Array) -> Array:
        """Return the [channels, frames, bands] coefficients that these frames complete."""
        frames = join([*self._frames, frames])
        self._frames, count = [frames[:, -3:].copy()], max(0, frames.shape[1] - 3)
        total = frames[:, 3 : 3 + count] @ (basis := self._basis / self.stride)[0]
        for spline in range(1, 4):
            total += frames[:, 3 - spline : 3 - spline + count] @ basis[spline]
        return total.view(self._kernels.dtype)

    def _smooth(self, coefficients: Array) -> Array | None:
        coefficients = join([*self._coefficients, coefficients])
        taps = self._kernels.shape[1]
        self._coefficients = [coefficients[:, -(taps + 2) :].copy()]
        length = coefficients.shape[1]
        if length <= taps + 2:
            return None
        is_real = np.isrealobj(self._kernels)
        forth, back = (
            (scipy.fft.rfft, scipy.fft.irfft) if is_real else (scipy.fft.fft, scipy.fft.ifft)
        )
        size = scipy.fft.next_fast_len(length, real=is_real)
        spectrum = forth(coefficients, size, axis=1)
        spectrum *= forth(self._kernels, size).T
        return back(spectrum, size, axis=1, overwrite_x=True)[:, taps - 1 : length]

    def _synthesise(self, smooth: Array) -> Array:
        count, whole = smooth.shape[1] - 3, np.ascontiguousarray(smooth).view(float)
        parts = [whole[:, spline : spline + count] for spline in range(4)]
        if whole.shape[2] == 1:  # BLAS does not take a product over one term
            return np.concatenate(parts, axis=2) @ self._basis[:, :, 0]
        total = parts[0] @ self._basis[0].T
        for part, basis in zip(parts[1:], self._basis[1:], strict=True):
            total += part @ basis.T
        return total
