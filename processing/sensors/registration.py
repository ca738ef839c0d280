"""The rigid motion that takes points in an array's frame to the same points on a head."""

from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.poses import aligning, carried
from isofield.processing.types import Array

_LEAST_BREADTH = 0.01
"""Metres off one line. Points in line leave the turn about it open."""
_WILD, _TIMES_THE_REST = 0.005, 4.0
"""A point off by more than this many metres, and so many times the others, is left out."""
_MOST_PERMUTED = 6
_CLEARLY_BETTER = 0.5
"""Coils that lie almost symmetrically fit in two orders, so the given one stands unless another
leaves this share of its residual."""


@dataclass(frozen=True, eq=False)
class Match:
    """A [4, 4] transform, with each point's distance afterwards in metres."""

    transform: Array
    residuals: Array
    used: Array

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean(self.residuals[self.used] ** 2)))


def _match(points: Array, targets: Array, used: Array) -> Match:
    transform = aligning(points[used], targets[used])
    return Match(transform, np.linalg.norm(carried(transform, points) - targets, axis=1), used)


def match_points(points: Array, targets: Array) -> Match:
    """Fit [n, 3] points to their targets. Of five or more, one may be left out as wild."""
    if len(points) < 3 or np.linalg.svd(points - points.mean(0))[1][1] < _LEAST_BREADTH:
        raise IsofieldError(
            f"it takes three or more points that are not in line; {len(points)} match"
        )
    whole = _match(points, targets, np.ones(len(points), bool))
    if len(points) < 5 or whole.residuals.max() < _WILD / 2:
        return whole
    fewer = min(
        (_match(points, targets, ~row) for row in np.eye(len(points), dtype=bool)),
        key=lambda m: m.rms,
    )
    return fewer if fewer.residuals.max() > max(_WILD, _TIMES_THE_REST * fewer.rms) else whole


def match_in_any_order(points: Array, targets: Array) -> tuple[list[int], Match]:
    """Return which target each point is, and their fit. Some targets may have no point."""
    if not 3 <= len(points) <= len(targets) <= _MOST_PERMUTED:
        raise IsofieldError(
            f"{len(points)} coils were found in the array and {len(targets)} were digitised; "
            f"it takes 3 to {_MOST_PERMUTED}, all of them digitised"
        )

    def best(orders: list[tuple[int, ...]]) -> tuple[list[int], Match]:
        fits = ((list(order), match_points(points, targets[list(order)])) for order in orders)
        return min(fits, key=lambda fit: fit[1].rms + _WILD / 2 * (not fit[1].used.all()))

    given = best(list(combinations(range(len(targets)), len(points))))
    if given[1].used.all() and given[1].rms < _WILD / 2:
        return given
    other = best(list(permutations(range(len(targets)), len(points))))
    is_better = other[1].residuals.mean() < _CLEARLY_BETTER * given[1].residuals.mean()
    return other if is_better else given
