"""Reduce many channels to the few signals in which a QRS complex stands out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from isofield.processing.cardiac.detection.band import qrs_band
from isofield.processing.cardiac.detection.limits import ADULT, HeartLimits
from isofield.processing.types import Array

LOWEST_RATE_HZ = 50.0
"""Below this sampling rate a QRS complex can fall between two samples."""

_MOST_COMPONENTS = 12
_FEW_CHANNELS = 3
"""So few channels are all kept, and each stays nearly itself, since noise comes lead by lead."""
_QUIET_PERCENT = 45
"""The share of the time that is taken for background. Even at 250 a minute, no QRS is in it."""
_NEGLIGIBLE = 0.04
"""Noise under this share of the beats is not whitened, or P and T would grow as tall as the QRS."""
_STILL = 1e-12
"""A channel that moves by less than this share of its level holds only rounding errors."""
_ABOVE_CHANCE = 1.5
"""A component is kept if it has this many times the power that chance gives the strongest."""
_SAMPLES_A_SECOND = 60
"""The independent samples in a second of the QRS band."""
_SMOOTHING = 0.3
"""Power is smoothed over this share of a complex, which merges the lobes of one QRS."""
_OUTLINE_SMOOTHING_S = 0.01
"""Smoothing over this long removes mains, and the jitter of a sample."""


def peaks_of(values: Array, distance: float, height: float) -> Array:
    """Return the indices of maxima above `height` that no greater one is near."""
    return scipy.signal.find_peaks(values, height=height, distance=max(1, round(distance)))[0]


def between_samples(values: Array, peaks: Array) -> Array:
    """Return the positions of these maxima, refined by a parabola."""
    inner = np.clip(peaks, 1, len(values) - 2)
    left, middle, right = values[inner - 1], values[inner], values[inner + 1]
    bend = np.minimum(left - 2 * middle + right, -1e-300)
    return peaks + np.where(middle >= np.maximum(left, right), (left - right) / (2 * bend), 0)


def moving_mean(values: Array, width: float) -> Array:
    """Smooth a power along its last axis."""
    return np.maximum(scipy.ndimage.uniform_filter1d(values, 2 * round(width / 2) + 1), 0)


def cut(signals: Array, centres: Array, half: int) -> Array:
    """Return [centres, signals, 2·half + 1], with zeros beyond the ends."""
    index = np.round(centres).astype(int)[:, None] + np.arange(-half, half + 1)
    shapes = signals.take(index, axis=1, mode="clip")
    shapes[:, (index < 0) | (index >= signals.shape[1])] = 0
    return shapes.swapaxes(0, 1)


def pieces(signals: Array, centres: Array, span_s: tuple[float, float], rate_hz: float) -> Array:
    """Return [centres, signals, samples] over a span around each centre, NaN beyond the ends."""
    offsets = np.arange(round(span_s[0] * rate_hz), round(span_s[1] * rate_hz) + 1)
    index = np.round(centres).astype(int)[:, None] + offsets
    inside = (index >= 0) & (index < signals.shape[1])
    return np.where(inside, signals[:, index * inside], np.nan).swapaxes(0, 1)


def outline(values: Array, rate_hz: float) -> Array:
    """Return pieces of a wide-band signal smoothed, and less their straight line."""
    smooth = scipy.ndimage.gaussian_filter1d(values, _OUTLINE_SMOOTHING_S * rate_hz)
    ramp = np.linspace(-1, 1, values.shape[-1])
    smooth -= smooth.mean(-1, keepdims=True)
    return np.asarray(smooth - (smooth @ ramp)[..., None] * ramp / (ramp @ ramp))


def robust_deviation(values: Array) -> float:
    """Return the standard deviation of noise around zero, from its median size."""
    return float(np.median(np.abs(values)) / scipy.special.ndtri(0.75))


@dataclass(frozen=True, eq=False)
class Trigger:
    """`signals` = `unmixing` @ `band`, in which the background has at most unit size.

    `band` is the `channels` in the QRS band, and zero where `valid` is false.
    """

    channels: Array
    band: Array
    valid: Array
    unmixing: Array
    signals: Array
    rate_hz: float
    limits: HeartLimits

    @property
    def half(self) -> int:
        """The samples of a complex on either side of its centre."""
        return round(self.limits.complex_s * self.rate_hz)

    @property
    def refractory(self) -> float:
        return self.limits.refractory_s * self.rate_hz

    @cached_property
    def powers(self) -> Array:
        """Each signal's power around each sample."""
        return self.smoothed(self.signals**2)

    @cached_property
    def envelope(self) -> Array:
        """The strength of the signals around each sample."""
        return np.sqrt(self.powers.sum(0))

    @cached_property
    def background(self) -> float:
        quiet = float(np.percentile(self.envelope[self.valid], _QUIET_PERCENT / 2))
        return max(quiet, _NEGLIGIBLE**2 * self.envelope.max())

    @cached_property
    def wide(self) -> Array:
        """The signals with their slow waves, and NaN in gaps."""
        return self.unmixing @ self.channels

    def smoothed(self, powers: Array) -> Array:
        return np.asarray(scipy.ndimage.gaussian_filter1d(powers, _SMOOTHING * self.half))

    def shapes(self, centres: Array, half: int | None = None) -> Array:
        """Return the [centres, signals, samples] around each centre."""
        return cut(self.signals, centres, self.half if half is None else half)

    def match(self, template: Array, weights: Array | None = None) -> tuple[Array, Array]:
        """Return, for each sample, the template's best amplitude there and its correlation.

        `weights` is [signals, samples], and says how far to trust each signal at each time.
        """
        weights = np.ones((len(template), 1)) if weights is None else weights
        pairs = zip(self.signals, template, weights, strict=True)
        dot = sum(w * scipy.ndimage.correlate1d(s, t, mode="constant") for s, t, w in pairs)
        width = template.shape[1]
        energy = width * (weights * moving_mean(self.signals**2, width - 1)).sum(0)
        size = np.maximum((template**2).sum(1) @ weights, 1e-300)
        return dot / size, dot / np.sqrt(size * np.maximum(energy, 1e-6 * size))


@dataclass(frozen=True, eq=False)
class Fit:
    """For each complex: how many samples later it lies than a template, and how it fits there.

    `misfit` is the share of the complex's `energy` that the scaled template leaves.
    """

    lag: Array
    amplitude: Array
    correlation: Array
    energy: Array

    @property
    def misfit(self) -> Array:
        return 1 - np.maximum(self.correlation, 0) ** 2


def fit_shape(complexes: Array, template: Array) -> Fit:
    """Slide a [signals, samples] template along the longer [complexes, signals, samples]."""
    width, each = template.shape[1], np.arange(len(complexes))
    reach = (complexes.shape[2] - width) // 2
    slid = np.zeros((2 * reach + 1, *complexes.shape[1:]))
    for lag, moved in enumerate(slid):
        moved[:, lag : lag + width] = template
    dots = complexes.reshape(len(complexes), -1) @ slid.reshape(len(slid), -1).T
    best = dots.argmax(1)
    summed = np.pad(np.cumsum((complexes**2).sum(1), axis=1), ((0, 0), (1, 0)))
    energy = np.maximum(summed[each, best + width] - summed[each, best], 1e-100)
    inner = np.clip(best, 1, 2 * reach - 1)
    lag = between_samples(dots.ravel(), each * dots.shape[1] + inner) - each * dots.shape[1] - reach
    size, dot = max((template**2).sum(), 1e-100), dots[each, best]
    return Fit(lag, dot / size, dot / np.sqrt(size * energy), energy)


def make_trigger(signals: Array, rate_hz: float, limits: HeartLimits = ADULT) -> Trigger | None:
    """Return the trigger for [channels, samples] with NaN in gaps, or None if they are still."""
    valid = np.asarray(np.isfinite(signals).all(0))
    if valid.sum() < rate_hz:
        return None
    band = np.nan_to_num(qrs_band(signals, rate_hz, *limits.qrs_band_hz), copy=False)
    size = np.sqrt((band**2).mean(1))
    live = size > _STILL * np.abs(signals[:, valid]).max(1)
    if not live.any():
        return None
    scale = np.where(live, 1 / np.where(live, size, 1), 0)
    unmixing = _unmixing(band * scale[:, None], valid, rate_hz, limits) * scale
    return Trigger(signals, band, valid, unmixing, unmixing @ band, rate_hz, limits)


def _unmixing(scaled: Array, valid: Array, rate_hz: float, limits: HeartLimits) -> Array:
    """Return what whitens the background between the beats, and keeps what stands above it."""
    width = limits.complex_s * rate_hz
    spread, axes = _principal_axes(scaled[:, valid])
    energy = moving_mean((((axes / spread).T @ scaled) ** 2).sum(0), width)
    spread, axes = _principal_axes(
        scaled[:, valid & (energy <= np.percentile(energy[valid], _QUIET_PERCENT))]
    )
    white = (axes / spread).T @ scaled
    components = _strongest_components(white, rate_hz, limits)
    # The beats' size in the channels, from the strongest component and its pattern there.
    course = np.abs(components[-1] @ white)[valid]
    blocks = np.array_split(course, max(1, int(len(course) / (limits.slowest_s * rate_hz))))
    height = np.median([block.max() for block in blocks])
    floor = _NEGLIGIBLE * height * np.linalg.norm(components[-1] * spread)
    whitener = (axes / np.hypot(spread, floor)).T
    if len(scaled) <= _FEW_CHANNELS:
        return np.asarray(axes @ whitener)
    white *= (spread / np.hypot(spread, floor))[:, None]
    return np.asarray(_strongest_components(white, rate_hz, limits) @ whitener)


def _principal_axes(sample: Array) -> tuple[Array, Array]:
    """Return the spread along each principal axis, and the axes as columns."""
    values, vectors = np.linalg.eigh(sample @ sample.T / sample.shape[1])
    # Directions that a projection emptied must not be blown up to the level of the rest.
    floor = float(np.median(values)) if len(values) > 2 else _NEGLIGIBLE * values[-1]
    return np.sqrt(np.maximum(values, max(floor, 1e-6))), vectors


def _strongest_components(white: Array, rate_hz: float, limits: HeartLimits) -> Array:
    """Return the principal components that stand above chance, as rows, the strongest last."""
    energy = moving_mean((white**2).sum(0), limits.complex_s * rate_hz)
    heights = np.sort(energy[peaks_of(energy, limits.refractory_s * rate_hz, 0)])[::-1]
    if len(heights):  # a rare artifact may count for one beat, and no more
        ceiling = max(heights[min(5, len(heights) // 8)], 1e-300)
        white = white * np.sqrt(ceiling / np.maximum(energy, ceiling))
    values, vectors = np.linalg.eigh(white @ white.T / white.shape[1])
    chance = (1 + np.sqrt(len(white) * rate_hz / (_SAMPLES_A_SECOND * white.shape[1]))) ** 2
    count = np.clip((values > _ABOVE_CHANCE * chance).sum(), 2, _MOST_COMPONENTS)
    return vectors[:, -count:].T
