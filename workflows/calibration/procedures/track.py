"""Tracking of a moving array."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import ClassVar

import numpy as np
import scipy

from isofield.devices.bench import Bench
from isofield.devices.scenes import Drive, Wandering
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
from isofield.workflows.calibration.procedure import (
    NO_DEFAULT,
    NO_GEOMETRY,
    Equipment,
    Procedure,
    Status,
    check_positive,
    coil_diameter_option,
    coil_schedule,
    emitter_of,
    external_coils,
    magnetic_units,
    placed_sensors,
    schedule_option,
    seconds_option,
    skip_option,
    tones_option,
)
from isofield.workflows.calibration.result import CalibrationResult, Change, Summary
from isofield.workflows.results import BEHIND, Result, Vector, rounded

_STEADY_WINDOWS = 3
"""A slip counts once it has lasted so long, since a jolt upsets one window or two."""
_FEWEST_CELLS = 3
"""With fewer, a sensor that slips cannot be outvoted."""
_POOR_MISFIT = 0.05
"""Of the fields. What the calibration lacks is taken out at the start, so more is bending."""
_MOST_SLIPPED = 0.25
"""With a larger share of its cells slipped, the array is not one rigid body."""
_REHEARSED_DISTANCE = 0.25
"""Metres from the array's middle to the simulator's coils, which clears a helmet."""
_SHOWN_FIXES = 600
"""Five minutes, so that telling of the motion takes no longer as the run goes on."""


@dataclass(frozen=True)
class TrackSettings:
    sources: str = option(
        "",
        "Fixed coils",
        hint="A geometry table of 3 to 16",
        file=True,
        help="geometry table of 3 to 16 fixed coils, in the sensors' frame",
        metavar="TABLE",
    )
    moment: float = option(1e-4, "Moment (A·m²)", help=f"of each coil, in A·m²; {NO_DEFAULT}")
    coil_diameter_mm: float | None = coil_diameter_option()
    hz: tuple[float, ...] = tones_option()
    schedule: str = schedule_option()
    seconds: float = seconds_option(12.0)
    skip: tuple[str, ...] = skip_option()

    def __post_init__(self) -> None:
        check_positive(self, "moment", "coil_diameter_mm", "seconds")


@dataclass(frozen=True, eq=False)
class ArrayPose(Result):
    """The array's shift, and its turn about its middle as a rotation vector."""

    time_s: float
    shift_mm: Vector
    turn_deg: Vector


@dataclass(frozen=True, eq=False)
class Slip(Result):
    """When a cell moved within the array, and how far it had moved by the end."""

    cell: str
    time_s: float
    shift_mm: Vector
    turn_deg: float


@dataclass(frozen=True, eq=False)
class TrackResult(CalibrationResult):
    """`uncertainty_mm` is that of the array's shift, along its worst axis.

    `positions` is [2, sensors, 3] metres within the array, before and after the slips.
    """

    track: tuple[ArrayPose, ...]
    slips: tuple[Slip, ...]
    uncertainty_mm: float
    fixes: tuple[Fix, ...] = field(repr=False, metadata=BEHIND)
    positions: Array = field(repr=False, metadata=BEHIND)

    def headlines(self) -> Summary:
        greatest = max(np.linalg.norm(fix.pose[:3]) for fix in self.fixes)
        before, after = 100 * _misfits(self.fixes)
        shift, turn = _limits(self.fixes)
        return [
            ("Slipped", name_some(slip.cell for slip in self.slips) or "none"),
            ("Greatest shift", f"{1e3 * greatest:.1f} mm"),
            ("Misfit", f"{before:.2f} % → {after:.2f} %"),
            ("Uncertainty", f"{1e3 * shift:.2g} mm, {np.degrees(turn):.2g}°"),
        ]


@dataclass(frozen=True, eq=False, kw_only=True)
class TrackSoFar(Status):
    fixes: tuple[Fix, ...]


def _rehearsal_coils(centre: Array) -> dict[str, Sensor]:
    """Return triaxial coils at the corners of a tetrahedron."""
    corners = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    places = centre + _REHEARSED_DISTANCE * corners / np.sqrt(3)
    return {
        f"{number}{letter}": make_sensor(place, axis, cell=f"coil {number}")
        for number, place in enumerate(places, 1)
        for letter, axis in zip("XYZ", np.eye(3), strict=True)
    }


class Tracking(Procedure):
    name = "track"
    title = "Tracking"
    purpose = "follow a moving array, and warn of a slip"
    guide = (
        "Fix some coils around the array, and drive each without a pause at its tone from the "
        "schedule. The array is followed as it moves, and a sensor that slips within it is "
        "named at once. Apply stores where the slipped sensors now are."
    )
    Settings = TrackSettings
    required = ("moment",)
    rehearsal: ClassVar = {"array": "opm192", "rate": 500, "errors": "typical"}
    drives_coils = True
    apparatus = "3 or more fixed coils of known pose, each with a steady tone"

    @classmethod
    def unsuited(cls, layout: Layout) -> str | None:
        if not (cells := {sensor.cell for sensor in placed_sensors(layout)}):
            return NO_GEOMETRY
        if not magnetic_units(layout) <= {"T", "T/m"}:
            return "its channels do not give tesla"
        return "it has fewer than three sensors" if len(cells) < _FEWEST_CELLS else None

    @classmethod
    def needs(cls, layout: Layout | None, equipment: Equipment) -> str:
        if equipment.one_at_a_time:
            return f"{cls.apparatus} from a generator, since the switch gives one coil at a time"
        return cls.apparatus

    def drive(self, layout: Layout, axes: str = "LSA", *, simulated: bool = False) -> Drive:
        coils = external_coils(self.settings.sources, axes)
        if not coils and simulated:
            sensors = replace(layout, placement=None).sensors(self.rows(layout))
            coils = _rehearsal_coils(np.mean([sensor.position for sensor in sensors], axis=0))
        elif not coils:
            raise IsofieldError("tracking needs the table of the fixed coils: give --sources")
        usual = partial(tone_schedule, list(coils), self.settings.moment, self.settings.seconds)
        schedule = coil_schedule(self.settings, coils, usual)
        driven = [coils[name] for name in schedule.sources]
        return Drive(schedule, emitter_of(self.settings.coil_diameter_mm), driven, list(coils))

    def from_file(self, path: Path, options: ImportOptions) -> TrackResult:
        with open_with(path, options) as recording:

            def blocks() -> Iterable[Array]:
                for start, stop in recording.spans():
                    self.operator.progress(start / recording.samples)
                    yield recording.read(start, stop)

            drive = self.drive(recording.layout, options.axes)
            return self._follow(recording.header, drive, blocks())

    def on_bench(self, bench: Bench) -> TrackResult:
        drive = self.drive(bench.header.layout, simulated=bench.simulation is not None)
        if not bench.can_play(drive):
            self.operator.ask("Start the coils' tones.")
        blocks = bench.blocks(self.settings.seconds, Wandering(drive), self.operator.progress)
        return self._follow(bench.header, drive, blocks)

    def _follow(self, header: Header, drive: Drive, blocks: Iterable[Array]) -> TrackResult:
        layout = replace(header.layout, placement=None)
        rows, waiting, fixes = self.rows(layout), Fifo(), list[Fix]()
        sensors, slipped_at = layout.sensors(rows), dict[str, float]()
        if len({sensor.cell for sensor in sensors}) < _FEWEST_CELLS:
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
                recent = fixes[-_STEADY_WINDOWS:]
                steady = tracker.slipped(np.array([one.slips for one in recent])).all(0)
                news = [cell for cell in tracker.cells[steady].tolist() if cell not in slipped_at]
                slipped_at |= dict.fromkeys(news, recent[0].time_s)
                text = f"Sensor {name_some(news)} has slipped." if news else ""
                self.operator.tell(TrackSoFar(text, bool(news), fixes=tuple(fixes[-_SHOWN_FIXES:])))
        if len(fixes) < _STEADY_WINDOWS:
            raise IsofieldError(
                "too few fields: the coils' tones are not in enough of the recording"
            )
        named = dict(zip((layout.names[row] for row in rows), sensors, strict=True))
        return _result(header, named, tracker.cells.tolist(), fixes, slipped_at)


def _misfits(fixes: Sequence[Fix]) -> Array:
    """Return the median misfit, held still and tracked. The first fix has none, by definition."""
    return np.median([(fix.before, fix.after) for fix in fixes[1:]], axis=0)


def _limits(fixes: Sequence[Fix]) -> Array:
    """Return the usual uncertainty along the worst axis: metres, and radians."""
    return np.median([fix.uncertainty for fix in fixes], axis=0).reshape(2, 3).max(1)


def _result(
    header: Header,
    sensors: Mapping[str, Sensor],
    cells: Sequence[str],
    fixes: Sequence[Fix],
    slipped_at: Mapping[str, float],
) -> TrackResult:
    recent = [fix.slips for fix in fixes[-_STEADY_WINDOWS:]]
    final = dict(zip(cells, np.mean(recent, axis=0), strict=True))
    changes, positions = {}, np.array([[sensor.position for sensor in sensors.values()]] * 2)
    for n, (name, sensor) in enumerate(sensors.items()):
        if sensor.cell in slipped_at:
            positions[1, n] += final[sensor.cell][:3]
            turn = scipy.spatial.transform.Rotation.from_rotvec(final[sensor.cell][3:])
            changes[name] = Change(
                position=tuple(positions[1, n].tolist()),
                direction=tuple(turn.apply(sensor.normal).tolist()),
            )
    slips = tuple(
        Slip(
            cell,
            time_s,
            shift_mm=rounded(final[cell][:3], 2, 1e3),
            turn_deg=rounded(np.degrees(np.linalg.norm(final[cell][3:])), 2),
        )
        for cell, time_s in slipped_at.items()
    )
    track = tuple(
        ArrayPose(fix.time_s, rounded(fix.pose[:3], 3, 1e3), rounded(np.degrees(fix.pose[3:]), 3))
        for fix in fixes
    )
    doubts = []
    if _misfits(fixes)[1] > _POOR_MISFIT or len(slips) > _MOST_SLIPPED * len(cells):
        doubts.append("The fields do not fit a rigid array.")
    return TrackResult(
        track=track,
        slips=slips,
        uncertainty_mm=rounded(_limits(fixes)[0], 3, 1e3),
        fixes=tuple(fixes),
        positions=positions,
        header=header,
        changes=changes,
        doubts=tuple(doubts),
        remarks=tuple(f"sensor {slip.cell} slipped at {slip.time_s:.1f} s" for slip in slips),
    )
