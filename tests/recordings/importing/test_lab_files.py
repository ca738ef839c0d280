import struct
from itertools import pairwise
from pathlib import Path

import h5py
import numpy as np
import pytest

from isofield.processing import IsofieldError
from isofield.recordings import from_mne, open_recording
from isofield.recordings.storage.writing import write_hdf5
from support.files.fif_files import noise_raw, saved
from support.files.lab_files import MAKERS, NAMES, PICOTESLA, RATE, artemis_file, fil_file, lab_file


@pytest.mark.parametrize("ending", MAKERS)
def test_every_format_gives_the_same_recording(tmp_path, ending):
    with open_recording(lab_file(tmp_path, ending)) as recording:
        assert [(c.name, c.kind, c.unit) for c in recording.channels] == [
            (n, "mag", "T") for n in NAMES
        ]
        assert recording.sampling_rate_hz == pytest.approx(RATE)
        np.testing.assert_allclose(1e12 * recording.read(90, 410), PICOTESLA[:, 90:410], atol=1e-9)


@pytest.mark.parametrize("ending", [".npz", ".mat", ".hdf5"])
def test_cut_off_container_is_refused_by_name(tmp_path, cli, ending):
    path = lab_file(tmp_path, ending)
    path.write_bytes(path.read_bytes()[:-333])
    assert path.name in cli.error("info", path)


@pytest.mark.parametrize("ending", [".tdms", ".xdf", ".edf", ".cMEG", ".csv", ".lvm"])
def test_file_that_a_crash_cut_short_gives_what_is_whole(tmp_path, ending):
    path = lab_file(tmp_path, ending)
    content = path.read_bytes()
    is_text = ending in (".csv", ".lvm")
    path.write_bytes(content[: content.rindex(b"\n", 0, -333) + 9 if is_text else -333])
    with open_recording(path) as recording:
        assert 250 <= recording.samples < 500 and "cut off" in recording.warnings[-1]
        expected = PICOTESLA[:, : recording.samples]
        np.testing.assert_allclose(1e12 * recording.read(), expected, atol=1e-9)


def assert_blocks_equal_the_whole(path):
    with open_recording(path) as recording:
        stop = min(recording.samples, 3000)
        edges = sorted({0, 1, 2, stop - 1, stop, *range(0, stop, stop // 7 + 1)})
        blocks = [recording.read(*span) for span in reversed(list(pairwise(edges)))]
        np.testing.assert_array_equal(np.hstack(blocks[::-1]), recording.read(0, stop))


@pytest.mark.parametrize("ending", MAKERS)
def test_read_by_blocks_equals_a_read_of_the_whole(tmp_path, cli, ending):
    assert_blocks_equal_the_whole(path := lab_file(tmp_path, ending))
    cli.json("import", path, tmp_path / "own.h5")
    assert_blocks_equal_the_whole(tmp_path / "own.h5")


def test_vendors_files_read_by_blocks_equal_a_read_of_the_whole(data, tmp_path):
    names = ["test_elekta_3ch_raw.fif", "test-ave.fif.gz", "somMDYO-18av.ds", "test.sqd", "bti"]
    paths = [data / "meg" / name for name in names] + [data / "ecg/100.hea"]
    for path in [*paths, fil_file(tmp_path, data), artemis_file(tmp_path)]:
        assert_blocks_equal_the_whole(path)


@pytest.mark.parametrize("name", ["a_raw.fif", "a.npz", "a.h5"])
def test_channel_of_nan_is_bad_and_the_others_are_cleaned(tmp_path, cli, name):
    raw, path = noise_raw(), tmp_path / name
    raw[2] = np.nan
    if name == "a.npz":
        np.savez(path, data=raw.get_data(), fs=500, unit="T")
    elif name == "a.h5":  # as it is recorded, with nobody to mark the channel
        header = from_mne(noise_raw()).header
        write_hdf5(path, header, [raw.get_data().T], False)
    else:
        saved(raw, path)
    cli.json("clean", path, tmp_path / "clean.h5", "--step", "bandpass low=1 high=40")
    with open_recording(tmp_path / "clean.h5") as cleaned:
        assert [row for row, c in enumerate(cleaned.channels) if c.bad] == [2]
        good = np.delete(cleaned.read(), 2, 0)
        assert not cleaned.gaps and 2e-14 < good.std() < 6e-14


def test_xdf_markers_become_annotations(tmp_path, cli):
    (marker,) = cli.json("info", lab_file(tmp_path, ".xdf"))["annotations"]
    assert (marker["text"], marker["start_s"]) == ("Tone", pytest.approx(1))


def test_user_picks_the_dataset_the_rate_and_the_unit(tmp_path, cli):
    with h5py.File(path := tmp_path / "two.h5", "w") as file:
        file["raw"], file["filtered/x"] = 2 * PICOTESLA, PICOTESLA.T
    assert "filtered/x, raw" in cli.error("info", path)
    assert "--rate" in cli.error("info", path, "--dataset", "raw")
    with open_recording(path, dataset="/filtered/x", rate_hz=RATE, unit="pT") as recording:
        np.testing.assert_allclose(1e12 * recording.read(), PICOTESLA)


def test_first_column_of_a_bare_array_may_be_its_clock(tmp_path):
    np.save(
        tmp_path / "a.npy", np.asfortranarray(np.column_stack([np.arange(500) / RATE, PICOTESLA.T]))
    )
    with open_recording(tmp_path / "a.npy") as recording:
        assert recording.sampling_rate_hz == RATE
        np.testing.assert_array_equal(recording.read(), PICOTESLA)


class Toucher:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.npz", np.savez)])
def test_pickle_is_never_loaded(tmp_path, cli, name, save):
    save(tmp_path / name, np.array([Toucher(tmp_path / "ran")] * 20))
    assert "pickled" in cli.error("info", tmp_path / name, "--rate", 100)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("way", ["link", "virtual", "external"])
def test_hdf5_link_out_of_the_file_is_not_followed(tmp_path, cli, way):
    other = str(lab_file(tmp_path, ".hdf5"))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        if way == "link":
            file["data"] = h5py.ExternalLink(other, "run/field")
        elif way == "virtual":
            layout = h5py.VirtualLayout((3, 500), float)
            layout[:] = h5py.VirtualSource(other, "run/field", (3, 500))
            file.create_virtual_dataset("data", layout)
        else:
            file.create_dataset("data", (3, 100), float, external=[(other, 0, 2400)])
    for more in ([], ["--dataset", "data"]):
        assert "follows none" in cli.error("info", tmp_path / "a.h5", "--rate", 100, *more)


def test_size_that_the_file_cannot_hold_is_refused(tmp_path, cli):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", (10**11, 8), float, chunks=(100, 8))
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**11, 8)}
        )
    (tmp_path / "a.cMEG").write_bytes(struct.pack(">II", 9, 2**31) + bytes(800))
    for name in ("a.h5", "a.npy", "a.cMEG"):
        assert "claims" in cli.error("info", tmp_path / name, "--rate", 100)


def test_limits_on_channels_and_rate_are_stated(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((2049, 2050), np.int8))
    with pytest.raises(IsofieldError, match="2048"):
        open_recording(tmp_path / "a.npy", rate_hz=100)
    with pytest.raises(IsofieldError, match="Hz"):
        open_recording(lab_file(tmp_path, ".npz"), rate_hz=1e9)


def test_real_opm_recordings_are_in_tesla(data):
    with open_recording(data / "opm/20220623_095714.cMEG") as cerca:
        assert (cerca.sampling_rate_hz, cerca.samples) == (1200, 1200)
        assert 1e-13 < np.median(cerca.read()[cerca.layout.pick(("mag",))].std(1)) < 1e-9
    with open_recording(data / "opm/quspin_N1_test_data.lvm") as quspin:
        assert quspin.sampling_rate_hz == pytest.approx(375, rel=0.01)
        assert {c.unit for c in quspin.channels if c.kind == "mag"} == {"T"}
        assert len(quspin.layout.pick(("mag",), bad=True)) == 192
