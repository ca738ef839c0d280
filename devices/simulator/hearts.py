"""The kinds of heart that the simulator offers: their waves, and when they beat."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

BREATH_HZ = 0.23
_COUPLING = 0.62
"""An extrasystole comes at this share of the interval, and the sinus node keeps its time."""
_FIBRILLATION_SPREAD, _RECOVERY_S = 0.22, 0.23
_PAUSE_S = 2.6


@dataclass(frozen=True)
class Wave:
    """A bump of current. `angle_deg` is 0 to the patient's left and 90 to the feet.

    `place` is where it arises, from −1 at the atria to +1 at the apex. Times after 0.1 s
    stretch with the square root of the beat's interval.
    """

    peak_s: float
    rise_s: float
    fall_s: float
    size: float
    angle_deg: float
    place: float


_P = Wave(-0.155, 0.020, 0.018, 0.10, 55, -1.0)
_QRS = (
    Wave(-0.024, 0.007, 0.007, 0.16, 175, -0.4),
    Wave(0.0, 0.010, 0.009, 1.0, 45, 0.0),
    Wave(0.025, 0.008, 0.008, 0.33, -115, 0.5),
)
_T = Wave(0.28, 0.052, 0.032, 0.28, 40, 0.3)
_TWO_LOBES = Wave(0.21, 0.075, 0.035, 0.11, -60, 0.9), Wave(0.30, 0.030, 0.035, 0.19, 140, -0.3)
_BLOCKED = (
    Wave(0.0, 0.018, 0.016, 0.95, 5, 0.1),
    Wave(0.048, 0.014, 0.016, 0.75, -25, 0.7),
    Wave(0.31, 0.06, 0.036, 0.33, 165, 0.4),
)
_PACED = (
    Wave(-0.085, 0.0012, 0.0012, 1.0, 120, 1.0),
    Wave(0.0, 0.028, 0.032, 1.1, -70, 1.0),
    Wave(0.29, 0.06, 0.04, 0.42, 105, 0.6),
)
ECTOPIC = Wave(0.0, 0.022, 0.028, 1.3, -100, 1.0), Wave(0.27, 0.06, 0.045, 0.5, 75, 0.6)


@dataclass(frozen=True)
class Kind:
    """`ectopic` and `paused` are the chances of an extrasystole or a pause after a usual beat.

    `atrial` has the frequency in Hz and the size of each steady wave from the atria.
    """

    title: str
    waves: tuple[Wave, ...] = (_P, *_QRS, _T)
    ectopic: float = 0.0
    paused: float = 0.0
    sways: bool = True
    fibrillates: bool = False
    atrial: tuple[tuple[float, float], ...] = ()


KINDS = {
    "healthy": Kind("Healthy"),
    "abnormal": Kind("Abnormal repolarisation", (_P, *_QRS, *_TWO_LOBES)),
    "ectopic": Kind("Ectopic beats", ectopic=1 / 12),
    "bigeminy": Kind("Bigeminy", ectopic=1.0),
    "fibrillation": Kind(
        "Atrial fibrillation",
        (*_QRS, _T),
        fibrillates=True,
        atrial=((5.3, 0.02), (6.17, 0.025), (7.41, 0.015)),
    ),
    "block": Kind("Bundle-branch block", (_P, *_BLOCKED)),
    "paced": Kind("Paced", _PACED, sways=False),
    "pauses": Kind("Pauses", paused=1 / 10),
}


def beats_of(
    kind: Kind, first_s: float, interval_s: float, random: np.random.Generator
) -> Iterator[tuple[float, bool]]:
    """Yield the time of each beat after the first, and whether it is an extrasystole."""
    sinus_s, last_s, is_ectopic = first_s, first_s, False
    while True:
        sway = 0.04 * np.sin(2 * np.pi * BREATH_HZ * last_s) + random.normal(0, 0.015)
        step_s, draw = interval_s * (1 + sway if kind.sways else 1), random.random()
        if kind.fibrillates:
            step_s = max(interval_s * random.lognormal(0, _FIBRILLATION_SPREAD), _RECOVERY_S)
        sinus_s += _PAUSE_S + sway if draw < kind.paused else step_s
        is_ectopic = draw < kind.ectopic and not is_ectopic
        last_s = last_s + _COUPLING * interval_s if is_ectopic else sinus_s
        yield last_s, is_ectopic
