"""The power and the phase of single trials, summed as they come."""

from collections.abc import Sequence

import numpy as np
import scipy

from isofield.processing.types import Array


class WaveletSums:
    """Convolves [channels, samples] trials with centred wavelets, at every few samples.

    Only the samples `kept` are worked out, by folding each spectrum before its inverse transform.
    """

    def __init__(self, wavelets: Sequence[Array], samples: int, kept: slice) -> None:
        self._every, self._count = kept.step, len(range(samples)[kept])
        self._frames = scipy.fft.next_fast_len(-(-(samples + max(map(len, wavelets))) // kept.step))
        kernels = np.zeros((len(wavelets), self._frames * kept.step), complex)
        for kernel, wavelet in zip(kernels, wavelets, strict=True):
            kernel[(np.arange(len(wavelet)) - len(wavelet) // 2 - kept.start) % len(kernel)] = (
                wavelet
            )
        spectra = np.fft.fft(kernels).reshape(len(wavelets), kept.step, -1) / kept.step
        self._spectra = np.ascontiguousarray(spectra.T, np.complex64)
        self.power: dict[str, Array] = {}
        self.phases: dict[str, Array] = {}
        """By condition, each [channels, wavelets, kept samples]."""

    def add(self, name: str, trial: Array) -> None:
        sizes = np.abs(trial := trial - trial.mean(1, keepdims=True)).max(1, keepdims=True)
        scaled = (trial / np.where(sizes > 0, sizes, 1)).astype(np.float32)  # tesla would underflow
        spectra = scipy.fft.fft(scaled, self._frames * self._every)
        folded = spectra.reshape(len(trial), self._every, -1).transpose(2, 0, 1) @ self._spectra
        values = scipy.fft.ifft(folded.transpose(1, 2, 0))[:, :, : self._count]
        amplitudes = np.abs(values)
        self.power[name] = self.power.get(name, 0) + (amplitudes * sizes[:, :, None]) ** 2
        self.phases[name] = self.phases.get(name, 0) + values / np.maximum(amplitudes, 1e-30)
