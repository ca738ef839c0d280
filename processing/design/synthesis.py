"""Find the spacings, the turns or the weights that give a gradiometer its order."""

from collections.abc import Iterator
from fractions import Fraction
from math import comb, lcm

import numpy as np

from isofield.processing.design.gradiometer import Gradiometer, loop_inductance
from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array, Progress, no_progress

HIGHEST_ORDER = 6
"""Beyond any that is wound: each order loses signal and adds inductance."""
_CLOSEST = 0.02
"""Two coils are at least this share of the length apart, or they act as one."""
_MOST_SEARCHED = 5000
"""Sets of turns. More would take over some seconds."""
_BENDS = (1.0, 0.6, 1.6)
"""Newton's method starts from even places, and failing that from ones crowded to either end."""
_ROUNDS, _MOST_STEP = 40, 0.15
"""Steps of at most this share of the length seldom carry one coil past another."""
_VANISHED, _NO_TURNS = 1e-13, 1e-9
"""What rounding leaves of a moment that is zero, and of typed turns that sum to zero."""
_MOST_DENOMINATOR, _NEARLY_WHOLE = 6, 0.01
"""Turns are made whole if each is within this share of a fraction with so small a denominator."""
_MOST_EACH_SIDE = 20
"""Coils of a windowed design. No dewar holds more."""
_NO_WEIGHT = 1e-12
"""A coil whose weight is only rounding is left out."""


def check_order(order: int) -> None:
    if not 1 <= order <= HIGHEST_ORDER:
        raise IsofieldError(f"the order is {order}, but must be from 1 to {HIGHEST_ORDER}")


def binomial_turns(order: int) -> Array:
    check_order(order)
    return np.array([(-1) ** i * comb(order, i) for i in range(order + 1)], float)


def _balanced_places(turns: Array, order: int) -> Array | None:
    """Return rising places from 0 to 1, as evenly spread as the order allows."""
    powers = np.arange(1, order)[:, None]
    for bend in _BENDS:
        places = np.linspace(0, 1, len(turns)) ** bend
        for _ in range(_ROUNDS):
            moments = places**powers @ turns
            if np.abs(moments).max(initial=0) < _VANISHED:
                if np.diff(places).min() >= _CLOSEST:
                    return places
                break
            slopes = (powers * places ** (powers - 1) * turns)[:, 1:-1]
            step = np.linalg.lstsq(slopes, -moments, rcond=None)[0]
            places[1:-1] += step * _MOST_STEP / max(_MOST_STEP, np.abs(step).max(initial=0))
    return None


def spacings_for(turns: Array, order: int, length: float) -> Array:
    """Return the coils' offsets."""
    check_order(order)
    if len(turns) <= order:
        raise IsofieldError(f"order {order} needs {order + 1} coils or more, not {len(turns)}")
    if abs(turns.sum()) > _NO_TURNS:
        raise IsofieldError(f"the turns must sum to zero, and these sum to {turns.sum():g}")
    if (places := _balanced_places(turns, order)) is None:
        raise IsofieldError(f"no spacings give order {order} with these turns")
    return places * length


def difference_weights(offsets: Array) -> Array:
    """Return the weights of the highest order that coils at these offsets allow; the first is 1."""
    weights = 1 / (offsets[:, None] - offsets + np.eye(len(offsets))).prod(1)
    return weights / weights[0]


def turns_for(spacings: Array) -> Array:
    """Return the turns: small whole numbers where the spacings come within 1 % of such a design."""
    check_order(len(spacings))
    if not (spacings > 0).all():
        raise IsofieldError("every spacing must be above zero")
    weights = difference_weights(np.append(0, np.cumsum(spacings / spacings.sum())))
    whole = np.round(
        weights
        * lcm(*(Fraction(w).limit_denominator(_MOST_DENOMINATOR).denominator for w in weights))
    )
    close = np.allclose(whole / whole[0], weights, rtol=_NEARLY_WHOLE) and not whole.sum()
    return whole if close else weights


def _alternating(
    coils: int, budget: int, sign: int = 1, total: int = 0
) -> Iterator[tuple[int, ...]]:
    """Yield turns of alternating sign that sum to −`total`, their squares within `budget`."""
    if coils == 1:
        if total * sign < 0 and total**2 <= budget:
            yield (-total,)
        return
    for size in range(1, int(np.sqrt(max(0, budget - coils + 1))) + 1):
        for rest in _alternating(coils - 1, budget - size**2, -sign, total + sign * size):
            yield (sign * size, *rest)


def search_turns(
    order: int,
    length: float,
    diameter: float,
    most_inductance: float,
    progress: Progress = no_progress,
) -> list[Gradiometer]:
    """Return the designs of `order` + 1 coils with whole turns, the greatest net flux first."""
    check_order(order)
    Gradiometer("axial", np.array([1, -1]), np.array([0, length]), diameter)
    candidates = []
    for turns in _alternating(order + 1, int(most_inductance / loop_inductance(diameter))):
        candidates.append(np.array(turns, float))
        if len(candidates) > _MOST_SEARCHED:
            raise IsofieldError(f"over {_MOST_SEARCHED} sets of turns fit: lower the inductance")
    designs = []
    for index, candidate in enumerate(candidates):
        progress(index / len(candidates))
        if (places := _balanced_places(candidate, order)) is not None:
            designs.append(Gradiometer("axial", candidate, places * length, diameter))
    if not designs:
        raise IsofieldError(f"no design of order {order} stays under {1e6 * most_inductance:g} µH")
    return sorted(designs, key=lambda design: -design.net_flux)


def windowed(order: int, half: int, spacing: float) -> tuple[Array, Array]:
    """Return a Hamming-windowed differentiator's weights, the largest being 1, and offsets."""
    if order not in (1, 2) or not 1 <= half <= _MOST_EACH_SIDE:
        raise IsofieldError(
            f"a windowed design has order 1 or 2, and 1 to {_MOST_EACH_SIDE} coils on each side"
        )
    n = np.arange(-half, half + 1)
    away = np.where(n, n, 1)
    if order == 1:
        weights = np.where(n, (-1.0) ** n / away, 0)
    else:
        weights = np.where(n, -2 * (-1.0) ** n / away**2, -(np.pi**2) / 3)
    weights *= 0.54 + 0.46 * np.cos(n * np.pi / half)
    weights[half] -= weights.sum()
    used = np.abs(weights) > _NO_WEIGHT
    return weights[used] / np.abs(weights).max() * np.sign(weights[0]), (n + half)[used] * spacing
