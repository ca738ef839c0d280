"""Split a sample into independent components, with scikit-learn's FastICA."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import MEASURING, Layout
from isofield.processing.types import Array

_BAND_HZ = (1.0, 45.0)
"""Drift below it would take up the components, and above it lie the mains and sensor noise."""
_WIDE_BAND_HZ = (0.3, 100.0)
"""This holds all of a blink and of a heartbeat."""
_LOWEST_RATE_HZ = 240.0
"""The sample is thinned to no less than this, which still holds that band."""
_USUAL_COUNT, _COUNT_PER_ROOT_S = 40, 7.5
"""With more, half a minute of data no longer fixes them. A shorter sample fixes fewer."""
_ROUNDING = 1e-9
"""A direction with less than this share of the largest variance is one that a step removed."""
_ITERATIONS = 150
"""Beats and blinks settle within a few dozen. Gaussian components never do, and need not."""


@dataclass(frozen=True, eq=False)
class Decomposition:
    """Components from the strongest to the weakest, each with a time course of unit variance."""

    rate_hz: float
    channels: Array
    """[channels, samples] from 1 to 45 Hz."""
    wide: Array
    """The same from 0.3 to 100 Hz."""
    rows: Array
    """The channels that were decomposed."""
    spread: Array
    """Their usual size, the same within a unit."""
    patterns: Array = field(default_factory=lambda: np.empty(0))
    """[channels, components], in the channels' units. Zero where a channel is not cleaned."""
    unmixing: Array = field(default_factory=lambda: np.empty(0))
    """[components, channels]"""

    @cached_property
    def courses(self) -> Array:
        """[components, samples]"""
        return self.unmixing @ self.channels

    @property
    def shares(self) -> Array:
        """Each component's share of the variance."""
        total = (self.channels[self.rows].var(1) / self.spread**2).sum()
        return ((self.patterns[self.rows] / self.spread[:, None]) ** 2).sum(0) / total

    def with_components(self, unmixing: Array, patterns: Array) -> "Decomposition":
        """Return these components in order, each with its tall peaks upwards."""
        courses = unmixing @ self.channels
        sizes = courses.std(1) * np.where((courses**3).sum(1) < 0, -1, 1)
        scaled = replace(self, unmixing=unmixing / sizes[:, None], patterns=patterns * sizes)
        order = np.argsort(-scaled.shares)
        return replace(self, unmixing=scaled.unmixing[order], patterns=scaled.patterns[:, order])

    def without(self, components: list[int]) -> Array:
        """Return the [channels, channels] matrix that removes these components."""
        return np.eye(len(self.patterns)) - self.patterns[:, components] @ self.unmixing[components]


def decomposed_rows(layout: Layout) -> Array:
    """Return the good magnetic channels, or without any the EEG."""
    magnetic = layout.pick(MEASURING)
    return magnetic if len(magnetic) else layout.pick(("eeg",))


def _in_band(sample: Array, rate_hz: float, band_hz: tuple[float, float], every: int) -> Array:
    band = band_hz[0], min(band_hz[1], 0.45 * rate_hz)
    filters = scipy.signal.butter(4, band, "bandpass", fs=rate_hz, output="sos")
    pad = min(sample.shape[1] - 1, round(rate_hz / band[0]))
    filtered = np.array(
        [
            scipy.signal.sosfiltfilt(filters, row, padtype="even", padlen=pad)[::every]
            for row in sample
        ]
    )
    return filtered - filtered.mean(1, keepdims=True)


def whitening(signals: Array) -> Array:
    """Return the [rank, channels] matrix that whitens signals, the strongest direction first."""
    values, vectors = np.linalg.eigh(signals @ signals.T / signals.shape[1])
    kept = values > _ROUNDING * values[-1]
    whitener = (vectors[:, kept] / np.sqrt(values[kept])).T[::-1]
    # An eigenvector's sign is the library's whim, and would change the numbering between machines.
    signs = np.sign(whitener[np.arange(len(whitener)), np.abs(whitener).argmax(1)])
    return np.asarray(whitener * signs[:, None])


def decompose(sample: Array, layout: Layout, count: int | None = None) -> Decomposition:
    """Unmix [channels, samples]. EEG beside MEG gets its patterns by regression."""
    from sklearn.decomposition import FastICA
    from sklearn.exceptions import ConvergenceWarning

    rows, rate_hz = decomposed_rows(layout), layout.sampling_rate_hz
    if rate_hz < _BAND_HZ[1]:
        raise IsofieldError(f"it needs {_BAND_HZ[1]:g} samples a second or more, not {rate_hz:g}")
    every = max(1, int(rate_hz // _LOWEST_RATE_HZ))
    channels, wide = (_in_band(sample, rate_hz, b, every) for b in (_BAND_HZ, _WIDE_BAND_HZ))
    spread = np.empty(len(rows))
    for group in layout.by_unit(rows):
        spread[group] = np.median(channels[rows[group]].std(1)) or 1.0
    whitener = whitening(channels[rows] / spread[:, None]) / spread
    if len(whitener) < (count or 2):
        raise IsofieldError(f"the channels hold only {len(whitener)} independent signals")
    seconds = sample.shape[1] / rate_hz
    whitener = whitener[: count or min(_USUAL_COUNT, round(_COUNT_PER_ROOT_S * seconds**0.5))]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        ica = FastICA(whiten=False, max_iter=_ITERATIONS, w_init=np.eye(len(whitener)))
        ica.fit((whitener @ channels[rows]).T[:: 2 if rate_hz >= _LOWEST_RATE_HZ else 1])
    unmixing = np.zeros((len(whitener), len(sample)))
    unmixing[:, rows] = ica.components_ @ whitener
    patterns, cleaned = np.zeros_like(unmixing.T), layout.pick((*MEASURING, "eeg"))
    patterns[cleaned] = channels[cleaned] @ (unmixing @ channels).T / channels.shape[1]
    found = Decomposition(rate_hz / every, channels, wide, rows, spread)
    return found.with_components(unmixing, patterns)
