"""Fit the coils' tones in one short window: to measure them, and to take them out."""

from dataclasses import dataclass

import numpy as np

from isofield.processing.calibration.decoding import HIGHEST_TONE
from isofield.processing.calibration.statistics import MAD_TO_DEVIATION
from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import Layout
from isofield.processing.types import Array

SHORTEST_WINDOW_S = 0.25
"""A body's movement is smooth over this, and a tone's notch is then about 10 Hz wide."""
_CYCLES_APART = 3
"""By so many cycles two tones must differ within a window, to be told apart under a taper."""
_CLOSEST_HZ = 2.0
"""Closer tones would need windows of over 1.5 s, in which a movement is missed."""
_REMOVED_DEGREE, _MEASURED_DEGREE, _DRIFT_DEGREE = 3, 1, 5
"""Polynomials in time. A tone's size must be followed closely to remove it, while its value in
the middle of the window needs only a slope beside it."""
_MAINS_HARMONICS = 8
_RANK_FLOOR = 1e-7
"""Neighbouring tones' envelopes overlap, and what they share is fitted once."""
_SPIKE_REACH_S, _MOST_SPIKES = 0.003, 2
"""On each side of a pacing spike's peak; and those of the atrium and of the ventricle."""
_SPIKE_STANDS_OUT, _SPIKE_EXPLAINS = 100.0, 0.5
"""Times the median sample's power; and the share of what is left around the tones."""
_BAND_MARGIN_HZ = 40.0
"""A jolt spreads a tone over about this much on either side."""


@dataclass(frozen=True, eq=False)
class Amplitudes:
    """Signed [coils, channels] sizes of the tones, and each coil's noise in one channel.

    `changes` is how far each size moves from the window's middle to its end.
    """

    values: Array
    noise: Array
    changes: Array


def _check(hz: Array, layout: Layout) -> None:
    if (highest := hz.max()) > HIGHEST_TONE * layout.sampling_rate_hz:
        needed = highest / HIGHEST_TONE
        raise IsofieldError(
            f"the tone at {highest:g} Hz needs a sampling rate of {needed:.0f} Hz or more"
        )
    if np.diff(np.sort(hz), prepend=0).min() < _CLOSEST_HZ:
        raise IsofieldError(f"the coils' tones must be {_CLOSEST_HZ:g} Hz or more apart")


class ToneFit:
    """Weighted least squares over `window` samples, beside drift and mains."""

    def __init__(self, hz: Array, layout: Layout) -> None:
        _check(hz, layout)
        rate, self._hz = layout.sampling_rate_hz, hz
        seconds = max(SHORTEST_WINDOW_S, _CYCLES_APART / np.diff(np.sort(hz), prepend=0).min())
        self.window = 2 * round(seconds * rate / 2)
        self._times_s = (np.arange(self.window) - (self.window - 1) / 2) / rate
        self._taper = np.sin(np.pi * (np.arange(self.window) + 0.5) / self.window) ** 2
        mains = [layout.mains_hz] if layout.mains_hz else [50.0, 60.0]
        lines = np.unique(np.outer(mains, np.arange(1, _MAINS_HARMONICS + 1)))
        lines = lines[lines < rate / 2 - 1 / seconds]
        cycles_apart = np.abs(lines[:, None] - hz).min(1) * seconds

        measured = self._waves(hz, _MEASURED_DEGREE)
        design = np.hstack([measured, self._others(lines[cycles_apart >= 2])])
        self._lock_in = self._solver(design, self._taper)[: 4 * len(hz)].T
        self._tones = self._waves(hz, _REMOVED_DEGREE)
        self._rest = self._others(lines[cycles_apart > _REMOVED_DEGREE + 1])
        self._spike_reach = max(1, round(_SPIKE_REACH_S * rate))
        self._solvers: dict[tuple[bool, bool], Array] = {}
        frequencies = np.fft.fftfreq(self.window, 1 / rate)
        low = max(hz.min() - _BAND_MARGIN_HZ, hz.min() / 2)
        self._band = (frequencies > low) & (frequencies < hz.max() + _BAND_MARGIN_HZ)

    def _envelopes(self, degree: int) -> Array:
        return np.polynomial.legendre.legvander(self._times_s / self._times_s[-1], degree)

    def _waves(self, hz: Array, degree: int) -> Array:
        """The first columns are the steady cosines, and then the steady sines."""
        waves = np.exp(2j * np.pi * np.outer(self._times_s, hz))
        waves = np.hstack([waves.real, waves.imag])
        return np.hstack([waves * envelope[:, None] for envelope in self._envelopes(degree).T])

    def _others(self, lines: Array) -> Array:
        return np.hstack([self._envelopes(_DRIFT_DEGREE), self._waves(lines, 0)])

    @staticmethod
    def _solver(design: Array, weights: Array) -> Array:
        root = np.sqrt(weights)
        return np.linalg.pinv(design * root[:, None], _RANK_FLOOR) * root

    def amplitudes(self, window: Array) -> Amplitudes:
        """Measure [channels, window] samples of equal noise, at their middle."""
        cosines, sines, *slopes = np.split((window @ self._lock_in).T, 4)
        phasors = cosines + 1j * sines
        # One current drives a coil, so all channels have its phase or the opposite one.
        phasors *= np.exp(-0.5j * np.angle((phasors**2).sum(1, keepdims=True)))
        noise = MAD_TO_DEVIATION * np.median(np.abs(phasors.imag), axis=1)
        return Amplitudes(phasors.real, noise, np.hypot(*slopes))

    def _splitter(self, ends: tuple[bool, bool]) -> Array:
        if ends not in self._solvers:
            weights = np.where(np.repeat(ends, self.window // 2), 1, self._taper)
            self._solvers[ends] = self._solver(np.hstack([self._tones, self._rest]), weights).T
        return self._solvers[ends]

    def split(self, window: Array, ends: tuple[bool, bool] = (False, False)) -> tuple[Array, Array]:
        """Return the tones in [channels, window] samples, and their drift and mains.

        The fit is made for the window's middle, and also for those of its two `ends` that no other
        window covers.
        """
        amounts, count = window @ self._splitter(ends), self._tones.shape[1]
        return amounts[:, :count] @ self._tones.T, amounts[:, count:] @ self._rest.T

    def mains(self, window: Array) -> Array:
        """Return the [channels, terms] sizes of the mains' cosines and sines."""
        first = self._tones.shape[1] + _DRIFT_DEGREE + 1
        return np.asarray(window @ self._splitter((False, False))[:, first:])

    def _left(self, window: Array, ends: tuple[bool, bool]) -> Array:
        return np.asarray(window - sum(self.split(window, ends)))

    def without_spikes(self, signals: Array, judged: Array, ends: tuple[bool, bool]) -> Array:
        """Return `signals` less the spikes that show in `judged`, the good ones at equal noise.

        A spike has every frequency, so it would pass for a change in the tones.
        """
        rest = left = self._left(judged, ends)
        spiked = np.zeros(self.window, bool)
        for _ in range(_MOST_SPIKES):
            power = (np.diff(rest, 2) ** 2).sum(0)
            if power.max() <= _SPIKE_STANDS_OUT * np.median(power):
                break
            spiked |= np.abs(np.arange(self.window) - 1 - power.argmax()) <= self._spike_reach
            impulses = self._left(np.eye(self.window)[spiked], ends)
            # By their curvature, or the slower wave under a spike would be cut out with it.
            inverse = np.linalg.pinv(np.diff(impulses, 2))
            rest = left - np.diff(left, 2) @ inverse @ impulses
            if self.unrest(rest).sum() < (1 - _SPIKE_EXPLAINS) * self.unrest(left).sum():
                heights = np.diff(self._left(signals, ends), 2) @ inverse
                calm = signals.copy()
                calm[:, spiked] -= heights
                return calm
        return signals

    def unrest(self, left: Array) -> Array:
        """Return for each sample the power that a fit has left around the tones' frequencies."""
        spectrum = np.fft.fft(left * self._taper) * self._band
        return np.asarray((np.abs(np.fft.ifft(spectrum)) ** 2).mean(0))
