"""Remove lines inside the heart's band, by fitting them between the beats.

A linear notch there takes its share of every QRS complex too, and rings for half a second.
"""

import numpy as np
import scipy

from isofield.processing.sensors.layout import SIGNAL
from isofield.processing.signals.pulses import pulsed_unmixing
from isofield.processing.signals.streams import BLACKMAN_HALF_WIDTH, low_pass_kernel
from isofield.processing.spans import join
from isofield.processing.steps.step import Step
from isofield.processing.types import Array

HIGHEST_HZ = 38.0
"""Above this a QRS complex has too little power for a linear notch to ring."""
_BELOW_MAINS_HZ = 48.0
"""The fit sees nothing above this, since uneven weights would smear the mains over the lines."""
_DRIFT_HZ = 2.0
"""The low-pass before the fit is flat this far beyond a line."""
_KNOT_S = 0.4
"""A line's size and phase are splines, which follow it to 0.5 Hz on either side."""
_WINDOW_KNOTS, _MARGIN_KNOTS = 5, 4
"""What lies beyond the margin has next to no say in a spline."""
_SLOW_KNOT_S = 0.06
"""Follows drift and the T wave, which are fitted only to keep them out of the lines."""
_FIT_RATE_HZ = 125
_ENVELOPE_S = 0.02
_ROUNDS = 4
_LEAST_WEIGHT = 1e-5
_LEAST_RATIO = 0.5
"""A line with this share of the power beside it is halved. Noise alone gives a tenth."""
_CHANCE = 0.1
"""Keeps a covariance from few samples invertible."""
_MOST_COMPONENTS = 24
"""A heart is among so many of the strongest patterns. With more, noise passes for pulses."""


def _splines(times: Array, spacing: float) -> Array:
    """Return the [times, n] cubic B-splines with knots at the multiples of `spacing`."""
    knots = np.arange(np.floor(times[0] / spacing) - 1, np.ceil(times[-1] / spacing) + 2)
    away = np.abs(times[:, None] / spacing - knots)
    outer, inner = np.maximum(2 - away, 0), np.maximum(1 - away, 0)
    return np.asarray(outer * outer * outer - 4 * inner * inner * inner) / 6


def _solver(design: Array, weights: Array) -> Array:
    weighted = design.T * weights
    normal = weighted @ design
    # The ridge only settles the splines that no sample reaches.
    ridge = 1e-12 * np.trace(normal) / len(normal) * np.eye(len(normal))
    return np.asarray(np.linalg.solve(normal + ridge, weighted))


def _weights(signals: Array, design: Array, rate_hz: float) -> Array:
    """Return a weight for each sample: low wherever a pulse stands out of what is not fitted."""
    weights = np.ones(signals.shape[1])
    rest = signals - signals @ _solver(design, weights).T @ design.T
    sizes = np.maximum(np.linalg.norm(rest, axis=1, keepdims=True), 1e-300)
    strongest = (
        np.linalg.svd(rest / sizes, full_matrices=False)[0][:, :_MOST_COMPONENTS].T / sizes.T
    )
    unmixing = pulsed_unmixing(strongest @ rest) @ strongest
    pulses, rest = unmixing @ signals, unmixing @ rest
    for _ in range(_ROUNDS if len(pulses) else 0):
        energy = scipy.ndimage.gaussian_filter1d((rest**2).sum(0), _ENVELOPE_S * rate_hz)
        usual = max(float(np.median(energy)), _LEAST_WEIGHT * energy.max())
        weights = usual / np.maximum(energy, usual)
        rest = pulses - pulses @ _solver(design, weights).T @ design.T
    return weights


def _standing_out(amounts: Array, lines: Array, rest: Array) -> Array:
    """Keep of the [channels, n] amounts of `lines` what stands out of the rest, in any pattern.

    So a pattern that has no line, as the heart's own seldom does, loses nothing.
    """
    sizes = np.maximum(np.linalg.norm(rest, axis=1, keepdims=True), 1e-300)
    noise = (rest / sizes) @ (rest / sizes).T + _CHANCE * len(rest) / rest.shape[1] * np.eye(
        len(rest)
    )
    metric = np.linalg.cholesky(lines.T @ lines / len(lines) + 1e-12 * np.eye(lines.shape[1]))
    courses = amounts / sizes @ metric
    ratios, turn = np.linalg.eigh(courses.T @ np.linalg.solve(noise, courses))
    gains = ratios**2 / (ratios**2 + _LEAST_RATIO**2)
    return np.asarray(amounts @ metric @ (turn * gains) @ turn.T @ np.linalg.inv(metric))


class FittedLines(Step):
    """Works for `notch`, which it follows, in overlapping windows."""

    name = ""
    is_listed = False
    _held: Array | None = None
    _first = _given = 0
    """The samples of the span at which `_held` starts, and up to which output was given."""

    def at(self, lines_hz: Array) -> "FittedLines":
        rate = self.layout.sampling_rate_hz
        self._lines_hz, self._rows = lines_hz, self.layout.pick(SIGNAL, bad=True)
        self._judged = np.flatnonzero([not self.layout.channels[row].bad for row in self._rows])
        self._knot = round(_KNOT_S * rate)
        self.period, self._margin = _WINDOW_KNOTS * self._knot, _MARGIN_KNOTS * self._knot
        self.latency_s = (self.period + self._margin) / rate
        self._stride, self._kernel = max(1, int(rate / _FIT_RATE_HZ)), np.ones(1)
        if rate > 2 * _BELOW_MAINS_HZ:
            half_hz = (_BELOW_MAINS_HZ - lines_hz.max() - _DRIFT_HZ) / 2
            length_s = BLACKMAN_HALF_WIDTH / half_hz
            self._kernel = low_pass_kernel(_BELOW_MAINS_HZ - half_hz, length_s, rate)
        lags = np.arange(len(self._kernel)) - len(self._kernel) // 2
        self._gains = np.cos(2 * np.pi * np.outer(lines_hz, lags) / rate) @ self._kernel
        return self

    def causal(self) -> Step:
        """The notch's own causal form has these lines too."""
        return _Unchanged(self.settings, self.layout, self.files)

    def process(self, block: Array) -> Array:
        self._held = block if self._held is None else join([self._held, block])
        parts = [block[:, :0]]
        while self._first + self._held.shape[1] >= self._given + self.period + self._margin:
            parts.append(self._next(self._held, self.period))
            spent = max(0, self._given - self._margin) - self._first
            self._held, self._first = self._held[:, spent:], self._first + spent
        self._held = self._held.copy()
        return join(parts)

    def flush(self) -> Array:
        held, rest = self._held, super().flush()
        if held is not None:
            rest = self._next(held, self._first + held.shape[1] - self._given)
        self._held, self._first, self._given = None, 0, 0
        return rest

    def _next(self, held: Array, count: int) -> Array:
        start, self._given = self._given - self._first, self._given + count
        output = held[:, start : start + count].copy()
        window = held[self._rows, : start + count + self._margin]
        reach = len(self._kernel) // 2
        at = np.arange(reach, window.shape[1] - reach, self._stride)
        if window.shape[1] - 2 * reach < self._knot or not len(self._judged):
            return output
        smooth = scipy.signal.fftconvolve(window - window[:, :1], self._kernel[None], "same", 1)
        signals, rate = smooth[:, at], self.layout.sampling_rate_hz
        slow_s = max(_SLOW_KNOT_S, 1 / self._lines_hz.min())
        lines = self._lines(at, at)
        design = np.hstack([lines, _splines(at / rate, slow_s)])
        weights = _weights(signals[self._judged], design, rate / self._stride)
        amounts = signals @ _solver(design, weights).T
        rest = (signals - amounts @ design.T) * np.sqrt(weights / weights.sum())
        amounts = _standing_out(amounts[:, : lines.shape[1]], lines, rest)
        amounts /= np.repeat(self._gains, lines.shape[1] // len(self._gains))
        output[self._rows] -= amounts @ self._lines(start + np.arange(count), at).T
        return output

    def _lines(self, samples: Array, fitted: Array) -> Array:
        """Return the [samples, n] waves. Beyond the `fitted` samples, a line keeps its trend."""
        held = np.clip(samples, fitted[0], fitted[-1])
        places = np.concatenate([fitted[:1], fitted[:1] + 1, held, fitted[-1:] - 1, fitted[-1:]])
        splines, beyond = _splines(places, self._knot), (samples - held)[:, None]
        slopes = np.where(beyond < 0, splines[1] - splines[0], splines[-1] - splines[-2])
        sizes = splines[2:-2] + beyond * slopes
        phases = 2 * np.pi * np.outer(self._lines_hz, samples) / self.layout.sampling_rate_hz
        waves = (wave(phase) for phase in phases for wave in (np.cos, np.sin))
        return np.hstack([sizes * wave[:, None] for wave in waves])


class _Unchanged(Step):
    def process(self, block: Array) -> Array:
        return block
