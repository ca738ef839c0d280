"""Walk a FIF file's tags: to see that it is whole, and to read plain samples as they lie."""

import gzip
import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array
from isofield.recordings.header import Header

FILE_ID = struct.pack(">iii", 100, 31, 20)
_BLOCK_START, _BLOCK_END, _SAMPLES, _SKIP = 104, 105, 300, 301
_TYPES = {2: ">i2", 16: ">i2", 3: ">i4", 4: ">f4", 5: ">f8"}


@dataclass
class Outline:
    """A file's kinds of block, and the place, bytes and type of each buffer of samples."""

    blocks: set[int] = field(default_factory=set)
    buffers: list[tuple[int, int, int]] = field(default_factory=list)
    skips: bool = False
    is_cut_off: bool = False


def outline(path: Path) -> Outline:
    """Refuse a file that is cut off, unless it is a plain one with whole buffers of samples."""
    found, depth, following, seen = Outline(), 0, 0, set[int]()
    with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
        try:
            if file.read(len(FILE_ID)) != FILE_ID:
                raise IsofieldError(f"{path.name}: not a FIF file")
            file.seek(0)
            while len(tag := file.read(16)) == 16:
                kind, number_type, size, following = struct.unpack(">iiii", tag)
                if (position := file.tell()) in seen or size < 0 or following < -1:
                    raise IsofieldError(f"{path.name}: its tags are damaged")
                seen.add(position)
                if kind == _BLOCK_START:
                    found.blocks.add(int.from_bytes(file.read(4), "big"))
                elif kind == _SAMPLES:
                    found.buffers.append((position, size, number_type))
                found.skips |= kind == _SKIP
                depth += (kind == _BLOCK_START) - (kind == _BLOCK_END)
                if following == -1:
                    break
                # MNE-C adds tags at the end of a file, and points back from there.
                file.seek(following if following > 0 else position + size)
        except gzip.BadGzipFile:
            raise IsofieldError(f"{path.name}: not a compressed FIF file") from None
        except (EOFError, zlib.error):
            depth, following = 1, 0
    # Some writers leave the outermost block open, but then they end the file properly.
    found.is_cut_off = not found.blocks or (depth > 0 and following != -1)
    if found.is_cut_off:
        end = 0 if path.suffix.lower() == ".gz" else path.stat().st_size
        if not any(place + size <= end for place, size, _ in found.buffers):
            raise IsofieldError(f"{path.name}: the file is cut off")
    return found


def samples_lost(path: Path, found: Outline, channels: int) -> int:
    """Return how many samples a last buffer claims, if the file ends within it."""
    place, size, number_type = found.buffers[-1]
    if place + size <= path.stat().st_size:
        return 0
    return size // (channels * np.dtype(_TYPES.get(number_type, ">f4")).itemsize)


def direct_reader(path: Path, found: Outline, header: Header) -> Callable[[int, int], Array] | None:
    """Return a reader of stored [samples, channels], which is much quicker than MNE's.

    There is none for a file that is compressed, split, or has gaps or mixed number types.
    """
    if path.suffix.lower() == ".gz" or found.skips or header.gaps or not found.buffers:
        return None
    places, sizes, types = np.array(found.buffers).T
    stored, width = header.dtype.newbyteorder(">"), len(header.scale)
    counts, spare = np.divmod(sizes, row_bytes := width * stored.itemsize)
    alike = {_TYPES.get(number) for number in types.tolist()} == {stored.str}
    if not alike or spare.any() or counts.sum() != header.samples:
        return None
    starts, path = np.cumsum(counts) - counts, path.absolute()

    def read(start: int, stop: int) -> Array:
        block = np.empty((stop - start, width), header.dtype)
        with path.open("rb") as file:
            for n in np.flatnonzero((starts < stop) & (starts + counts > start)):
                first, last = max(start, starts[n]), min(stop, starts[n] + counts[n])
                file.seek(places[n] + (first - starts[n]) * row_bytes)
                if len(data := file.read((last - first) * row_bytes)) < (last - first) * row_bytes:
                    raise ValueError("it ends early")
                block[first - start : last - start] = np.frombuffer(data, stored).reshape(-1, width)
        return block

    return read
