import json
import shutil
from datetime import UTC, datetime
from pathlib import Path

import mne
import mne_bids
import pytest

from isofield.recordings import open_recording
from support.files.fif_files import noise_raw, read_raw, saved

ANN = {"first_name": "Ann", "last_name": "Müller", "his_id": "P-001"}
BOB = {"first_name": "Bob", "last_name": "Stone", "his_id": "P-002"}


def scan(folder, name, subject=None, marks=(), coil=2000):
    raw = noise_raw(3, 1, seed=len(list(folder.iterdir())))
    raw.info["subject_info"] = subject
    raw.set_meas_date(datetime(2021, 3, 4, 12, tzinfo=UTC))
    for channel in raw.info["chs"]:
        channel["coil_type"] = coil
    raw.set_annotations(mne.Annotations([0.5] * len(marks), 0, marks))
    return saved(raw, folder / f"{name}_raw.fif")


def content_of(root):
    return {path: path.is_file() and path.read_bytes() for path in root.rglob("*")}


@pytest.mark.parametrize("options", [[], ["--deidentify"]])
def test_two_patients_cannot_share_a_label(cli, tmp_path, home, options):
    cli.json("export", scan(tmp_path, "a", ANN), "--bids", tmp_path / "first", *options)
    root = Path(shutil.move(tmp_path / "first", tmp_path / "moved"))
    before, bob = content_of(root), scan(tmp_path, "b", BOB)
    for more in (["--task", "other"], ["--overwrite"]):
        assert "another patient" in cli.error("export", bob, "--bids", root, *options, *more)
    assert content_of(root) == before

    again = scan(tmp_path, "c", {"first_name": "MULLER", "last_name": "ann", "his_id": "p 001"})
    assert not cli.json("export", again, "--bids", root, "--task", "other", *options)["warnings"]
    cli.json("export", bob, "--bids", root, "--subject", "02", *options)
    assert not any(b"Stone" in note for note in content_of(home).values() if note)


def test_another_computer_refuses_by_the_file_or_says_that_it_cannot_tell(cli, tmp_path, home):
    ann, bob, root = scan(tmp_path, "a", ANN), scan(tmp_path, "b", BOB), tmp_path / "study"
    cli.json("export", ann, "--bids", root)
    cli.json("export", ann, "--bids", root, "--subject", "02", "--deidentify")
    shutil.rmtree(home)
    assert "another patient" in cli.error("export", bob, "--bids", root, "--task", "b")
    found = cli.json("export", bob, "--bids", root, "--task", "b", "--subject", "02")
    assert "nothing says whether" in found["warnings"][0]


@pytest.mark.parametrize("failing", ["writing", 0, 3, 6])
def test_failed_export_leaves_the_dataset_whole(cli, tmp_path, monkeypatch, failing):
    root, moves, move = tmp_path / "study", [], Path.replace
    cli.json("export", scan(tmp_path, "a", ANN, ["Tone"]), "--bids", root)
    before, second = content_of(root), scan(tmp_path, "b", ANN)

    def save_half(raw, path, **_):
        Path(path).write_bytes(b"half")
        raise OSError(28, "No space left on device")

    def move_some(path, target):
        if ".partial" not in str(target):
            moves.append(target)
            if len(moves) - 1 == failing:
                raise PermissionError(13, "in use")
        return move(path, target)

    if failing == "writing":
        monkeypatch.setattr(mne.io.Raw, "save", save_half)
    monkeypatch.setattr(Path, "replace", move_some)
    assert "cannot write" in cli.error("export", second, "--bids", root, "--overwrite")
    assert content_of(root) == before


def test_replaced_recording_leaves_no_old_events_and_the_other_rows_stay(cli, tmp_path):
    root = tmp_path / "study"
    cli.json("export", scan(tmp_path, "a", ANN, ["Tone"]), "--bids", root)
    cli.json("export", scan(tmp_path, "b", BOB), "--bids", root, "--subject", "02")
    cli.json("export", scan(tmp_path, "c", ANN), "--bids", root, "--task", "other")
    cli.json("export", scan(tmp_path, "d", ANN), "--bids", root, "--overwrite")
    assert not list(root.rglob("*_events.*")) + list(root.rglob(".*"))
    for table in ("participants.tsv", "sub-01/sub-01_scans.tsv"):
        assert len((root / table).read_text().splitlines()) == 3


@pytest.mark.parametrize(("coil", "maker"), [(5001, "CTF"), (8002, "QuSpin"), (2000, "n/a")])
def test_sidecar_names_the_true_maker(cli, tmp_path, coil, maker):
    cli.json("export", scan(tmp_path, "a", coil=coil), "--bids", tmp_path / "study")
    assert json.loads(next(tmp_path.rglob("*_meg.json")).read_text())["Manufacturer"] == maker


@pytest.mark.parametrize(("options", "session"), [([], "20210304"), (["--deidentify"], None)])
def test_empty_room_is_filed_as_bids_asks(cli, tmp_path, options, session):
    root = tmp_path / "study"
    cli.json("export", scan(tmp_path, "a", ANN), "--bids", root, "--subject", "emptyroom", *options)
    where = mne_bids.BIDSPath("emptyroom", session, "noise", root=root, datatype="meg")
    assert read_raw(where.fpath).info["subject_info"] is None


def test_annotation_with_a_line_break_stays_in_one_row(cli, tmp_path):
    path = scan(tmp_path, "a", marks=["moved\r\n咳嗽\tagain"])
    cli.json("export", path, "--bids", tmp_path / "study")
    _, row = next(tmp_path.rglob("*_events.tsv")).read_text(encoding="utf-8").splitlines()
    assert row.split("\t")[2] == "moved 咳嗽 again"
    with open_recording(tmp_path / "study") as recording:
        assert [mark.text for mark in recording.header.annotations] == ["moved 咳嗽 again"]
