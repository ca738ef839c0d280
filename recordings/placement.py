"""Read where an array sits on the head or the chest."""

import re
from pathlib import Path

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array
from isofield.recordings.output import describe_os_error
from isofield.recordings.tables.text import find_shape, parse_number, read_lines, split
from isofield.recordings.vendors.fif import read_device_to_head


def read_placement(path: Path) -> Array:
    """Return the rigid [4, 4] transform in a FIF file, or in a table of four rows in metres."""
    try:
        if re.search(r"\.fif(\.gz)?$", path.name, re.IGNORECASE):
            return read_device_to_head(path)
        shape = find_shape(path)
        lines = (text for number, text in read_lines(path) if number >= shape.first_line)
        rows = [[parse_number(cell) for cell in split(text, shape.delimiter)] for text in lines]
    except OSError as error:
        raise IsofieldError(f"{path}: cannot read it: {describe_os_error(error)}") from None
    if len(rows) not in (3, 4) or any(len(row) != 4 or None in row for row in rows):
        raise IsofieldError(f"{path.name}: expected a transform of 4 rows of 4 numbers")
    transform = np.array([*rows[:3], [0, 0, 0, 1]], float)
    turn = transform[:3, :3]
    if not np.allclose(turn @ turn.T, np.eye(3), atol=5e-3) or np.linalg.det(turn) < 0:
        raise IsofieldError(f"{path.name}: the transform is not a rotation and a shift")
    if not np.abs(transform[:3, 3]).max() <= 2:
        raise IsofieldError(f"{path.name}: the shift is over 2 m; give it in metres")
    return transform
