"""What a calibration procedure is, and what the procedures share."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from isofield.devices.bench import Bench
from isofield.devices.scenes import Drive
from isofield.processing.calibration.coupling import Emitter
from isofield.processing.calibration.excitation import Schedule
from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.coils import Sensor
from isofield.processing.sensors.layout import MAGNETIC, Layout
from isofield.processing.settings import option
from isofield.processing.types import Array, Progress, no_progress
from isofield.recordings.completion import geometry_header, load_geometry
from isofield.recordings.formats import open_with
from isofield.recordings.header import Header
from isofield.recordings.options import ImportOptions
from isofield.recordings.tables.arrays import table_named
from isofield.recordings.tables.movement import read_column
from isofield.recordings.tables.readings import read_schedule
from isofield.workflows.calibration.result import CalibrationResult

_MOST_VALUES = 60_000_000
"""Read at once from a file: half a gigabyte, and far more than any procedure needs."""


@dataclass(frozen=True, eq=False)
class Status:
    """News from a running procedure. A subclass also holds what has been measured so far."""

    text: str = ""
    is_warning: bool = False


@dataclass(frozen=True, eq=False)
class Operator:
    """Whoever runs a procedure. `ask` returns once they have done what it says."""

    progress: Progress = no_progress
    ask: Callable[[str], object] = lambda _text: None
    tell: Callable[[Status], object] = lambda _status: None


@dataclass(frozen=True)
class Equipment:
    """Whether a set-up `drives` coils, has `external` ones, and must take `one_at_a_time`."""

    drives: bool = False
    external: bool = False
    one_at_a_time: bool = False


class Procedure:
    """One way to calibrate, from a file or on a device."""

    name: ClassVar[str]
    title: ClassVar[str]
    purpose: ClassVar[str]
    """One line for the command's help."""
    guide: ClassVar[str]
    """What the window tells the operator to do."""
    Settings: ClassVar[type[Any]]
    """A frozen dataclass of `option`s: the form, the command's options and the keywords."""
    required: ClassVar[tuple[str, ...]] = ()
    """Settings that scale the result, so that only on the simulator may a default stand in."""
    rehearsal: ClassVar[Mapping[str, Any]] = {}
    """The simulator's settings."""
    drives_coils: ClassVar[bool] = False
    is_daily: ClassVar[bool] = False
    apparatus: ClassVar[str] = "nothing more"
    """What it takes to run, in words that follow "It needs"."""

    @classmethod
    def unsuited(cls, layout: Layout) -> str | None:
        """Return why this procedure cannot run on a device with this layout, if it cannot."""
        return None if len(layout.pick(MAGNETIC, bad=True)) else "it has no magnetic channel"

    @classmethod
    def needs(cls, layout: Layout | None, equipment: Equipment) -> str:
        return cls.apparatus

    @classmethod
    def is_ready(cls, layout: Layout, equipment: Equipment) -> bool:
        """Whether the set-up has what is needed of it."""
        return True

    def __init__(self, settings: Any, operator: Operator, array: str = "") -> None:
        self.settings, self.operator, self.array = settings, operator, array

    def from_file(self, path: Path, options: ImportOptions) -> CalibrationResult:
        raise NotImplementedError

    def on_bench(self, bench: Bench) -> CalibrationResult:
        raise NotImplementedError

    def drive(self, layout: Layout, axes: str = "LSA") -> Drive:
        """Return how the coils are driven, in a procedure that `drives_coils`."""
        raise IsofieldError("this procedure drives no coils")

    def rows(self, layout: Layout, *, placed: bool = True) -> Array:
        """Return the good magnetic channels, less those that the settings `skip`."""
        skipped = layout.rows_named(getattr(self.settings, "skip", ()))
        rows = np.setdiff1d(layout.pick(MAGNETIC, placed=placed), skipped)
        if not len(rows):
            need = "a geometry; give one" if placed else "a good magnetic channel"
            raise IsofieldError(f"this procedure needs {need}")
        return rows


NO_GEOMETRY = "its sensors have no positions yet; make the array first"
NO_DEFAULT = "it has a default only on the simulator"
"""For the help of a `required` setting."""


def seconds_option(default: float) -> Any:
    return option(default, "Length (s)", help="how long to measure on a device", metavar="S")


def skip_option() -> Any:
    return option((), "Skip channels", help="channels to leave out", metavar="A,B")


def coil_diameter_option() -> Any:
    text = "model the coils as loops, not as dipoles"
    return option(None, "Coil diameter (mm)", hint="Empty for a dipole", help=text)


def tones_option() -> Any:
    text = "the coils' own frequencies, in place of the usual ones or a table's column hz"
    return option((), "Frequencies (Hz)", hint="If not the usual ones", help=text, metavar="A,B")


def schedule_option() -> Any:
    text = "the laboratory's own schedule for the coils"
    return option("", "Schedule", hint="If not the usual one", file=True, help=text, metavar="FILE")


def check_positive(settings: Any, *names: str) -> None:
    for name in names:
        if (value := getattr(settings, name)) is not None and not value > 0:
            raise IsofieldError(f"{name.replace('_', '-')} must be above zero")


def whole_recording(
    path: Path, options: ImportOptions, *, thin: bool = False
) -> tuple[Header, Array]:
    """Return a recording's samples. Of a very long one, the start, or with `thin` every so many."""
    with open_with(path, options) as recording:
        most = _MOST_VALUES // len(recording.channels)
        every = -(-recording.samples // most) if thin else 1
        spans = recording.spans(0, recording.samples if thin else min(most, recording.samples))
        return recording.header, np.hstack([recording.read(*span)[:, ::every] for span in spans])


def nominal_header(options: ImportOptions) -> Header:
    """Return the header of an array that is known only by its geometry table."""
    if not options.geometry:
        raise IsofieldError("a table of readings needs the nominal --geometry")
    return geometry_header(options.geometry, options.axes)[0]


def emitter_of(diameter_mm: float | None, gap_mm: float | None = None) -> Emitter:
    return Emitter((diameter_mm or 0) / 2e3, (gap_mm or 0) / 1e3)


def external_coils(table: str, axes: str = "LSA") -> dict[str, Sensor]:
    channels = load_geometry(table, axes)[0].channels if table else ()
    return {c.name: replace(c.sensor, cell=f"coil {c.name}") for c in channels if c.sensor}


def coil_column(table: str, heading: str) -> dict[str, float]:
    """Return what a table of external coils has under a heading, by coil, if it has that."""
    names = list(external_coils(table))
    path = table_named(table)
    values = read_column(path, heading, names) if path.is_file() else None
    return {} if values is None else dict(zip(names, values.tolist(), strict=True))


def coil_schedule(
    settings: Any, known: Collection[str], usual: Callable[[Sequence[float]], Schedule]
) -> Schedule:
    """Return the laboratory's own schedule, or else the `usual` one at its tones and moments."""
    if not settings.schedule:
        tones = settings.hz or list(coil_column(settings.sources, "hz").values())
        moments = coil_column(settings.sources, "moment_am2")
        return usual(tones).scaled({name: m / settings.moment for name, m in moments.items()})
    schedule = read_schedule(Path(settings.schedule))
    if absent := [name for name in schedule.sources if name not in known]:
        raise IsofieldError(f"the schedule drives the unknown coil {name_some(absent)}")
    return schedule


def placed_sensors(layout: Layout) -> list[Sensor]:
    return replace(layout, placement=None).sensors(layout.pick(MAGNETIC, placed=True))


def magnetic_units(layout: Layout) -> set[str]:
    return {layout.channels[row].unit for row in layout.pick(MAGNETIC)}


def is_trimmed(layout: Layout) -> bool:
    """Tell whether the samples have had their calibration's offsets and delays removed."""
    return layout.calibration is not None and layout.calibration.complete
