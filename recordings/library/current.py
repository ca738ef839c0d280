"""Whose a scan is now: it may have been corrected or moved since it was opened or copied."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import combinations
from pathlib import Path

from isofield.processing.errors import IsofieldError
from isofield.recordings.header import Header
from isofield.recordings.library.index import Index
from isofield.recordings.library.library import Library
from isofield.recordings.metadata import lineage
from isofield.recordings.subjects.patients import (
    is_same_person,
    session_beside,
    subject_in,
    with_session,
)
from isofield.recordings.subjects.session import Session, Subject, read_session


def _library_of(path: Path) -> Library:
    above = path.resolve().parent.parent
    return Library(above.parent) if above.name == "sessions" and above.is_dir() else Library()


def _holders(path: Path, header: Header) -> list[Session]:
    """Return the sessions that hold this scan, or else what it was made from."""
    library, ids = _library_of(path), lineage(header.metadata)
    if not (ids and library.sessions.is_dir()):
        return []
    index = Index(library)
    index.refresh()
    scans = index.made_from(ids[-1])
    nearest = next((one for one in ids if any(scan.id == one for scan in scans)), None)
    return [library.read(scan.session) for scan in scans if scan.id == nearest]


def _current_session(path: Path, header: Header) -> Session | None:
    if not header.metadata.get("session"):
        return None
    if path.exists() and (session := session_beside(path, header.metadata)):
        return session
    with suppress(IsofieldError):  # the session may be gone, or on another computer
        holders, filed = _holders(path, header), str(header.metadata["session"])
        if holders and all(session.id != filed for session in holders):
            return holders[0]
        return _library_of(path).read(filed)
    return None


def with_current_subject(path: Path, header: Header) -> Header:
    """Return the header of the recording at `path` with the subject that its session has now.

    A scan that was moved is followed, and so is the scan that a cleaned copy was made from. A
    recording that belongs to no session keeps the subject that it states.
    """
    return with_session(header, _current_session(path, header))


def current_subject(path: Path, header: Header) -> Subject:
    return subject_in(with_current_subject(path, header).metadata)


def earlier_subjects(path: Path, header: Header) -> list[Subject]:
    """Return the subjects of the sessions that a scan was moved from, also of deleted ones."""
    library, subjects = _library_of(path), []
    left = {entry.get("from_session") for entry in header.metadata.get("history", [])} - {None}
    for pattern in ("sessions/*/", "trash/*-session/*/") if left else ():
        for folder in (one for one in library.root.glob(pattern) if one.name in left):
            with suppress(IsofieldError):
                subjects.append(read_session(folder).subject)
    return subjects


def checked_for_report(path: Path, header: Header) -> tuple[Header, list[str]]:
    """Return the header with its current subject, and what whoever signs should know of that."""
    current, warnings = with_current_subject(path, header), []
    subject = subject_in(current.metadata)
    if subject != subject_in(header.metadata):
        warnings.append("The subject has been corrected; the report gives the corrected one.")
    if header.metadata.get("session"):
        with suppress(IsofieldError):
            warnings += [
                f"This scan is also filed under another patient, in session {session.id}."
                for session in _holders(path, header)
                if session.subject != subject and not is_same_person(session.subject, subject)
            ]
    beside = session_beside(path, header.metadata) if path.exists() else None
    if beside and (elsewhere := beside.moved_to(path.name)):
        warnings.append(f"This scan was moved to session {elsewhere}; a backup brought it back.")
    return current, warnings


def of_two_patients(scans: Sequence[tuple[Path, Header]]) -> tuple[Path, Path] | None:
    """Return two of these recordings that are of different people, if there are such."""
    subjects = [(path, current_subject(path, header)) for path, header in scans]
    for (first, one), (second, other) in combinations(subjects, 2):
        if is_same_person(one, other) is False:
            return first, second
    return None
