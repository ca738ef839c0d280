"""An SQLite index of the sessions, which is rebuilt from the files whenever it must be."""

import json
import os
import sqlite3
import threading
import time
import weakref
from collections.abc import Callable, Collection, Sequence
from contextlib import closing, suppress
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any, TypeVar

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Progress, no_progress
from isofield.recordings.disk.home import private_folder
from isofield.recordings.library.library import Library
from isofield.recordings.library.rows import OUTDATED, ScanRow, SessionRow, read_folder
from isofield.recordings.subjects.patients import is_same_person, number_key
from isofield.recordings.subjects.session import Subject
from isofield.recordings.subjects.spelling import folded

_T = TypeVar("_T")
_SCHEMA = """
PRAGMA synchronous = OFF;
PRAGMA secure_delete = ON;
CREATE TABLE IF NOT EXISTS sessions (
    id TEXT PRIMARY KEY, created TEXT, subject TEXT, device TEXT, notes TEXT, scans INTEGER,
    problem TEXT, name TEXT, code TEXT, born TEXT, sex TEXT, words TEXT, changed INTEGER);
CREATE INDEX IF NOT EXISTS by_date ON sessions (created DESC, id);
CREATE TABLE IF NOT EXISTS scans (
    session TEXT, name TEXT, started TEXT, duration_s REAL, empty_room INTEGER, simulated INTEGER,
    problem TEXT, id TEXT, origin TEXT, PRIMARY KEY (session, name));
CREATE INDEX IF NOT EXISTS by_ancestor ON scans (origin);
"""
_SESSIONS = (
    "SELECT id, created, subject, device, notes, scans, problem, name, code, born, sex "
    "FROM sessions"
)
_RELATIVES = """
SELECT one.session, one.name, other.session, one.id = other.id
FROM scans AS one JOIN scans AS other ON one.origin = other.origin AND one.rowid != other.rowid
WHERE one.origin != '' AND (one.id = other.id OR one.session != other.session)
"""
"""Pairs of copies of one scan, and of files in two sessions that come from one scan."""
_SETTLED_NS = 2_000_000_000
"""A folder changed this recently is read again next time: a coarse clock can hide a change."""
_BATCH = 50
"""Sessions stored at a time, so that a cancelled refresh keeps most of its work."""
_BUSY_S = 20
"""Another copy holds the index for one batch at most, which takes far less."""


class Index:
    """Any thread and any running copy may use it. On a read-only disk it lives in memory."""

    def __init__(self, library: Library) -> None:
        self.library, self.path = library, library.root / "index-2.sqlite"
        self._in_memory: sqlite3.Connection | None = None
        self._memory_lock = threading.Lock()

    def _on_disk(self, action: Callable[[sqlite3.Connection], _T]) -> _T:
        private_folder(self.path.parent)
        self.path.touch(0o600)
        with closing(sqlite3.connect(self.path, timeout=_BUSY_S)) as database:
            database.executescript(_SCHEMA)
            with database:
                return action(database)

    def _use(self, action: Callable[[sqlite3.Connection], _T]) -> _T:
        if self._in_memory is None:
            for _ in ("as it is", "made anew"):
                try:
                    return self._on_disk(action)
                except (sqlite3.Error, OSError, IsofieldError) as error:
                    if "locked" in str(error):
                        raise IsofieldError(f"{self.path}: cannot use the index: {error}") from None
                self.discard()
            self._in_memory = sqlite3.connect(":memory:", check_same_thread=False)
            self._in_memory.executescript(_SCHEMA)
            weakref.finalize(self, self._in_memory.close)
            self.refresh()
        with self._memory_lock, self._in_memory:
            return action(self._in_memory)

    def _query(self, query: str, *values: object) -> list[Any]:
        return self._use(lambda database: database.execute(query, values).fetchall())

    def discard(self) -> None:
        with suppress(OSError):
            self.path.unlink()

    def refresh(self, progress: Progress = no_progress) -> bool:
        """Bring the index up to date with the folders, and return whether that changed it."""
        with suppress(OSError):  # an earlier release's index would keep names that are deleted
            self.path.with_name("index-1.sqlite").unlink()
        known = dict(self._query("SELECT id, changed FROM sessions"))
        found = {}
        with suppress(FileNotFoundError, NotADirectoryError):
            for entry in os.scandir(self.library.sessions):
                with suppress(OSError):
                    if entry.is_dir() and not entry.name.startswith("."):
                        found[entry.name] = entry.stat().st_mtime_ns
        stale = sorted((name for name in found if known.get(name) != found[name]), reverse=True)
        gone = [name for name in known if name not in found]
        self._store(gone, [], [])
        for start in range(0, len(stale), _BATCH):
            progress(start / len(stale))
            names, sessions, scans = stale[start : start + _BATCH], [], []
            for name in names:
                row, within = read_folder(self.library.sessions / name)
                words = folded(" ".join([row.id, row.subject, row.born, row.device, row.notes]))
                is_settled = time.time_ns() - found[name] > _SETTLED_NS
                sessions.append((*astuple(row), words, found[name] if is_settled else None))
                scans += within
            self._store(names, sessions, scans)
        return bool(stale or gone)

    def _store(
        self, replaced: list[str], sessions: list[tuple[Any, ...]], scans: list[ScanRow]
    ) -> None:
        def write(database: sqlite3.Connection) -> None:
            database.executemany("DELETE FROM sessions WHERE id = ?", zip(replaced))
            database.executemany("DELETE FROM scans WHERE session = ?", zip(replaced))
            database.executemany(
                "INSERT INTO sessions VALUES (?,?,?,?,?,?,?,?,?,?,?,?,?)", sessions
            )
            database.executemany(
                "INSERT INTO scans VALUES (?,?,?,?,?,?,?,?,?)", map(astuple, scans)
            )

        if replaced:
            self._use(write)

    def _sessions(self, condition: str = "1", *values: object) -> list[SessionRow]:
        return [SessionRow(*row) for row in self._query(f"{_SESSIONS} WHERE {condition}", *values)]

    def _scans(self, condition: str, *values: object) -> list[ScanRow]:
        rows = self._query(f"SELECT * FROM scans WHERE {condition} ORDER BY started, name", *values)
        scans = [ScanRow(a, b, c, d, bool(e), bool(f), *rest) for a, b, c, d, e, f, *rest in rows]
        flags = self._doubles({scan.session for scan in scans})
        return [replace(s, problem=flags.get((s.session, s.name), s.problem)) for s in scans]

    def _doubles(self, session_ids: Collection[str]) -> dict[tuple[str, str], str]:
        """Return what to say of each scan in these sessions that is filed twice."""
        flags: dict[tuple[str, str], str] = {}
        listed = " AND one.session IN (SELECT value FROM json_each(?))"
        for here, name, there, is_copy in self._query(
            _RELATIVES + listed, json.dumps(list(session_ids))
        ):
            patients = [row.patient for row in self._sessions("id IN (?, ?)", here, there)]
            if len(set(patients)) > 1 and not is_same_person(*patients):
                flags[here, name] = f"also filed under another patient, in session {there}"
            elif is_copy:
                place = "this session" if here == there else f"session {there}"
                flags.setdefault((here, name), f"filed twice: there is a copy in {place}")
        return flags

    def _flagged(self, rows: Sequence[SessionRow]) -> list[SessionRow]:
        """Give each session the problem of one of its scans, if it has none of its own."""
        found = self._query("SELECT session, name, problem FROM scans WHERE problem != ''")
        flags = {(session, name): problem for session, name, problem in found}
        doubles = self._doubles([row.id for row in rows])
        in_order = [*flags.items(), *sorted(doubles.items(), key=lambda f: "patient" in f[1])]
        problems = {session: f"{name}: {problem}" for (session, name), problem in in_order}
        return [replace(row, problem=row.problem or problems.get(row.id, "")) for row in rows]

    def search(self, text: str = "", limit: int = -1, offset: int = 0) -> list[SessionRow]:
        """Return the sessions that hold every word of `text`, the newest first."""
        words = folded(text).split()
        condition = " AND ".join(["1", *("instr(words, ?)" for _ in words)])
        order = "ORDER BY created DESC, id LIMIT ? OFFSET ?"
        return self._flagged(self._sessions(f"{condition} {order}", *words, limit, offset))

    def scans(self, session_id: str) -> list[ScanRow]:
        return self._scans("session = ?", session_id)

    def path_of(self, scan: ScanRow) -> Path:
        return self.library.sessions / scan.session / scan.name

    def catch_up(self, progress: Progress = no_progress) -> bool:
        """As `refresh`, and rewrite each scan that a full disk or a crash left outdated."""
        changed = self.refresh(progress)
        if outdated := [self.path_of(scan) for scan in self._scans("problem = ?", OUTDATED)]:
            with suppress(IsofieldError), self.library.locked():  # the disk may be read-only
                self.library.try_refiling(outdated, progress)
            changed |= self.refresh()
        return changed

    def problems(self, session_ids: Collection[str]) -> list[str]:
        """Return a line for each scan of these sessions that is flagged."""
        scans = self._scans(
            "session IN (SELECT value FROM json_each(?))", json.dumps([*session_ids])
        )
        return [
            f"{scan.name} of session {scan.session}: {scan.problem}"
            for scan in scans
            if scan.problem
        ]

    def made_from(self, origin: str) -> list[ScanRow]:
        """Return the scan with this id, and the filed recordings that come from it."""
        return self._scans("origin = ?", origin)

    def number_conflicts(self, subject: Subject, leave_out: str = "") -> list[SessionRow]:
        """Return the sessions that use the subject's number with another name or birth date.

        `leave_out` is the id of the session that is being edited.
        """
        number = number_key(subject.code)
        return [
            row
            for row in self._sessions("code != '' AND id != ? ORDER BY created DESC", leave_out)
            if number_key(row.code) == number and is_same_person(subject, row.patient) is False
        ]

    def scans_of(self, subject: Subject, session_id: str = "") -> list[ScanRow]:
        """Return a patient's scans in all their sessions, the newest first, without empty rooms.

        Those of `session_id` count even if its subject has neither a name nor a number.
        """
        sessions = [
            row.id
            for row in self._sessions()
            if row.id == session_id or is_same_person(subject, row.patient)
        ]
        condition = "session IN (SELECT value FROM json_each(?)) AND NOT empty_room"
        found = self._scans(f"{condition} AND duration_s IS NOT NULL", json.dumps(sessions))
        return found[::-1]
