"""Write a file so that it appears whole or not at all."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from pathlib import Path

from isofield.processing.errors import IsofieldError
from isofield.recordings.disk.partials import partial_file

_INPUTS = ContextVar[set[Path] | None]("inputs", default=None)


def describe_os_error(error: OSError) -> str:
    return os.strerror(error.errno).lower() if error.errno else str(error).partition("\n")[0]


def as_one_line(error: OSError | MemoryError) -> str:
    """Return the message for a refusal by the system that no job has put into its own words."""
    if isinstance(error, MemoryError):
        return "there is not enough memory for this; try a shorter span or fewer channels"
    cause = describe_os_error(error)
    return f"{error.filename}: {cause}" if error.filename else cause


def version_of(path: Path) -> tuple[int, int, int] | None:
    """Return what changes whenever a file is written or replaced, or None if there is no file."""
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_ino, found.st_size, found.st_mtime_ns


@contextmanager
def protecting(inputs: Iterable[Path] = ()) -> Iterator[None]:
    """Let no output of a job replace one of these files, or any that the job notes as it reads."""
    token = _INPUTS.set({*(_INPUTS.get() or ()), *inputs})
    try:
        yield
    finally:
        _INPUTS.reset(token)


def note_inputs(*paths: Path) -> None:
    if (inputs := _INPUTS.get()) is not None:
        inputs.update(path.absolute() for path in paths)


def _is_session_folder(folder: Path) -> bool:
    if folder.parent.parent.name == "trash":
        return folder.parent.name.endswith(("-recording", "-session"))
    try:
        return b"isofield-session" in (folder / "session.json").read_bytes()
    except OSError:
        return False


def _check_replaceable(path: Path, sources: Iterable[Path]) -> None:
    real = path.resolve()
    for source in sources:  # a recording may be a folder, such as CTF's
        with suppress(OSError):  # it need not exist
            if path.samefile(source) or (source.is_dir() and source.resolve() in real.parents):
                raise IsofieldError(f"{path}: the output must not replace its own input")
    if real.suffix == ".journal":
        raise IsofieldError(f"{path}: this is a recording's journal; no output may replace it")
    if (real.suffix == ".h5" or real.name == "session.json") and _is_session_folder(real.parent):
        raise IsofieldError(f"{path}: this is stored in a session; no output may replace it")


def check_output(path: Path, overwrite: bool, *sources: Path) -> None:
    """Refuse an output that would replace something, before any work is done.

    Even with `overwrite`, an input and a session's scan stay.
    """
    try:
        if not path.parent.is_dir():
            raise IsofieldError(f"{path}: the folder {path.parent} does not exist")
        if path.is_dir():
            raise IsofieldError(f"{path}: this is a folder; give a file name")
        if path.exists():
            _check_replaceable(path, (*sources, *(_INPUTS.get() or ())))
            if not overwrite:
                raise IsofieldError(f"{path}: already exists; use --overwrite to replace it")
    except OSError as error:
        raise IsofieldError(f"{path}: cannot write it: {describe_os_error(error)}") from None
    if not os.access(path.parent, os.W_OK):
        raise IsofieldError(f"{path}: cannot write it: the folder or its disk is read-only")


def make_private(path: Path) -> None:
    with suppress(OSError):  # not every disk keeps modes
        path.chmod(0o600)


def sync_file(descriptor: int) -> None:
    """Make what was written durable. On macOS, `fsync` leaves it in the drive's cache."""
    if sys.platform == "darwin":
        import fcntl

        with suppress(OSError):  # not every file system can
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def sync_folder(folder: Path) -> None:
    """Make a new or renamed entry durable. Windows and some network drives cannot."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def whole_file(
    path: Path,
    overwrite: bool = True,
    *,
    private: bool = False,
    in_place: bool = False,
    while_replacing: AbstractContextManager[object] | None = None,
) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` if all goes well.

    A file that is changed `in_place` is no output, and so may be an input or a stored scan.
    """
    if not in_place:
        check_output(path, overwrite)
    try:
        with partial_file(path, 0o600 if private else 0o666) as partial:
            yield partial
            with partial.open("r+b") as written:
                sync_file(written.fileno())
            if not in_place:
                check_output(path, overwrite)
            with while_replacing or nullcontext():
                partial.replace(path)
        sync_folder(path.parent)
    except OSError as error:
        raise IsofieldError(f"{path}: cannot write it: {describe_os_error(error)}") from error
