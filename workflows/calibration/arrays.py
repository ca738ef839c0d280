"""Make an array, or a set of coils, and give it a name."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors import patterns
from isofield.processing.sensors.patterns import Element
from isofield.processing.settings import make_settings, option
from isofield.recordings.completion import load_geometry
from isofield.recordings.tables.arrays import ARRAYS, COILS, save_array, table_named
from isofield.recordings.tables.movement import read_column
from isofield.workflows.keywords import keywords_of
from isofield.workflows.results import BEHIND, Result


@dataclass(frozen=True)
class ArraySettings:
    grid: str = option("", "Grid", help="columns, rows and pitch in mm", metavar="8x8@35")
    ring: str = option("", "Ring", help="count, and radius in mm", metavar="12@80")
    like: str = option("", "Like", help="a preset, a saved array or a table", metavar="TABLE")
    along: str = option("z", "Axes", help="of a grid's or a ring's sensors: z, xyz, …")
    z_mm: float = option(0.0, "Height (mm)", help="added to every z")
    coil: str = option("", "Coil", help="of every sensor, such as loop:20")
    coils: bool = option(False, "Coils", help="these are coils that emit, and not sensors")


@dataclass(frozen=True, eq=False)
class SavedArray(Result):
    """The geometry table that now goes by `name`, and the names in it."""

    name: str
    file: Path
    channels: tuple[str, ...]
    elements: tuple[Element, ...] = field(repr=False, metadata=BEHIND)


def read_elements(table: str, axes: str = "LSA") -> list[Element]:
    """Return the rows of a preset, a saved array or a geometry table."""
    elements, path = (
        patterns.elements_of(load_geometry(table, axes)[0].channels),
        table_named(table),
    )
    tones = read_column(path, "hz", [e.name for e in elements]) if path.is_file() else None
    if tones is None:
        return elements
    return [replace(one, hz=hz) for one, hz in zip(elements, tones.tolist(), strict=True)]


def elements_from(settings: ArraySettings) -> list[Element]:
    if sum(map(bool, (settings.grid, settings.ring, settings.like))) != 1:
        raise IsofieldError("give one of --grid, --ring and --like")
    if settings.like:
        elements = read_elements(settings.like)
    else:
        places = patterns.grid(settings.grid) if settings.grid else patterns.ring(settings.ring)
        elements = patterns.with_axes(places, settings.along)
    return [
        replace(
            one,
            position=(*one.position[:2], one.position[2] + settings.z_mm / 1e3),
            coil=settings.coil or one.coil,
        )
        for one in elements
    ]


@keywords_of(ArraySettings)
def make_array(name: str, *, overwrite: bool = False, **options: Any) -> SavedArray:
    """Save an array under a name, as `isofield arrays make` does.

    The name then stands wherever a geometry table does, and a device with this geometry uses the
    calibrations of that name. Returns its `file` and its `channels`.
    """
    settings = make_settings(ArraySettings, options)
    elements = tuple(elements_from(settings))
    file = save_array(name, elements, COILS if settings.coils else ARRAYS, overwrite)
    return SavedArray(name, file, tuple(one.name for one in elements), elements)
