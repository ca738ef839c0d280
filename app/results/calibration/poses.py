"""Self-localisation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from isofield.app.results.calibration.effects import effect_on_maps, pose_chart
from isofield.app.results.calibration.procedure import (
    Outcome,
    Procedure,
    before_and_after,
    check_positive,
    nominal_header,
)
from isofield.devices.bench import Bench
from isofield.devices.scenes import Drive
from isofield.figures.charts import Chart
from isofield.figures.text import quantity
from isofield.processing.calibration.applying import trim_of
from isofield.processing.calibration.coupling import Emitter, all_readings
from isofield.processing.calibration.excitation import (
    LEAD_S,
    SCHEMES,
    Reader,
    Schedule,
    decode,
    make_schedule,
)
from isofield.processing.calibration.poses import PoseFit, Readings, fit_poses
from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.coils import Sensor
from isofield.processing.sensors.layout import Layout
from isofield.processing.settings import check_choices, option
from isofield.processing.types import part_of
from isofield.recordings.completion import load_geometry
from isofield.recordings.formats import TABLE, format_of, open_with
from isofield.recordings.header import Header
from isofield.recordings.options import ImportOptions
from isofield.recordings.tables.readings import holds_fields, read_fields, read_schedule
from isofield.workflows.results import Json, rounded

_POOR = {"position": 0.002, "direction": np.radians(2), "gain": 0.03}
_RESTLESS, _TOO_WILD, _TOO_LOOSE = 6.0, 0.1, 0.1
_MISPLACED = 0.003
_START_WITHIN_S = 15.0


@dataclass(frozen=True)
class PoseSettings:
    moment: float = option(
        1.57e-7, "Moment (A·m²)", hint="A 1 cm Helmholtz pair at 1 mA has 1.57e-7"
    )
    scheme: str = option("frequencies", "Excitation", choices=SCHEMES)
    coil_diameter_mm: float | None = option(None, "Coil diameter (mm)", hint="Empty for a dipole")
    coil_gap_mm: float | None = option(None, "Gap of a pair (mm)", hint="Empty for one loop")
    sources: str = option("", "External coils", hint="Empty for the sensors' own", file=True)
    schedule: str = option("", "Schedule", hint="If not the usual one", file=True)
    skip: tuple[str, ...] = option((), "Skip channels")

    def __post_init__(self) -> None:
        check_choices(self)
        check_positive(self, "moment", "coil_diameter_mm", "coil_gap_mm")


def emitter_of(diameter_mm: float | None, gap_mm: float | None = None) -> Emitter:
    return Emitter((diameter_mm or 0) / 2e3, (gap_mm or 0) / 1e3)


def external_coils(table: str, axes: str = "LSA") -> dict[str, Sensor]:
    channels = load_geometry(table, axes)[0].channels if table else ()
    return {c.name: replace(c.sensor, cell=f"coil {c.name}") for c in channels if c.sensor}


class SelfLocalisation(Procedure):
    name = "poses"
    title = "Self-localisation"
    guide = (
        "Keep the array still, in an empty room. Each sensor's coils emit known fields and the "
        "others measure them, which gives every position, direction and gain. If the device cannot "
        "drive its coils, save the schedule, play it while you record, and use that file."
    )
    Settings = PoseSettings
    rehearsal: ClassVar = {"array": "opm192", "rate": 500}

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

    def from_file(self, path: Path, options: ImportOptions) -> Outcome:
        if not (format_of(path) is TABLE and holds_fields(path)):
            with open_with(path, options) as recording:
                return self._decode(
                    recording.header, recording.read, recording.samples, options.axes
                )
        header = nominal_header(options)
        external = external_coils(self.settings.sources, options.axes)
        names = header.layout.names
        sources, channels, fields = read_fields(path, list(external) or names, names)
        return self._fit(
            header,
            Readings(sources, channels, fields / self.settings.moment, list(external.values())),
        )

    def on_bench(self, bench: Bench) -> Outcome:
        drive = self.drive(bench.header.layout)
        spare_s = _START_WITHIN_S if drive.external and not bench.simulation else 2 * LEAD_S
        self.operator.ask(
            f"Continue, and start the coils' schedule within {spare_s:.0f} s."
            if drive.external
            else "Leave the array still, and the room empty."
        )
        self.operator.tell("Driving the coils.", [])
        block = bench.take(drive.schedule.duration_s + spare_s, drive, self.operator.progress)
        self.operator.tell("Fitting.", [])
        return self._decode(bench.header, lambda start, stop: block[:, start:stop], block.shape[1])

    def _decode(self, header: Header, read: Reader, samples: int, axes: str = "LSA") -> Outcome:
        layout = replace(header.layout, placement=None)
        rows, drive = self.rows(layout), self.drive(layout, axes)
        if any(layout.channels[row].unit != "T" for row in rows):
            raise IsofieldError("self-localisation needs channels in tesla")
        schedule: Schedule = drive.schedule
        emitting = (
            np.arange(len(drive.external))
            if drive.external
            else np.array(layout.rows_named(schedule.sources))
        )
        coils = drive.external or layout.sensors(emitting)
        expected = all_readings(layout.sensors(rows), coils, drive.emitter)
        progress = part_of(self.operator.progress, 0, 0.5)
        fields = decode(
            lambda a, b: read(a, b)[rows],
            samples,
            layout.sampling_rate_hz,
            schedule,
            expected,
            progress,
        )
        sources, channels = np.meshgrid(emitting, rows, indexing="ij")
        return self._fit(
            header, Readings(sources.ravel(), channels.ravel(), fields.ravel(), drive.external)
        )

    def _fit(self, header: Header, readings: Readings) -> Outcome:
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
        changes = {
            name: {
                "position": tuple(p),
                "direction": tuple(d),
                "gain": trim_of(layout, name).gain * g,
            }
            for name, p, d, g in zip(
                names,
                fit.positions.tolist(),
                fit.directions.tolist(),
                fit.gains.tolist(),
                strict=True,
            )
        }
        outcome = _describe(header, changes, sensors, fit)
        maps, rows_of_effect = effect_on_maps(header.layout, changes)
        outcome.panels += maps
        outcome.rows += rows_of_effect
        return outcome


def _doubts(names: Sequence[str], fit: PoseFit) -> list[str]:
    loose = (fit.uncertainties > list(_POOR.values())).any(1)
    found = {
        "The readings fix {} too loosely.": loose,
        "The readings of {} fit far worse than the others.": fit.unrest > _RESTLESS,
    }
    doubts = [
        text.format(name_some(np.array(names)[flags]))
        for text, flags in found.items()
        if flags.any()
    ]
    near = fit.distances <= np.percentile(fit.distances, 10)
    if fit.wild.mean() > _TOO_WILD or np.median(np.abs(fit.after[near])) > _TOO_LOOSE:
        doubts.append("Many readings do not fit: check the geometry, the names and the coil model.")
    return doubts


def _describe(
    header: Header, changes: dict[str, Json], sensors: Sequence[Sensor], fit: PoseFit
) -> Outcome:
    names = list(changes)
    old, normals = np.array([(s.position, s.normal) for s in sensors]).swapaxes(0, 1)
    moved = np.linalg.norm(fit.positions - old, axis=1)
    turned = np.degrees(np.arccos(np.clip((fit.directions * normals).sum(1), -1, 1)))
    limits = fit.uncertainties * (1e3, 180 / np.pi, 100)
    channels = [
        {
            "name": name,
            "position_mm": rounded(fit.positions[n], 4, 1e3),
            "direction": rounded(fit.directions[n], 7),
            "gain": rounded(fit.gains[n], 6),
            "moved_mm": rounded(moved[n], 3, 1e3),
            "turned_deg": rounded(turned[n], 3),
            **dict(
                zip(
                    ("uncertainty_mm", "uncertainty_deg", "uncertainty_percent"),
                    rounded(limits[n], 4),
                    strict=True,
                )
            ),
        }
        for n, name in enumerate(names)
    ]
    near = fit.distances <= np.percentile(fit.distances, 25)
    misfits = [100 * float(np.median(np.abs(left[near]))) for left in (fit.before, fit.after)]
    astray = moved > max(_MISPLACED, 3 * np.median(moved))
    misplaced = list(dict.fromkeys(sensors[n].cell for n in np.flatnonzero(astray).tolist()))
    shown, worst = slice(None, None, 1 + len(fit.after) // 1500), limits.max(0)
    left = before_and_after(
        1e3 * fit.distances[shown],
        100 * np.abs(fit.before[shown]) + 1e-4,
        100 * np.abs(fit.after[shown]) + 1e-4,
    )
    return Outcome(
        header,
        changes,
        {
            "channels": channels,
            "readings": len(fit.after),
            "wild_readings": int(fit.wild.sum()),
            "misplaced": misplaced,
            "misfit_percent": rounded(misfits[1], 4),
        },
        [
            ("Misplaced", name_some(misplaced) or "none stands out"),
            ("Moved most", f"{sensors[int(moved.argmax())].cell}, by {1e3 * moved.max():.1f} mm"),
            ("Readings", f"{len(fit.after)}, of which {fit.wild.sum()} wild"),
            ("Misfit of near pairs", f"{misfits[0]:.2f} % → {misfits[1]:.2g} %"),
            ("Worst uncertainty", f"{worst[0]:.2g} mm, {worst[1]:.2g}°, {worst[2]:.2g} %"),
        ],
        [("Channel", "Moved", "Turned", "Gain", "± mm", "± °", "± %")]
        + [
            (
                names[n],
                quantity(1e3 * moved[n], "mm", 2),
                quantity(turned[n], "°", 2),
                quantity(fit.gains[n], "", 4),
                *(f"{limit:.2g}" for limit in limits[n]),
            )
            for n in np.argsort(-moved.round(5), kind="stable")
        ],
        [
            pose_chart(header.layout, old, fit.positions),
            Chart("Residuals", "Distance of the pair (mm)", "% of the field", left, log="y"),
        ],
        _doubts(names, fit),
    )
