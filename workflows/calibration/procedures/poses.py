"""Self-localisation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import ClassVar

import numpy as np

from isofield.devices.bench import Bench
from isofield.devices.scenes import Drive
from isofield.processing.calibration.coupling import all_readings
from isofield.processing.calibration.decoding import Reader, decode
from isofield.processing.calibration.excitation import LEAD_S, SCHEMES, make_schedule
from isofield.processing.calibration.poses.fit import fit_poses
from isofield.processing.calibration.poses.readings import Readings
from isofield.processing.calibration.statistics import TINY
from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import MAGNETIC, Layout
from isofield.processing.settings import check_choices, option
from isofield.processing.types import part_of
from isofield.recordings.formats import TABLE, format_of, open_with
from isofield.recordings.header import Header
from isofield.recordings.options import ImportOptions
from isofield.recordings.tables.readings import holds_fields, read_fields
from isofield.workflows.calibration.procedure import (
    NO_DEFAULT,
    NO_GEOMETRY,
    Equipment,
    Procedure,
    Status,
    check_positive,
    coil_column,
    coil_diameter_option,
    coil_schedule,
    emitter_of,
    external_coils,
    magnetic_units,
    nominal_header,
    placed_sensors,
    schedule_option,
    skip_option,
    tones_option,
)
from isofield.workflows.calibration.procedures.poses_results import PosesResult, poses_result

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
    hz: tuple[float, ...] = tones_option()
    schedule: str = schedule_option()
    skip: tuple[str, ...] = skip_option()

    def __post_init__(self) -> None:
        check_choices(self)
        check_positive(self, "moment", "coil_diameter_mm", "coil_gap_mm")
        if self.hz and self.scheme != "frequencies":
            raise IsofieldError("hz is for the scheme frequencies")


class SelfLocalisation(Procedure):
    name = "poses"
    title = "Self-localisation"
    purpose = (
        "find each sensor's position, direction and gain, from a table of fields or a recording"
    )
    guide = (
        "Keep the array still, in an empty room. Coils emit known fields and the "
        "sensors measure them, which gives every position, direction and gain. If nothing here "
        "drives the coils, save the schedule, play it while you record, and use that file."
    )
    Settings = PoseSettings
    required = ("moment",)
    rehearsal: ClassVar = {"array": "opm192", "rate": 500}
    drives_coils = True

    @classmethod
    def unsuited(cls, layout: Layout) -> str | None:
        if not placed_sensors(layout):
            return NO_GEOMETRY
        if not (magnetic_units(layout) == {"T"} or magnetic_units(layout) <= {"V", ""}):
            return "its channels must all give tesla, or all volts"
        return None

    @classmethod
    def is_ready(cls, layout: Layout, equipment: Equipment) -> bool:
        return equipment.external or (equipment.drives and _has_own_coils(layout))

    @classmethod
    def needs(cls, layout: Layout | None, equipment: Equipment) -> str:
        if equipment.external:
            coils = "the set-up's coils, in their places"
        elif layout is None or _has_own_coils(layout):
            coils = "a coil along each sensor's axis, or external coils"
        else:
            coils = "8 or more external coils of known pose, since its own cannot place it"
        if equipment.drives:
            return coils
        return f"{coils}, and a generator or an output under Coils… to drive them"

    def drive(self, layout: Layout, axes: str = "LSA") -> Drive:
        settings, external = self.settings, external_coils(self.settings.sources, axes)
        own = [layout.names[row] for row in self.rows(layout)]
        schedule = coil_schedule(
            settings,
            external or layout.names,
            partial(make_schedule, settings.scheme, list(external) or own, settings.moment),
        )
        coils = [external[name] for name in schedule.sources if external]
        every = [layout.names[row] for row in layout.pick(MAGNETIC, bad=True, placed=True)]
        emitter = emitter_of(settings.coil_diameter_mm, settings.coil_gap_mm)
        return Drive(schedule, emitter, coils, list(external) or every)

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
        moments = list(coil_column(self.settings.sources, "moment_am2").values())
        fields = fields / (np.array(moments)[sources] if moments else self.settings.moment)
        readings = Readings(sources, channels, fields, list(external.values()))
        return self._fit(header, readings, list(external))

    def on_bench(self, bench: Bench) -> PosesResult:
        drive = self.drive(bench.header.layout)
        by_hand = drive.external and not (bench.simulation or bench.can_play(drive))
        spare_s, request = 2 * LEAD_S, "Leave the array still, and the room empty."
        if drive.schedule.is_steady:
            spare_s, request = LEAD_S, "Start the coils' tones." if by_hand else request
        elif by_hand:
            spare_s = _START_WITHIN_S
            request = f"Continue, and start the coils' schedule within {spare_s:.0f} s."
        self.operator.ask(request)
        self.operator.tell(Status("Driving the coils."))
        block = bench.take(drive.schedule.duration_s + spare_s, drive, self.operator.progress)
        self.operator.tell(Status("Fitting."))
        return self._decode(bench.header, lambda start, stop: block[:, start:stop], block.shape[1])

    def _decode(self, header: Header, read: Reader, samples: int, axes: str = "LSA") -> PosesResult:
        layout = replace(header.layout, placement=None)
        rows, drive = self.rows(layout), self.drive(layout, axes)
        units = {layout.channels[row].unit for row in rows}
        in_volts = units <= {"V", ""} and bool(drive.external)
        if units != {"T"} and not in_volts:
            raise IsofieldError("self-localisation needs channels in tesla, or external coils")
        if drive.external:
            emitting = np.arange(len(drive.external))
        else:
            emitting = np.array(layout.rows_named(drive.schedule.sources))
        coils = drive.external or layout.sensors(emitting)
        expected = all_readings(layout.sensors(rows), coils, drive.emitter)
        fields = decode(
            lambda start, stop: read(start, stop)[rows],
            samples,
            layout.sampling_rate_hz,
            drive.schedule,
            expected,
            part_of(self.operator.progress, 0, 0.5),
        )
        tesla_per_volt = None
        if in_volts:
            sizes = [np.sqrt(np.nansum(values**2, axis=0)) for values in (expected, fields)]
            tesla_per_volt = float(np.median(sizes[0] / (sizes[1] + TINY)))
            fields = fields * tesla_per_volt
        sources, channels = np.meshgrid(emitting, rows, indexing="ij")
        readings = Readings(sources.ravel(), channels.ravel(), fields.ravel(), drive.external)
        return self._fit(header, readings, drive.schedule.sources, tesla_per_volt)

    def _fit(
        self,
        header: Header,
        readings: Readings,
        coils: Sequence[str],
        tesla_per_volt: float | None = None,
    ) -> PosesResult:
        """`readings` go by the layout's rows, and by the names of the external `coils`.

        `tesla_per_volt` is what they were scaled by, if the channels give no tesla.
        """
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
        return poses_result(
            header, names, sensors, fit, coils if readings.external else names, tesla_per_volt
        )


def _has_own_coils(layout: Layout) -> bool:
    """Only cells with two axes or more, whose scale is known, can place each other."""
    cells = [sensor.cell for sensor in placed_sensors(layout)]
    return magnetic_units(layout) == {"T"} and len(set(cells)) < len(cells)
