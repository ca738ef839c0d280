"""No output costs an input or a scan, and none is begun that cannot end."""

import errno
import os
import shutil
import time

import pytest

from isofield.processing import IsofieldError
from isofield.recordings import open_recording, to_mne
from isofield.recordings.disk import room
from isofield.recordings.disk.output import whole_file
from isofield.recordings.library.library import Library
from isofield.workflows import clean, export, simulate


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    simulate(folder / "a.h5", array="hex7", seconds=5, rate=250)
    shutil.copy(folder / "a.h5", folder / "room.h5")
    with open_recording(folder / "a.h5") as recording:
        export(recording, folder / "a.csv")
    rows = (f"C{n},{20 * n},{n * n},0,0,0,1" for n in range(1, 8))
    (folder / "sensors.csv").write_text("\n".join(["name,x_mm,y_mm,z_mm,nx,ny,nz", *rows]))
    (folder / "steps.json").write_text(
        '{"format": "isofield-pipeline", "format_version": 1, "steps": ["ssp empty_room=room.h5"]}'
    )
    return folder


@pytest.fixture
def folder(originals, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(originals, tmp_path / "work"))
    return tmp_path / "work"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "command",
    [
        "record a.h5 --device replay:a.h5",
        "record link.h5 --device replay:a.h5",
        "clean a.h5 room.h5 --pipeline steps.json",
        "export a.csv sensors.csv --geometry sensors.csv",
        "spectrum a.csv --geometry sensors.csv --table sensors.csv",
        "analyse . --table a.csv --jobs 1",
    ],
)
def test_no_command_replaces_its_input(folder, cli, command):
    (folder / "link.h5").symlink_to("a.h5")
    before = contents(folder)
    assert "its own input" in cli.error(*command.split(), "--overwrite")
    assert contents(folder) == before


def test_cleaned_recording_is_not_saved_over_its_empty_room(folder):
    with open_recording("a.h5") as recording, pytest.raises(IsofieldError, match="its own input"):
        clean(recording, "ssp empty_room=room.h5").save("room.h5", overwrite=True)


@pytest.mark.parametrize(
    "command",
    ["sessions backup", "import a.csv", "export a.h5", "simulate", "record --device sim:hex7"],
)
def test_no_command_replaces_a_stored_scan(folder, cli, command):
    library = Library()
    scan = library.new_scan(library.create().id)[0]
    shutil.copy("a.h5", scan)
    assert "no output may replace it" in cli.error(*command.split(), scan, "--overwrite")
    assert scan.read_bytes() == (folder / "a.h5").read_bytes()


def test_leftovers_are_swept_and_a_running_job_keeps_its_own(folder, cli):
    (folder / ".old.h5.0123abcd.partial").write_text("left by a crash")
    (folder / ".old.fif.x_12abcd.partial").mkdir()
    (folder / "my.partial").write_text("not ours")
    with whole_file(folder / "slow.txt") as running:
        cli.json("import", "a.csv", "b.h5")
        assert set(folder.glob("*.partial")) == {running, folder / "my.partial"}


def test_on_a_disk_that_cannot_lock_only_old_leftovers_are_swept(folder, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "no locks")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    old, young = folder / ".a.0123abcd.partial", folder / ".b.0123abcd.partial"
    for path, age_s in ((old, 7200), (young, 60)):
        path.touch()
        os.utime(path, (time.time() - age_s,) * 2)
    with whole_file(folder / "c.txt"):
        assert young.exists() and not old.exists()


def test_job_that_cannot_fit_the_disk_is_refused_at_once(folder, cli):
    assert "not enough space" in cli.error("simulate", "b.h5", "--seconds", "5e8")


def test_job_that_cannot_fit_the_memory_is_refused_at_once(folder, monkeypatch):
    monkeypatch.setattr(room, "_SMALL_BYTES", 0)
    monkeypatch.setattr(room, "memory_bytes", lambda: 10_000)
    with open_recording("a.h5") as recording:
        for job in (recording.read, lambda: to_mne(recording)):
            with pytest.raises(IsofieldError, match="of memory"):
                job()


@pytest.mark.parametrize(
    "command",
    [
        "import a.csv b.h5",
        "export a.h5 b.fif",
        "edit a.h5 --bad C1",
        "edit a.csv --bad C1",
        "sessions new",
        "demo --out new",
    ],
)
def test_read_only_disk_gives_a_message(folder, cli, monkeypatch, command):
    def refuse(path, *_):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS), str(path))

    real_open = os.open
    monkeypatch.setattr(os, "mkdir", refuse)
    monkeypatch.setattr(
        os, "open", lambda p, flags, *a: (refuse if flags & os.O_CREAT else real_open)(p, flags, *a)
    )
    assert "read-only" in cli.error(*command.split())
