import mne
import numpy as np
import pytest
import wfdb

from isofield.processing import IsofieldError
from isofield.recordings import open_recording

RAW = [
    "141027_cropped_90Hz_raw.fif",
    "test_elekta_3ch_raw.fif",
    "maxfilter/test_move_anon_erm_raw.fif",
]


def read_raw(path):
    return mne.io.read_raw_fif(path, allow_maxshield="yes", preload=True, verbose="error")


@pytest.mark.parametrize("name", RAW)
def test_imported_fif_has_mnes_samples_and_positions(data, cli, tmp_path, name):
    raw = read_raw(data / "meg" / name)
    cli.json("import", data / "meg" / name, tmp_path / "a.h5")
    with open_recording(tmp_path / "a.h5") as recording:
        np.testing.assert_allclose(recording.read(), raw.get_data(), rtol=1e-14)
        assert recording.layout.names == raw.ch_names
        assert recording.header.dtype.itemsize <= 4
        assert [p.active for p in recording.layout.projectors] == [False] * len(raw.info["projs"])
        np.testing.assert_array_equal(
            recording.channels[0].sensor.position, raw.info["chs"][0]["loc"][:3]
        )


def test_only_ssp_applies_stored_projectors_and_does_it_as_mne_does(data, cli, tmp_path):
    source = data / "meg" / RAW[0]
    cli.json("clean", source, tmp_path / "ssp.h5", "--step", "ssp")
    kept = cli.json("clean", source, tmp_path / "kept.h5", "--step", "bandpass high=20")
    assert kept["projectors"] and not any(p["active"] for p in kept["projectors"])
    expected = read_raw(source).apply_proj(verbose="error").get_data()
    with open_recording(tmp_path / "ssp.h5") as cleaned, open_recording(source) as original:
        np.testing.assert_allclose(cleaned.read(), expected, atol=1e-17)
        np.testing.assert_allclose(cleaned.layout.operator @ original.read(), expected, atol=1e-17)


def test_evoked_file_keeps_its_conditions(data):
    path = data / "meg/test-ave.fif.gz"
    last = mne.read_evokeds(path, proj=False, verbose="error")[-1]
    with open_recording(path) as recording:
        condition = recording.header.conditions[-1]
        assert (condition.name, condition.averaged) == ("Right visual", last.nave)
        np.testing.assert_array_equal(recording.read(condition.start, condition.stop), last.data)


def test_ctf_compensation_is_kept_as_the_operator(data, tmp_path):
    raw = mne.io.read_raw_ctf(data / "meg/somMDYO-18av.ds", preload=True, verbose="error")
    raw.save(tmp_path / "ctf_raw.fif", fmt="double", verbose="error")
    plain = raw.copy().apply_gradient_compensation(0, verbose="error").get_data()
    with open_recording(tmp_path / "ctf_raw.fif") as recording:
        rows = recording.layout.pick(("grad",))
        np.testing.assert_allclose(
            (recording.layout.operator @ plain)[rows], recording.read()[rows], atol=1e-16
        )


@pytest.mark.parametrize("name", ["100", "s0010_re.hea", "ludb/1.dat"])
def test_wfdb_record_has_its_leads_in_volts(data, name):
    expected = wfdb.rdrecord(str((data / "ecg" / name).with_suffix("")), sampfrom=1001, sampto=2000)
    with open_recording(data / "ecg" / name) as recording:
        assert {(c.kind, c.unit) for c in recording.channels} == {("ecg", "V")}
        np.testing.assert_allclose(
            recording.read(1001, 2000), 1e-3 * expected.p_signal.T, atol=1e-15
        )


def test_cut_off_evoked_file_is_refused(data, tmp_path):
    content, path = (data / "meg/test-ave.fif.gz").read_bytes(), tmp_path / "a-ave.fif.gz"
    path.write_bytes(content[: 3 * len(content) // 4])
    with pytest.raises(IsofieldError, match="cut off"):
        open_recording(path)


def test_fif_without_samples_is_refused(data):
    with pytest.raises(IsofieldError, match="neither raw data nor evoked"):
        open_recording(data / "meg/test-cov.fif")


@pytest.mark.parametrize(
    ("name", "saving"),
    [
        ("a_raw.fif", {"fmt": "short"}),
        ("a_raw.fif", {"fmt": "int", "buffer_size_sec": 0.37}),
        ("a_raw.fif", {"fmt": "single", "buffer_size_sec": 0.37}),
        ("a_raw.fif", {"fmt": "double"}),
        ("a_raw.fif", {"split_size": "1.5MB"}),
        ("a_raw.fif.gz", {}),
    ],
)
def test_any_span_of_a_fif_file_is_mnes_however_it_was_saved(tmp_path, name, saving):
    samples = np.random.default_rng(0).integers(-999, 999, (9, 30_000))
    raw = mne.io.RawArray(samples, mne.create_info(9, 1000, "misc"), 123, verbose="error")
    raw.save(tmp_path / name, **saving, verbose="error")
    expected = read_raw(tmp_path / name).get_data()
    with open_recording(tmp_path / name) as recording:
        for start, stop in [(0, 1), (369, 371), (1000, 2000), (5, 29_999), (29_990, 30_000)]:
            np.testing.assert_array_equal(recording.read(start, stop), expected[:, start:stop])


@pytest.mark.parametrize(("source", "cleaned"), [("single", "f4"), ("int", "f8"), ("double", "f8")])
def test_cleaned_file_is_as_precise_as_its_source(data, cli, tmp_path, source, cleaned):
    read_raw(data / "meg" / RAW[1]).save(tmp_path / "a_raw.fif", fmt=source, verbose="error")
    cli.json("clean", tmp_path / "a_raw.fif", tmp_path / "b.h5", "--step", "bandpass high=40")
    with open_recording(tmp_path / "b.h5") as recording:
        assert recording.header.dtype == cleaned
