"""Locks between processes, which the system releases when a process dies."""

import os
import sys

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
