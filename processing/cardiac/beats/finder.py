"""The beats in a plain array, for the cleaning steps that need to know where they are."""

import numpy as np

from isofield.processing.cardiac.beats.tracker import BeatTracker
from isofield.processing.sensors.layout import Channel, Layout
from isofield.processing.types import Array


def find_beats(samples: Array, rate_hz: float) -> Array:
    """Return the sample near the middle of each QRS complex, in order, whatever its shape.

    `samples` is [samples, channels] in any units, with NaN in gaps. The result is empty where
    nothing beats like a heart.
    """
    tracker = BeatTracker(Layout(rate_hz, (Channel("", "mag", ""),) * samples.shape[1]))
    tracker.feed(np.asarray(samples, float).T)
    tracker.finish()
    found = np.round(tracker.beats().times_s * rate_hz).astype(int)
    return np.clip(found, 0, len(samples) - 1)
