"""How much each peak of the signal looks like a beat, before the rhythm is considered."""

from dataclasses import dataclass

import numpy as np
import scipy

from isofield.processing.cardiac.detection.families import Family, likeness_of
from isofield.processing.cardiac.detection.trigger import Trigger, between_samples, cut, peaks_of
from isofield.processing.types import Array

WEIGHTS = {
    "prior": 2.6,
    "size": 2.1,
    "prominence": 4.1,
    "usual shape": 11.3,
    "repeated shape": 9.7,
    "after a taller one": -2.3,
    "before a taller one": -7.9,
    "sharper": -4.1,
    "slower": -5.5,
}
"""Of each feature in the log odds: a logistic regression on labelled MIT-BIH beats."""

_FOR_THE_RHYTHM = 2.0
"""Added to the log odds, because the rhythm then charges about as much for an untimely beat."""
_LOCAL_S = 2.0
"""The background is judged over about two beats, so that it follows bursts of noise."""
_QUIET_PERCENT, _BUSY_PERCENT = 45, 70
_FAINTEST_MATCH, _FAINTEST_PEAK = 0.3, 0.12
"""The least amplitude of the usual shape, and size of any shape, that is worth weighing."""
_ABOVE_BACKGROUND = 1.3
_RESEMBLES, _SAME_SHAPE = 0.6, 0.8
"""Shares of the family's usual correlation."""
_SIZE_RATIO = 1.6
"""Repeats of a shape differ in size by less than this factor."""
_OWN_SPREAD = 0.25
"""However quiet the signal, the amplitude of real beats may vary by this much."""
_LEAST_AMPLITUDE = 0.55
"""Above this amplitude a match is nearer to a beat than to nothing, with a slight reserve."""
_NOISE_PEAK, _NOISE_PEAK_WEIGHT = 2.0, 16.0
"""Peaks of plain noise reach twice its level. The odds of an unknown shape rise from there."""
_WHOLE_S = 0.02
"""A complex whose centre is this close to an edge is cut off."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """Peaks at fractional sample `positions`, in order, with their `features` by name.

    `background` has, for each sample, the noise there as a share of the usual beat.
    """

    positions: Array
    features: dict[str, Array]
    log_odds: Array
    background: Array


class _View:
    """The trigger as a share of the usual beat. A signal counts for less while it is noisy."""

    def __init__(self, trigger: Trigger, family: Family) -> None:
        quiet = _local_level(trigger, _QUIET_PERCENT)
        self._weights = 1 / np.maximum(quiet / np.maximum(np.median(quiet, axis=1), 1)[:, None], 1)
        self._usual = np.median(trigger.powers[:, family.members], axis=1) @ self._weights
        self.size, self.background = self.share(trigger.powers), self.share(quiet)
        self.amplitude, correlation = trigger.match(family.template, self._weights)
        self.likeness = correlation / np.median(correlation[family.members])

    def share(self, powers: Array) -> Array:
        return np.sqrt((self._weights * powers).sum(0) / self._usual + 1e-12)


def _local_level(trigger: Trigger, percent: float) -> Array:
    every, count = max(1, trigger.half // 2), trigger.powers.shape[1]
    width = round(_LOCAL_S * trigger.rate_hz / every) | 1
    known = np.flatnonzero(trigger.valid)[::every]
    levels = (scipy.ndimage.percentile_filter(row[known], percent, width) for row in trigger.powers)
    return np.array([np.interp(np.arange(count), known, level) for level in levels])


def candidates(trigger: Trigger, family: Family) -> Candidates:
    """Return every peak that could be a beat, of the `family`'s shape or of another."""
    view = _View(trigger, family)
    positions = _peaks(trigger, view)
    places = np.round(positions).astype(int)
    features = _features(trigger, family, view, places)
    any_shape = np.minimum(
        _FOR_THE_RHYTHM + sum(WEIGHTS[name] * values for name, values in features.items()),
        _NOISE_PEAK_WEIGHT * np.log(view.size[places] / view.background[places] / _NOISE_PEAK),
    )
    # A matched filter still tells a beat from noise where its size alone does not.
    noise = family.noise * view.background[places] / np.median(view.background)
    usual_shape = np.where(
        view.likeness[places] > _SAME_SHAPE,
        (np.minimum(view.amplitude[places], 1) - _LEAST_AMPLITUDE)
        / np.maximum(noise, _OWN_SPREAD) ** 2,
        -np.inf,
    )
    return Candidates(positions, features, np.maximum(any_shape, usual_shape), view.background)


def _peaks(trigger: Trigger, view: _View) -> Array:
    apart = 1.5 * trigger.half
    matched = peaks_of(view.amplitude, apart, _FAINTEST_MATCH)
    matched = matched[view.likeness[matched] > _RESEMBLES]
    loud = peaks_of(view.size, apart, _FAINTEST_PEAK)
    loud = loud[view.size[loud] > _ABOVE_BACKGROUND * view.background[loud]]
    usual = matched[view.likeness[matched] > _SAME_SHAPE]
    loud = loud[(np.abs(loud[:, None] - usual) > trigger.half / 2).all(1)]
    positions = np.sort(np.concatenate([between_samples(view.amplitude, matched), loud]))
    whole = cut(trigger.valid[None], positions, round(_WHOLE_S * trigger.rate_hz))
    return positions[whole.all(axis=(1, 2))]


def _features(trigger: Trigger, family: Family, view: _View, places: Array) -> dict[str, Array]:
    """Sizes are logarithms, and each feature stops growing where it has nothing more to say."""
    if len(places) < 2:
        return dict.fromkeys(WEIGHTS, np.zeros(len(places)))
    limits, size = trigger.limits, view.size[places]
    lags_s = (places[:, None] - places) / trigger.rate_hz

    def taller(way: int, within_s: float) -> Array:
        near = (way * lags_s > 1.5 * limits.complex_s) & (way * lags_s < within_s)
        # Beyond an edge there may be a beat, whose P or T wave this is.
        unseen = ~cut(trigger.valid[None], places - way * within_s * trigger.rate_hz, 0)[:, 0, 0]
        return np.log(np.maximum(np.maximum((near * size).max(1), unseen) / size, 1))

    peers = np.abs(lags_s) > limits.refractory_s
    peers &= np.abs(np.log(size[:, None] / size)) < np.log(_SIZE_RATIO)
    second_best = np.sort(likeness_of(trigger, places).max(0) * peers, axis=1)[:, -2]
    busy = view.share(_local_level(trigger, _BUSY_PERCENT))[places]
    slopes = trigger.smoothed(np.gradient(trigger.signals, axis=1) ** 2)
    frequency = view.share(slopes) / view.size
    sharpness = np.log(frequency[places] / np.median(frequency[family.members]))
    return {
        "prior": np.ones(len(places)),
        "size": np.log(np.minimum(size, 1)),
        "prominence": np.log(np.minimum(size / busy, 6) / 2),
        "usual shape": np.clip(view.likeness[places] - 0.7, 0, 0.3),
        "repeated shape": np.clip(second_best - 0.8, 0, 0.2),
        "after a taller one": taller(1, limits.t_lag_s),
        "before a taller one": taller(-1, limits.p_lead_s),
        "sharper": np.maximum(sharpness, 0),
        "slower": np.maximum(-sharpness, 0),
    }
