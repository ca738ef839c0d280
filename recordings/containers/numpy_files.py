"""Read NumPy's `.npy` and `.npz` files. Pickled objects in them are never loaded."""

import math
import shutil
import tempfile
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array
from isofield.recordings.containers.arrays import SMALL, Contents, open_arrays
from isofield.recordings.labs.libraries import through_library
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import Recording

_MOST_SQUEEZED = 1100
"""No honest deflate stream is more than about this many times smaller than its content."""


def recognises(path: Path, start: bytes) -> bool:
    return start.startswith(b"\x93NUMPY") or path.suffix.lower() in (".npy", ".npz")


class _Stored:
    """An array in a file, mapped only while a part is read, so that it takes no lasting memory."""

    def __init__(self, file: IO[bytes], size: int, label: str) -> None:
        version = np.lib.format.read_magic(file)
        read = (
            np.lib.format.read_array_header_1_0
            if version == (1, 0)
            else np.lib.format.read_array_header_2_0
        )
        self.shape, self._by_column, self.dtype = read(file)
        self.file, self._offset = file, file.tell()
        needed = math.prod(self.shape) * self.dtype.itemsize
        if min(self.shape, default=0) < 0 or (
            not self.dtype.hasobject and self._offset + needed > size
        ):
            raise IsofieldError(
                f"{label}: it claims {needed} bytes of samples, more than the file holds"
            )

    def __getitem__(self, index: Any) -> Array:
        order: Any = "F" if self._by_column else "C"
        return np.array(
            np.memmap(self.file, self.dtype, "r", self._offset, self.shape or (1,), order)[index]
        )


def _add(contents: Contents, name: str, array: _Stored) -> None:
    if array.dtype.kind in "iuf" and math.prod(array.shape) > 1:
        contents.arrays[name] = array
    elif array.dtype.kind in "iufSU" and 0 < math.prod(array.shape) * array.dtype.itemsize < SMALL:
        contents.notes[name] = array[...]


def open_numpy(path: Path, options: ImportOptions) -> Recording:
    contents, arrays = Contents(), {}
    with through_library(path, "NumPy"), ExitStack() as files:
        if zipfile.is_zipfile(path) and path.suffix.lower() != ".npy":
            with zipfile.ZipFile(path) as archive:
                if (
                    sum(m.file_size for m in archive.infolist())
                    > _MOST_SQUEEZED * path.stat().st_size
                ):
                    raise IsofieldError(f"{path.name}: it claims more than the file can hold")
                for member in (m for m in archive.infolist() if m.filename.endswith(".npy")):
                    file = files.enter_context(tempfile.TemporaryFile())
                    with archive.open(member) as packed:
                        shutil.copyfileobj(packed, file)
                    size = file.tell()
                    file.seek(0)
                    arrays[member.filename.removesuffix(".npy")] = _Stored(file, size, path.name)
        else:
            arrays["the array"] = _Stored(
                files.enter_context(path.open("rb")), path.stat().st_size, path.name
            )
        for name, array in arrays.items():
            _add(contents, name, array)
        if not contents.arrays and any(array.dtype.hasobject for array in arrays.values()):
            raise IsofieldError(
                f"{path.name}: it holds pickled objects, which could run code, and are not read"
            )
        recording = open_arrays(path, contents, options, lambda: None)
        recording.source.release = files.pop_all().close
    return recording
