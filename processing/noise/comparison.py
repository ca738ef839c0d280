"""Samples before and after cleaning, side by side."""

from dataclasses import dataclass

import numpy as np

from isofield.processing.sensors.layout import MEASURING, SIGNAL, Layout
from isofield.processing.signals.spectrum import power_spectrum
from isofield.processing.spans import as_slice
from isofield.processing.steps.gaps import longest_span
from isofield.processing.types import Array


def _judged_rows(layout: Layout) -> Array:
    return layout.pick(MEASURING) if len(layout.pick(MEASURING)) else layout.pick(SIGNAL)


def reduction_db(before: Array, after: Array, source: Layout, cleaned: Layout) -> float | None:
    """Return by how much the good channels' variance fell, signal and noise together."""
    rows = _judged_rows(cleaned)
    before, after = before[as_slice(rows)], after[as_slice(rows)]
    present = np.flatnonzero(np.isfinite(before.sum(0) + after.sum(0)))
    if source.is_derivative != cleaned.is_derivative or len(present) < 2:
        return None
    weights = cleaned.equal_noise(rows) ** -2
    powers = [float(block[:, as_slice(present)].var(1) @ weights) for block in (before, after)]
    return float(10 * np.log10(powers[0] / powers[1])) if min(powers) > 0 else None


@dataclass(frozen=True, eq=False)
class Comparison:
    """Blocks are [channels, samples] about their means, and densities are in unit/√Hz."""

    source: Layout
    cleaned: Layout
    times_s: Array
    before: Array
    after: Array
    frequencies: Array
    densities: tuple[Array, Array]
    reduction_db: float | None


def compare(
    before: Array, after: Array, source: Layout, cleaned: Layout, start_s: float = 0
) -> Comparison | None:
    """Return the comparison, or None where too few samples are present."""
    spans = [longest_span(block, cleaned) for block in (before, after)]
    if min(span.shape[1] for span in spans) < 16:
        return None
    length, rate = min(span.shape[1] for span in spans), source.sampling_rate_hz
    spectra = [power_spectrum(span[:, :length], rate, 1.0) for span in spans]
    return Comparison(
        source,
        cleaned,
        start_s + np.arange(before.shape[1]) / rate,
        before - spans[0].mean(1, keepdims=True),
        after - spans[1].mean(1, keepdims=True),
        spectra[0][0],
        (np.sqrt(spectra[0][1]), np.sqrt(spectra[1][1])),
        reduction_db(before, after, source, cleaned),
    )
