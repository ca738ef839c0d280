"""FIF and CTF files as they come, and what a FIF export keeps."""

import shutil
import struct

import mne
import numpy as np
import pytest

from isofield.recordings import open_recording
from isofield.recordings.vendors.fif_stream import tags
from support.files.fif_files import RATE, noise_raw, read_raw, saved

mne.set_log_level("error")


def through_isofield(cli, path, *options):
    """Import and export a file, and return MNE's view of that, and the export's warnings."""
    stored, out = path.with_name("stored.h5"), path.with_name("out_raw.fif")
    cli.json("import", path, stored)
    warnings = cli.json("export", stored, out, *options)["warnings"]
    return read_raw(out), " ".join(warnings)


@pytest.mark.parametrize("name", ["crossTalk", "fineCal"])
def test_export_keeps_maxfilters_history_but_not_who_ran_it(cli, data, tmp_path, name):
    source = data / f"meg/maxfilter/test_move_anon_erm_{name}_raw_sss.fif"
    shutil.copy(source, path := tmp_path / "a_raw.fif")
    found, warnings = through_isofield(cli, path, "--deidentify")
    assert sum(mne.compute_rank(found.copy().pick("meg"), rank="info").values()) == 80
    ours, theirs = (raw.info["proc_history"][0]["max_info"] for raw in (found, read_raw(path)))
    for part, key in (("sss_ctc", "decoupler"), ("sss_cal", "cal_corrs")):
        assert (key in ours[part]) == (key in theirs[part])
        assert abs(ours[part].get(key, 0) - theirs[part].get(key, np.zeros(1))).max() == 0
    assert b"arson" not in (tmp_path / "out_raw.fif").read_bytes()
    assert "acquisition settings" in warnings


def test_export_keeps_the_head_position_results(cli, tmp_path):
    raw, moved = noise_raw(3, 1), mne.transforms.translation(0, 0.01, 0.04)
    point = {"kind": 2, "ident": 1, "coord_frame": 1, "r": np.array([0.0, 0.0, 0.125])}
    result = {"dig_points": [point], "goodness": np.array([0.5]), "accept": 1}
    with raw.info._unlock():
        raw.info["hpi_results"] = [result | {"coord_trans": mne.Transform("meg", "head", moved)}]
        raw.info["hpi_meas"] = [{"ncoil": 1, "hpi_coils": [{"number": 1, "coil_freq": 83.0}]}]
    info = through_isofield(cli, saved(raw, tmp_path / "a_raw.fif"))[0].info
    (found,) = info["hpi_results"]
    assert (found["goodness"], found["dig_points"][0]["r"][2]) == (0.5, 0.125)
    np.testing.assert_allclose(found["coord_trans"]["trans"], moved, atol=1e-8)
    assert info["hpi_meas"][0]["hpi_coils"][0]["coil_freq"] == 83


def test_active_shielding_is_named_and_kept_until_sss_has_run(cli, data, tmp_path):
    raw = read_raw(data / "meg/maxfilter/test_move_anon_erm_raw.fif").crop(0, 0.1)
    path = saved(raw, tmp_path / "a_raw.fif")
    assert "active shielding" in cli.json("info", path)["warnings"][0]
    assert through_isofield(cli, path)[0].info["maxshield"]
    step = "sss origin_mm=0,13,-6"
    cli.json("export", path, tmp_path / "b_raw.fif", "--step", step)
    assert not read_raw(tmp_path / "b_raw.fif").info.get("maxshield")


def test_text_in_any_script_and_an_annotations_channel_survive(cli, tmp_path):
    raw = noise_raw(3, 1)
    raw.info["subject_info"] = {"last_name": "王芳"}
    raw.set_annotations(mne.Annotations([0.5], [0], ["咳嗽 &lt"], ch_names=[["MEG001"]]))
    found, warnings = through_isofield(cli, saved(raw, tmp_path / "a_raw.fif"))
    assert found.info["subject_info"]["last_name"] == "王芳"
    assert (found.annotations.description[0], found.annotations.ch_names[0]) == (
        "咳嗽 &lt",
        ("MEG001",),
    )
    assert "Latin-1" in warnings


def test_channel_name_that_fif_cannot_hold_is_changed_with_a_warning(cli, tmp_path):
    rows = "".join(f"{n / 100},{n % 3},{n % 5},{n % 7}\n" for n in range(50))
    (tmp_path / "a.csv").write_text("time_s,Réf_pT,Ref_pT,胸_pT\n" + rows, encoding="utf-8")
    found, warnings = through_isofield(cli, tmp_path / "a.csv")
    assert found.ch_names == ["Ref-2", "Ref", "CH3"]
    assert "Réf is Ref-2" in warnings


def test_tag_that_points_backwards_is_followed(tmp_path):
    raw = noise_raw(4, 2)
    content = saved(raw, tmp_path / "a_raw.fif", fmt="double").read_bytes()
    # After the third tag comes a new one at the end of the file, and then the fourth.
    first, second, third, *_ = (16 + len(tag[3]) for tag in tags(content, ">"))
    patched = bytearray(content + struct.pack(">4i", 108, 0, 0, first + second + third))
    struct.pack_into(">i", patched, first + second + 12, len(content))
    (tmp_path / "b_raw.fif").write_bytes(patched)
    with open_recording(tmp_path / "b_raw.fif") as recording:
        np.testing.assert_allclose(recording.read(), raw.get_data())
        assert not recording.warnings


def test_tag_that_leads_back_to_itself_is_refused(cli, tmp_path):
    content = saved(noise_raw(4, 2), tmp_path / "a_raw.fif").read_bytes()
    (tmp_path / "b_raw.fif").write_bytes(content[:-56] + struct.pack(">4i", 108, 0, -16, 0))
    assert "damaged" in cli.error("info", tmp_path / "b_raw.fif")


@pytest.mark.parametrize("lost", [56, 50, 1000, 9000])
def test_cut_off_fif_gives_its_whole_buffers(tmp_path, lost):
    raw = noise_raw(4, 5)
    path = saved(raw, tmp_path / "a_raw.fif")
    path.write_bytes(path.read_bytes()[:-lost])
    with open_recording(path) as recording:
        assert recording.duration_s == {1000: 4, 9000: 3}.get(lost, 5)
        np.testing.assert_allclose(recording.read(), raw[:, : recording.samples][0], rtol=1e-6)
        assert "cut off" in recording.warnings[0]


def test_epochs_are_read_and_averaged_by_condition(cli, tmp_path):
    values = np.random.default_rng(0).normal(0, 1e-13, (5, 3, 40))
    events = np.column_stack([100 * np.arange(5), np.zeros(5, int), [1, 2, 1, 2, 1]])
    epochs = mne.EpochsArray(values, noise_raw(3, 1).info, events, -0.02, {"left": 1, "right": 2})
    epochs.save(path := tmp_path / "a-epo.fif", fmt="double")
    with open_recording(path) as recording:
        np.testing.assert_allclose(recording.read(35, 125), np.hstack(values)[:, 35:125])
    cli.json("average", path, tmp_path / "a-ave.fif")
    left, right = mne.read_evokeds(tmp_path / "a-ave.fif")
    assert (left.comment, left.nave, right.nave, left.first) == ("left", 3, 2, -0.02 * RATE)
    np.testing.assert_allclose(np.diff(left.data), np.diff(values[::2].mean(0)), atol=1e-19)

    cli.json("export", path, tmp_path / "b-epo.fif")
    again = mne.read_epochs(tmp_path / "b-epo.fif")
    np.testing.assert_allclose(again["right"].get_data(), values[1::2])


@pytest.fixture
def trials(data, tmp_path):
    """A real CTF dataset, changed to say that its two trials are no averages."""
    folder = shutil.copytree(
        data / "meg/somMDYO-18av.ds", tmp_path / "somMDYO-18av.ds", copy_function=shutil.copyfile
    )
    with (folder / "somMDYO-18av.res4").open("r+b") as file:
        file.seek(776)
        file.write(bytes(2))
    return folder


def test_trials_of_a_discontinuous_ctf_set_are_not_filtered_across(trials):
    with open_recording(trials) as recording:
        assert recording.header.joins == [recording.samples // 2]


def test_cut_off_ctf_set_gives_its_whole_trials(trials):
    with open_recording(trials) as recording:
        first = recording.read(0, recording.samples // 2)
    samples = trials / "somMDYO-18av.meg4"
    samples.write_bytes(samples.read_bytes()[:-333])
    with open_recording(trials) as recording:
        np.testing.assert_array_equal(recording.read(), first)
        assert "cut off" in recording.warnings[-1]
