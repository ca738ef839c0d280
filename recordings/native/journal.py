"""The append-only file that a recording goes to first, because HDF5 does not survive a crash.

`docs/file-format.md` gives its layout.
"""

import io
import itertools
import json
import os
import shutil
import struct
import time
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array
from isofield.recordings.disk.home import note_journal
from isofield.recordings.disk.locks import try_lock
from isofield.recordings.disk.output import check_output, describe_os_error, sync_file, sync_folder
from isofield.recordings.header import Annotation, Header
from isofield.recordings.names import check_native_name
from isofield.recordings.storage.schema import check_version, read_header, write_header

SUFFIX = ".journal"
JOURNAL_VERSION = 1
HEADER, SAMPLES, ANNOTATION, METADATA, END = b"H", b"S", b"A", b"M", b"E"
_OPENING = b"ISOFIELD-JOURNAL"
_MARK = b"\xf1ISO"
_FRAME = struct.Struct("<4scQI")
_CHECKSUM = struct.Struct("<I")
_SYNC_EVERY_S = 0.15
"""With the wait for the next block, a power cut costs at most 250 ms."""
_HEADER_GROWTH = 8
"""The header is written again whenever the journal has grown so many times, which costs little."""
_LIKELY_VERSIONS = range(100)
"""Any other number in the version's place is damage, and no later release."""
_SPARE_BYTES = 1 << 20
"""Room for the header of the HDF5 file that is built at the end."""


def journal_of(output: Path) -> Path:
    return output.with_name(output.name + SUFFIX)


class Journal:
    """A recording in progress. It holds its file locked until `close`."""

    def __init__(self, output: Path, header: Header, overwrite: bool = False) -> None:
        self.output, self.header, self.overwrite = output, header, overwrite
        self.path, self.samples = journal_of(output), 0
        check_free(output, overwrite)
        flags = os.O_RDWR | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
        try:
            self.file = os.fdopen(os.open(self.path, flags, 0o600), "r+b", buffering=0)
        except OSError as error:
            raise IsofieldError(
                f"{output}: cannot record there: {describe_os_error(error)}"
            ) from None
        try:
            self._begin()
        except (OSError, IsofieldError) as error:
            self.file.close()
            self.path.unlink()
            cause = describe_os_error(error) if isinstance(error, OSError) else error
            raise IsofieldError(f"{output}: cannot record there: {cause}") from None

    def _begin(self) -> None:
        while not try_lock(self.file.fileno()):
            time.sleep(0.01)  # another copy is only looking for interrupted recordings
        image = io.BytesIO()
        with h5py.File(image, "w") as file:
            file["data"] = np.empty((0, len(self.header.scale)), self.header.dtype)
            write_header(file, self.header)
        self._write(_OPENING + struct.pack("<I", JOURNAL_VERSION))
        self._header_image = image.getvalue()
        self._write_header()
        self._write_header()  # without a header no sample can be read, so it is never there alone
        self.sync()
        sync_folder(self.path.parent)
        if self.remaining_s() < 1:
            raise IsofieldError("the disk is full")
        note_journal(self.path)

    def _write_header(self) -> None:
        self._record(HEADER, JOURNAL_VERSION, self._header_image)
        self._next_header_at = _HEADER_GROWTH * self.file.tell()

    def append(self, stored: Array) -> None:
        """Add [samples, channels]. This and the other writers raise OSError if the disk fails."""
        self._record(
            SAMPLES, self.samples, np.ascontiguousarray(stored, self.header.dtype).tobytes()
        )
        self.samples += len(stored)
        if self.file.tell() > self._next_header_at:
            self._write_header()

    def skip(self, count: int) -> None:
        """Leave a gap of so many samples."""
        self.samples += count

    def annotate(self, annotation: Annotation) -> None:
        self._record(ANNOTATION, self.samples, json.dumps(asdict(annotation)).encode())

    def describe(self, **metadata: Any) -> None:
        """Add what is known only late to the recording's metadata."""
        self._record(METADATA, self.samples, json.dumps(metadata).encode())

    def sync(self) -> None:
        self._synced, self._dirty = time.monotonic(), False
        sync_file(self.file.fileno())

    def sync_if_due(self, *, now: bool = False) -> None:
        if self._dirty and (now or time.monotonic() - self._synced >= _SYNC_EVERY_S):
            self.sync()

    def remaining_s(self) -> float:
        """Return how long the disk lasts, keeping room for the HDF5 file beside the journal."""
        return recordable_s(self.path.parent, self.header, self.samples)

    def end(self) -> None:
        """Mark the recording as stopped on purpose. A full disk may not take even that."""
        with suppress(OSError):
            self._record(END, self.samples, b"")
        with suppress(OSError):
            self.sync()

    def _record(self, kind: bytes, sample: int, payload: bytes) -> None:
        frame = _FRAME.pack(_MARK, kind, sample, len(payload))
        self._write(frame + _CHECKSUM.pack(zlib.crc32(payload, zlib.crc32(frame))) + payload)

    def _write(self, content: bytes) -> None:
        self._dirty, view = True, memoryview(content)
        while view:
            view = view[self.file.write(view) :]


def recordable_s(folder: Path, header: Header, recorded: int = 0) -> float:
    """Return how long a stream can go on: each sample needs room in the journal and in the file."""
    row_bytes = len(header.scale) * header.dtype.itemsize
    reserved = 1.02 * recorded * row_bytes + _SPARE_BYTES + 2000 * len(header.scale)
    per_second = 2.04 * row_bytes * header.layout.sampling_rate_hz + 2000
    return max(0, shutil.disk_usage(folder).free - reserved) / per_second


def check_free(output: Path, overwrite: bool) -> None:
    """Refuse a name that a finished, a running or an interrupted recording has."""
    check_native_name(output)
    if journal_of(output).exists():
        if is_being_written(journal_of(output)):
            raise IsofieldError(f"{output}: another Isofield is recording to it")
        raise IsofieldError(
            f"{output}: an interrupted recording has this name; run `isofield recover` on it first"
        )
    check_output(output, overwrite)


def unused_name(path: Path) -> Path:
    """Return `path`, or a numbered name beside it that no file and no recording has."""
    names = (path if n == 1 else path.with_stem(f"{path.stem}-{n}") for n in itertools.count(1))
    return next(name for name in names if not name.exists() and not journal_of(name).exists())


def is_being_written(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return not try_lock(file.fileno())
    except OSError:
        return False


@dataclass(frozen=True)
class Record:
    kind: bytes
    sample: int
    payload: bytes


def read_records(file: BinaryIO, path: Path) -> Iterator[Record]:
    """Yield every intact record. A damaged one is passed over, and costs nothing but itself."""
    file.seek(0)
    opening = file.read(len(_OPENING) + 4)
    records = _intact_records(file, len(opening))
    first = next(records, None)
    is_marked = _OPENING.startswith(opening[: len(_OPENING)])
    if first is None and not is_marked:
        raise IsofieldError(f"{path.name}: not an Isofield journal")
    version = int.from_bytes(opening[len(_OPENING) :], "little")
    if first is not None and first.kind == HEADER and first.sample:
        version = first.sample  # which, unlike the opening, is under a checksum
    elif first is not None and not (is_marked and version in _LIKELY_VERSIONS):
        version = JOURNAL_VERSION
    if version > JOURNAL_VERSION:
        raise IsofieldError(f"{path.name}: journal version {version} needs a newer Isofield")
    if first is not None:
        yield first
        yield from records


def _intact_records(file: BinaryIO, position: int) -> Iterator[Record]:
    size, lead = file.seek(0, os.SEEK_END), _FRAME.size + _CHECKSUM.size
    while position + lead <= size:
        file.seek(position)
        frame, checksum = file.read(_FRAME.size), _CHECKSUM.unpack(file.read(_CHECKSUM.size))[0]
        mark, kind, sample, length = _FRAME.unpack(frame)
        if mark == _MARK and position + lead + length <= size:
            payload = file.read(length)
            if zlib.crc32(payload, zlib.crc32(frame)) == checksum:
                position += lead + length
                yield Record(kind, sample, payload)
                continue
        position = _next_mark(file, position + 1, size)


def _next_mark(file: BinaryIO, position: int, size: int) -> int:
    while position < size:
        file.seek(position)
        if (found := file.read(1 << 16).find(_MARK)) >= 0:
            return position + found
        position += (1 << 16) - len(_MARK)
    return size


def header_from(record: Record, path: Path) -> Header:
    with h5py.File(io.BytesIO(record.payload), "r") as file:
        check_version(file, path)
        return read_header(file)
