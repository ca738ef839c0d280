"""The channels of a Cerca recording, from the tables and notes beside it."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.coils import Sensor, make_sensor
from isofield.processing.sensors.layout import MAGNETIC, Channel
from isofield.processing.types import Array
from isofield.recordings.channels import kind_from_name
from isofield.recordings.disk.decoding import read_text
from isofield.recordings.names import unique_names
from isofield.recordings.tables.named import METRES, unit_by_size
from isofield.recordings.tables.text import is_number, parse_number, read_lines, split

_VOLTS_PER_NANOTESLA = 2.7
"""QuSpin's analogue output at the gain 1×."""
_GAIN_HEADINGS = ("v/nt", "v0x2fnt", "nt/v", "nt0x2fv")
"""The slash may be escaped, and some versions turn the heading round. The value is always V/nT."""
_KINDS = {"MEGMAG": "mag", "MEG": "mag", "MEGREFMAG": "ref", "REF": "ref", "TRIG": "trigger"}
_KINDS |= {"ECG": "ecg", "EEG": "eeg"}
_POSE = ("px", "py", "pz", "ox", "oy", "oz")


def _beside(stem: Path, ending: str) -> Path:
    return stem.with_name(stem.name + ending)


def session_notes(stem: Path) -> dict[str, str]:
    path = _beside(stem, "_SessionInfo.txt")
    lines = read_text(path).splitlines() if path.is_file() else []
    return {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)}


def stated_rate(stem: Path) -> float | None:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return float(json.loads(read_text(_beside(stem, "_meg.json")))["SamplingFrequency"])
    return None


def _rows(path: Path, *needed: str) -> list[dict[str, str]]:
    lines = [split(text, "\t") for _, text in read_lines(path)] or [[]]
    headings = [heading.casefold() for heading in lines[0]]
    if absent := [name for name in needed if name not in headings]:
        raise IsofieldError(f"{path.name}: the header has no column {', '.join(absent)}")
    empty = dict.fromkeys(headings, "")
    return [empty | dict(zip(headings, cells, strict=False)) for cells in lines[1:]]


def _key(name: str) -> str:
    """One table has `AA [X]` where another has `AA X`."""
    return re.sub(r"[\s\[\]]", "", name).casefold()


def _helmet(path: Path) -> dict[str, Sensor]:
    """A last row that names the helmet has no numbers, and an empty slot has no sensor."""
    rows = [r for r in _rows(path, "sensor", *_POSE) if all(is_number(r[key]) for key in _POSE)]
    poses = np.array([[parse_number(row[key]) for key in _POSE] for row in rows], float)
    poses = poses.reshape(-1, len(_POSE))
    metres = METRES[unit_by_size(np.vstack([poses[:, :3], np.zeros(3)]))]
    cells: dict[bytes, str] = {}
    return {
        _key(row["sensor"]): make_sensor(
            metres * pose[:3], pose[3:], cell=cells.setdefault(pose[:3].tobytes(), row["sensor"])
        )
        for row, pose in zip(rows, poses, strict=True)
        if pose[3:].any() and np.isfinite(pose).all()
    }


def _listed(stem: Path, count: int) -> list[dict[str, str]]:
    """Return a row with at least a name for each channel."""
    if (table := _beside(stem, "_channels.tsv")).is_file():
        rows = _rows(table, "name")
    else:
        table = _beside(stem, "_SessionInfo.txt")
        names = session_notes(stem).get("Sensor Names", "").split(",")
        rows = [{"name": name.strip()} for name in names if name.strip()]
    if rows and len(rows) != count:
        raise IsofieldError(f"{table.name}: it names {len(rows)} channels, but there are {count}")
    return rows or [{"name": ""}] * count


def read_channels(stem: Path, count: int) -> tuple[tuple[Channel, ...], Array, list[str]]:
    """Return the channels of the recording whose files begin with `stem`, scales and warnings."""
    rows, warnings = _listed(stem, count), []
    if not any(row["name"] for row in rows):
        warnings.append(f"{stem.name}_channels.tsv is missing, so all channels count as magnetic")
    names = unique_names([row["name"] or str(n) for n, row in enumerate(rows, 1)])
    setting = re.match(r"\d+(?:[.,]\d+)?", session_notes(stem).get("OPM Gain", ""))
    usual_gain = _VOLTS_PER_NANOTESLA * float(setting[0].replace(",", ".")) if setting else 0.0
    channels, scale = [], np.ones(count)
    for number, (name, row) in enumerate(zip(names, rows, strict=True)):
        kind = kind_from_name(name) or _KINDS.get((row.get("type") or "MEG").upper(), "misc")
        stated = next((row[key] for key in _GAIN_HEADINGS if is_number(row.get(key, ""))), "")
        gain = parse_number(stated) if stated else usual_gain
        unit = "V"
        if kind in MAGNETIC and gain and np.isfinite(gain):
            unit, scale[number] = "T", 1e-9 / gain
        channels.append(Channel(name, kind, unit, bad=row.get("status", "").lower() == "bad"))
    magnetic = [c for c in channels if c.kind in MAGNETIC]
    if in_volts := [c.name for c in magnetic if c.unit == "V"]:
        warnings.append(f"no gain is given, so these stay in volts: {name_some(in_volts)}")
    if (helmet := _beside(stem, "_HelmConfig.tsv")).is_file():
        sensors = _helmet(helmet)
        if unplaced := [c.name for c in magnetic if _key(c.name) not in sensors]:
            warnings.append(f"{helmet.name} has no position for {name_some(unplaced)}")
        channels = [
            replace(c, sensor=sensors.get(_key(c.name))) if c.kind in MAGNETIC else c
            for c in channels
        ]
    return tuple(channels), scale, warnings
