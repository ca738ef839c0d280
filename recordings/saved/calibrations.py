"""Calibrations on disk. Each array has a dated series, and the latest is the one in use."""

import hashlib
import math
import re
from collections.abc import Mapping
from dataclasses import asdict, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.calibration import Calibration, Trim, Vector
from isofield.recordings.disk.home import home, private_folder, read_json, write_json

_FORMAT, _VERSION = "isofield-calibration", 1
_LENGTHS = {"position": 3, "direction": 3}


def calibration_json(calibration: Calibration) -> dict[str, Any]:
    usual = asdict(Trim())
    channels = {
        name: {key: value for key, value in asdict(trim).items() if value != usual[key]}
        for name, trim in calibration.channels.items()
    }
    content: dict[str, Any] = {"array": calibration.array, "date": calibration.date}
    content |= {"procedures": list(calibration.procedures), "channels": channels}
    if calibration.nominal:
        content["nominal"] = dict(calibration.nominal)
    return content | ({"complete": True} if calibration.complete else {})


def _trim(entries: Mapping[str, Any]) -> Trim:
    values: dict[str, Any] = {}
    for key, value in entries.items():
        numbers = [float(v) for v in value] if isinstance(value, list) else [float(value)]
        vector = key in ("position", "direction", "areas", "noise")
        if not all(map(math.isfinite, numbers)) or len(numbers) != _LENGTHS.get(
            key, len(numbers) if vector else 1
        ):
            raise ValueError(key)
        if key in ("gain", "tesla_per_volt", "direction", "areas") and not any(numbers):
            raise ValueError(key)
        values[key] = tuple(numbers) if vector else bool(value) if key == "bad" else numbers[0]
    return Trim(**values)


def _pose(pose: Any) -> tuple[Vector, Vector]:
    (x, y, z), (nx, ny, nz) = (map(float, vector) for vector in pose)
    return (x, y, z), (nx, ny, nz)


def calibration_from_json(content: Any) -> Calibration:
    try:
        keys = ("name", "date", "summary")
        procedures = tuple(
            {**p, **{key: str(p[key]) for key in keys}} for p in content["procedures"]
        )
        channels = {name: _trim(entries) for name, entries in content["channels"].items()}
        complete = bool(content.get("complete"))
        nominal = {name: _pose(pose) for name, pose in content.get("nominal", {}).items()}
        array, date = str(content["array"]), str(content["date"])
        return Calibration(array, date, channels, procedures, complete=complete, nominal=nominal)
    except (KeyError, TypeError, ValueError, AttributeError):
        raise ValueError("its calibration is damaged") from None


def read_calibration(path: Path) -> Calibration:
    content = read_json(path, _FORMAT, _VERSION)
    try:
        return calibration_from_json(content)
    except ValueError:
        raise IsofieldError(f"{path}: the calibration is damaged") from None


def write_calibration(path: Path, calibration: Calibration) -> None:
    write_json(path, _FORMAT, _VERSION, calibration_json(calibration))


def _folder(array: str) -> Path:
    """An array's name may hold anything, and two may differ only in what a folder's cannot."""
    digest = hashlib.sha256(array.encode(errors="replace")).hexdigest()[:8]
    return home() / "calibrations" / f"{re.sub(r'[^A-Za-z0-9]+', '-', array)[:40]}-{digest}"


def history_of(array: str) -> list[Path]:
    """Return the array's calibrations, the oldest first."""
    return sorted(_folder(array).glob("[0-9]*.json"))


def calibrated_arrays() -> list[str]:
    folders = (
        sorted(folder.glob("[0-9]*.json")) for folder in (home() / "calibrations").glob("*/")
    )
    names = []
    for files in filter(None, folders):
        try:
            names.append(read_calibration(files[-1]).array)
        except IsofieldError:
            continue
    return sorted(names, key=str.casefold)


def current_calibration(array: str) -> Calibration | None:
    files = history_of(array)
    return read_calibration(files[-1]) if files else None


def find_calibration(name: str) -> Calibration:
    """Return the calibration in a file, an array's current one, or with `ARRAY#N` its Nth.

    `ARRAY#0` is the nominal array.
    """
    if Path(name).is_file():
        return read_calibration(Path(name))
    array, number = match.groups() if (match := re.fullmatch(r"(.+)#(\d+)", name)) else (name, "")
    if not (files := history_of(array)):
        raise IsofieldError(f"{name}: no such calibration file, and no array of that name has one")
    if number and not int(number):
        return Calibration(array, "", {})
    if number and not 1 <= int(number) <= len(files):
        raise IsofieldError(f"{array} has the calibrations 1 to {len(files)}, not {number}")
    return read_calibration(files[int(number or 0) - 1])


def revised(
    earlier: Calibration | None,
    array: str,
    channels: Mapping[str, Trim],
    procedure: Mapping[str, Any],
) -> Calibration:
    """Return a new calibration, dated now. It lists the last run of each procedure behind it."""
    now = datetime.now().astimezone().isoformat(timespec="seconds")
    others = (p for p in (earlier.procedures if earlier else ()) if p["name"] != procedure["name"])
    nominal = earlier.nominal if earlier else {}
    return Calibration(array, now, channels, (*others, {**procedure, "date": now}), nominal=nominal)


def put_in_use(calibration: Calibration) -> Path:
    """Add a calibration to its array's series. Nothing in that is ever changed or removed."""
    folder = private_folder(_folder(calibration.array))
    number = (
        max(
            (int(re.split(r"\D", path.name)[0]) for path in history_of(calibration.array)),
            default=0,
        )
        + 1
    )
    path = folder / f"{number:05}-{calibration.date[:10]}.json"
    write_calibration(path, replace(calibration, complete=False))
    return path


def restore(array: str, older: Calibration | None) -> Path:
    """Put an older calibration in use again, or with None go back to the nominal array."""
    summary = (
        f"the calibration of {older.date[:16].replace('T', ' ')}" if older else "the nominal array"
    )
    procedure = {"name": "restore", "summary": summary, "doubts": []}
    return put_in_use(revised(older, array, older.channels if older else {}, procedure))
