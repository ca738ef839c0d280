"""Deleting that can be undone."""

import shutil
import time
from dataclasses import dataclass, replace
from pathlib import Path

from isofield.processing.errors import IsofieldError
from isofield.recordings.disk.home import private_folder
from isofield.recordings.disk.locks import folder_locked
from isofield.recordings.disk.partials import sweep_partial_files
from isofield.recordings.library.index import Index
from isofield.recordings.library.library import Library
from isofield.recordings.library.merging import continues, merge_folder
from isofield.recordings.native.journal import unused_name


@dataclass(frozen=True)
class Deleted:
    """Something in the trash: a whole session, or with `recording` one file of it."""

    folder: Path
    session_id: str
    recording: str | None

    def __str__(self) -> str:
        whole = f"session {self.session_id}"
        return f"{self.recording} of {whole}" if self.recording else whole


def _new_slot(library: Library, kind: str) -> Path:
    return private_folder(library.root / "trash" / f"{time.time_ns()}-{kind}")


def delete_session(library: Library, session_id: str) -> Deleted:
    with library.locked():
        folder = library.folder(session_id)
        library.check_idle(folder)
        with folder_locked(folder):
            sweep_partial_files(folder)
            slot = _new_slot(library, "session")
            folder.rename(slot / session_id)
    return Deleted(slot, session_id, None)


def delete_recording(library: Library, recording: Path) -> Deleted:
    with library.locked():
        session_id = library.session_of(recording)
        library.log(session_id, f"deleted {recording.name}")
        with folder_locked(library.folder(session_id)):  # an edit that is being saved ends first
            sweep_partial_files(library.folder(session_id))
            slot = _new_slot(library, "recording")
            recording.rename(private_folder(slot / session_id) / recording.name)
    return Deleted(slot, session_id, recording.name)


def list_trash(library: Library) -> list[Deleted]:
    """Return what was deleted, the latest first."""
    sessions = [Deleted(p.parent, p.name, None) for p in library.root.glob("trash/*-session/*/")]
    files = library.root.glob("trash/*-recording/*/*.h5")
    found = sessions + [Deleted(p.parent.parent, p.parent.name, p.name) for p in files]
    return sorted(found, key=lambda deleted: deleted.folder.name, reverse=True)


def undo_delete(library: Library) -> Deleted:
    """Put back what was deleted last, under the subject that its session has now."""
    with library.locked():
        deleted = next(iter(list_trash(library)), None)
        if deleted is None:
            raise IsofieldError("the trash is empty")
        kept, place = deleted.folder / deleted.session_id, library.sessions / deleted.session_id
        if deleted.recording is not None:
            for target in merge_folder(kept, library.folder(deleted.session_id)):
                library.log(deleted.session_id, f"put back {target.name}")
        elif continues(place, kept):  # a backup has brought the session back meanwhile
            merge_folder(kept, place)
        else:
            place = kept.rename(unused_name(place))
        shutil.rmtree(deleted.folder)
    Index(library).catch_up()
    return replace(deleted, session_id=place.name)


def empty_trash(library: Library) -> int:
    """Remove the deleted sessions and recordings for good, and return how many they were."""
    with library.locked():
        found = list_trash(library)
        for slot in library.root.glob("trash/*-*/"):  # also one that an interrupted undo left
            shutil.rmtree(slot)
        for folder in (library.root, library.sessions):
            sweep_partial_files(folder)
    return len(found)
