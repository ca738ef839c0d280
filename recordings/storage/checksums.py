"""Checksums over everything in an Isofield file, beyond the one that HDF5 keeps of each chunk."""

import json
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import h5py
import numpy as np

from isofield.processing.types import Array

CHECKSUMS = "isofield_checksums"
"""The root attribute that holds them. The first release wrote none."""
READ_ERRORS = (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError)
"""What h5py raises for a damaged file."""

_SAMPLE_SUM = "sample_sum"
_ATTRIBUTES = {
    "format": "the format's name",
    "format_version": "the format's version",
    "sampling_rate_hz": "the sampling rate",
    "body": "the part of the body",
    "mains_hz": "the mains frequency",
    "high_pass_hz": "the pass band",
    "low_pass_hz": "the pass band",
}
_ITEMS = {
    "data": "the samples' number type or count",
    "channels": "the channels' names, units or scales",
    "geometry": "the geometry",
    "placement": "the placement",
    "head_shape": "the head shape",
    "projectors": "the projectors",
    "operator": "the cleaning's operator",
    "operators": "the cleaning's operator",
    "calibration": "the calibration",
    "gaps": "the list of gaps",
    "annotations": "the annotations",
    "conditions": "the conditions",
    "metadata": "the subject, corrections or history",
}
"""What Isofield reads, in words. Whatever else another program adds to the file is its own."""


def _value_bytes(value: Any) -> Iterator[bytes]:
    array = np.asarray(value)
    yield str(array.shape).encode()
    if array.dtype.kind in "OSU":
        for text in array.ravel():
            yield text if isinstance(text, bytes) else str(text).encode(errors="surrogateescape")
    else:
        yield array.dtype.str.encode()
        yield array.tobytes()


def _item_bytes(item: Any) -> Iterator[bytes]:
    if isinstance(item, h5py.Group):
        for name in sorted(item):
            yield name.encode()
            yield from _item_bytes(item[name])
    elif item.name == "/data":
        yield f"{item.shape} {item.dtype.str}".encode()
        # Two odd number types can differ in a way that numpy's name for them does not show.
        yield b"1" if item.id.get_type() == h5py.h5t.py_create(item.dtype) else b"0"
    else:
        yield from _value_bytes(item[()])
    if item.name.startswith("/projectors/"):
        for name in ("name", "active"):
            yield from _value_bytes(item.attrs[name])


def _checksum_of(file: h5py.File, name: str) -> int | None:
    """Return the CRC-32 of an attribute or an item, or None if the file has no such part."""
    if name not in (file.attrs if name in _ATTRIBUTES else file):
        return None
    checksum = 0
    for piece in _value_bytes(file.attrs[name]) if name in _ATTRIBUTES else _item_bytes(file[name]):
        checksum = zlib.crc32(b"\0", zlib.crc32(piece, checksum))
    return checksum


def write_checksums(file: h5py.File, sample_sum: int) -> None:
    """Call this last. `sample_sum` is the `bit_sum` of all samples."""
    sums = {name: _checksum_of(file, name) for name in _ATTRIBUTES | _ITEMS}
    stated = {name: value for name, value in sums.items() if value is not None}
    file.attrs[CHECKSUMS] = np.bytes_(json.dumps(stated | {_SAMPLE_SUM: sample_sum}))


def _stated(file: h5py.File) -> dict[str, int]:
    return dict(json.loads(file.attrs[CHECKSUMS]))


def damaged_parts(file: h5py.File, *names: str) -> list[str]:
    """Return, in words, the parts that fail their checksums: of those named, or else of all.

    The samples are not read.
    """
    try:
        if CHECKSUMS not in file.attrs:
            return []
        stated = _stated(file)
    except READ_ERRORS:
        return ["the list of checksums"]
    parts, damaged = _ATTRIBUTES | _ITEMS, []
    for name in names or parts:
        try:
            is_whole = _checksum_of(file, name) == stated.get(name)
        except READ_ERRORS:
            is_whole = False
        if not is_whole:
            damaged.append(parts[name])
    return list(dict.fromkeys(damaged))


def bit_sum(block: Array, start: int = 0) -> int:
    """Return `start` plus the samples' bit patterns as unsigned numbers, modulo 2**64."""
    return (start + int(block.view(f"u{block.itemsize}").sum(dtype=np.uint64))) % 2**64


def has_sample_sum(file: h5py.File, sample_sum: int) -> bool:
    """Whether the samples add up as they did. True where the file does not say."""
    try:
        return CHECKSUMS not in file.attrs or _stated(file).get(_SAMPLE_SUM) == sample_sum
    except READ_ERRORS:
        return True  # `damaged_parts` reports that


def sample_reader(file: h5py.File) -> Callable[[int, int], Array]:
    """Return what reads [samples, channels], and raises where a chunk is damaged or lost."""
    data = file["data"]
    if CHECKSUMS not in file.attrs or not data.chunks:
        return lambda start, stop: data[start:stop]
    rows = data.chunks[0]

    def read(start: int, stop: int) -> Array:
        block = data[start:stop]
        for first in range(start - start % rows, stop, rows):
            # HDF5 gives zeros, and no error, for a chunk that has dropped out of its index.
            if not block[max(0, first - start)].any():
                try:
                    data.id.read_direct_chunk((first, 0))
                except READ_ERRORS:
                    raise OSError("a chunk of samples is lost") from None
        return block

    return read
