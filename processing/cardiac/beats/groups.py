"""Sort beats into groups of one shape."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isofield.processing.cardiac.beats.average import BeatSum
from isofield.processing.cardiac.detection.detect import Detection
from isofield.processing.cardiac.detection.trigger import Trigger, cut, fit_shape, outline, pieces
from isofield.processing.types import Array

_SAME_SHAPE, _SAME_OUTLINE = 0.85, 0.85
"""Noise apart, beats of one origin correlate this well, however the subject breathes."""
_SIZE_RATIO = 1.7
"""Nor do they differ in size by this factor."""
_NOISE_ALLOWANCE = 4.0
"""Noise leaves a single beat up to this many times the misfit of the closer pairs."""
_CLOSER_PERCENT = 30
_OUTLINE_S = (-0.12, 0.18)
"""From before the widest QRS complex into the ST segment, and short of the fastest next beat."""
_MOST_GROUPS = 12
_ESTABLISHED = 3
"""A shape that was seen this often keeps its group, and vouches for a later window."""


@dataclass(frozen=True, eq=False)
class Shape:
    """A mean complex as [channels, samples], in the trigger's band and with its slow waves."""

    in_band: Array
    wide: Array

    @classmethod
    def at(cls, trigger: Trigger, positions: Array) -> "Shape":
        wide = pieces(trigger.channels, positions, _OUTLINE_S, trigger.rate_hz)
        whole = np.isfinite(wide).all(axis=(1, 2))
        in_band = cut(trigger.band, positions, trigger.half).mean(0)
        return cls(in_band, wide[whole].mean(0) if whole.any() else wide[0])

    def toward(self, other: "Shape", share: float) -> "Shape":
        wide = self.wide + share * (other.wide - self.wide)
        if not np.isfinite(wide).all():
            wide = self.wide if np.isfinite(self.wide).all() else other.wide
        return Shape(self.in_band + share * (other.in_band - self.in_band), wide)


@dataclass(eq=False)
class Group:
    """`shape` is None for beats that are not compared.

    `usable` counts the beats fit to be averaged, whether or not the user left them out.
    """

    source: str
    shape: Shape | None
    channels: int
    rate_hz: float
    count: int = 0
    usable: int = 0

    @cached_property
    def total(self) -> BeatSum:
        return BeatSum(self.channels, self.rate_hz)


class Groups:
    """A bounded number of groups. Beats that find no room share the group `rest`."""

    def __init__(self, channels: int, rate_hz: float) -> None:
        self._size = channels, rate_hz
        self.rest, self.blurred = Group("", None, *self._size), Group("pulse", None, *self._size)
        self._groups: list[Group] = []

    def holding(self, group: Group) -> Group:
        """Return this group, or `rest` if it has had to make room."""
        return group if group.shape is not None or group is self.blurred else self.rest

    def known(self, source: str) -> list[Array]:
        """Return the shapes that this trigger has shown again and again."""
        groups = (g for g in self._groups if g.source == source and g.count >= _ESTABLISHED)
        return [group.shape.in_band for group in groups if group.shape is not None]

    def sort(self, source: str, found: Detection, new: Array) -> tuple[list[Group], Array]:
        """Return each beat's group, and its position once it is aligned with that group.

        Only the `new` beats start groups and change their shapes.
        """
        if found.blurred:
            return [self.blurred] * len(new), found.positions
        sorting = _Sorting(found, self.rest)
        for group in sorted(self._groups, key=lambda group: -group.count):
            if group.source == source:
                sorting.offer(group)
        while (waiting := new & sorting.free).any():
            seeds = sorting.seeds(new)
            shape = Shape.at(found.trigger, found.positions[seeds])
            if started := self._start(source, shape, sorting.groups):
                sorting.offer(started)
            if (waiting == new & sorting.free).all():
                sorting.free &= ~seeds
        for group in dict.fromkeys(sorting.groups):
            positions = sorting.positions[new & [one is group for one in sorting.groups]]
            group.count += len(positions)
            if group.shape is not None and len(positions):
                mean = Shape.at(found.trigger, positions)
                group.shape = group.shape.toward(mean, len(positions) / group.count)
        return sorting.groups, sorting.positions

    def _start(self, source: str, shape: Shape, in_use: list[Group]) -> Group | None:
        if len(self._groups) >= _MOST_GROUPS:
            rare = [g for g in self._groups if g.count < _ESTABLISHED and g not in in_use]
            if not rare:
                return None
            retired = min(rare, key=lambda group: group.count)
            self._groups.remove(retired)
            retired.shape = None
            vars(retired).pop("total", None)
        self._groups.append(Group(source, shape, *self._size))
        return self._groups[-1]


class _Sorting:
    """The beats of one window, as the groups take them in turn.

    A beat must match a shape twice: in the QRS band, which aligns it, and in its wide-band outline,
    where a ventricular beat with a like upstroke still differs.
    """

    def __init__(self, found: Detection, rest: Group) -> None:
        self._trigger = trigger = found.trigger
        self.groups, self.free = [rest] * len(found.positions), np.ones(len(found.positions), bool)
        self.positions, self._usual = np.round(found.positions), found.usual
        self._complexes = trigger.shapes(self.positions, trigger.half + 2 * trigger.half // 3)
        usual = found.positions[found.usual]
        in_band, in_outline = _distances(trigger.shapes(usual)), _distances(self._outlines(usual))
        noisier = np.maximum(found.noise, 1) ** 2
        self._noise, self._outline_noise = _noise(in_band) * noisier, _noise(in_outline) * noisier
        self._alike = (in_outline > 0) & (in_outline < 2 * _NOISE_ALLOWANCE * _noise(in_outline))
        self._alike |= np.eye(len(usual), dtype=bool)

    def _outlines(self, positions: Array) -> Array:
        rate_hz = self._trigger.rate_hz
        return outline(pieces(self._trigger.wide, positions, _OUTLINE_S, rate_hz), rate_hz)

    def seeds(self, new: Array) -> Array:
        """Flag the beats to start a group: usual ones together, as one may be mostly noise."""
        seeds = np.zeros(len(new), bool)
        alike = self._alike & self.free[self._usual] & (self.free & new)[self._usual, None]
        if alike.sum(1).max() >= max(2, self._usual.sum() / 4):
            seeds[self._usual] = alike[alike.sum(1).argmax()]
        else:
            seeds[(new & self.free).argmax()] = True
        return seeds

    def offer(self, group: Group) -> None:
        """Give the group the free beats that have its shape."""
        if group.shape is None or not self.free.any():
            return
        free, unmixing = np.flatnonzero(self.free), self._trigger.unmixing
        template = unmixing @ group.shape.in_band
        fit = fit_shape(self._complexes[free], template)
        spread = np.sqrt(self._noise[free] / max((template**2).sum(), 1e-100)) / 2
        same = (fit.amplitude + spread > 1 / _SIZE_RATIO) & (fit.amplitude - spread < _SIZE_RATIO)
        same &= ~_differs(fit.correlation, self._noise[free] / fit.energy, _SAME_SHAPE)
        outlines = self._outlines(self.positions[free] + fit.lag).reshape(len(free), -1)
        own = outline(unmixing @ group.shape.wide, self._trigger.rate_hz).ravel()
        energy = (outlines**2).sum(1) + 1e-100
        correlation = outlines @ own / np.sqrt(energy * (own @ own + 1e-100))
        same &= ~_differs(correlation, self._outline_noise[free] / energy, _SAME_OUTLINE)
        for index, lag in zip(free[same].tolist(), fit.lag[same], strict=True):
            self.groups[index], self.free[index] = group, False
            self.positions[index] += lag


def _distances(shapes: Array) -> Array:
    """Return the energy of each pair's difference: zero where one of them is cut off."""
    flat = shapes.reshape(len(shapes), -1)
    dots = flat @ flat.T
    return np.nan_to_num(np.diag(dots) + np.diag(dots)[:, None] - 2 * dots).clip(0)


def _noise(distances: Array) -> float:
    """Return a beat's noise energy from the closer pairs, which are surely of one shape."""
    apart = distances[np.triu(distances, 1) > 0]
    return float(np.percentile(apart, _CLOSER_PERCENT)) / 2 if len(apart) else 0.0


def _differs(correlation: Array, noise_share: Array, least: float) -> Array:
    """Flag a misfit that is more than noise. A correlation of NaN says nothing."""
    allowed = np.maximum(1 - least**2, _NOISE_ALLOWANCE * noise_share)
    return np.asarray(1 - np.maximum(correlation, 0) ** 2 > allowed)
