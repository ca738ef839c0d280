"""The subject and the interference as two covariances, and the filter that separates them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from isofield.processing.noise.priors import Geometry
from isofield.processing.types import Array

ABOVE_NOISE = 8.0
"""A pattern counts from this many times the power that is expected in its direction."""
_BEYOND_ANY_BEAT = 30.0
"""Times the power of the heart's R peak. An ectopic beat may have ten."""
_MOST_SAMPLES = 8000
"""Twenty for each channel of the largest array."""
_POWER_ROUNDS = 4


def covariance(signals: Array) -> Array:
    """Return the covariance of [rows, samples] about their means, from enough of the samples."""
    if signals.shape[1] > _MOST_SAMPLES and len(signals) ** 2 > _MOST_SAMPLES:
        # Scattered, so that no mains line falls between them.
        chosen = np.random.default_rng(0).permutation(signals.shape[1])[:_MOST_SAMPLES]
        signals = signals[:, np.sort(chosen)]
    centred = signals - signals.mean(1, keepdims=True)
    return np.asarray(centred @ centred.T / centred.shape[1])


def components(total: Array, metric: Array, least: float) -> tuple[Array, Array]:
    """Split a covariance into uncorrelated parts, and keep those over `least` times the metric.

    Return their [rows, n] patterns at their RMS size, strongest first, and those ratios.
    """
    ratios, filters = scipy.linalg.eigh(total, metric)
    kept = np.flatnonzero(ratios > least)[::-1]
    return metric @ filters[:, kept] * np.sqrt(ratios[kept]), ratios[kept]


def rotated(patterns: Array, metric: Array) -> tuple[Array, Array]:
    """Return `components` for the covariance that these patterns add up to."""
    ratios, turn = np.linalg.eigh(patterns.T @ np.linalg.solve(metric, patterns))
    return patterns @ turn[:, ::-1], ratios[::-1]


@dataclass(frozen=True, eq=False)
class Model:
    """All but `levels` is in units of each channel's own noise."""

    levels: Array
    """The RMS of that noise, in SI units."""
    subject: Array
    """The covariance of all that must be kept, sensor noise included."""
    patterns: Array
    """The [rows, n] interference, at its RMS size."""
    geometry: Geometry | None
    heart_power: float | None = None
    """The mean square over the channels at R, where beats were found."""
    usual: Array | float = 0.0
    """The covariance that was learnt from."""

    @cached_property
    def factors(self) -> tuple[Array, Array]:
        """The patterns in SI units, and the [n, rows] matrix that estimates their courses.

        This is a Wiener filter. A strong pattern goes completely, and the subject's share in it is
        restored from what the other directions show.
        """
        weighted = np.linalg.solve(self.subject, self.patterns)
        gram = self.patterns.T @ weighted + np.eye(self.patterns.shape[1])
        return self.patterns * self.levels[:, None], np.linalg.solve(gram, weighted.T) / self.levels

    def estimate(self, signals: Array) -> Array:
        """Return the interference in [rows, samples], both in SI units."""
        patterns, courses = self.factors
        return np.asarray(patterns @ (courses @ signals))

    @cached_property
    def _expected(self) -> Array:
        return np.asarray(self.subject + self.patterns @ self.patterns.T + self.usual)

    @cached_property
    def _whitener(self) -> Array:
        powers, directions = np.linalg.eigh(self._expected)
        return np.asarray((directions / np.sqrt(np.maximum(powers, 1))).T)

    def finds_new(self, signals: Array) -> bool:
        """Whether [rows, samples] hold a pattern far stronger than this model expects."""
        white = self._whitener @ (signals - signals.mean(1, keepdims=True))
        pattern = white[:, np.einsum("cs,cs->s", white, white).argmax()]
        for _ in range(_POWER_ROUNDS):
            course = pattern @ white / max(np.linalg.norm(pattern), 1e-300)
            pattern = white @ course
        return bool((course**2).mean() > ABOVE_NOISE)

    def with_new(self, total: Array) -> "Model":
        """Return a model that has what is new in a covariance: as interference, or to be kept."""
        whitener = self._whitener
        ratios, directions = np.linalg.eigh(whitener @ total @ whitener.T)
        if not (new := ratios > ABOVE_NOISE).any():
            return self
        found = np.linalg.solve(whitener, directions[:, new]) * np.sqrt(ratios[new])
        found = found[:, ::-1]
        # A known source that has grown can be mixed with anything, so only the rest is judged.
        known = self.estimate(found * self.levels[:, None]) / self.levels[:, None]
        rest, is_foreign = found - known, np.zeros(found.shape[1], bool)
        if self.geometry is not None:
            is_foreign = self.geometry.is_foreign(found, self.patterns)
        if self.heart_power is not None:
            is_foreign |= (rest**2).mean(0) > _BEYOND_ANY_BEAT * self.heart_power
        has_grown = ~is_foreign & ((known**2).sum(0) > (rest**2).sum(0))
        own = rest[:, ~is_foreign]
        patterns = np.hstack([self.patterns, found[:, is_foreign], known[:, has_grown]])
        return replace(self, subject=self.subject + own @ own.T, patterns=patterns)
