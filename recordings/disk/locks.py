"""Locks between processes, which the system releases when a process dies."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Progress, no_progress

_LONGEST_REWRITE_S = 300.0
"""Enough to copy an hour of 306 channels on a slow disk."""
_RETRY_S = 0.02
"""Too short a wait to notice."""
_WINDOWS_LOCK_AT = 1 << 40
"""Windows bars readers from a locked range, so lock a byte far beyond the file's end."""


def try_lock(descriptor: int) -> bool:
    """Lock an open file until it is closed. Return False if someone else holds it."""
    try:
        if sys.platform == "win32":
            import msvcrt

            position = os.lseek(descriptor, 0, os.SEEK_CUR)
            os.lseek(descriptor, _WINDOWS_LOCK_AT, os.SEEK_SET)
            try:
                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
            finally:
                os.lseek(descriptor, position, os.SEEK_SET)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        pass  # a drive that cannot lock must not keep a patient from being recorded
    return True


@contextmanager
def folder_locked(folder: Path, progress: Progress = no_progress) -> Iterator[None]:
    """Wait until no other Isofield is rewriting a file in this folder, and keep them out.

    Windows cannot lock a folder, but neither can it replace a file that another program has open.
    """
    with ExitStack() as stack:
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            deadline = time.monotonic() + _LONGEST_REWRITE_S
            while not try_lock(descriptor):
                if time.monotonic() > deadline:
                    raise IsofieldError(f"{folder}: another program keeps it locked; try again")
                progress(0)
                time.sleep(_RETRY_S)
        yield


def _flock(stack: ExitStack, path: Path, *, alone: bool) -> None:
    """Lock a file or a folder until the stack ends. Raises BlockingIOError if `alone` cannot be."""
    if sys.platform == "win32":
        raise OSError("Windows has no lock that leaves a file free to be written and renamed")
    import fcntl

    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    stack.callback(os.close, descriptor)
    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if alone else fcntl.LOCK_SH)


@contextmanager
def marked_in_use(path: Path) -> Iterator[None]:
    """Hold a file or a folder for `is_in_use` to see. HDF5 may still lock it for reading."""
    with ExitStack() as stack:
        with suppress(OSError):
            _flock(stack, path, alone=False)
        yield


@contextmanager
def is_in_use(path: Path) -> Iterator[bool | None]:
    """Yield whether a job holds it, or None if the disk cannot say. None can take it meanwhile."""
    with ExitStack() as stack:
        try:
            _flock(stack, path, alone=True)
            in_use: bool | None = False
        except OSError as error:
            in_use = True if isinstance(error, BlockingIOError) else None
        yield in_use
