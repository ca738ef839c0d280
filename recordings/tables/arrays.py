"""The arrays and the sets of coils that a user has made and named, as geometry tables."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.patterns import Element, check_elements
from isofield.processing.sensors.presets import preset_titles
from isofield.recordings.disk.home import home, named_file, private_folder
from isofield.recordings.tables.named import write_table

ARRAYS, COILS = "arrays", "coils"
_HEADINGS = ("name", "x_mm", "y_mm", "z_mm", "nx", "ny", "nz", "coil", "ex", "ey", "ez")


def saved_arrays(folder: str = ARRAYS) -> list[str]:
    return sorted((path.stem for path in (home() / folder).glob("[!.]*.csv")), key=str.casefold)


def _path(folder: str, name: str) -> Path:
    return named_file(folder, name).with_name(f"{name}.csv")


def table_named(name: str) -> Path:
    """Return the file of this name if there is one, or else the saved table that is called so."""
    if not Path(name).is_file():
        with suppress(IsofieldError):
            for folder in (ARRAYS, COILS):
                if _path(folder, name).is_file():
                    return _path(folder, name)
    return Path(name)


def write_elements(path: Path, elements: Sequence[Element], overwrite: bool) -> None:
    check_elements(elements)
    more = [key for key in ("kind", "cell", "hz") if any(getattr(e, key) for e in elements)]
    rows = (
        (
            element.name,
            *(round(1e3 * value, 4) + 0.0 for value in element.position),
            *(round(value, 7) + 0.0 for value in element.normal),
            element.coil,
            *(round(value, 7) + 0.0 for value in element.along),
            *(getattr(element, key) for key in more),
        )
        for element in elements
    )
    write_table(path, (*_HEADINGS, *more), rows, overwrite)


def save_array(name: str, elements: Sequence[Element], folder: str, overwrite: bool) -> Path:
    path, other = _path(folder, name), COILS if folder == ARRAYS else ARRAYS
    if name.lower() in preset_titles() or name in saved_arrays(other):
        raise IsofieldError(f"the name {name} is taken, by a preset or among the {other}")
    if path.exists() and not overwrite:
        raise IsofieldError(f"{name} exists; use --overwrite to replace it")
    private_folder(path.parent)
    write_elements(path, elements, overwrite=True)
    return path


def delete_array(name: str) -> None:
    """Its calibrations stay, and set-ups have their own copy."""
    if name not in (*saved_arrays(), *saved_arrays(COILS)):
        raise IsofieldError(f"no array is called '{name}'")
    for folder in (ARRAYS, COILS):
        _path(folder, name).unlink(missing_ok=True)
