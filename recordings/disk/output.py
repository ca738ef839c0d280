"""Write a file so that it appears whole or not at all."""

import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from isofield.processing.errors import IsofieldError


def describe_os_error(error: OSError) -> str:
    return os.strerror(error.errno).lower() if error.errno else str(error).splitlines()[0]


def check_output(path: Path, overwrite: bool, *sources: Path) -> None:
    """Refuse an output that would replace something, before any work is done."""
    if not path.parent.is_dir():
        raise IsofieldError(f"{path}: the folder {path.parent} does not exist")
    if path.is_dir():
        raise IsofieldError(f"{path}: this is a folder; give a file name")
    if path.exists():
        if any(source.exists() and path.samefile(source) for source in sources):
            raise IsofieldError(f"{path}: the output must not replace its own input")
        if not overwrite:
            raise IsofieldError(f"{path}: already exists; use --overwrite to replace it")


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
def whole_file(path: Path, overwrite: bool = True, *, private: bool = False) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` if all goes well."""
    check_output(path, overwrite)
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        partial.touch(0o600 if private else 0o666, exist_ok=False)
        yield partial
        with partial.open("r+b") as written:
            sync_file(written.fileno())
        check_output(path, overwrite)
        partial.replace(path)
        sync_folder(path.parent)
    except OSError as error:
        raise IsofieldError(f"{path}: cannot write it: {describe_os_error(error)}") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def remove_partial_files(path: Path) -> None:
    """Delete what an interrupted `whole_file` left of `path`."""
    for entry in path.parent.iterdir():
        if entry.name.startswith(f".{path.name}.") and entry.suffix == ".partial":
            entry.unlink(missing_ok=True)
