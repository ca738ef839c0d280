"""Sort beats into groups of one shape."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isofield.processing.cardiac.beats.average import BeatSum
from isofield.processing.cardiac.beats.detect import Detection
from isofield.processing.cardiac.beats.trigger import align, cut
from isofield.processing.types import Array

_SAME_USUAL, _SAME_SINGLE = 0.75, 0.82
_MOST_SINGLE, _MOST_GROUPS = 12, 24


@dataclass(eq=False)
class Group:
    """`shape` is the complex in the trigger's band, or None for beats that are not compared.

    `usable` counts the beats fit to be averaged, whether or not the user left them out.
    """

    source: str
    shape: Array | None
    channels: int
    rate_hz: float
    usable: int = 0
    sketch: Array | float = 0.0
    sketched: int = 0

    @cached_property
    def total(self) -> BeatSum:
        return BeatSum(self.channels, self.rate_hz)

    def add_to_sketch(self, beat: Array) -> None:
        if np.isfinite(beat).all():
            self.sketch, self.sketched = self.sketch + beat, self.sketched + 1


class Groups:
    """A bounded number of groups. Beats that find no room share the group `rest`."""

    def __init__(self, channels: int, rate_hz: float) -> None:
        self._size = channels, rate_hz
        self.rest, self._blurred = Group("", None, *self._size), Group("pulse", None, *self._size)
        self._groups: list[Group] = []

    def _place(
        self, source: str, found: Detection, positions: Array, likeness: float, most: int
    ) -> tuple[Group, float]:
        for group in sorted(self._groups, key=lambda group: -group.usable):
            if group.source == source and group.shape is not None:
                match, lag = align(found.trigger, positions, group.shape)
                if match > likeness:
                    return group, lag
        if len(self._groups) >= most:
            return self.rest, 0.0
        shape = cut(found.trigger.band, positions, found.trigger.half).mean(0)
        self._groups.append(Group(source, shape, *self._size))
        return self._groups[-1], 0.0

    def of_usual(self, source: str, found: Detection) -> tuple[Group, float]:
        """Return the group of a window's usual beats, and the samples that they lag behind it."""
        if found.blurred:
            return self._blurred, 0.0
        return self._place(source, found, found.positions[found.regular], _SAME_USUAL, _MOST_GROUPS)

    def of_single(self, source: str, found: Detection, index: int) -> tuple[Group, float]:
        return self._place(source, found, found.positions[[index]], _SAME_SINGLE, _MOST_SINGLE)
