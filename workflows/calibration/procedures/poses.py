"""Self-localisation."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from isofield.devices.bench import Bench
from isofield.devices.scenes import Drive
from isofield.processing.calibration.applying import trim_of
from isofield.processing.calibration.coupling import all_readings
from isofield.processing.calibration.decoding import Reader, decode
from isofield.processing.calibration.excitation import LEAD_S, SCHEMES, make_schedule
from isofield.processing.calibration.poses.fit import PoseFit, fit_poses
from isofield.processing.calibration.poses.readings import Readings
from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.coils import Sensor
from isofield.processing.sensors.layout import Layout
from isofield.processing.settings import check_choices, option
from isofield.processing.types import Array, part_of
from isofield.recordings.formats import TABLE, format_of, open_with
from isofield.recordings.header import Header
from isofield.recordings.options import ImportOptions
from isofield.recordings.tables.readings import holds_fields, read_fields, read_schedule
from isofield.workflows.calibration.effects import MapEffect, effect_on_maps
from isofield.workflows.calibration.procedure import (
    NO_DEFAULT,
    Procedure,
    Status,
    check_positive,
    coil_diameter_option,
    emitter_of,
    external_coils,
    nominal_header,
    skip_option,
)
from isofield.workflows.calibration.result import CalibrationResult, Change, Summary
from isofield.workflows.results import BEHIND, Result, Vector, rounded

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
_START_WITHIN_S = 15.0
"""Time for the operator to start a generator by hand."""


@dataclass(frozen=True)
class PoseSettings:
    moment: float = option(
        1.57e-7,
        "Moment (A·m²)",
        hint="A 1 cm Helmholtz pair at 1 mA has 1.57e-7",
        help=f"of each coil, in A·m²; {NO_DEFAULT}",
    )
    scheme: str = option(
        "frequencies", "Excitation", choices=SCHEMES, help="turns, frequencies or patterns"
    )
    coil_diameter_mm: float | None = coil_diameter_option()
    coil_gap_mm: float | None = option(
        None,
        "Gap of a pair (mm)",
        hint="Empty for one loop",
        help="model the coils as pairs of loops this far apart",
    )
    sources: str = option(
        "",
        "External coils",
        hint="Empty for the sensors' own",
        file=True,
        help="geometry table of external coils, in the sensors' frame",
        metavar="TABLE",
    )
    schedule: str = option(
        "",
        "Schedule",
        hint="If not the usual one",
        file=True,
        help="the schedule that the recording was made with, if not the scheme's own",
        metavar="FILE",
    )
    skip: tuple[str, ...] = skip_option()

    def __post_init__(self) -> None:
        check_choices(self)
        check_positive(self, "moment", "coil_diameter_mm", "coil_gap_mm")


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
class PosesResult(CalibrationResult):
    """`misplaced` names the cells that stand out. `misfit_percent` is that of the near pairs.

    `nominal` has the sensors as they were thought to be, and `moved` and `turned` how far each is
    from that, in metres and radians.
    """

    channels: tuple[LocatedChannel, ...]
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
        if self.effect and (dipole := self.effect.before.dipole):
            off_mm = 1e3 * np.linalg.norm(dipole.position - self.effect.position)
            text = f"{off_mm:.1f} mm off, fit {100 * dipole.goodness:.1f} %"
            summary.append(("Test dipole, before", text))
        return summary


class SelfLocalisation(Procedure):
    name = "poses"
    title = "Self-localisation"
    purpose = (
        "find each sensor's position, direction and gain, from a table of fields or a recording"
    )
    guide = (
        "Keep the array still, in an empty room. Each sensor's coils emit known fields and the "
        "others measure them, which gives every position, direction and gain. If the device cannot "
        "drive its coils, save the schedule, play it while you record, and use that file."
    )
    Settings = PoseSettings
    required = ("moment",)
    rehearsal: ClassVar = {"array": "opm192", "rate": 500}
    drives_coils = True

    def drive(self, layout: Layout, axes: str = "LSA") -> Drive:
        settings, external = self.settings, external_coils(self.settings.sources, axes)
        own = [layout.names[row] for row in self.rows(layout)]
        if settings.schedule:
            schedule = read_schedule(Path(settings.schedule))
        else:
            schedule = make_schedule(settings.scheme, list(external) or own, settings.moment)
        if absent := [name for name in schedule.sources if name not in (external or layout.names)]:
            raise IsofieldError(f"the schedule drives the unknown coil {name_some(absent)}")
        coils = [external[name] for name in schedule.sources if external]
        return Drive(schedule, emitter_of(settings.coil_diameter_mm, settings.coil_gap_mm), coils)

    def from_file(self, path: Path, options: ImportOptions) -> PosesResult:
        if not (format_of(path) is TABLE and holds_fields(path)):
            with open_with(path, options) as recording:
                return self._decode(
                    recording.header, recording.read, recording.samples, options.axes
                )
        header = nominal_header(options)
        external = external_coils(self.settings.sources, options.axes)
        names = header.layout.names
        sources, channels, fields = read_fields(path, list(external) or names, names)
        readings = Readings(
            sources, channels, fields / self.settings.moment, list(external.values())
        )
        return self._fit(header, readings)

    def on_bench(self, bench: Bench) -> PosesResult:
        drive = self.drive(bench.header.layout)
        spare_s = _START_WITHIN_S if drive.external and not bench.simulation else 2 * LEAD_S
        self.operator.ask(
            f"Continue, and start the coils' schedule within {spare_s:.0f} s."
            if drive.external
            else "Leave the array still, and the room empty."
        )
        self.operator.tell(Status("Driving the coils."))
        block = bench.take(drive.schedule.duration_s + spare_s, drive, self.operator.progress)
        self.operator.tell(Status("Fitting."))
        return self._decode(bench.header, lambda start, stop: block[:, start:stop], block.shape[1])

    def _decode(self, header: Header, read: Reader, samples: int, axes: str = "LSA") -> PosesResult:
        layout = replace(header.layout, placement=None)
        rows, drive = self.rows(layout), self.drive(layout, axes)
        if any(layout.channels[row].unit != "T" for row in rows):
            raise IsofieldError("self-localisation needs channels in tesla")
        if drive.external:
            emitting = np.arange(len(drive.external))
        else:
            emitting = np.array(layout.rows_named(drive.schedule.sources))
        coils = drive.external or layout.sensors(emitting)
        fields = decode(
            lambda start, stop: read(start, stop)[rows],
            samples,
            layout.sampling_rate_hz,
            drive.schedule,
            all_readings(layout.sensors(rows), coils, drive.emitter),
            part_of(self.operator.progress, 0, 0.5),
        )
        sources, channels = np.meshgrid(emitting, rows, indexing="ij")
        readings = Readings(sources.ravel(), channels.ravel(), fields.ravel(), drive.external)
        return self._fit(header, readings)

    def _fit(self, header: Header, readings: Readings) -> PosesResult:
        """`readings` go by the layout's rows."""
        layout = replace(header.layout, placement=None)
        rows = self.rows(layout)
        places = np.full(len(layout.channels), -1)
        places[rows] = np.arange(len(rows))
        sources = readings.sources if readings.external else places[readings.sources]
        readings = replace(readings, sources=sources, channels=places[readings.channels])
        readings = readings.only((readings.sources >= 0) & (readings.channels >= 0))
        names, sensors = [layout.names[row] for row in rows], layout.sensors(rows)
        emitter = emitter_of(self.settings.coil_diameter_mm, self.settings.coil_gap_mm)
        fit = fit_poses(sensors, names, readings, emitter, part_of(self.operator.progress, 0.5, 1))
        return _result(header, names, sensors, fit)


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


def _result(
    header: Header, names: list[str], sensors: Sequence[Sensor], fit: PoseFit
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
        readings=len(fit.after),
        wild_readings=int(fit.wild.sum()),
        misplaced=tuple(dict.fromkeys(sensors[n].cell for n in np.flatnonzero(astray).tolist())),
        misfit_percent=rounded(_near_misfits_percent(fit)[1], 4),
        fit=fit,
        nominal=tuple(sensors),
        moved=moved,
        turned=turned,
        effect=effect_on_maps(header.layout, changes),
        header=header,
        changes=changes,
        doubts=_doubts(np.array(names), fit),
    )
