"""Read a band-limited signal between its samples."""

import numpy as np
import scipy

from isofield.processing.types import Array

REACH = 24
"""Samples on each side of an instant that give its value, up to 0.44 of the rate."""


def interpolator(places: Array, first: Array | int, last: Array | int, samples: int) -> Array:
    """Return the sparse [places, samples] matrix that reads a band-limited signal between samples.

    Each place uses only the samples from its `first` to its `last`, and repeats those two.
    """
    taps = np.floor(places)[:, None].astype(int) + np.arange(1 - REACH, REACH + 1)
    offsets = taps - places[:, None]
    weights = np.sinc(offsets) * np.i0(8 * np.sqrt(np.maximum(1 - (offsets / REACH) ** 2, 0)))
    weights[np.abs(weights) < 1e-9] = 0
    weights /= weights.sum(1, keepdims=True)
    taps = np.clip(taps, np.reshape(first, (-1, 1)), np.reshape(last, (-1, 1)))
    rows, used = np.repeat(np.arange(len(places)), 2 * REACH), weights.ravel() != 0
    entries = weights.ravel()[used], (rows[used], taps.ravel()[used])
    return scipy.sparse.csr_array(entries, (len(places), samples))
