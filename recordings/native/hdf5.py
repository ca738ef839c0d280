"""Open the Isofield HDF5 file, and rewrite its header."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5py

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array, Progress
from isofield.recordings.header import Header
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import Recording
from isofield.recordings.storage.schema import check_version, read_header
from isofield.recordings.storage.writing import write_hdf5

_MOST_SQUEEZED = 1100
"""Deflate cannot compress by more than about 1032 times."""
_MOST_ITEMS = 20_000
"""Far more than any recording has, and few enough to visit in a second."""
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def recognises(path: Path, start: bytes) -> bool:
    return start.startswith(_SIGNATURE) or path.suffix.lower() in (".h5", ".hdf5")


def open_hdf5(path: Path, _options: ImportOptions | None = None) -> Recording:
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        if "truncated" in str(error):
            raise IsofieldError(f"{path.name}: the file is cut off") from None
        if isinstance(error, BlockingIOError):
            raise IsofieldError(f"{path.name}: another program is writing to it") from None
        raise IsofieldError(f"{path.name}: not an HDF5 file, or a damaged one") from None
    try:
        check_version(file, path)
        _refuse_outside_data(file, path)
        header = read_header(file)
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        file.close()
        if isinstance(error, IsofieldError):
            raise
        raise IsofieldError(f"{path.name}: a damaged Isofield recording: {error}") from None
    data = file["data"]
    recording = Recording(path, header, lambda start, stop: data[start:stop], file.close)
    recording.source.reopen = lambda: open_hdf5(path).source
    return recording


def fault_of(item: Any) -> str:
    """Return why a group or a dataset must not be read, if there is a reason."""
    if not isinstance(item, h5py.Dataset):
        return ""
    if item.external or item.is_virtual:
        return "is a link, and Isofield follows none"
    room = item.file.id.get_filesize() * (
        _MOST_SQUEEZED if item.compression or item.scaleoffset else 1
    )
    claimed = math.prod(item.shape or ()) * item.dtype.itemsize
    return f"claims {claimed} bytes, more than the file can hold" if claimed > room else ""


def items_in(file: h5py.File) -> Iterator[tuple[str, Any, str]]:
    """Yield each item's name, and the item, or else None and why it must not be read.

    A recording must not make Isofield read some other file on the user's machine.
    """
    names: list[bytes] = []

    def note(name: bytes) -> bool | None:
        names.append(name)
        return len(names) > _MOST_ITEMS or None

    file.id.links.visit(note)
    for name in names:
        is_hard = file.id.links.get_info(name).type == h5py.h5l.TYPE_HARD
        fault = fault_of(file[name]) if is_hard else "is a link, and Isofield follows none"
        yield name.decode(errors="replace"), None if fault else file[name], fault
    if len(names) > _MOST_ITEMS:
        yield "", None, f"holds more than {_MOST_ITEMS} items"


def _refuse_outside_data(file: h5py.File, path: Path) -> None:
    for name, _, fault in items_in(file):
        if fault:
            raise IsofieldError(f"{path.name}: /{name} {fault}")


def rewrite(
    source: Path, target: Path, change: Callable[[Header], Header], progress: Progress
) -> None:
    """Change a stored recording's header by writing a new, verified file.

    HDF5 edited in place can be ruined by a crash, and keeps the old text in its free space.
    """
    with open_hdf5(source) as recording:

        def blocks() -> Iterator[Array]:
            yield from recording.stored_blocks(progress)
            recording.close()  # Windows cannot replace an open file

        write_hdf5(target, change(recording.header), blocks(), overwrite=source == target)
