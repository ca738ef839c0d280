"""What self-localisation finds."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from isofield.processing.calibration.applying import trim_of
from isofield.processing.calibration.poses.fit import PoseFit
from isofield.processing.errors import name_some
from isofield.processing.sensors.coils import Sensor
from isofield.processing.types import Array
from isofield.recordings.header import Header
from isofield.workflows.calibration.effects import MapEffect, effect_on_maps
from isofield.workflows.calibration.result import CalibrationResult, Change, Summary
from isofield.workflows.results import BEHIND, Result, Vector, rounded, significant

_POOR_UNCERTAINTIES = (0.002, np.radians(2), 0.03)
"""Metres, radians and a share of the gain: about what an array is built to, uncalibrated."""
_RESTLESS = 6.0
"""Times the usual misfit. Noisy sensors reach a few; beyond this one is wrongly modelled."""
_MOST_WILD = 0.1
"""A larger share of wild readings is no longer a few outliers, but a wrong model."""
_POOR_MISFIT, _NEAREST_PERCENT = 0.1, 10
"""The nearest pairs stand far above the noise, so such a share of misfit is the model's."""
_NEAR_PERCENT = 25
"""The misfit is stated for this part of the pairs. Farther ones show mostly noise."""
_MISPLACED, _MISPLACED_RATIO = 0.003, 3
"""A sensor is named if it moved by more than a holder's play, in metres, and this many times the
median sensor."""


@dataclass(frozen=True, eq=False)
class LocatedChannel(Result):
    """Its pose in the sensors' frame and its gain, and how far that is from the nominal pose."""

    name: str
    position_mm: Vector
    direction: Vector
    gain: float
    moved_mm: float
    turned_deg: float
    uncertainty_mm: float
    uncertainty_deg: float
    uncertainty_percent: float


@dataclass(frozen=True, eq=False)
class FittedCoil(Result):
    """`moment` is over the stated one. Their mean is 1."""

    name: str
    moment: float


@dataclass(frozen=True, eq=False)
class PosesResult(CalibrationResult):
    """`misplaced` names the cells that stand out. `misfit_percent` is that of the near pairs.

    Where a device gives volts, the field is those times `tesla_per_volt`, over the channel's gain.
    `nominal` has the sensors as they were thought to be, and `moved` and `turned` how far each is
    from that, in metres and radians.
    """

    channels: tuple[LocatedChannel, ...]
    coils: tuple[FittedCoil, ...]
    tesla_per_volt: float | None
    readings: int
    wild_readings: int
    misplaced: tuple[str, ...]
    misfit_percent: float
    fit: PoseFit = field(repr=False, metadata=BEHIND)
    nominal: tuple[Sensor, ...] = field(repr=False, metadata=BEHIND)
    moved: Array = field(repr=False, metadata=BEHIND)
    turned: Array = field(repr=False, metadata=BEHIND)
    effect: MapEffect | None = field(repr=False, metadata=BEHIND)

    def headlines(self) -> Summary:
        moved, (before, after) = self.moved, _near_misfits_percent(self.fit)
        mm, degrees, percent = uncertainties_shown(self.fit).max(0)
        summary = [
            ("Misplaced", name_some(self.misplaced) or "none stands out"),
            ("Moved most", f"{self.nominal[moved.argmax()].cell}, by {1e3 * moved.max():.1f} mm"),
            ("Readings", f"{self.readings}, of which {self.wild_readings} wild"),
            ("Misfit of near pairs", f"{before:.2f} % → {after:.2g} %"),
            ("Worst uncertainty", f"{mm:.2g} mm, {degrees:.2g}°, {percent:.2g} %"),
        ]
        if spread := round(100 * float(np.nanstd(self.fit.moments)), 1):
            summary.append(("Spread of moments", f"{spread:g} %"))
        if self.tesla_per_volt is not None:
            summary.append(("Scale", f"{1e12 * self.tesla_per_volt:.4g} pT/V"))
        if self.effect and (dipole := self.effect.before.dipole):
            off_mm = 1e3 * np.linalg.norm(dipole.position - self.effect.position)
            text = f"{off_mm:.1f} mm off, fit {100 * dipole.goodness:.1f} %"
            summary.append(("Test dipole, before", text))
        return summary


def uncertainties_shown(fit: PoseFit) -> Array:
    """Return the [sensors, 3] uncertainties in mm, degrees and percent."""
    return fit.uncertainties * (1e3, 180 / np.pi, 100)


def _near_misfits_percent(fit: PoseFit) -> list[float]:
    """Return the median misfit of the near pairs, before and after."""
    near = fit.distances <= np.percentile(fit.distances, _NEAR_PERCENT)
    return [100 * float(np.median(np.abs(left[near]))) for left in (fit.before, fit.after)]


def _doubts(names: Array, fit: PoseFit) -> tuple[str, ...]:
    doubts = []
    if (loose := (fit.uncertainties > _POOR_UNCERTAINTIES).any(1)).any():
        doubts.append(f"The readings fix {name_some(names[loose])} too loosely.")
    if (restless := fit.unrest > _RESTLESS).any():
        named = name_some(names[restless])
        doubts.append(f"The readings of {named} fit far worse than the others.")
    nearest = fit.distances <= np.percentile(fit.distances, _NEAREST_PERCENT)
    if fit.wild.mean() > _MOST_WILD or np.median(np.abs(fit.after[nearest])) > _POOR_MISFIT:
        doubts.append("Many readings do not fit: check the geometry, the names and the coil model.")
    return tuple(doubts)


def poses_result(
    header: Header,
    names: list[str],
    sensors: Sequence[Sensor],
    fit: PoseFit,
    coils: Sequence[str],
    tesla_per_volt: float | None,
) -> PosesResult:
    moved = np.linalg.norm(fit.positions - [sensor.position for sensor in sensors], axis=1)
    cosines = (fit.directions * [sensor.normal for sensor in sensors]).sum(1)
    turned, limits = np.arccos(np.clip(cosines, -1, 1)), uncertainties_shown(fit)
    channels, changes = [], {}
    for n, name in enumerate(names):
        changes[name] = Change(
            position=tuple(fit.positions[n].tolist()),
            direction=tuple(fit.directions[n].tolist()),
            gain=trim_of(header.layout, name).gain * float(fit.gains[n]),
        )
        if tesla_per_volt is not None:
            changes[name]["tesla_per_volt"] = tesla_per_volt
        channels.append(
            LocatedChannel(
                name,
                rounded(fit.positions[n], 4, 1e3),
                rounded(fit.directions[n], 7),
                rounded(fit.gains[n], 6),
                rounded(moved[n], 3, 1e3),
                rounded(np.degrees(turned[n]), 3),
                *rounded(limits[n], 4),
            )
        )
    astray = moved > max(_MISPLACED, _MISPLACED_RATIO * np.median(moved))
    return PosesResult(
        channels=tuple(channels),
        coils=tuple(
            FittedCoil(name, rounded(moment, 5))
            for name, moment in zip(coils, fit.moments, strict=True)
            if np.isfinite(moment)
        ),
        tesla_per_volt=tesla_per_volt and significant(tesla_per_volt, 6),
        readings=len(fit.after),
        wild_readings=int(fit.wild.sum()),
        misplaced=tuple(dict.fromkeys(sensors[n].cell for n in np.flatnonzero(astray).tolist())),
        misfit_percent=rounded(_near_misfits_percent(fit)[1], 4),
        fit=fit,
        nominal=tuple(sensors),
        moved=moved,
        turned=turned,
        effect=None if tesla_per_volt else effect_on_maps(header.layout, changes),
        header=header,
        changes=changes,
        doubts=_doubts(np.array(names), fit),
    )
