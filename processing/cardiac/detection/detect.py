"""Find the heartbeats in some seconds of signal, or find that there are none."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from isofield.processing.cardiac.detection import proof
from isofield.processing.cardiac.detection.evidence import candidates
from isofield.processing.cardiac.detection.families import Family, families
from isofield.processing.cardiac.detection.sequence import likeliest_train
from isofield.processing.cardiac.detection.trigger import Trigger, fit_shape
from isofield.processing.types import Array

_KNOWN_SHAPE = 0.85
"""The mean of a family correlates this well with its own group from earlier in the scan."""
_LONG_INTERVAL = 1.6
"""An interval of this many usual ones has room for a beat that was missed."""
_HIDES_A_BEAT, _SINGLE_BEATS_SHOW = 0.4, 8.0
"""No beat is missed in a background under 0.4 of it, if it stands 8 noise deviations high."""
_DEAD = 0.02
"""Where the background falls to this share of its usual level, the signal has dropped out."""


@dataclass(frozen=True, eq=False)
class Detection:
    """Beats at fractional sample `positions`. The `usual` ones share the commonest clear shape.

    `whole` says of each interval that no beat can have gone unseen in it. `noise` is the
    background at each beat, as a multiple of the usual one.
    """

    trigger: Trigger
    positions: Array
    usual: Array
    whole: Array
    noise: Array
    blurred: bool = False
    """Whether the positions are only a usual transit time before a pulse."""


def detect_beats(trigger: Trigger, known: Sequence[Array] = ()) -> Detection | None:
    """Try the most repeated shapes in turn, and return the beats around the first that is a heart.

    `known` has the complexes, in the trigger's band, that the scan has shown to be a heart's.
    """
    for family in families(trigger):
        if not proof.is_clear(trigger, family):
            continue
        peaks = candidates(trigger, family)
        train = likeliest_train(
            peaks.positions / trigger.rate_hz, peaks.log_odds, trigger.limits.refractory_s
        )
        beats = peaks.positions[train]
        usual = (np.abs(beats[:, None] - family.members) < trigger.half / 4).any(1)
        mean = trigger.shapes(family.members, 2 * trigger.half).mean(0, keepdims=True)
        is_known = any(
            fit_shape(mean, trigger.unmixing @ shape).correlation[0] > _KNOWN_SHAPE
            for shape in known
        )
        if proof.is_heart(trigger, family, beats, usual, is_known):
            places = np.round(beats).astype(int)
            noise = peaks.background[places] / np.median(peaks.background[places])
            whole = _whole_intervals(trigger, family, places, peaks.background)
            return Detection(trigger, beats, usual, whole, noise)
    return None


def unbroken(trigger: Trigger, positions: Array) -> Array:
    """Flag the intervals that have no gap in them."""
    return np.asarray(np.diff(np.cumsum(~trigger.valid)[np.round(positions).astype(int)]) == 0)


def _whole_intervals(trigger: Trigger, family: Family, beats: Array, background: Array) -> Array:
    """Tell a pause of the heart from a stretch in which its beats could not be seen."""
    dead = _DEAD * np.median(background[beats])
    seen = [
        dead < background[first:second].min() and background[first:second].max() < _HIDES_A_BEAT
        for first, second in pairwise(beats)
    ]
    is_pause = np.array(seen) & (_SINGLE_BEATS_SHOW * family.noise < 1)
    is_short = np.diff(beats) < _LONG_INTERVAL * np.median(np.diff(beats))
    return np.asarray(unbroken(trigger, beats) & (is_short | is_pause))
