"""Take out of a heart's measures those that the cleaning or a clipped signal has spoilt."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from isofield.processing.cardiac.analysis import CardiacAnalysis, Peak
from isofield.processing.cardiac.intervals import CORRECTED
from isofield.processing.cardiac.repolarisation import Repolarisation
from isofield.processing.cardiac.slopes import SlopeMeasure
from isofield.processing.cardiac.waves.markers import INTERVALS
from isofield.processing.effect.result import Spoilt
from isofield.workflows.sources.response import BENT

CLIPPED = "the channels are clipped"
_CHANGED = "the cleaning has changed it"
_SLOW_SEGMENTS = ("st", "t", "tp", "net")


def withhold_beat(analysis: CardiacAnalysis, spoils: Collection[str]) -> None:
    if Spoilt.RHYTHM in spoils:
        analysis.variability, analysis.withheld["hrv"] = None, _CHANGED
    spoilt = ("qt", *CORRECTED) if Spoilt.T in spoils else ()
    for key in (*INTERVALS, *CORRECTED) if Spoilt.QRS in spoils else spoilt:
        analysis.intervals.seconds.pop(key, None)
        analysis.intervals.uncertainty_s.pop(key, None)
        analysis.withheld[key] = _CHANGED
    for name, peak in analysis.peaks.items():
        if peak.instant is None:
            continue
        if {"r": Spoilt.QRS, "t": Spoilt.T}[name] in spoils:
            analysis.peaks[name] = Peak(peak.time_s, BENT)
            analysis.withheld[name] = _CHANGED
        elif peak.instant.dipole and peak.instant.dipole.is_like_noise:
            analysis.warnings.append(
                f"The dipole at {name.upper()} is in doubt: noise alone would fit as well."
            )


def withhold_repolarisation(found: Repolarisation, spoils: Collection[str]) -> None:
    if Spoilt.ST in spoils or Spoilt.FIELD in spoils:
        found.st_shifts = found.st_angle_deg = found.dynamics = found.turning = None
        names = "st_shift", "dynamics", "st_t_turn", "st_t_integral"
        found.withheld |= dict.fromkeys(names, CLIPPED if Spoilt.FIELD in spoils else _CHANGED)
        found.integrals.pop("st_t", None)


def withhold_slopes(slopes: dict[str, SlopeMeasure], spoils: Collection[str]) -> None:
    for key, measure in slopes.items():
        family = Spoilt.ST if key.partition("_")[0] in _SLOW_SEGMENTS else Spoilt.QRS
        if family in spoils or Spoilt.FIELD in spoils:
            slopes[key] = replace(measure, values=np.full_like(measure.values, np.nan))
