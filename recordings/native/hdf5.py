"""Open the Isofield HDF5 file, and rewrite its header."""

import math
import stat
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Progress, no_progress
from isofield.recordings.disk.output import version_of, whole_file
from isofield.recordings.header import Header
from isofield.recordings.native.damage import find_damage, salvage_warnings, salvaged
from isofield.recordings.options import OPEN_ANYWAY, ChecksumError, ImportOptions
from isofield.recordings.recording import Recording
from isofield.recordings.storage import checksums
from isofield.recordings.storage.schema import check_version, read_header
from isofield.recordings.storage.writing import write_verified

_MOST_SQUEEZED = 1100
"""Deflate cannot compress by more than about 1032 times."""
_MOST_ITEMS = 20_000
"""Far more than any recording has, and few enough to visit in a second."""
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def recognises(path: Path, start: bytes) -> bool:
    return start.startswith(_SIGNATURE) or path.suffix.lower() in (".h5", ".hdf5")


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    """Yield a file that is safe to read. It is closed only if reading it fails."""
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        if "truncated" in str(error):
            raise IsofieldError(f"{path.name}: the file is cut off") from None
        if isinstance(error, BlockingIOError):
            raise IsofieldError(f"{path.name}: another program is writing to it") from None
        raise IsofieldError(f"{path.name}: not an HDF5 file, or a damaged one") from None
    with ExitStack() as on_failure:
        on_failure.callback(file.close)
        try:
            check_version(file, path)
            _refuse_outside_data(file, path)
            yield file
        except IsofieldError:
            raise
        except checksums.READ_ERRORS as error:
            raise IsofieldError(f"{path.name}: a damaged Isofield recording: {error}") from None
        on_failure.pop_all()


def open_hdf5(path: Path, options: ImportOptions | None = None) -> Recording:
    """A file whose header fails a checksum is refused. Samples are checked as they are read."""
    with _opened(path) as file:
        header, read, is_damaged = read_header(file), checksums.sample_reader(file), False
        if options and options.ignore_checksums:
            damage = find_damage(file)
            if is_damaged := bool(damage.parts or damage.spans):
                header, read = salvaged(header, read, damage)
        elif parts := checksums.damaged_parts(file):
            raise ChecksumError(
                f"{path.name}: damaged, or changed by another program: the checksum fails for "
                f"{'; '.join(parts)}. {OPEN_ANYWAY}"
            )
        recording = Recording(path, header, read, file.close, salvage_warnings(header))
    recording.source.is_damaged = is_damaged
    recording.source.reopen = lambda: open_hdf5(path).source
    return recording


def verify_hdf5(path: Path, progress: Progress = no_progress) -> tuple[str, ...]:
    """Read the whole file, and raise if it is damaged. Return the parts that have checksums."""
    with _opened(path) as file, file:
        rate_hz = read_header(file).layout.sampling_rate_hz
        if words := find_damage(file, progress).in_words(rate_hz):
            raise ChecksumError(f"{path.name}: damaged: the checksum fails for {'; '.join(words)}")
        if checksums.CHECKSUMS in file.attrs:
            return "samples", "header"
        return ("samples",) if file["data"].fletcher32 else ()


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
    source: Path,
    target: Path,
    change: Callable[[Header], Header],
    progress: Progress,
    while_replacing: AbstractContextManager[object] | None = None,
) -> Header:
    """Change a stored recording's header by writing a new, verified file, and return that header.

    HDF5 edited in place can be ruined by a crash, and keeps the old text in its free space.
    Call this with the source's folder locked, so that no other change is lost.
    """
    version, in_place = version_of(source), source == target
    with whole_file(
        target, overwrite=in_place, private=True, in_place=in_place, while_replacing=while_replacing
    ) as partial:
        with open_hdf5(source) as recording:
            changed, blocks = change(recording.header), recording.stored_blocks(progress)
            header = write_verified(partial, target, changed, blocks)
        if version_of(source) != version:
            raise IsofieldError(f"{source.name}: another program changed it meanwhile")
        mode = source.stat().st_mode
    with suppress(OSError):  # not every disk keeps modes
        target.chmod(stat.S_IMODE(mode))
    return header
