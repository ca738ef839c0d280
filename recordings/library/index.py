"""An SQLite index of the sessions, which is rebuilt from the files whenever it must be."""

import json
import os
import sqlite3
import time
import unicodedata
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any, TypeVar

import h5py

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Progress, no_progress
from isofield.recordings.home import private_folder
from isofield.recordings.library.library import Library, recordings_in
from isofield.recordings.library.session import Session, read_session

_T = TypeVar("_T")
_SCHEMA = """
CREATE TABLE IF NOT EXISTS sessions (
    id TEXT PRIMARY KEY, created TEXT, subject TEXT, device TEXT, notes TEXT, scans INTEGER,
    problem TEXT, words TEXT, changed INTEGER);
CREATE INDEX IF NOT EXISTS by_date ON sessions (created DESC, id);
CREATE TABLE IF NOT EXISTS scans (
    session TEXT, name TEXT, started TEXT, duration_s REAL, empty_room INTEGER, simulated INTEGER,
    problem TEXT, PRIMARY KEY (session, name));
"""
_SETTLED_NS = 2_000_000_000
"""A folder changed this recently is read again next time: a coarse clock can hide a change."""


@dataclass(frozen=True)
class SessionRow:
    id: str
    created: str
    subject: str
    device: str
    notes: str
    scans: int
    problem: str


@dataclass(frozen=True)
class ScanRow:
    session: str
    name: str
    started: str
    duration_s: float | None
    empty_room: bool
    simulated: bool
    problem: str


def _folded(text: str) -> str:
    """Let a search for `muller` find Müller."""
    return "".join(
        c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c)
    )


class Index:
    """Each call opens its own connection, so any thread and any running copy may use it."""

    def __init__(self, library: Library) -> None:
        self.library, self.path = library, library.root / "index-1.sqlite"

    def _use(self, action: Callable[[sqlite3.Connection], _T], retry: bool = True) -> _T:
        try:
            private_folder(self.path.parent)
            self.path.touch(0o600)
            with closing(sqlite3.connect(self.path, timeout=20)) as database:
                database.executescript(
                    "PRAGMA synchronous = OFF; PRAGMA secure_delete = ON;" + _SCHEMA
                )
                with database:
                    return action(database)
        except (sqlite3.Error, OSError) as error:
            if not retry or "locked" in str(error):
                raise IsofieldError(f"{self.path}: cannot use the index: {error}") from None
        self.discard()
        return self._use(action, retry=False)

    def discard(self) -> None:
        with suppress(OSError):
            self.path.unlink()

    def refresh(self, progress: Progress = no_progress) -> bool:
        """Bring the index up to date with the folders, and return whether that changed it."""
        known = dict(
            self._use(lambda db: db.execute("SELECT id, changed FROM sessions").fetchall())
        )
        found = {}
        with suppress(FileNotFoundError):
            for entry in os.scandir(self.library.sessions):
                with suppress(OSError):
                    if entry.is_dir() and not entry.name.startswith("."):
                        found[entry.name] = entry.stat().st_mtime_ns
        stale = sorted((name for name in found if known.get(name) != found[name]), reverse=True)
        gone = [name for name in known if name not in found]
        self._store(gone, [], [])
        for start in range(0, len(stale), 50):
            progress(start / len(stale))
            names = stale[start : start + 50]
            read = [_read_folder(self.library.sessions / name, found[name]) for name in names]
            self._store(
                names, [row for row, _ in read], [scan for _, scans in read for scan in scans]
            )
        return bool(stale or gone)

    def _store(
        self, replaced: list[str], sessions: list[tuple[Any, ...]], scans: list[ScanRow]
    ) -> None:
        def write(database: sqlite3.Connection) -> None:
            database.executemany("DELETE FROM sessions WHERE id = ?", zip(replaced))
            database.executemany("DELETE FROM scans WHERE session = ?", zip(replaced))
            database.executemany("INSERT INTO sessions VALUES (?,?,?,?,?,?,?,?,?)", sessions)
            database.executemany("INSERT INTO scans VALUES (?,?,?,?,?,?,?)", map(astuple, scans))

        if replaced:
            self._use(write)

    def search(self, text: str = "", limit: int = -1, offset: int = 0) -> list[SessionRow]:
        """Return the sessions that hold every word of `text`, the newest first."""
        words = _folded(text).split()
        query = (
            "SELECT id, created, subject, device, notes, scans, problem FROM sessions WHERE 1"
            + " AND instr(words, ?)" * len(words)
            + " ORDER BY created DESC, id LIMIT ? OFFSET ?"
        )
        rows = self._use(lambda db: db.execute(query, [*words, limit, offset]).fetchall())
        return [SessionRow(*row) for row in rows]

    def scans(self, session_id: str) -> list[ScanRow]:
        query = "SELECT * FROM scans WHERE session = ? ORDER BY started, name"
        rows = self._use(lambda db: db.execute(query, [session_id]).fetchall())
        return [ScanRow(a, b, c, d, bool(e), bool(f), g) for a, b, c, d, e, f, g in rows]


def _read_folder(folder: Path, changed: int) -> tuple[tuple[Any, ...], list[ScanRow]]:
    problem = ""
    try:
        session = read_session(folder)
    except IsofieldError as error:  # its recordings are still worth listing
        session, problem = Session(folder.name, folder.name[:10]), str(error)
    read = [_read_scan(path) for path in recordings_in(folder)]
    device = session.device or ", ".join(dict.fromkeys(name for _, name in read if name))
    row = SessionRow(
        session.id,
        session.created,
        session.subject.label,
        device,
        session.notes,
        len(read),
        problem,
    )
    words = _folded(" ".join([row.id, row.subject, session.subject.born, device, row.notes]))
    settled = time.time_ns() - changed > _SETTLED_NS
    return (*astuple(row), words, changed if settled else None), [scan for scan, _ in read]


def _read_scan(path: Path) -> tuple[ScanRow, str]:
    """Return a recording's row and its device, reading as little of the file as will do."""
    try:
        with h5py.File(path, "r") as file:
            duration_s = len(file["data"]) / float(file.attrs["sampling_rate_hz"])
            metadata = json.loads(file["metadata"][()]) if "metadata" in file else {}
        flags = bool(metadata.get("empty_room")), bool(metadata.get("simulated"))
        row = ScanRow(
            path.parent.name, path.name, str(metadata.get("started", "")), duration_s, *flags, ""
        )
        return row, str(metadata.get("device", {}).get("name", ""))
    except (OSError, KeyError, ValueError, TypeError, AttributeError, ZeroDivisionError):
        return ScanRow(path.parent.name, path.name, "", None, False, False, "cannot be read"), ""
