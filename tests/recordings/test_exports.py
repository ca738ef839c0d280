import csv
from dataclasses import replace

import mne
import mne_bids
import numpy as np
import pytest

from isofield.recordings import from_mne, open_recording, to_mne
from isofield.recordings.header import Annotation
from isofield.recordings.storage.writing import write_hdf5
from support.files.fif_files import read_raw
from support.files.lab_files import artemis_file, fil_file

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
mne.set_log_level("error")
FIF = [
    "141027_cropped_90Hz_raw.fif",
    "test_elekta_3ch_raw.fif",
    "maxfilter/test_move_anon_erm_raw.fif",
]


def original(name, data, folder):
    path = data / "meg" / name
    if name == "fil":
        return (path := fil_file(folder, data)), mne.io.read_raw_fil(path)
    if name == "artemis":
        return (path := artemis_file(folder)), mne.io.read_raw_artemis123(
            path, add_head_trans=False
        )
    if name == "bti":
        return path, mne.io.read_raw_bti(*(path / part for part in ("c,rfDC", "config", "hs_file")))
    return path, mne.io.read_raw(path, **({"allow_maxshield": "yes"} if name in FIF else {}))


def assert_same(found, raw):
    assert (found.ch_names, found.info["bads"]) == (raw.ch_names, raw.info["bads"])
    assert found.info["sfreq"] == pytest.approx(raw.info["sfreq"], rel=1e-7)
    np.testing.assert_allclose(found.get_data(), raw.get_data(), rtol=2e-7)
    for ours, theirs in zip(found.info["chs"], raw.info["chs"], strict=True):
        assert (ours["kind"], ours["coil_type"]) == (theirs["kind"], theirs["coil_type"])
        np.testing.assert_allclose(ours["loc"], theirs["loc"], atol=1e-7)
    assert found.compensation_grade == raw.compensation_grade
    assert [p["desc"] for p in found.info["projs"]] == [p["desc"] for p in raw.info["projs"]]
    assert list(found.annotations.description) == list(raw.annotations.description)
    np.testing.assert_allclose(found.annotations.onset, raw.annotations.onset, atol=1e-4)
    if raw.info["dev_head_t"]:
        np.testing.assert_allclose(
            found.info["dev_head_t"]["trans"], raw.info["dev_head_t"]["trans"], atol=1e-6
        )


@pytest.mark.parametrize("name", [*FIF, "somMDYO-18av.ds", "test.sqd", "bti", "fil", "artemis"])
def test_vendor_file_imported_and_exported_is_what_mne_reads_from_it(data, cli, tmp_path, name):
    path, raw = original(name, data, tmp_path)
    cli.json("import", path, tmp_path / "a.h5")
    cli.json("export", tmp_path / "a.h5", tmp_path / "a_raw.fif")
    assert_same(found := read_raw(tmp_path / "a_raw.fif"), raw)
    if raw.compensation_grade:
        plain = [one.load_data().apply_gradient_compensation(0).get_data() for one in (found, raw)]
        np.testing.assert_allclose(*plain, rtol=1e-4, atol=1e-16)


@pytest.mark.extended
def test_evoked_file_is_exported_as_evoked(data, cli, tmp_path):
    cli.json("export", data / "meg/test-ave.fif.gz", tmp_path / "a-ave.fif")
    both = (
        mne.read_evokeds(p, proj=False)
        for p in (tmp_path / "a-ave.fif", data / "meg/test-ave.fif.gz")
    )
    for ours, theirs in zip(*both, strict=True):
        assert (ours.comment, ours.nave, ours.first) == (theirs.comment, theirs.nave, theirs.first)
        np.testing.assert_allclose(ours.data, theirs.data, rtol=1e-6)


def test_mne_bids_and_isofield_read_the_bids_export(data, cli, tmp_path):
    path, raw = original(FIF[0], data, tmp_path)
    command = "export", path, "--bids", tmp_path / "study", "--subject", "07"
    cli.json(*command)
    found = mne_bids.read_raw_bids(
        mne_bids.BIDSPath("07", task="rest", root=tmp_path / "study", datatype="meg")
    )
    np.testing.assert_allclose(found.get_data(), raw.get_data(), rtol=2e-7)
    with open_recording(tmp_path / "study") as recording:
        np.testing.assert_allclose(recording.read(), raw.get_data(), rtol=2e-7)
    assert "--overwrite" in cli.error(*command)


@pytest.fixture
def patient(cli, tmp_path):
    """A cleaned recording that names its subject wherever it can."""
    (folder := tmp_path / "Wiśniewska_folder").mkdir()
    cli.json("simulate", folder / "room-Wiśniewska.h5", "--seconds", 5)
    subject = {
        "name": "Halina Wiśniewska",
        "code": "MRN-48213",
        "born": "1961-04-17",
        "sex": "female",
    }
    marks = (
        Annotation(1, 0.5, "=HALINA coughed, born 17.04.1961"),
        Annotation(3, 0, f"see {folder}/x.pdf"),
    )
    with open_recording(folder / "room-Wiśniewska.h5") as source:
        header = replace(
            source.header.with_metadata(subject=subject, notes="Halina"),
            annotations=marks,
            dtype=np.dtype(float),
        )
        write_hdf5(folder / "halina.h5", header, [source.read_stored(0, 5000)], False)
    step = f"ssp empty_room={folder / 'room-Wiśniewska.h5'}"
    cli.json("clean", folder / "halina.h5", folder / "halina-clean.h5", "--step", step)
    return folder / "halina-clean.h5"


@pytest.mark.parametrize("name", ["x.h5", "x_raw.fif", "x.csv", "bids"])
def test_deidentified_export_holds_no_name_birth_date_or_path(patient, cli, tmp_path, name):
    (out := tmp_path / "out").mkdir()
    cli.json("export", patient, *["--bids"] * (name == "bids"), out / name, "--deidentify")
    content = b"".join(path.read_bytes() for path in out.rglob("*") if path.is_file()).lower()
    secrets = ["halina", "niewska", "mrn-48213", "1961-04-17", "17.04.1961", str(tmp_path).lower()]
    assert b"halina" in patient.read_bytes() and b"coughed" in content
    for secret in secrets:
        assert not any(
            secret.encode(code) in content for code in ("utf-8", "utf-16-le", "utf-32-le")
        )


def test_csv_reads_back_and_keeps_text_as_text(patient, cli, tmp_path):
    cli.json("export", patient, tmp_path / "a.csv")
    with open_recording(tmp_path / "a.csv") as table, open_recording(patient) as source:
        assert table.layout.names == source.layout.names
        np.testing.assert_allclose(table.read(), source.read(), rtol=1e-12)
    with (tmp_path / "a-annotations.csv").open(encoding="utf-8") as file:
        assert list(csv.reader(file))[1][2].startswith("'=HALINA")


def test_csv_holds_every_bit_of_float32_samples(cli, tmp_path):
    cli.json("simulate", tmp_path / "a.h5", "--seconds", 1)
    warnings = cli.json("export", tmp_path / "a.h5", tmp_path / "a.csv")["warnings"]
    assert "a table does not hold the sensors' positions" in warnings
    with open_recording(tmp_path / "a.csv") as table, open_recording(tmp_path / "a.h5") as source:
        np.testing.assert_array_equal(table.read().astype(np.float32), source.read())


def test_cleaned_span_is_that_part_of_the_cleaned_file(patient, cli, tmp_path):
    step = "--step", "bandpass low=1 high=40"
    cli.json("clean", patient, tmp_path / "whole.h5", *step)
    cli.json("export", patient, tmp_path / "part.h5", "--from-s", 1.2, "--to-s", 2.5, *step)
    with (
        open_recording(tmp_path / "part.h5") as part,
        open_recording(tmp_path / "whole.h5") as whole,
    ):
        np.testing.assert_allclose(part.read()[:36], whole.read(1200, 2500)[:36], atol=1e-16)
    found = cli.json("info", tmp_path / "part.h5")
    assert [(a["start_s"], a["duration_s"]) for a in found["annotations"]] == [
        (0, pytest.approx(0.3))
    ]
    assert [entry["action"] for entry in found["history"]] == [
        "simulate",
        "clean",
        "clean",
        "export",
    ]
    assert "does not lie within" in cli.error("export", patient, tmp_path / "b.h5", "--from-s", 9)


def test_raw_converts_to_a_recording_and_back(data, tmp_path):
    _, raw = original(FIF[0], data, tmp_path)
    raw.annotations.append(raw.first_time + 1, 0.5, "BAD move")
    with pytest.warns(UserWarning, match="acquisition settings"):
        assert_same(to_mne(from_mne(raw)), raw)
