"""Reduce many channels to the few signals in which a QRS complex stands out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from isofield.processing.cardiac.beats.band import qrs_band
from isofield.processing.types import Array

LOWEST_RATE_HZ = 50.0
SHAPE_S = 0.08
"""A complex's shape is compared over this long before and after its centre."""
REFRACTORY_S = 0.2
_MOST_COMPONENTS = 12


def peaks_of(values: Array, distance: float, height: float) -> Array:
    """Return the indices of maxima above `height` that no greater one is near."""
    return scipy.signal.find_peaks(values, height=height, distance=max(1, round(distance)))[0]


def between_samples(values: Array, peaks: Array) -> Array:
    """Return the positions of these maxima, refined by a parabola."""
    inner = np.clip(peaks, 1, len(values) - 2)
    left, middle, right = values[inner - 1], values[inner], values[inner + 1]
    bend = np.minimum(left - 2 * middle + right, -1e-300)
    return peaks + np.where(middle >= np.maximum(left, right), (left - right) / (2 * bend), 0)


def _moving_mean(values: Array, width: float) -> Array:
    return np.maximum(scipy.ndimage.uniform_filter1d(values, 2 * round(width / 2) + 1), 0)


@dataclass(frozen=True, eq=False)
class Trigger:
    """`signals` = `unmixing` @ `band`, whitened by the background between the beats.

    `band` is the channels in the QRS band, and zero where `valid` is false.
    """

    band: Array
    valid: Array
    unmixing: Array
    signals: Array
    rate_hz: float

    @property
    def half(self) -> int:
        return round(SHAPE_S * self.rate_hz)

    @cached_property
    def envelope(self) -> Array:
        """The strength of the signals around each sample."""
        smooth = scipy.ndimage.gaussian_filter1d((self.signals**2).sum(0), 0.025 * self.rate_hz)
        return np.sqrt(smooth)

    @cached_property
    def background(self) -> float:
        return max(float(np.percentile(self.envelope[self.valid], 30)), 1e-4 * self.envelope.max())

    def shapes(self, centres: Array, half: int | None = None) -> Array:
        """Return the [centres, signals, samples] around each centre."""
        return cut(self.signals, centres, self.half if half is None else half)

    def match(self, template: Array) -> tuple[Array, Array]:
        """Return, for each sample, the template's best amplitude there and its correlation."""
        pairs = zip(self.signals, template, strict=True)
        dot = sum(scipy.ndimage.correlate1d(s, t, mode="constant") for s, t in pairs)
        width = template.shape[1]
        energy = width * _moving_mean((self.signals**2).sum(0), width - 1)
        size = (template**2).sum()
        return dot / size, dot / np.sqrt(size * np.maximum(energy, 1e-6 * size))


def cut(signals: Array, centres: Array, half: int) -> Array:
    """Return [centres, signals, 2·half + 1], with zeros beyond the ends."""
    index = np.round(centres).astype(int)[:, None] + np.arange(-half, half + 1)
    inside = (index >= 0) & (index < signals.shape[1])
    return (signals[:, index * inside] * inside).swapaxes(0, 1)


def align(trigger: Trigger, positions: Array, shape: Array) -> tuple[float, float]:
    """Return how well the complex at `positions` matches `shape`, and the samples it lies later."""
    template, wide = trigger.unmixing @ shape, trigger.shapes(positions, 2 * trigger.half).mean(0)
    windows = np.lib.stride_tricks.sliding_window_view(wide, template.shape[1], axis=1)
    dots = np.einsum("clt,ct->l", windows, template)
    best = dots.argmax()
    sizes = np.linalg.norm(windows[:, best]) * np.linalg.norm(template)
    lag = between_samples(dots, np.array([best]))[0] - trigger.half
    return float(dots[best] / max(sizes, 1e-300)), float(lag)


def make_trigger(signals: Array, rate_hz: float) -> Trigger | None:
    """Return the trigger for [channels, samples] with NaN in gaps, or None if they are still."""
    valid = np.asarray(np.isfinite(signals).all(0))
    if valid.sum() < rate_hz:
        return None
    band = np.nan_to_num(qrs_band(signals, rate_hz))
    size = np.sqrt((band**2).mean(1))
    live = size > 1e-12 * np.abs(signals[:, valid]).max(1)
    if not live.any():
        return None
    scale = np.where(live, 1 / np.where(live, size, 1), 0)
    scaled = band * scale[:, None]

    energy = _moving_mean(((_whitener(scaled[:, valid]) @ scaled) ** 2).sum(0), 0.1 * rate_hz)
    quiet = valid & (energy <= np.percentile(energy[valid], 70))
    whitener = _whitener(scaled[:, quiet])
    components = _strongest_components(whitener @ scaled, rate_hz)
    unmixing = components @ whitener * scale
    return Trigger(band, valid, unmixing, unmixing @ band, rate_hz)


def _whitener(sample: Array) -> Array:
    values, vectors = np.linalg.eigh(sample @ sample.T / sample.shape[1])
    # Directions that a projection emptied must not be blown up to the level of the rest.
    floor = max(float(np.median(values)) if len(values) > 2 else 0.05 * values[-1], 1e-6)
    return (vectors / np.sqrt(np.maximum(values, floor))).T


def _strongest_components(white: Array, rate_hz: float) -> Array:
    if len(white) <= 3:
        return np.eye(len(white))
    energy = _moving_mean((white**2).sum(0), 0.1 * rate_hz)
    heights = np.sort(energy[peaks_of(energy, REFRACTORY_S * rate_hz, 0)])[::-1]
    if len(heights):  # a rare artifact may count for one beat, and no more
        ceiling = heights[min(5, len(heights) // 8)]
        white = white * np.sqrt(ceiling / np.maximum(energy, ceiling))
    values, vectors = np.linalg.eigh(white @ white.T / white.shape[1])
    chance = (1 + np.sqrt(len(white) * rate_hz / (60 * white.shape[1]))) ** 2
    count = np.clip((values > 1.5 * chance).sum(), 2, _MOST_COMPONENTS)
    return vectors[:, -count:].T
