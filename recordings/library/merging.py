"""Bring a session's files back from a backup or the trash. Nothing is replaced."""

import filecmp
from contextlib import suppress
from pathlib import Path

from isofield.processing.errors import IsofieldError
from isofield.recordings.edits import Edits
from isofield.recordings.native.hdf5 import open_hdf5, verify_hdf5
from isofield.recordings.native.journal import SUFFIX, journal_of, unused_name
from isofield.recordings.native.recovery import journal_header
from isofield.recordings.subjects.session import SESSION_FILE, read_session


def continues(later: Path, earlier: Path) -> bool:
    """Whether one folder's session is the other's, with nothing but further changes."""
    try:
        old, new = read_session(earlier), read_session(later)
    except IsofieldError:
        return False
    return old.created == new.created and new.log[: len(old.log)] == old.log


def _is_copy(file: Path, twin: Path) -> bool:
    """Whether `twin` is whole, and is the same scan with the same edits, under whatever subject."""
    if filecmp.cmp(file, twin, shallow=False):
        return True
    with suppress(IsofieldError), open_hdf5(twin) as kept:
        if file.suffix == SUFFIX:
            header = journal_header(file)
        else:
            with open_hdf5(file) as returned:
                header = returned.header
            if not Edits.of(header).is_same_as(Edits.of(kept.header)):
                return False
        if header and header.metadata.get("id", "") == kept.header.metadata.get("id"):
            return header.samples == kept.samples and bool(verify_hdf5(twin))
    return False


def merge_folder(folder: Path, place: Path) -> list[Path]:
    """Move into `place` what `folder` has and it lacks, and return that. Its own subject stays."""
    added = []
    for file in sorted(folder.glob("[!.]*")):
        if file.name == SESSION_FILE and (place / file.name).exists():
            continue
        name = file.name.removesuffix(SUFFIX)
        twins = (one for one in place.iterdir() if one.name.startswith(Path(name).stem))
        if not (file.is_file() and any(twin.is_file() and _is_copy(file, twin) for twin in twins)):
            target = unused_name(place / name)
            added.append(file.rename(journal_of(target) if file.suffix == SUFFIX else target))
    return added
