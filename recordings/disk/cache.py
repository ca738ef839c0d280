"""Small arrays that are slow to work out, kept for the next opening. Losing one costs only time."""

import hashlib
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array
from isofield.recordings.disk.home import home, private_folder
from isofield.recordings.disk.output import whole_file

_MOST_KEPT = 200
"""At most about 100 MB, for the largest arrays."""


def cached(key: str, shape: tuple[int, ...], work: Callable[[], Array]) -> Array:
    """Return the array that is kept under `key`, or else work it out and keep it."""
    folder = home() / "cache"
    path = folder / f"{hashlib.sha256(key.encode(errors='replace')).hexdigest()[:32]}.npz"
    with suppress(Exception), np.load(path) as kept:  # whatever the damage, it is made anew
        if kept["values"].shape == shape:
            path.touch()
            return np.asarray(kept["values"])
    values = work()
    with suppress(OSError, IsofieldError):  # the disk may be full, or read-only
        private_folder(folder)
        with whole_file(path, private=True, in_place=True) as partial, partial.open("wb") as file:
            np.savez(file, values=values)
        for old in sorted(folder.glob("*.npz"), key=lambda one: one.stat().st_mtime)[:-_MOST_KEPT]:
            old.unlink()
    return values
