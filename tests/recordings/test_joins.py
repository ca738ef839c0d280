import mne
import numpy as np
import pytest

from isofield.recordings import open_recording
from isofield.workflows import clean
from support.files.fif_files import RATE, noise_raw, saved

STEP = "bandpass low=1 high=40"


def test_each_side_of_a_join_is_filtered_on_its_own(cli, tmp_path):
    halves = noise_raw(), noise_raw(seed=1).apply_function(lambda x: x + 5e-11)
    expected = []
    for number, half in enumerate(halves):
        with open_recording(saved(half, tmp_path / f"{number}_raw.fif", fmt="double")) as alone:
            expected.append(clean(alone, [STEP]).read())
    path = saved(mne.concatenate_raws(list(halves)), tmp_path / "a_raw.fif", fmt="double")
    cli.json("clean", path, tmp_path / "a.h5", "--step", STEP)
    with open_recording(path) as joined, open_recording(tmp_path / "a.h5") as streamed:
        for found in (streamed.read(), clean(joined, [STEP]).read()):
            np.testing.assert_allclose(found, np.hstack(expected), atol=1e-18)
            assert np.abs(found).max() < 5e-13


@pytest.fixture
def stimulated(tmp_path):
    raw = noise_raw().set_annotations(mne.Annotations([1, 2, 3, 4], 0, "Tone"))
    return saved(raw, tmp_path / "a_raw.fif")


def test_averages_take_the_format_that_their_name_asks_for(cli, stimulated, tmp_path):
    for name in ("x-ave.fif", "x.csv", "x.h5", "x.dat", "x"):
        cli.json("average", stimulated, tmp_path / name)
    (evoked,) = mne.read_evokeds(tmp_path / "x-ave.fif", verbose="error")
    assert (evoked.comment, evoked.nave, evoked.first) == ("Tone", 4, -0.2 * RATE)
    assert (tmp_path / "x.csv").read_text().startswith("time_s,")
    for name in ("x.h5", "x.dat", "x"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89HDF")
        with open_recording(tmp_path / name) as averages:
            np.testing.assert_allclose(evoked.data, averages.read(), rtol=1e-6)


def test_no_command_writes_hdf5_under_another_formats_name(cli, stimulated, tmp_path):
    for words in (
        ("average", stimulated, tmp_path / "x.edf"),
        ("import", stimulated, tmp_path / "x.fif"),
        ("clean", stimulated, tmp_path / "x.MAT", "--step", STEP),
        ("simulate", tmp_path / "x.fif.gz", "--seconds", 1),
        ("record", tmp_path / "x.csv", "--device", "sim:chest36", "--seconds", 0.1),
    ):
        assert "end the name in .h5" in cli.error(*words)
    assert list(tmp_path.iterdir()) == [stimulated]
