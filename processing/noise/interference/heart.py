"""Find a heart by its timing, and take it out of a sample to leave the noise."""

import numpy as np
import scipy

from isofield.processing.cardiac.beats.finder import find_beats
from isofield.processing.cardiac.detection.band import qrs_band
from isofield.processing.signals.pulses import pulsed_unmixing
from isofield.processing.types import Array

_BAND_HZ = (6.0, 40.0)
_SEARCH_RATE_HZ = 125
"""Three times the band's upper edge, which keeps the height of a QRS complex."""
_SHORTEST_S = 2.0
_RINGING_S, _RINGING = 0.3, 1.5
"""For so long, strong interference can ring at a filter's ends, at this many times any beat."""
FEWEST_BEATS = 3
_BEFORE_SHARE = 0.35
"""This share of the time from one R to the next belongs to the later beat, for its P wave."""
_LONGEST_S = (0.35, 0.65)
"""No wave of a beat lies further before or after its R."""
QRS_S = 0.08
"""The widest complexes reach this far to either side of their middle."""


def beats_in(signals: Array, rate_hz: float) -> Array:
    """Return the sample of each QRS complex in [channels, samples], however strong the noise."""
    none = np.empty(0, int)
    if signals.shape[1] < _SHORTEST_S * rate_hz or rate_hz < 2 * _BAND_HZ[1] or not len(signals):
        return none
    band = qrs_band(signals, rate_hz, *_BAND_HZ)
    edge = round(_RINGING_S * rate_hz)
    unmixing = pulsed_unmixing(band[:, edge : -edge : max(1, int(rate_hz / _SEARCH_RATE_HZ))])
    pulses = unmixing @ band
    # Where the ends ring more than the heart beats, they are blanked.
    limits = _RINGING * np.abs(pulses[:, edge:-edge]).max(1, keepdims=True, initial=0)
    for end in (pulses[:, :edge], pulses[:, -edge:]):
        end[:] = np.where(np.abs(end).max(1, keepdims=True, initial=0) > limits, 0, end)
    # A machine's pulses in one mix can hide the heart in another.
    for tried in (pulses, *pulses[:, None]) if len(pulses) > 1 else pulses[:, None]:
        if len(beats := find_beats(tried.T, rate_hz)) >= FEWEST_BEATS:
            return beats
    return none


class Cycles:
    """Gives each sample to one beat, so that every sample has one lag from an R peak or none."""

    def __init__(self, beats: Array, samples: int, rate_hz: float) -> None:
        self.before, after = (round(seconds * rate_hz) for seconds in _LONGEST_S)
        at = np.arange(samples)
        edges = beats[1:] - _BEFORE_SHARE * np.diff(beats)
        self.lags = at - beats[np.searchsorted(edges, at)]
        inside = np.flatnonzero((self.lags >= -self.before) & (self.lags <= after))
        self._members = scipy.sparse.csr_array(
            (np.ones(len(inside)), (inside, self.lags[inside] + self.before)),
            shape=(samples, self.before + after + 1),
        )
        self.counts = self._members.sum(0)

    def mean(self, signals: Array) -> Array:
        """Return the [channels, lags] mean beat. It is zero at lags that too few beats reach."""
        enough = self.counts >= min(FEWEST_BEATS, self.counts.max())
        return np.asarray(signals @ self._members * (enough / np.maximum(self.counts, 1)))

    def train(self, beat: Array) -> Array:
        """Return [channels, samples] with this beat in the place of each."""
        return np.asarray(beat @ self._members.T)
