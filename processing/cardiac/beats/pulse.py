"""Find the heartbeats from a pulse oximeter, whose wave comes some tenths of a second later."""

import numpy as np
import scipy

from isofield.processing.cardiac.beats.detect import Detection, keeps_rhythm
from isofield.processing.cardiac.beats.trigger import Trigger, between_samples, cut, peaks_of
from isofield.processing.types import Array

TRANSIT_S, TRANSIT_SPREAD_S = 0.3, 0.24
"""The QRS complex is sought this long before the pulse's upstroke, give or take the spread."""

_JITTER_S = 0.05
_CLEAR = 5.0


def _upstrokes(pulse: Array, trigger: Trigger) -> Array | None:
    rate, present = trigger.rate_hz, np.isfinite(pulse)
    if present.sum() < 3 * rate:
        return None
    filled = np.interp(np.arange(len(pulse)), np.flatnonzero(present), pulse[present])
    slope = scipy.ndimage.gaussian_filter1d(filled, 0.03 * rate, order=1)
    slope -= np.median(slope)
    slope *= np.sign((slope**3).sum())  # the steep side is the upstroke, however it is wired
    peaks = peaks_of(slope, 0.3 * rate, max(0.5 * np.percentile(slope, 98), 1e-300))
    if len(peaks) < 4:
        return None
    shapes = cut(slope[None], peaks, round(0.3 * rate))[:, 0]
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    usual = np.median(shapes, axis=0)
    likeness = shapes @ usual / np.linalg.norm(usual)
    peaks = peaks[(likeness > 0.7) & (peaks > (TRANSIT_S + TRANSIT_SPREAD_S) * rate)]
    if np.median(likeness) < 0.88 or len(peaks) < 4 or not keeps_rhythm(trigger, peaks, True):
        return None
    return between_samples(slope, peaks)


def detect_by_pulse(pulse: Array, trigger: Trigger) -> Detection | None:
    """Return a beat for each pulse, moved onto its QRS complex where that shows in `trigger`."""
    if (upstrokes := _upstrokes(pulse, trigger)) is None:
        return None
    rate, guesses = trigger.rate_hz, upstrokes - TRANSIT_S * trigger.rate_hz
    reach, jitter = round(TRANSIT_SPREAD_S * rate), round(_JITTER_S * rate)
    strength = cut(trigger.envelope[None], guesses, reach)[:, 0].mean(0)
    expected = places = np.round(guesses).astype(int) + strength.argmax() - reach
    for _ in range(3):
        amplitude, correlation = trigger.match(trigger.shapes(places).mean(0))
        best = cut(amplitude[None], expected, jitter)[:, 0].argmax(1)
        places = np.clip(expected + best - jitter, 0, len(amplitude) - 1)
    noise = 1.4826 * np.median(np.abs(amplitude[trigger.valid]))
    if np.median(amplitude[places]) < _CLEAR * noise:
        # Aligning on noise would make a beat of it.
        return Detection(trigger, guesses, np.ones(len(guesses), bool), blurred=True)
    regular = correlation[places] > 0.8 * np.median(correlation[places])
    return Detection(trigger, between_samples(amplitude, places), regular)
