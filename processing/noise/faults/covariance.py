"""Split what channels share from each one's own noise, using that an array oversamples."""

import numpy as np

from isofield.processing.types import Array


def _precision_of_correlation(covariance: Array) -> tuple[Array, Array]:
    spread = np.sqrt(np.maximum(np.diag(covariance), 1e-200))
    return np.linalg.inv(
        covariance / np.outer(spread, spread) + 1e-11 * np.eye(len(spread))
    ), spread


def leave_one_out_residual(covariance: Array) -> Array:
    """Return the matrix that leaves of each channel what all the others cannot predict."""
    precision, spread = _precision_of_correlation(covariance)
    return precision / np.diag(precision)[:, None] * (spread[:, None] / spread)


def own_noise(covariance: Array) -> Array:
    """Return the RMS of what all the other channels cannot predict of each."""
    precision, spread = _precision_of_correlation(covariance)
    return spread / np.sqrt(np.diag(precision))


def shared_part(covariance: Array, samples: int) -> tuple[Array, Array, float]:
    """Return the patterns that stand above the noise, their variances, and the noise's.

    The channels must have equal noise. Over a finite sample its eigenvalues spread up to
    (1 + √(channels/samples))² times their mean (Marchenko and Pastur).
    """
    values, patterns = np.linalg.eigh(covariance)
    ratio = min(len(values) / samples, 1.0)
    noise = max(float(np.median(values)) / (1 - ratio / 3), 1e-15 * values[-1], 1e-300)
    kept = values > 1.1 * noise * (1 + np.sqrt(ratio)) ** 2
    return patterns[:, kept], values[kept] - noise * (1 + ratio), noise
