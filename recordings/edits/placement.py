"""Read and write where an array sits on the head or the chest."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.placement import Placement
from isofield.processing.types import Array
from isofield.recordings.disk.home import read_json, write_json
from isofield.recordings.disk.output import describe_os_error, note_inputs
from isofield.recordings.tables.text import find_shape, parse_number, read_lines, split
from isofield.recordings.vendors.fif import read_device_to_head

_FORMAT, _VERSION = "isofield-placement", 1


def placement_json(placement: Placement) -> dict[str, Any]:
    transform = None if placement.transform is None else placement.transform.tolist()
    return {"transform": transform, "body": placement.body, "made_from": dict(placement.made_from)}


def placement_from_json(content: Any) -> Placement:
    try:
        transform = None if content["transform"] is None else _rigid(content["transform"])
        if content["body"] not in ("", "chest", "head"):
            raise ValueError
        return Placement(transform, content["body"], dict(content["made_from"]))
    except IsofieldError:
        raise
    except (KeyError, TypeError, ValueError):
        raise IsofieldError("the placement is damaged") from None


def write_placement(path: Path, placement: Placement) -> None:
    write_json(path, _FORMAT, _VERSION, placement_json(placement))


def read_placement(path: Path) -> Placement:
    """Read a saved placement, a FIF transform, or a table of four rows in metres."""
    note_inputs(path)
    try:
        if path.suffix.lower() == ".json":
            return placement_from_json(read_json(path, _FORMAT, _VERSION))
        if re.search(r"\.fif(\.gz)?$", path.name, re.IGNORECASE):
            return Placement(read_device_to_head(path), "head", {"file": True})
        shape = find_shape(path)
        lines = (
            text.rstrip(shape.delimiter + " ")
            for number, text in read_lines(path)
            if number >= shape.first_line
        )
        rows = [[parse_number(cell) for cell in split(text, shape.delimiter)] for text in lines]
        return Placement(_rigid(rows), made_from={"file": True})
    except OSError as error:
        raise IsofieldError(f"{path}: cannot read it: {describe_os_error(error)}") from None
    except IsofieldError as error:
        raise (error if path.name in str(error) else error.about(path.name)) from None


def _rigid(rows: list[list[Any]]) -> Array:
    whole = len(rows) in (3, 4) and all(len(row) == 4 for row in rows)
    if not whole or not np.isfinite(np.array(rows, float)).all():
        raise IsofieldError("expected a transform of 4 rows of 4 numbers")
    if len(rows) == 4 and not np.allclose(rows[3], [0, 0, 0, 1], atol=1e-6):
        raise IsofieldError("the last row must be 0 0 0 1, with the shift in the last column")
    transform = np.array([*rows[:3], [0, 0, 0, 1]], float)
    turn = transform[:3, :3]
    is_turn = np.abs(turn).max() < 1.1 and np.allclose(turn @ turn.T, np.eye(3), atol=5e-3)
    if not is_turn or np.linalg.det(turn) < 0:
        raise IsofieldError("the transform is not a rotation and a shift")
    if np.abs(transform[:3, 3]).max() > 2:
        raise IsofieldError("the shift is over 2 m; give it in metres")
    return transform
