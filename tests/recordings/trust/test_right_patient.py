"""A scan and its session never disagree, and a scan under two patients is flagged."""

import errno
import shutil
from dataclasses import replace

import pytest

from isofield.figures import save_report
from isofield.recordings import open_recording
from isofield.recordings.library import library as library_module
from isofield.recordings.library.current import checked_for_report
from isofield.recordings.library.library import Library
from isofield.recordings.native.hdf5 import open_hdf5
from isofield.recordings.native.journal import Journal
from isofield.recordings.native.recovery import finish, recover
from isofield.recordings.subjects.session import Subject
from isofield.workflows import analyse, clean, compare, simulate

WRONG, RIGHT = Subject("Wrong Name", "W-1"), Subject("Right Name", "R-2")
IDS = (f"scan {n}" for n in range(999))


@pytest.fixture(scope="module")
def heart(tmp_path_factory):
    simulate(path := tmp_path_factory.mktemp("heart") / "a.h5", array="hex7", seconds=2, rate=250)
    with open_recording(path) as recording:
        return recording.header, recording.read_stored(0, recording.samples)


@pytest.fixture
def begin(heart):
    def begun(subject=WRONG):
        path, metadata = Library().new_scan(Library().create(subject).id)
        header = replace(heart[0], samples=0).with_metadata(id=next(IDS), **metadata)
        (journal := Journal(path, header)).append(heart[1])
        return journal

    return begun


@pytest.fixture
def scan(begin):
    return finish(begin()).path


def correct(cli, scan):
    return cli.json(
        "sessions", "edit", scan.parent.name, "--name", RIGHT.name, "--code", RIGHT.code
    )


def is_corrected(path):
    with open_hdf5(path) as stored:
        name = stored.header.metadata["subject"]["name"]
    return name == RIGHT.name and b"Wrong" not in path.read_bytes()


def test_scan_comes_out_of_the_trash_under_the_corrected_name(scan, cli):
    cli.json("sessions", "delete", scan, "--yes")
    correct(cli, scan)
    cli.json("sessions", "undo")
    assert is_corrected(scan)


@pytest.mark.parametrize("crash", [False, True])
def test_correction_during_a_scan_reaches_its_file(begin, cli, crash):
    journal = begin()
    correct(cli, journal.output)
    if crash:
        journal.file.close()
    assert is_corrected((recover(journal.output) if crash else finish(journal)).path)


def test_correction_on_a_full_disk_holds_at_once_and_reaches_the_file_later(scan, cli, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "full")

    with monkeypatch.context() as patch:
        patch.setattr(library_module, "rewrite", full)
        assert "yet to be given the corrected subject" in correct(cli, scan)["warnings"][0]
    with open_recording(scan) as recording:
        assert recording.header.metadata["subject"]["name"] == RIGHT.name
    assert not is_corrected(scan)
    assert cli.json("sessions", "list")["sessions"][0]["problem"] == ""
    assert is_corrected(scan)


def test_report_asks_the_session_also_for_a_cleaned_copy_of_a_moved_scan(scan, cli, tmp_path):
    with open_recording(scan) as recording:
        clean(recording, "notch").save(tmp_path / "copy.h5")
    with open_recording(tmp_path / "copy.h5") as copy:
        heart = analyse(copy)
    cli.json("sessions", "move", scan, Library().create(RIGHT).id)
    header, _ = checked_for_report(tmp_path / "copy.h5", heart.header)
    assert header.metadata["subject"]["name"] == RIGHT.name
    assert "corrected" in save_report(heart, tmp_path / "a.pdf")[0]


def test_merge_refuses_two_patients_and_compare_warns(begin, scan, cli):
    other, same = finish(begin(RIGHT)).path, finish(begin(Subject("NAME, wrong", "w 1"))).path
    assert "different patients" in cli.error("analyse", "--merge", scan, other)
    hearts = []
    for path in (scan, other, same):
        with open_recording(path) as recording:
            hearts.append(analyse(recording, step=[]))
    assert "different patients" in compare(hearts[0], hearts[1]).warnings[0]
    assert "different patients" not in " ".join(compare(hearts[0], hearts[2]).warnings)


def test_scan_that_a_restore_brings_back_to_the_wrong_patient_is_flagged(scan, cli, tmp_path):
    cli.json("sessions", "backup", tmp_path / "a.zip")
    moved = cli.json("sessions", "move", scan, Library().create(RIGHT).id)["file"]
    assert "another patient" in cli.json("sessions", "restore", tmp_path / "a.zip")["warnings"][0]
    assert all("another patient" in s["problem"] for s in cli.json("sessions", "list")["sessions"])
    cli.json("sessions", "delete", moved, "--yes")
    assert "was moved" in cli("sessions", "show", scan.parent.name).out
    with open_recording(scan) as recording:
        assert "was moved" in checked_for_report(scan, recording.header)[1][0]


@pytest.mark.parametrize("deleted", [False, True])
def test_old_backup_brings_back_no_old_name_and_no_second_copy(scan, cli, tmp_path, deleted):
    cli.json("sessions", "backup", tmp_path / "a.zip")
    correct(cli, scan)
    if deleted:
        cli.json("sessions", "delete", scan.parent.name, "--yes")
    assert cli.json("sessions", "restore", tmp_path / "a.zip")["warnings"] == []
    if deleted:
        cli.json("sessions", "undo")
    assert list(Library().sessions.glob("*/*.h5")) == [scan] and is_corrected(scan)


def test_damaged_scan_stops_a_backup_from_replacing_the_good_one(scan, cli, tmp_path):
    command = "sessions", "backup", tmp_path / "a.zip", "--overwrite"
    cli.json(*command)
    good = (tmp_path / "a.zip").read_bytes()
    scan.write_bytes(scan.read_bytes().replace(b"W-1", b"W-3"))
    assert f"{scan.name}: damaged" in cli.error(*command)
    assert (tmp_path / "a.zip").read_bytes() == good
    assert "damaged" in cli.json(*command, "--ignore-checksums")["warnings"][0]
    loose = shutil.copy(scan, tmp_path)
    assert "no backup may replace it" in cli.error("sessions", "backup", loose, "--overwrite")


@pytest.mark.parametrize("whole_session", [False, True])
def test_leftover_of_a_scan_goes_with_it(scan, cli, home, whole_session):
    shutil.copy(scan, scan.with_name(f".{scan.name}.0123abcd.partial"))
    cli.json("sessions", "delete", scan.parent.name if whole_session else scan, "--yes")
    assert list(home.rglob("*.partial")) == []
