import shutil
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from isofield.processing import IsofieldError
from isofield.recordings import open_recording
from isofield.recordings.header import Header
from isofield.recordings.library import backup, trash
from isofield.recordings.library.index import Index
from isofield.recordings.library.library import Library
from isofield.recordings.native.journal import Journal
from isofield.recordings.native.recovery import finish
from isofield.recordings.subjects.session import Subject
from support.signals import plain_layout

SAMPLES = np.random.default_rng(0).normal(size=(500, 2))
FIRST, SECOND = Subject("Prüfperson Eins", "P-001", "1970-12-31", "female"), Subject("Subject Two")


def begin_scan(library, session):
    path, metadata = library.new_scan(session.id)
    journal = Journal(path, Header.in_si(plain_layout(2), metadata=metadata))
    journal.append(SAMPLES)
    return journal


@pytest.fixture
def library():
    return Library()


@pytest.fixture
def scan(library):
    return finish(begin_scan(library, library.create(FIRST, notes="chest pain at rest"))).path


def found(library, text=""):
    index = Index(library)
    index.refresh()
    return [(row.subject, row.scans) for row in index.search(text)]


def test_session_is_found_by_any_of_its_words(library, scan):
    library.create(SECOND)
    for text in ("prufperson", "EINS p-001", "pain", "1970-12", scan.parent.name):
        assert found(library, text) == [("Prüfperson Eins (P-001)", 1)]
    assert len(found(library)) == 2 and found(library, "eins two") == found(library, "%") == []
    assert Index(library).scans(scan.parent.name)[0].duration_s == 0.5


@pytest.mark.parametrize(
    "spoil", [lambda path: path.unlink(), lambda path: path.write_bytes(b"junk" * 999)]
)
def test_deleted_or_damaged_index_is_rebuilt(library, scan, spoil):
    before = found(library)
    spoil(Index(library).path)
    assert found(library) == before != []


def test_damaged_session_file_hides_no_recording(library, scan):
    (scan.parent / "session.json").write_text("{")
    assert found(library) == [("Unnamed subject", 1)]


def test_subject_is_for_the_owner_only_and_in_no_file_name(library, scan, home):
    found(library)
    trash.delete_recording(
        library, finish(begin_scan(library, library.read(scan.parent.name))).path
    )
    for path in (home, *home.rglob("[!.]*")):
        assert path.stat().st_mode & 0o077 == 0, path
        assert not any(word in path.name for word in ("Eins", "P-001", "1970"))


def test_moved_scan_keeps_its_samples_and_no_trace_of_the_wrong_subject(library, scan):
    right = library.create(SECOND)
    moved = library.move(scan, right.id)
    with open_recording(moved) as recording:
        np.testing.assert_array_equal(recording.read().T, SAMPLES)
        assert recording.header.metadata["subject"]["name"] == SECOND.name
        assert recording.header.metadata["history"][-1]["from_session"] == scan.parent.name
    assert not scan.exists() and b"Eins" not in moved.read_bytes()
    logs = [library.read(folder.name).log[-1][1] for folder in (scan.parent, moved.parent)]
    assert logs == [
        f"moved {scan.name} to {right.id}",
        f"moved {scan.name} here from {scan.parent.name}",
    ]


def test_corrected_subject_reaches_the_recordings(library, scan):
    library.edit(scan.parent.name, subject=SECOND)
    assert b"Subject Two" in scan.read_bytes() and b"Eins" not in scan.read_bytes()
    assert found(library, "two") == [("Subject Two", 1)]


def test_deleting_is_undone_last_first(library, scan):
    content = scan.read_bytes()
    trash.delete_recording(library, scan)
    trash.delete_session(library, scan.parent.name)
    assert found(library) == []
    assert [trash.undo_delete(library).recording for _ in range(2)] == [None, scan.name]
    assert scan.read_bytes() == content
    with pytest.raises(IsofieldError, match="the trash is empty"):
        trash.undo_delete(library)


def test_emptied_trash_leaves_no_subject_behind(library, scan, home):
    found(library)
    trash.delete_session(library, scan.parent.name)
    assert trash.empty_trash(library) == 1 and found(library) == []
    assert not any(b"ins" in path.read_bytes() for path in home.rglob("*") if path.is_file())


def test_session_cannot_be_deleted_while_it_records(library, scan):
    journal = begin_scan(library, library.read(scan.parent.name))
    with pytest.raises(IsofieldError, match="stop or recover it first"):
        trash.delete_session(library, scan.parent.name)
    assert finish(journal).path.exists()


def test_backup_restores_everything_and_replaces_nothing(library, scan, tmp_path):
    archive, content = tmp_path / "backup.zip", scan.read_bytes()
    assert backup.back_up(library, archive).session_ids == [scan.parent.name]
    assert archive.stat().st_mode & 0o077 == 0
    shutil.rmtree(library.root)
    backup.restore(library, archive)
    assert scan.read_bytes() == content and scan.stat().st_mode & 0o077 == 0
    library.edit(scan.parent.name, notes="newer")
    backup.restore(library, archive)
    assert found(library, "newer") == [(FIRST.label, 1)]
    scan.write_bytes(b"damaged")
    backup.restore(library, archive)
    assert scan.with_stem(f"{scan.stem}-2").read_bytes() == content


@pytest.mark.parametrize(
    "name", ["../session.json", "a/../../session.json", "/a/session.json", "a/notes.txt"]
)
def test_archive_that_is_no_backup_writes_nothing(library, tmp_path, name):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr(name, "{}")
    with pytest.raises(IsofieldError, match="not a backup"):
        backup.restore(library, tmp_path / "a.zip")
    assert list(library.root.parent.rglob("*.json")) == []


def test_two_copies_lose_none_of_each_others_changes(library):
    session = library.create()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: Library().edit(session.id, notes=str(n)), range(12)))
    assert len(library.read(session.id).log) == 12


def test_wrong_birth_date_is_refused_without_being_repeated():
    with pytest.raises(IsofieldError, match="year-month-day") as error:
        Subject(born="03/04/1981")
    assert "1981" not in str(error.value)
