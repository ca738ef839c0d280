"""The hidden `.partial` files and folders that an output is built in, and what a crash leaves."""

import re
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

from isofield.recordings.disk.locks import is_in_use, marked_in_use

_PARTIAL = re.compile(r"\..+\.[0-9a-z_]{8}\.partial")
_ABANDONED_S = 3600.0
"""For a disk that cannot lock: no job leaves its output untouched for an hour."""


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()


@contextmanager
def _partial(path: Path, make: Callable[[Path], None]) -> Iterator[Path]:
    sweep_partial_files(path.parent)
    while True:  # another job's sweep may come between making and marking it
        partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
        make(partial)
        with ExitStack() as stack:
            stack.enter_context(marked_in_use(partial))
            stack.callback(_remove, partial)
            if partial.exists():
                yield partial
                return


def partial_file(path: Path, mode: int) -> AbstractContextManager[Path]:
    """Yield an empty file beside `path`, which is removed at the end unless it was renamed."""
    return _partial(path, lambda partial: partial.touch(mode, exist_ok=False))


def partial_folder(path: Path) -> AbstractContextManager[Path]:
    """Yield an empty folder beside `path`, for its owner only, which is removed likewise."""
    return _partial(path, lambda partial: partial.mkdir(0o700))


def _is_stale(path: Path) -> bool:
    changed = max(entry.lstat().st_mtime for entry in (path, *path.rglob("*")))
    return time.time() - changed > _ABANDONED_S


def sweep_partial_files(folder: Path) -> None:
    """Delete what interrupted jobs have left in a folder. Running jobs keep theirs."""
    with suppress(OSError):
        for entry in [one for one in folder.glob(".*.partial") if _PARTIAL.fullmatch(one.name)]:
            with suppress(OSError), is_in_use(entry) as in_use:
                if in_use is False or (in_use is None and _is_stale(entry)):
                    _remove(entry)
