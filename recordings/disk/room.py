"""Refuse at once a job that cannot fit the disk or the memory."""

import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path

from isofield.processing.errors import IsofieldError

_SMALL_BYTES = 1 << 24
"""A job below 16 MB is simply tried: it ends, or fails, within a moment."""
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def check_disk(path: Path, needed_bytes: float) -> None:
    """Refuse to write a file of at least this size where it cannot fit."""
    if needed_bytes < _SMALL_BYTES:
        return
    with suppress(OSError):  # the write itself will say what is wrong with the folder
        if needed_bytes > (free := shutil.disk_usage(path.absolute().parent).free):
            raise IsofieldError(
                f"{path.name}: not enough space on the disk: it needs {_size(needed_bytes)}, "
                f"and {_size(free)} is free"
            )


def memory_bytes() -> float:
    """Return the most memory that this process can have."""
    if sys.platform == "win32":
        return float("inf")  # Windows grants no memory that it lacks, so MemoryError comes at once
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    if (allowed := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(allowed)
    with suppress(OSError, ValueError):
        limits.append(int(_CONTAINER_LIMIT.read_text()))
    return min(limits)


def check_memory(job: str, needed_bytes: float, advice: str) -> None:
    """Refuse a job that must hold more than the memory does, before the system kills it."""
    if needed_bytes >= _SMALL_BYTES and needed_bytes > (most := memory_bytes()):
        raise IsofieldError(
            f"{job} needs {_size(needed_bytes)} of memory, and there is {_size(most)}; {advice}"
        )
