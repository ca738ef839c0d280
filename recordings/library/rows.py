"""What the index lists of a session and of a scan, read from as little of the files as will do."""

import json
from dataclasses import astuple, dataclass
from pathlib import Path

import h5py

from isofield.processing.errors import IsofieldError
from isofield.recordings.library.library import recordings_in
from isofield.recordings.metadata import Metadata, lineage
from isofield.recordings.subjects.patients import is_filed_in, is_same_person, subject_in
from isofield.recordings.subjects.session import Session, Subject, read_session

OUTDATED = "its file has yet to be given the corrected subject"
_UNREADABLE = (
    OSError,
    RuntimeError,
    KeyError,
    ValueError,
    TypeError,
    AttributeError,
    ZeroDivisionError,
)


@dataclass(frozen=True)
class SessionRow:
    id: str
    created: str
    subject: str
    """The name and number, as one text."""
    device: str
    notes: str
    scans: int
    problem: str
    """What is wrong with the session, or with one of its scans."""
    name: str = ""
    code: str = ""
    born: str = ""
    sex: str = ""

    @property
    def patient(self) -> Subject:
        return Subject(self.name, self.code, self.born, self.sex)


@dataclass(frozen=True)
class ScanRow:
    session: str
    name: str
    started: str
    duration_s: float | None
    empty_room: bool
    simulated: bool
    problem: str
    id: str = ""
    origin: str = ""
    """The id of the recording that it was first made from, which may be its own."""


def read_folder(folder: Path) -> tuple[SessionRow, list[ScanRow]]:
    try:
        known, problem = read_session(folder), ""
    except IsofieldError as error:  # its recordings are still worth listing
        known, problem = None, str(error)
    session = known or Session(folder.name, folder.name[:10])
    read = [_read_scan(path, known) for path in recordings_in(folder)]
    device = session.device or ", ".join(dict.fromkeys(name for _, name in read if name))
    row = SessionRow(
        session.id,
        session.created,
        session.subject.label,
        device,
        session.notes,
        len(read),
        problem,
        *astuple(session.subject),
    )
    return row, [scan for scan, _ in read]


def _disagreement(metadata: Metadata, session: Session) -> str:
    subject = subject_in(metadata)
    if is_filed_in(metadata, session.id):
        return "" if (subject, metadata["session"]) == (session.subject, session.id) else OUTDATED
    if is_same_person(subject, session.subject) is False:
        return "it names another patient than its session"
    return ""


def _read_scan(path: Path, session: Session | None) -> tuple[ScanRow, str]:
    """Return a recording's row and its device."""
    try:
        with h5py.File(path, "r") as file:
            duration_s = len(file["data"]) / float(file.attrs["sampling_rate_hz"])
            metadata: Metadata = json.loads(file["metadata"][()]) if "metadata" in file else {}
            problem = _disagreement(metadata, session) if session else ""
        if session and problem != OUTDATED and (elsewhere := session.moved_to(path.name)):
            problem = f"it was moved to session {elsewhere}, and has come back from a backup"
        ids = lineage(metadata) or [""]
        row = ScanRow(
            path.parent.name,
            path.name,
            str(metadata.get("started", "")),
            duration_s,
            bool(metadata.get("empty_room")),
            bool(metadata.get("simulated")),
            problem,
            ids[0],
            ids[-1],
        )
        return row, str(metadata.get("device", {}).get("name", ""))
    except _UNREADABLE:
        return ScanRow(path.parent.name, path.name, "", None, False, False, "cannot be read"), ""
