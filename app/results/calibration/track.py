"""Tracking of a moving array."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

import numpy as np
import scipy

from isofield.app.results.calibration.effects import pose_chart
from isofield.app.results.calibration.poses import emitter_of, external_coils
from isofield.app.results.calibration.procedure import (
    Outcome,
    Procedure,
    before_and_after,
    check_positive,
)
from isofield.devices.bench import Bench
from isofield.devices.scenes import Drive, Wandering
from isofield.figures.charts import Chart, Series
from isofield.figures.text import quantity
from isofield.processing.calibration.tracking import ArrayTracker, Fix, tone_schedule
from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.coils import Sensor, make_sensor
from isofield.processing.sensors.layout import Layout
from isofield.processing.settings import option
from isofield.processing.spans import Fifo
from isofield.processing.types import Array
from isofield.recordings.formats import open_with
from isofield.recordings.header import Header
from isofield.recordings.options import ImportOptions
from isofield.workflows.results import rounded

_STEADY = 3
"""A slip counts once it has lasted this many windows, and is the mean over the last so many."""

_POOR_MISFIT = 0.05


@dataclass(frozen=True)
class TrackSettings:
    sources: str = option("", "Fixed coils", hint="A geometry table of 3 to 16", file=True)
    moment: float = option(1e-4, "Moment (A·m²)")
    coil_diameter_mm: float | None = option(None, "Coil diameter (mm)", hint="Empty for a dipole")
    seconds: float = option(12.0, "Length (s)")
    skip: tuple[str, ...] = option((), "Skip channels")

    def __post_init__(self) -> None:
        check_positive(self, "moment", "coil_diameter_mm", "seconds")


def _rehearsal_coils(centre: Array) -> dict[str, Sensor]:
    places = centre + 0.25 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(
        3
    )
    return {
        f"{number}{letter}": make_sensor(place, axis, cell=f"coil {number}")
        for number, place in enumerate(places, 1)
        for letter, axis in zip("XYZ", np.eye(3), strict=True)
    }


def _motion_chart(fixes: list[Fix], turn: bool = False) -> Chart:
    times, poses = np.array([f.time_s for f in fixes]), np.array([f.pose for f in fixes])
    values = np.degrees(poses[:, 3:]) if turn else 1e3 * poses[:, :3]
    series = tuple(
        Series(times, v, axis, c)
        for v, axis, c in zip(values.T, "xyz", ("trace", "cursor", "good"), strict=True)
    )
    return Chart(
        f"The array's {'turn' if turn else 'shift'}",
        "Time (s)",
        "degrees" if turn else "mm",
        series,
    )


class Tracking(Procedure):
    name = "track"
    title = "Tracking"
    guide = (
        "Fix some coils around the array, and drive each without a pause at its tone from the "
        "schedule. The array is followed as it moves, and a sensor that slips within it is "
        "named at once. Apply stores where the slipped sensors now are."
    )
    Settings = TrackSettings
    rehearsal: ClassVar = {"array": "opm192", "rate": 500, "errors": "typical"}

    def drive(self, layout: Layout, axes: str = "LSA", *, simulated: bool = False) -> Drive:
        coils = external_coils(self.settings.sources, axes)
        if not coils and simulated:
            sensors = replace(layout, placement=None).sensors(self.rows(layout))
            coils = _rehearsal_coils(np.mean([sensor.position for sensor in sensors], axis=0))
        elif not coils:
            raise IsofieldError("tracking needs the table of the fixed coils: give --sources")
        schedule = tone_schedule(list(coils), self.settings.moment, self.settings.seconds)
        return Drive(schedule, emitter_of(self.settings.coil_diameter_mm), list(coils.values()))

    def from_file(self, path: Path, options: ImportOptions) -> Outcome:
        with open_with(path, options) as recording:

            def blocks() -> Iterable[Array]:
                for start, stop in recording.spans():
                    self.operator.progress(start / recording.samples)
                    yield recording.read(start, stop)

            return self._follow(
                recording.header, self.drive(recording.layout, options.axes), blocks()
            )

    def on_bench(self, bench: Bench) -> Outcome:
        drive = self.drive(bench.header.layout, simulated=bench.simulation is not None)
        self.operator.ask("Start the coils' tones.")
        blocks = bench.blocks(self.settings.seconds, Wandering(drive), self.operator.progress)
        return self._follow(bench.header, drive, blocks)

    def _follow(self, header: Header, drive: Drive, blocks: Iterable[Array]) -> Outcome:
        layout = replace(header.layout, placement=None)
        rows, waiting, fixes, slips = self.rows(layout), Fifo(), list[Fix](), dict[str, float]()
        sensors = layout.sensors(rows)
        if len({sensor.cell for sensor in sensors}) < 3:
            raise IsofieldError("too few fields: tracking needs three sensors or more")
        tracker = ArrayTracker(
            sensors, drive.external, drive.schedule, layout.sampling_rate_hz, drive.emitter
        )
        for block in blocks:
            waiting.push(block[rows])
            while waiting.samples >= tracker.window:
                if (fix := tracker.update(waiting.pop(tracker.window))) is None:
                    continue
                fixes.append(fix)
                recent = np.array([one.slips for one in fixes[-_STEADY:]])
                news = [
                    c
                    for c in tracker.cells[tracker.slipped(recent).all(0)].tolist()
                    if c not in slips
                ]
                slips |= dict.fromkeys(news, fixes[-len(recent)].time_s)
                warning = f"Sensor {name_some(news)} has slipped." if news else ""
                self.operator.tell(warning, [_motion_chart(fixes[-600:])])
        if len(fixes) < _STEADY:
            raise IsofieldError(
                "too few fields: the coils' tones are not in enough of the recording"
            )
        return _describe(
            header,
            dict(zip((layout.names[r] for r in rows), sensors, strict=True)),
            tracker.cells.tolist(),
            fixes,
            slips,
        )


def _describe(
    header: Header,
    sensors: dict[str, Sensor],
    cells: list[str],
    fixes: list[Fix],
    slips: dict[str, float],
) -> Outcome:
    final = dict(zip(cells, np.mean([fix.slips for fix in fixes[-_STEADY:]], axis=0), strict=True))
    changes, places = {}, []
    for name, sensor in sensors.items():
        slip = final[sensor.cell] * (sensor.cell in slips)
        places.append((sensor.position, sensor.position + slip[:3]))
        if sensor.cell in slips:
            direction = scipy.spatial.transform.Rotation.from_rotvec(slip[3:]).apply(sensor.normal)
            changes[name] = {
                "position": tuple(places[-1][1].tolist()),
                "direction": tuple(direction.tolist()),
            }
    found = [
        {
            "cell": cell,
            "time_s": at,
            "shift_mm": rounded(final[cell][:3], 2, 1e3),
            "turn_deg": rounded(np.degrees(np.linalg.norm(final[cell][3:])), 2),
        }
        for cell, at in slips.items()
    ]
    track = [
        {
            "time_s": f.time_s,
            "shift_mm": rounded(f.pose[:3], 3, 1e3),
            "turn_deg": rounded(np.degrees(f.pose[3:]), 3),
        }
        for f in fixes
    ]
    times, before, after = np.array(
        [(f.time_s, 100 * f.before, 100 * f.after) for f in fixes[1:]]
    ).T
    limits = np.median([fix.uncertainty for fix in fixes], axis=0)
    old, new = np.swapaxes(places, 0, 1)
    return Outcome(
        header,
        changes,
        {"track": track, "slips": found, "uncertainty_mm": rounded(limits[:3].max(), 3, 1e3)},
        [
            ("Slipped", name_some(slips) or "none"),
            (
                "Greatest shift",
                quantity(1e3 * max(np.linalg.norm(f.pose[:3]) for f in fixes), "mm", 1),
            ),
            ("Misfit", f"{np.median(before):.2f} % → {np.median(after):.2f} %"),
            (
                "Uncertainty",
                f"{1e3 * limits[:3].max():.2g} mm, {np.degrees(limits[3:].max()):.2g}°",
            ),
        ],
        [("Sensor", "Slipped at", "Shift", "Turn")]
        + [
            (
                s["cell"],
                quantity(s["time_s"], "s", 1),
                quantity(s["shift_mm"], "mm", 1),
                quantity(s["turn_deg"], "°", 1),
            )
            for s in found
        ],
        [
            _motion_chart(fixes),
            _motion_chart(fixes, turn=True),
            Chart(
                "Residuals, held still and tracked",
                "Time (s)",
                "% of the field",
                before_and_after(times, before, after),
                log="y",
            ),
            pose_chart(header.layout, old, new),
        ],
        ["The fields do not fit a rigid array."]
        * bool(np.median(after) > 100 * _POOR_MISFIT or len(slips) > len(cells) / 4),
        [f"sensor {cell} slipped at {at:.1f} s" for cell, at in slips.items()],
    )
