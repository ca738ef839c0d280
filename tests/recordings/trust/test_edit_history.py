"""Edits are logged, belong to one recording, and erase nobody else's."""

import getpass
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from isofield.recordings import open_recording
from isofield.recordings.edits import Edits
from isofield.workflows import annotate, simulate
from support.signals import write_table

RELEASED = Path(__file__).parents[2] / "fixtures" / "version-1"


def table(path, seed=0):
    samples = np.random.default_rng(seed).normal(size=(500, 3))
    rows = np.column_stack([np.arange(500) / 100, samples])
    return write_table(path, ["time_s", "A_pT", "B_pT", "C1_pT"], rows)


@pytest.fixture(params=["scan.h5", "scan.csv"])
def scan(request, tmp_path, cli):
    table(tmp_path / "scan.csv")
    cli.json("import", tmp_path / "scan.csv", tmp_path / "scan.h5")
    return tmp_path / request.param


def edits_in(cli, path):
    return [entry for entry in cli.json("info", path)["history"] if entry["action"] == "edit"]


def test_each_edit_has_its_time_account_and_old_and_new_value(scan, cli, tmp_path):
    cli.json("edit", scan, "--bad", "A", "--annotate", "1,0,cough", "--trigger", "magnetic")
    cli.json("edit", scan, "--good", "A", "--remove-annotation", "cough")
    cli.json("edit", scan, "--good", "A")
    entries = edits_in(cli, scan)
    assert [(e["what"], e["which"], e["old"], e["new"]) for e in entries] == [
        ("trigger", [], "auto", "magnetic"),
        ("channels", ["A"], "good", "bad"),
        ("annotation", [], None, [1, 0, "cough"]),
        ("channels", ["A"], "bad", "good"),
        ("annotation", [], [1, 0, "cough"], None),
    ]
    for entry in entries:
        assert entry["account"] == getpass.getuser()
        assert (
            abs((datetime.now(UTC) - datetime.fromisoformat(entry["time"])).total_seconds()) < 600
        )
    cli.json("import", scan, tmp_path / "copy.h5")
    assert edits_in(cli, tmp_path / "copy.h5") == entries


def test_corrected_marker_is_logged_with_the_value_that_was_found(cli, tmp_path):
    simulate(path := tmp_path / "heart.h5", array="hex7", seconds=10, rate=250)
    found = cli.json("analyse", path)
    cli.json("edit", path, "--marker", f"t_end={found['markers_ms']['t_end'] + 20}")
    cli.json("edit", path, "--reset-beats")
    first, second = edits_in(cli, path)
    assert first["what"] == "t_end" and first["new"] - first["old"] == pytest.approx(20, abs=0.1)
    assert (second["old"], second["new"]) == (first["new"], "automatic")


def test_other_samples_of_the_same_name_and_size_inherit_nothing(cli, tmp_path):
    path = table(tmp_path / "a.csv")
    cli.json("edit", path, "--annotate", "1,0,first patient's note")
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))  # the same samples
    assert len(cli.json("info", path)["annotations"]) == 1
    table(path, seed=1)
    info = cli.json("info", path)
    assert info["annotations"] == info["history"] == []
    assert "made for other samples" in info["warnings"][0]
    assert cli.json("edit", path, "--bad", "A")["annotations"] == []
    [set_aside] = tmp_path.glob("*.unused.json")
    assert "first patient's note" in set_aside.read_text()


def test_released_side_file_is_applied_with_a_warning_and_stamped_at_the_next_save(tmp_path):
    for name in ("table.csv", "table.csv.isofield.json"):
        shutil.copy(RELEASED / name, tmp_path)
    with open_recording(tmp_path / "table.csv") as recording:
        assert any("by size alone" in warning for warning in recording.warnings)
        annotate(recording, annotate=[(0, 0, "later")])
    assert json.loads((tmp_path / "table.csv.isofield.json").read_text())["fingerprint"]
    with open_recording(tmp_path / "table.csv") as recording:
        assert not any("isofield.json" in warning for warning in recording.warnings)
        edits = Edits.of(recording.header)
    assert [a.text for a in edits.annotations] == ["Cough", "later"]
    assert edits.corrections.markers_s == {"t_end": 0.3}


def test_programs_that_edit_at_once_lose_none_of_each_others_edits(scan, cli):
    handles = [open_recording(scan) for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: annotate(handles[n], annotate=[(n, 0, str(n))]), range(4)))
    for handle in handles:
        handle.close()
    assert sorted(a["text"] for a in cli.json("info", scan)["annotations"]) == list("0123")
    assert len(edits_in(cli, scan)) == 4
