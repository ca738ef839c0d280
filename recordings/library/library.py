"""Create and change sessions. Every change is whole or not made, and is logged."""

import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from datetime import date, datetime
from pathlib import Path
from typing import Any, cast

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Progress, no_progress, part_of
from isofield.recordings.disk.home import home, private_folder
from isofield.recordings.disk.locks import try_lock
from isofield.recordings.disk.output import describe_os_error
from isofield.recordings.header import Header, with_history
from isofield.recordings.metadata import Action, Metadata, SubjectDetails
from isofield.recordings.native.hdf5 import open_hdf5, rewrite
from isofield.recordings.native.journal import SUFFIX, unused_name
from isofield.recordings.subjects.session import Session, Subject, now, read_session, write_session

_LOCK_WAIT_S = 30.0


def recordings_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*.h5") if not path.name.startswith("."))


class Library:
    """The sessions under one folder. Several running copies may share it."""

    def __init__(self, root: Path | None = None) -> None:
        self.root = root or home()
        self.sessions = self.root / "sessions"

    def folder(self, session_id: str) -> Path:
        folder = self.sessions / session_id
        if folder.name != session_id or session_id.startswith(".") or not folder.is_dir():
            raise IsofieldError(f"no session has the id '{session_id}'")
        return folder

    def session_of(self, recording: Path) -> str:
        """Return the id of the session that a recording is filed in."""
        if not recording.is_file():
            raise IsofieldError(f"{recording}: no such file")
        if (
            recording.resolve().parent.parent != self.sessions.resolve()
            or recording.suffix != ".h5"
        ):
            raise IsofieldError(f"{recording}: not a recording in a session")
        return recording.resolve().parent.name

    def read(self, session_id: str) -> Session:
        return read_session(self.folder(session_id))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other copies from changing sessions, and turn the system's errors into ours."""
        try:
            with (private_folder(self.sessions) / ".lock").open("ab") as file:
                deadline = time.monotonic() + _LOCK_WAIT_S
                while not try_lock(file.fileno()):
                    if time.monotonic() > deadline:
                        raise IsofieldError("another Isofield is changing the sessions; try again")
                    time.sleep(0.02)
                yield
        except OSError as error:
            raise IsofieldError(
                f"{error.filename or self.root}: {describe_os_error(error)}"
            ) from None

    def create(self, subject: Subject | None = None, device: str = "", notes: str = "") -> Session:
        name = f"{date.today().isoformat()}-{secrets.token_hex(3)}"
        session = Session(name, now(), subject or Subject(), device, notes)
        unfinished = private_folder(self.sessions / f".{name}")
        write_session(unfinished, session)
        unfinished.rename(self.sessions / name)
        return session

    def log(self, session_id: str, text: str) -> None:
        """Add to a session's log. Call it while `locked`."""
        write_session(self.folder(session_id), self.read(session_id).logged(text))

    def edit(self, session_id: str, progress: Progress = no_progress, **changes: Any) -> Session:
        """Change `subject`, `device` or `notes`. The recordings are given the subject too."""
        with self.locked():
            before, folder = self.read(session_id), self.folder(session_id)
            session = replace(before, **changes)
            if changed := [key for key, value in changes.items() if getattr(before, key) != value]:
                session = session.logged(f"changed {' and '.join(changed)}")
                write_session(folder, session)
            paths = recordings_in(folder) if "subject" in changes else []
            for n, path in enumerate(paths):
                self._refile(
                    path, path, session, part_of(progress, n / len(paths), (n + 1) / len(paths))
                )
        return session

    def update_subject(self, recording: Path, progress: Progress = no_progress) -> None:
        """Give a recording its session's subject, if it has another."""
        with self.locked():
            self._refile(recording, recording, self.read(self.session_of(recording)), progress)

    def new_scan(self, session_id: str, empty_room: bool = False) -> tuple[Path, dict[str, Any]]:
        """Return the file to record to, and what it should say about itself."""
        session, kind = self.read(session_id), "empty-room" if empty_room else "scan"
        path = self.folder(session_id) / f"{kind}-{datetime.now():%Y%m%d-%H%M%S}.h5"
        return unused_name(path), {"subject": asdict(session.subject), "session": session.id}

    def move(self, recording: Path, session_id: str, progress: Progress = no_progress) -> Path:
        """File a recording under another session. The old file goes once the new is verified."""
        with self.locked():
            origin, target = self.read(self.session_of(recording)), self.read(session_id)
            if origin.id == target.id:
                raise IsofieldError(f"{recording.name}: it is in that session already")
            moved = unused_name(self.folder(session_id) / recording.name)
            self._refile(recording, moved, target, progress)
            self.log(target.id, f"moved {moved.name} here from {origin.id}")
            recording.unlink()
            self.log(origin.id, f"moved {recording.name} to {target.id}")
        return moved

    @staticmethod
    def _refile(source: Path, target: Path, session: Session, progress: Progress) -> None:
        subject = cast(SubjectDetails, asdict(session.subject))
        wanted = Metadata(subject=subject, session=session.id)
        with open_hdf5(source) as recording:
            found = recording.header.metadata
        if source == target and all(found.get(key) == value for key, value in wanted.items()):
            return

        def refiled(header: Header) -> Header:
            noted = with_history(
                header, Action.REFILE, from_session=found.get("session"), to_session=session.id
            )
            return header.with_metadata(**wanted).with_metadata(history=noted.metadata["history"])

        rewrite(source, target, refiled, progress)

    def check_idle(self, folder: Path) -> None:
        if any(folder.glob(f"*{SUFFIX}")):
            raise IsofieldError(
                f"session {folder.name} holds a recording that is running or was interrupted; "
                "stop or recover it first"
            )
