"""Read and write the Isofield HDF5 file."""

import math
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from isofield import resources
from isofield.processing.errors import IsofieldError
from isofield.processing.parallel import behind
from isofield.processing.types import Array, Progress
from isofield.recordings.header import Header, gaps_in, merge_gaps
from isofield.recordings.native.guarded import GuardedFile
from isofield.recordings.native.schema import check_version, read_header, write_header
from isofield.recordings.options import ImportOptions
from isofield.recordings.output import whole_file
from isofield.recordings.recording import Recording

_CHUNK_BYTES = 1 << 19
_MOST_SQUEEZED = 1100
_MOST_ITEMS = 20_000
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
    return f"claims {claimed} bytes, more than the file can hold" * (claimed > room)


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


def with_history(header: Header, action: str, **details: Any) -> Header:
    """Return the header of a new file, with a new identity and one more line of history."""
    now = datetime.now(UTC).isoformat(timespec="seconds")
    entry = {"action": action, "time": now, "isofield": resources.version(), **details}
    history = [*header.metadata.get("history", []), entry]
    return header.with_metadata(id=str(uuid.uuid4()), history=history)


def write_hdf5(
    path: Path,
    header: Header,
    blocks: Iterable[Array],
    overwrite: bool,
    complete: Callable[[Header], Header] = lambda header: header,
) -> Header:
    """Write [samples, channels] blocks, read them back to verify them, and only then name the file.

    `complete` adds what is known only after the last block.
    Returns the header with the samples counted and each run of NaN listed as a gap.
    """
    with whole_file(path, overwrite, private="subject" in header.metadata) as partial:
        with GuardedFile(partial) as target, h5py.File(target, "w") as file:
            header, checksum = _write_samples(file, header, blocks, target)
            write_header(file, header := complete(header))
        open_hdf5(partial).close()
        with h5py.File(partial, "r") as file:
            found = _stored_bit_sum(file["data"])
        if found != checksum:
            raise IsofieldError(f"{path}: the samples read back differ from those written")
    return header


def stored_blocks(recording: Recording, progress: Progress) -> Iterator[Array]:
    for start, stop in recording.spans():
        progress(start / recording.samples)
        yield recording.read_stored(start, stop)


def rewrite(
    source: Path, target: Path, change: Callable[[Header], Header], progress: Progress
) -> None:
    """Change a stored recording's header by writing a new, verified file.

    HDF5 edited in place can be ruined by a crash, and keeps the old text in its free space.
    """
    with open_hdf5(source) as recording:

        def blocks() -> Iterator[Array]:
            yield from stored_blocks(recording, progress)
            recording.close()  # Windows cannot replace an open file

        write_hdf5(target, change(recording.header), blocks(), overwrite=source == target)


def _write_samples(
    file: h5py.File, header: Header, blocks: Iterable[Array], target: GuardedFile
) -> tuple[Header, int]:
    width = len(header.layout.channels)
    rows = int(np.clip(_CHUNK_BYTES // (width * header.dtype.itemsize), 16, 16384))
    chunks = (min(rows, header.samples or rows), width)
    data = file.create_dataset(
        "data", (0, width), header.dtype, maxshape=(None, width), chunks=chunks, fletcher32=True
    )
    gaps, sums = list(header.gaps), []

    def append(block: Array) -> None:
        block, start = np.ascontiguousarray(block, header.dtype), len(data)
        data.resize(start + len(block), axis=0)
        data[start:] = block
        gaps.extend(gaps_in(block, start, header.layout))
        sums.append(_bit_sum(block))
        target.check()

    behind(append, filter(len, blocks))
    return replace(header, samples=len(data), gaps=merge_gaps(gaps)), sum(sums) % 2**64


def _bit_sum(block: Array) -> int:
    return int(block.view(f"u{block.itemsize}").sum(dtype=np.uint64))


def _stored_bit_sum(data: h5py.Dataset) -> int:
    """Read the chunks as they lie in the file, which takes a third of the time."""
    total, (rows, width) = 0, data.chunks
    for start in range(0, len(data), rows):
        chunk = data.id.read_direct_chunk((start, 0))[1]
        total += _bit_sum(np.frombuffer(chunk, data.dtype, min(rows, len(data) - start) * width))
    return total % 2**64
