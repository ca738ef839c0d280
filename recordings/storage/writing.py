"""Write the Isofield HDF5 file."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.parallel import behind
from isofield.processing.types import Array
from isofield.recordings.disk.output import whole_file
from isofield.recordings.disk.room import check_disk
from isofield.recordings.header import Header, gaps_in, merge_gaps
from isofield.recordings.storage.checksums import bit_sum, damaged_parts, write_checksums
from isofield.recordings.storage.guarded import GuardedFile
from isofield.recordings.storage.schema import read_header, write_header

_CHUNK_BYTES = 1 << 19
"""Half of HDF5's chunk cache, so that a page which spans two chunks reads each only once."""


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
    with whole_file(path, overwrite, private=header.names_a_patient) as partial:
        return write_verified(partial, path, header, blocks, complete)


def write_verified(
    partial: Path,
    path: Path,
    header: Header,
    blocks: Iterable[Array],
    complete: Callable[[Header], Header] = lambda header: header,
) -> Header:
    """Fill the temporary file that is to become `path`, as `write_hdf5` describes."""
    check_disk(path, header.stored_bytes)
    with GuardedFile(partial) as target, h5py.File(target, "w") as file:
        header, checksum = _write_samples(file, header, blocks, target)
        write_header(file, header := complete(header))
        write_checksums(file, checksum)
    with h5py.File(partial, "r") as file:
        _check_header(file, path)
        found = _stored_bit_sum(file["data"])
    if found != checksum:
        raise IsofieldError(f"{path}: the samples read back differ from those written")
    return header


def _check_header(file: h5py.File, path: Path) -> None:
    try:
        read_header(file)
    except (KeyError, ValueError, TypeError, IndexError) as error:
        raise IsofieldError(f"{path}: the header does not read back: {error}") from None
    if damaged := damaged_parts(file):
        raise IsofieldError(f"{path}: what was read back differs in {damaged[0]}")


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
        sums.append(bit_sum(block))
        target.check()

    behind(append, filter(len, blocks))
    return replace(header, samples=len(data), gaps=merge_gaps(gaps)), sum(sums) % 2**64


def _stored_bit_sum(data: h5py.Dataset) -> int:
    """Read the chunks as they lie in the file, which takes a third of the time."""
    total, (rows, width) = 0, data.chunks
    for start in range(0, len(data), rows):
        chunk = data.id.read_direct_chunk((start, 0))[1]
        total += bit_sum(np.frombuffer(chunk, data.dtype, min(rows, len(data) - start) * width))
    return total % 2**64
