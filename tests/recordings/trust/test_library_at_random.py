"""Mix everything that can be done to sessions, with crashes and full disks, and lose nothing."""

import errno
import itertools
import os
import shutil
import tempfile
from collections import Counter
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from isofield.processing import IsofieldError
from isofield.recordings import open_recording
from isofield.recordings.disk.output import version_of
from isofield.recordings.header import Header
from isofield.recordings.library import backup, trash
from isofield.recordings.library.index import Index
from isofield.recordings.library.library import Library
from isofield.recordings.native.hdf5 import open_hdf5
from isofield.recordings.native.journal import Journal, unused_name
from isofield.recordings.native.recovery import (
    finish,
    interrupted_recordings,
    recover,
)
from isofield.recordings.subjects.session import Subject
from isofield.workflows import annotate
from support.signals import plain_layout

ANY = st.integers(0, 11)
FAULTS = st.none() | st.tuples(st.sampled_from(["crash", "full disk"]), st.integers(0, 12))


class Crash(BaseException):
    pass


@contextmanager
def interrupted(fault):
    """From the so-manieth call on, a crash changes no file, and a full disk takes no content."""
    kind, at = fault or (None, None)
    names = {"crash": "rename replace unlink rmdir mkdir fsync", "full disk": "mkdir fsync"}
    calls = itertools.count()

    def failing(real):
        def call(*arguments, **keywords):
            if next(calls) < at or (real.__name__ == "mkdir" and Path(arguments[0]).is_dir()):
                return real(*arguments, **keywords)
            raise Crash if kind == "crash" else OSError(errno.ENOSPC, "full")

        return call

    with pytest.MonkeyPatch.context() as patch, suppress(*[Crash, IsofieldError] if fault else []):
        for name in names.get(kind, "").split():
            patch.setattr(os, name, failing(getattr(os, name)))
        yield


def pick(items, number):
    return items[number % len(items)]


def samples_of(number):
    return number + np.arange(20.0).reshape(10, 2) / 100


class Ward(RuleBasedStateMachine):
    """A scan is known by its number, which its samples spell."""

    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.library, self.numbers = Library(self.folder / "home"), itertools.count(1)
        self.names, self.owners, self.notes = {}, {}, {}
        self.backups, self.running, self.read = [], [], {}

    def teardown(self):
        for journal in self.running:
            journal.file.close()
        shutil.rmtree(self.folder)

    def sessions(self):
        return [one for one in self.names if (self.library.sessions / one).is_dir()]

    def stored(self, path):
        """Return a file's number, the name in it, and its notes."""
        if (key := (path, version_of(path))) not in self.read:
            with open_hdf5(path) as scan:
                number, header = int(scan.read()[0, 0]), scan.header
                np.testing.assert_array_equal(scan.read().T, samples_of(number))
            notes = {note.text for note in header.annotations}
            self.read[key] = number, header.metadata["subject"]["name"], notes
        return self.read[key]

    def scans(self, pattern="sessions/*/*.h5"):
        return sorted(self.library.root.glob(pattern), key=lambda path: self.stored(path)[0])

    @initialize()
    def begin(self):
        for number in range(2):
            self.new(None)
            self.record(number)
            self.stop(None)

    @rule(fault=FAULTS)
    def new(self, fault):
        name = f"Patient {next(self.numbers)}"
        with interrupted(fault):
            self.library.create(Subject(name))
        for folder in self.library.sessions.glob("[!.]*/"):
            self.names.setdefault(folder.name, name)

    @precondition(sessions)
    @rule(which=ANY)
    def record(self, which):
        session, number = pick(self.sessions(), which), next(self.numbers)
        path, metadata = self.library.new_scan(session)
        header = Header.in_si(plain_layout(2), metadata=metadata | {"id": f"scan {number}"})
        journal = Journal(unused_name(path.with_stem(f"scan-{number:03}")), header)
        journal.append(samples_of(number))
        self.running.append(journal)
        self.owners[number], self.notes[number] = {session}, set()

    @precondition(lambda self: self.running)
    @rule(fault=FAULTS)
    def stop(self, fault):
        with (journal := self.running.pop(0)).file, interrupted(fault):
            finish(journal)

    @rule(fault=FAULTS)
    def recover(self, fault):
        with interrupted(fault):
            for output in interrupted_recordings(self.library.sessions):
                recover(output)

    @precondition(sessions)
    @rule(which=ANY, fault=FAULTS)
    def correct_the_subject(self, which, fault):
        session, name = pick(self.sessions(), which), f"Patient {next(self.numbers)}"
        with interrupted(fault):
            self.library.edit(session, subject=Subject(name))
        if not fault or self.library.read(session).subject.name == name:
            self.names[session] = name

    @precondition(scans)
    @rule(which=ANY, fault=FAULTS)
    def annotate(self, which, fault):
        path, text = pick(self.scans(), which), f"note {next(self.numbers)}"
        with open_recording(path) as scan, interrupted(fault):
            annotate(scan, annotate=[(0, 0, text)])
            self.notes[self.stored(path)[0]].add(text)

    @precondition(lambda self: self.scans() and len(self.sessions()) > 1)
    @rule(which=ANY, where=ANY, fault=FAULTS)
    def move(self, which, where, fault):
        path = pick(self.scans(), which)
        number = self.stored(path)[0]
        target = pick([one for one in self.sessions() if one != path.parent.name], where)
        with interrupted(fault):
            self.library.move(path, target)
        assert fault or not path.exists()
        if not path.exists():
            self.owners[number] = {target}
        elif any(self.stored(one)[0] == number for one in self.scans(f"sessions/{target}/*.h5")):
            self.owners[number].add(target)  # both are flagged, until the user deletes either

    @precondition(scans)
    @rule(which=ANY, fault=FAULTS)
    def delete_a_scan(self, which, fault):
        with interrupted(fault):
            trash.delete_recording(self.library, pick(self.scans(), which))

    @precondition(sessions)
    @rule(which=ANY, fault=FAULTS)
    def delete_a_session(self, which, fault):
        session = pick(self.sessions(), which)
        if not any(self.library.folder(session).glob("*.journal")):
            with interrupted(fault):
                trash.delete_session(self.library, session)

    @precondition(lambda self: trash.list_trash(self.library))
    @rule(fault=FAULTS)
    def undo(self, fault):
        with interrupted(fault):
            trash.undo_delete(self.library)

    @precondition(sessions)
    @rule(fault=FAULTS)
    def back_up(self, fault):
        path = self.folder / f"{next(self.numbers)}.zip"
        with interrupted(fault):
            backup.back_up(self.library, path)
        if path.exists():
            self.backups.append(path)

    @precondition(lambda self: self.backups)
    @rule(which=ANY, fault=FAULTS)
    def restore(self, which, fault):
        with interrupted(fault):
            backup.restore(self.library, pick(self.backups, which))

    @rule()
    def start_again(self):
        Index(self.library).catch_up()
        for path in self.scans():
            assert self.stored(path)[1] == self.names[path.parent.name]

    @invariant()
    def no_scan_and_no_note_is_lost(self):
        copies = [self.stored(path) for path in self.scans() + self.scans("trash/*/*/*.h5")]
        journals = {int(path.name[5:8]) for path in self.library.sessions.glob("*/*.journal")}
        for number, notes in self.notes.items():
            found = [kept for one, _, kept in copies if one == number]
            assert found or number in journals
            assert notes <= set().union(*found)

    @invariant()
    def no_scan_is_misnamed_or_doubled_without_a_flag(self):
        (index := Index(self.library)).refresh()
        assert {row.id: row.name for row in index.search()}.items() <= self.names.items()
        counts = Counter(self.stored(path)[0] for path in self.scans())
        for session in self.sessions():
            for row in index.scans(session):
                number, name, _ = self.stored(path := index.path_of(row))
                if counts[number] > 1 or session not in self.owners[number]:
                    assert row.problem
                if name != self.names[session]:
                    with open_recording(path) as scan:
                        assert scan.header.metadata["subject"]["name"] == self.names[session]


Ward.TestCase.settings = settings(
    max_examples=int(os.environ.get("ISOFIELD_FUZZ", 10)),
    stateful_step_count=30,
    phases=[Phase.generate],  # shrinking a history takes longer than the whole suite
)
TestWard = Ward.TestCase
