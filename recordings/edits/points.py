"""Read points that were digitised on a head, and KIT's markers."""

import re
from pathlib import Path

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.placement import on_head
from isofield.processing.sensors.poses import carried
from isofield.processing.types import Array
from isofield.recordings.disk.output import describe_os_error, note_inputs
from isofield.recordings.tables.named import unit_by_size
from isofield.recordings.vendors.mne_raw import through_mne

_FIDUCIALS = (("nasion", "nas", "nz", "na"), ("lpa", "left"), ("rpa", "right"))
_METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0}
_KIT_TO_ARRAY = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])
"""KIT's axes run forward, left and up. Its sensors are read as right, forward and up."""
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)


def _table(path: Path) -> tuple[list[str], Array]:
    """Return the names and the places of each line with three numbers, after an optional name."""
    note_inputs(path)
    try:
        lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    except OSError as error:
        raise IsofieldError(f"{path}: cannot read it: {describe_os_error(error)}") from None
    names, places, unit = [], [], ""
    for line in (line.strip() for line in lines if line.strip()[:1] not in ("", "%", "#")):
        cells = [
            cell.strip()
            for cell in re.split(r"[,;\t]" if re.search(r"[,;\t]", line) else r"\s+", line)
        ]
        numbers = cells[-3:] if len(cells) in (3, 4) else []
        if numbers and all(map(_NUMBER.fullmatch, numbers)):
            names.append(cells[0] if len(cells) == 4 else "")
            places.append(list(map(float, numbers)))
        elif places:
            raise IsofieldError(f"{path.name}: expected a name and x, y, z, found '{line[:40]}'")
        elif stated := re.search(r"\bx[_ ][\[(]?(mm|cm|m)\b", line, re.IGNORECASE):
            unit = stated[1].lower()
    if len(places) < 3:
        raise IsofieldError(f"{path.name}: expected three or more lines of a name and x, y, z")
    points = np.array(places)
    return names, points * _METRES[unit or unit_by_size(points)]


def _isotrak(path: Path) -> tuple[list[str], Array]:
    note_inputs(path)
    with through_mne(path, "Polhemus points") as mne:
        points = np.array([one["r"] for one in mne.channels.read_dig_polhemus_isotrak(path).dig])
    return ["lpa", "nasion", "rpa", *[""] * (len(points) - 3)], points


def read_head_points(path: Path) -> dict[str, Array]:
    """Return all but the fiducials, in metres in the head frame that those define.

    Where no point has a name, the first three are the nasion, the left and the right ear.
    """
    names, points = _isotrak(path) if path.suffix.lower() == ".elp" else _table(path)
    known = [name.casefold() for name in names] if any(names) else [one[0] for one in _FIDUCIALS]
    rows = [next((n for n, name in enumerate(known) if name in one), -1) for one in _FIDUCIALS]
    if min(rows) < 0:
        raise IsofieldError(f"{path.name}: it needs points that are named nasion, lpa and rpa")
    try:
        transform = on_head(*(1e3 * points[rows])).transform
    except IsofieldError as error:
        raise error.about(path.name) from None
    assert transform is not None
    others = [n for n in range(len(points)) if n not in rows]
    placed = carried(transform, points)
    return {names[n] or f"Coil {number}": placed[n] for number, n in enumerate(others, 1)}


def read_markers(path: Path) -> Array:
    """Return [coils, 3] in metres in the array's frame."""
    if path.suffix.lower() not in (".mrk", ".sqd"):
        return _table(path)[1]
    note_inputs(path)
    with through_mne(path, "KIT's markers"):
        from mne.io.kit import read_mrk

        return np.asarray(read_mrk(path)) @ _KIT_TO_ARRAY.T
