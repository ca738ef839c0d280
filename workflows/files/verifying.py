"""Check that a recording is as it was written."""

import os
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Progress, no_progress
from isofield.recordings.disk.output import describe_os_error
from isofield.recordings.formats import NATIVE, format_of, open_recording
from isofield.recordings.native.hdf5 import verify_hdf5
from isofield.workflows.results import Result


@dataclass(frozen=True, eq=False)
class Verified(Result):
    """A recording in which no damage was found."""

    file: str
    checked: tuple[str, ...]
    """What has checksums, and passed them: `samples`, `header`, both or neither."""
    warnings: tuple[str, ...]


def verify(
    path: str | os.PathLike[str], *, progress: Progress = no_progress, **import_options: Any
) -> Verified:
    """Read a whole file and check every checksum. Damage raises an `IsofieldError` that names it.

    A file of another format has no checksums, and is only read to its end. It takes the keywords
    of `open_recording`.
    """
    path, checked = Path(path), tuple[str, ...]()
    try:
        is_native = format_of(path) is NATIVE
    except OSError as error:
        raise IsofieldError(f"{path.name}: cannot read it: {describe_os_error(error)}") from None
    if is_native:
        checked = verify_hdf5(path, progress)
    with open_recording(path, **import_options) as recording:
        if not is_native:
            deque(recording.stored_blocks(progress), maxlen=0)
        return Verified(str(path), checked, tuple(recording.warnings))
