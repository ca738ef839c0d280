"""Create and change sessions. Every change is whole or not made, and is logged."""

import os
import secrets
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from datetime import date, datetime
from pathlib import Path
from typing import Any

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Progress, no_progress, part_of
from isofield.recordings.disk.home import home, private_folder
from isofield.recordings.disk.locks import folder_locked, try_lock
from isofield.recordings.disk.output import describe_os_error, sync_folder
from isofield.recordings.disk.partials import partial_folder
from isofield.recordings.header import Header, account, history_entry
from isofield.recordings.metadata import Action
from isofield.recordings.native.hdf5 import open_hdf5, rewrite
from isofield.recordings.native.journal import SUFFIX, unused_name
from isofield.recordings.subjects.patients import details_of, with_session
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
    def locked(self, *, to_read: bool = False) -> Iterator[None]:
        """Keep other copies from changing sessions, and turn the system's errors into ours.

        A read-only library needs no lock `to_read` it.
        """
        if to_read and not os.access(self.sessions, os.W_OK):
            yield
            return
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
        try:
            with partial_folder(private_folder(self.sessions) / name) as unfinished:
                write_session(unfinished, session)
                unfinished.rename(self.sessions / name)
        except OSError as error:
            cause = describe_os_error(error)
            raise IsofieldError(f"{self.sessions}: cannot make a session: {cause}") from None
        sync_folder(self.sessions)
        return session

    def log(self, session_id: str, text: str) -> None:
        """Add to a session's log. Call it while `locked`."""
        write_session(self.folder(session_id), self.read(session_id).logged(text))

    def edit(self, session_id: str, progress: Progress = no_progress, **changes: Any) -> Session:
        """Change `subject`, `device` or `notes`. The recordings are given the subject too.

        One that cannot be rewritten now is still read under the new subject. The index lists it
        as outdated, until `catch_up` has dealt with it.
        """
        with self.locked():
            before, folder = self.read(session_id), self.folder(session_id)
            session = replace(before, **changes)
            if changed := [key for key, value in changes.items() if getattr(before, key) != value]:
                session = session.logged(f"changed {' and '.join(changed)}")
                write_session(folder, session)
            self.try_refiling(recordings_in(folder) if "subject" in changes else [], progress)
        return session

    def try_refiling(self, recordings: Sequence[Path], progress: Progress = no_progress) -> None:
        """Give each its session's subject, if the disk allows. Call it while `locked`."""
        for n, path in enumerate(recordings):
            share = part_of(progress, n / len(recordings), (n + 1) / len(recordings))
            with suppress(IsofieldError, OSError):
                self._refile(path, path, self.read(path.parent.name), share)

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
            self.log(origin.id, f"moved {recording.name} to {target.id}")
            self.log(target.id, f"moved {moved.name} here from {origin.id}")
        return moved

    @staticmethod
    def _refile(source: Path, target: Path, session: Session, progress: Progress) -> None:
        def refiled(header: Header) -> Header:
            left = header.metadata.get("session")
            done = f"filed under session {session.id}" + (f", from {left}" if left else "")
            note = f"{'subject corrected' if left == session.id else done}, by {account()}"
            entry = history_entry(
                Action.REFILE, from_session=left, to_session=session.id, notes=[note]
            )
            history = [*header.metadata.get("history", []), entry]
            return with_session(header, session).with_metadata(history=history)

        with folder_locked(source.resolve().parent, progress):
            with open_hdf5(source) as recording:
                found = recording.header.metadata
            stated = found.get("subject"), found.get("session")
            if source == target and stated == (details_of(session.subject), session.id):
                return
            rewrite(source, target, refiled, progress)
            if source != target:
                try:
                    source.unlink()
                except OSError:
                    target.unlink()
                    raise

    def check_idle(self, folder: Path) -> None:
        if any(folder.glob(f"*{SUFFIX}")):
            raise IsofieldError(
                f"session {folder.name} holds a recording that is running or was interrupted; "
                "stop or recover it first"
            )
