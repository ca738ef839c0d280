"""The tables of a subject who moves: the coils on the body, and MaxFilter's head positions."""

from pathlib import Path

import numpy as np
import scipy

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.poses import PoseTable, SubjectCoil
from isofield.processing.types import Array
from isofield.recordings.tables.geometry import read_geometry
from isofield.recordings.tables.named import read_named
from isofield.recordings.tables.text import is_comment, is_number, read_lines

_POSE_COLUMNS = 7
"""The time, three parts of a quaternion and a translation. Those after them are not needed."""
_FARTHEST_HEAD = 0.5
"""Metres from the device's origin. More means that the file is in other units."""


def read_column(path: Path, name: str, coils: list[str]) -> Array | None:
    """Return the positive numbers that a table of coils has under a heading, if it has that."""
    try:
        table = read_named(path, f"{name}$", expected=name)
    except IsofieldError:
        return None
    values = table.numbers((table.find(f"{name}$") or (0, ""))[0])
    if len(values) != len(coils) or not (np.isfinite(values) & (values > 0)).all():
        raise IsofieldError(f"{path.name}: every coil needs a number above zero for {name}")
    return values


def read_subject_coils(path: Path) -> tuple[SubjectCoil, ...]:
    channels = read_geometry(path)[0]
    if (tones := read_column(path, "hz", [channel.name for channel in channels])) is None:
        raise IsofieldError(f"{path.name}: the table needs a column hz, with each coil's tone")
    return tuple(
        SubjectCoil(channel.name, float(hz), channel.sensor.position)
        for channel, hz in zip(channels, tones, strict=True)
        if channel.sensor is not None
    )


def read_head_positions(path: Path) -> PoseTable:
    """Read a `.pos` file: a heading, then a time and a device-to-head transform on each line."""
    rows: list[Array] = []
    for number, text in read_lines(path):
        cells = text.split()[:_POSE_COLUMNS]
        if is_comment(text) or not (rows or any(map(is_number, cells))):
            continue
        try:
            row = np.array(cells, float)
        except ValueError:
            row = np.empty(0)
        where = f"{path.name}, line {number}"
        if len(row) < _POSE_COLUMNS or not np.isfinite(row).all():
            raise IsofieldError(f"{where}: expected a time, a quaternion's three parts and x y z")
        if row[1:4] @ row[1:4] > 1 or np.abs(row[4:]).max() > _FARTHEST_HEAD:
            raise IsofieldError(f"{where}: not a head's pose, with its translation in metres")
        if rows and row[0] < rows[-1][0]:
            raise IsofieldError(f"{where}: the times must rise")
        rows.append(row)
    if not rows:
        raise IsofieldError(f"{path.name}: it holds no head position")
    table = np.array(rows)
    quaternions = np.column_stack([table[:, 1:4], np.sqrt(1 - (table[:, 1:4] ** 2).sum(1))])
    placements = np.tile(np.eye(4), (len(table), 1, 1))
    placements[:, :3, :3] = scipy.spatial.transform.Rotation.from_quat(quaternions).as_matrix()
    placements[:, :3, 3] = table[:, 4:]
    return PoseTable(table[:, 0], placements)
