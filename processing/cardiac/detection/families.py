"""Find the shapes that repeat, and follow one of them along the signal."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from isofield.processing.cardiac.detection.trigger import Trigger, peaks_of, robust_deviation
from isofield.processing.types import Array

_ABOVE_BACKGROUND = 1.3
"""A peak of the envelope must be this many times its background to be looked at."""
_MOST_CANDIDATES, _MOST_FAMILIES = 150, 4
_ALIKE = 0.6
"""Two noisy complexes of one shape still correlate this well."""
_SIZE_RATIO = 1.6
"""Breathing and noise change a complex's size by less than this factor."""
_MEMBER_AMPLITUDE, _MEMBER_CORRELATION = 0.6, 0.8
"""A member has these shares of the template's size and of its family's usual correlation."""


@dataclass(frozen=True, eq=False)
class Family:
    """A repeated shape. `amplitude` is its best fit at each sample, and about 1 at the `members`.

    `noise` is what the signal gives for that amplitude once the members are taken out of it.
    """

    template: Array
    members: Array
    amplitude: Array
    noise: float


def likeness_of(trigger: Trigger, places: Array) -> Array:
    """Return [lags, places, places]: each pair's correlation, as the second slides both ways."""
    half, reach = trigger.half, trigger.half // 2
    wide = trigger.shapes(places, half + reach).astype(np.float32)

    slid = np.lib.stride_tricks.sliding_window_view(wide, 2 * half + 1, axis=2)
    shapes = slid.transpose(2, 0, 1, 3).reshape(2 * reach + 1, len(places), -1)
    shapes = shapes / np.maximum(np.linalg.norm(shapes, axis=2, keepdims=True), 1e-30)
    return np.asarray(shapes[reach] @ shapes.swapaxes(1, 2))


def families(trigger: Trigger) -> Iterator[Family]:
    """Yield the shapes that repeat, the many and strong first."""
    places = peaks_of(trigger.envelope, trigger.refractory, _ABOVE_BACKGROUND * trigger.background)
    places = np.sort(places[np.argsort(-trigger.envelope[places])[:_MOST_CANDIDATES]])
    if len(places) < 2:
        return
    scores = likeness_of(trigger, places)
    likeness, heights = scores.max(0), trigger.envelope[places]
    alike = (likeness > _ALIKE) & (np.abs(np.log(heights[:, None] / heights)) < np.log(_SIZE_RATIO))
    worth = np.log(heights / trigger.background) ** 2
    free = np.ones(len(places), bool)
    for _ in range(_MOST_FAMILIES):
        seed = (free * ((alike * likeness) @ (worth * free) - worth)).argmax()
        members = alike[seed] & free
        if members.sum() < 2:
            return
        lags = scores[:, seed, members].argmax(0) - len(scores) // 2
        if family := _followed(trigger, places[members] + lags):
            yield family
        free &= ~members


def _followed(trigger: Trigger, members: Array) -> Family | None:
    for _ in range(2):
        template = np.median(trigger.shapes(members), axis=0)
        amplitude, correlation = trigger.match(template)
        usual = np.median(correlation[np.clip(members, 0, len(correlation) - 1)])
        peaks = peaks_of(amplitude, trigger.refractory, _MEMBER_AMPLITUDE)
        members = peaks[correlation[peaks] > _MEMBER_CORRELATION * usual]
        if len(members) < 2:
            return None
    return Family(template, members, amplitude, _noise_beside(trigger, amplitude, members))


def _noise_beside(trigger: Trigger, amplitude: Array, members: Array) -> float:
    """Return the noise in `amplitude`, less what each member adds to it.

    Otherwise a fast heart, which fills the time, would be its own background.
    """
    reach = 2 * trigger.half
    nearest = members[np.searchsorted((members[1:] + members[:-1]) / 2, np.arange(len(amplitude)))]
    lag = np.arange(len(amplitude)) - nearest
    near = np.abs(lag) <= reach
    counts = np.bincount(lag[near] + reach, minlength=2 * reach + 1)
    means = np.bincount(lag[near] + reach, amplitude[near], 2 * reach + 1) / np.maximum(counts, 1)
    rest, index = amplitude.copy(), lag[near] + reach
    # The mean of n holds a share of each one's own noise, which the factor gives back.
    rest[near] = (rest[near] - means[index]) * np.sqrt(counts / np.maximum(counts - 1, 1))[index]
    return max(robust_deviation(rest[trigger.valid]), 1e-6)
