"""Read MATLAB files up to version 7. Version 7.3 is HDF5."""

import struct
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from isofield.processing.errors import IsofieldError
from isofield.recordings.containers.arrays import Contents, open_arrays
from isofield.recordings.containers.matlab_trees import load_tree, old_tree
from isofield.recordings.containers.structures import open_structure
from isofield.recordings.labs.libraries import through_library
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import Recording

_HEADER, _DEEPEST = 128, 6


def recognises(path: Path, start: bytes) -> bool:
    return start.startswith(b"MATLAB 5.0") or path.suffix.lower() == ".mat"


def _check_sizes(path: Path) -> None:
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(_HEADER)
        while head.startswith(b"MATLAB") and (tag := file.read(8)):
            length = struct.unpack("<II" if head.endswith(b"IM") else ">II", tag.ljust(8, b"\xff"))[
                1
            ]
            if file.seek(length, 1) > size:
                raise IsofieldError(
                    f"{path.name}: a variable claims more than the file holds; it is cut off"
                )


def _collect(contents: Contents, name: str, value: Any, depth: int = 0) -> None:
    if isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and value.size > 1:
        contents.arrays[name] = value
    elif isinstance(value, dict) and depth < _DEEPEST:
        for key, inner in value.items():
            _collect(contents, f"{name}.{key}".lstrip("."), inner, depth + 1)
    else:
        contents.notes[name] = value
        is_cell = isinstance(value, list) or (
            isinstance(value, np.ndarray) and value.dtype == object
        )
        for number, inner in enumerate(
            value if is_cell and np.ndim(value[:0]) == 1 and depth < _DEEPEST else [], 1
        ):
            _collect(contents, f"{name}.{number}", inner, depth + 1)


def open_matlab(path: Path, options: ImportOptions) -> Recording:
    _check_sizes(path)
    contents = Contents()
    with through_library(path, "MATLAB"), path.open("rb") as file:
        loaded = scipy.io.loadmat(file, simplify_cells=True)
        if known := open_structure(path, old_tree(loaded), options, load_tree):
            return known
        _collect(contents, "", loaded)
        return open_arrays(path, contents, options, lambda: None)
