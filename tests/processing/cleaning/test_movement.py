"""A subject who moves, from fields that the product's own models did not make."""

from functools import cache

import numpy as np
import pytest

from isofield.processing import IsofieldError, Pipeline
from isofield.processing.noise.faults.bad_channels import find_bad_channels
from isofield.recordings import from_mne, open_recording
from isofield.recordings.exports.export import ExportOptions, prepared
from isofield.workflows import analyse, clean
from support import moving
from support.signals import in_memory, rms, simulated

scan = cache(moving.chest_scan)


@pytest.fixture
def step(tmp_path):
    return f"movement sources={moving.coil_table(tmp_path / 'coils.csv').as_posix()}"


def misfit(cleaned, still, span):
    """Return by what share the heart's pattern in a span differs from that at the first pose."""
    course = still[np.abs(still).max(1).argmax(), span]
    found, true = cleaned[:, span] @ course, still[:, span] @ course
    return np.linalg.norm(found - true) / np.linalg.norm(true)


def texts(recording):
    return [annotation.text for annotation in recording.settled().header.annotations]


def test_sudden_shift_of_two_centimetres_costs_at_most_one_beat(step):
    samples, layout, beats, _ = scan(12)
    heart = analyse(in_memory(samples, layout), step=[step, "bandpass low=0.5 high=100"])
    assert len(beats) - 1 <= heart.beats.averaged <= heart.beats.found == len(beats)
    assert np.linalg.norm(heart.peaks.r.dipole.position_mm - 1e3 * moving.HEART) < 1


def test_tones_go_and_the_poses_are_stored_in_spite_of_the_earths_field(step, tmp_path):
    samples, layout, _, still = scan(4, 0.3)
    ambient = np.linspace(4e-5, 5e-5, 64)[:, None]
    clean(in_memory(samples + ambient, layout), step).save(tmp_path / "a.h5")
    with open_recording(tmp_path / "a.h5") as stored:
        left, poses = stored.read() - ambient - still, stored.header.poses
        assert texts(stored) == []
        assert prepared(stored, ExportOptions(3, 4)).header.poses[0].sample < 130
    assert rms(samples - still) > 100 * rms(left[:, 2800:]) < 4e-11
    assert poses[0].motion == pytest.approx(np.eye(4), abs=1e-4)
    assert poses[-1].motion[:3, 3] == pytest.approx([0.016, -0.012, 0], abs=2e-4)
    assert np.degrees(np.arcsin(poses[-1].motion[1, 0])) == pytest.approx(6, abs=0.05)


def test_first_pose_is_that_of_the_files_start_and_not_of_the_span_learnt_from(step, monkeypatch):
    monkeypatch.setattr("isofield.recordings.cleaning.files._LEARNING_S", 4.0)
    samples, layout, _, still = scan(12, at_s=2)
    cleaned = clean(in_memory(samples, layout), step)
    assert misfit(cleaned.read(0, 6000), still, slice(3000, 6000)) < 0.02


def test_imperfect_array_is_corrected_and_no_sensor_is_said_to_slip(step):
    samples, layout, _, still = scan(4, 0.3, errors=0.015)
    cleaned = clean(in_memory(samples, layout), step)
    assert misfit(cleaned.read(), still, slice(2500, None)) < 0.04
    assert texts(cleaned) == []


@pytest.mark.parametrize(("axes", "within"), [(1, 0.06), (3, 0.03)], ids=["rebuilt", "placed"])
def test_sensor_that_slips_is_named_and_its_field_is_restored(step, axes, within):
    samples, layout, _, still = scan(4, 0, (0, 0, 0), (0, 0, 0), slip=(0.006, 0.005, 0), axes=axes)
    cleaned, rows = clean(in_memory(samples, layout), step), slice(27 * axes, 28 * axes)
    assert [text for text in texts(cleaned) if "slipped" in text] == ["Sensor slipped: S27"]
    after = slice(2400, None)
    assert misfit(samples[rows], still[rows], after) > 3 * within
    assert misfit(cleaned.read()[rows], still[rows], after) < within


def test_span_without_tones_is_marked_bad_and_its_beats_are_not_averaged(step):
    samples, layout, beats, still = scan(12, at_s=99)
    samples = samples.copy()
    samples[:, 4000:7000] = still[:, 4000:7000] + np.random.default_rng(0).normal(
        0, 3e-13, (64, 3000)
    )
    recording = in_memory(samples, layout)
    spoilt = np.array(clean(recording, step).settled().header.spoilt_s)
    assert (spoilt.min(), spoilt.max()) == pytest.approx((4, 7), abs=0.3)
    heart = analyse(recording, step=step)
    assert 5 <= heart.beats.averaged <= np.sum((beats < 4) | (beats > 7))
    assert any("movement could not be corrected" in text for text in heart.warnings)


def test_movement_beyond_the_array_is_marked_bad(step):
    samples, layout, *_ = scan(4, 0.5, (0.16, 0, -0.06))
    spoilt = clean(in_memory(samples, layout), step).settled().header.spoilt_s
    assert max(stop for _, stop in spoilt) == 4


def test_live_form_tells_the_pose(step):
    samples, layout, *_ = scan(4, 0.3)
    pipeline = Pipeline([step], layout, live=True)
    pipeline.fit(samples[:, :2000])
    pipeline.process(samples)
    assert pipeline.take_poses()[-1].motion[:2, 3] == pytest.approx([0.016, -0.012], abs=2e-4)


@pytest.mark.extended
def test_step_says_what_it_lacks(step, tmp_path):
    samples, layout, _, still = scan(4, 0.3)
    (tmp_path / "plain.csv").write_text("name,x_mm,y_mm,z_mm,nx,ny,nz\nA,0,0,0,0,0,1\n")
    for steps, data, cause in (
        (["movement"], samples, "names no head-position coils"),
        ([f"movement sources={tmp_path.as_posix()}/plain.csv"], samples, "column hz"),
        (["bandpass high=40", step], still + samples[:, :1], "before the filters"),
        ([step], still + samples[:, :1], "are the coils on"),
    ):
        with pytest.raises(IsofieldError, match=cause):
            clean(in_memory(data, layout), steps)


def test_head_is_followed_by_a_fif_files_coils_or_a_pos_file(data, tmp_path):
    import mne

    raw, table = moving.head_scan(data, 3)
    from_mne(raw).save(tmp_path / "head.h5")
    mne.chpi.write_head_pos(tmp_path / "head.pos", table)
    with open_recording(tmp_path / "head.h5") as recording:
        clean(recording, "movement").save(tmp_path / "followed.h5")
        given = clean(recording, f"movement head_pos={tmp_path.as_posix()}/head.pos").settled()
        assert moving.pose_errors(given, table, 0.2).max() < 0.01
    with open_recording(tmp_path / "followed.h5") as followed:
        assert moving.pose_errors(followed, table).max() < 0.5
        assert moving.brain_error_mm(followed) < 2


def test_sensor_over_a_moving_coil_is_not_taken_for_a_noisy_one():
    samples, layout, _ = simulated(12, rate=500, movement="shifts")
    for start in range(3000, 4600, 200):
        assert find_bad_channels(samples[:, start : start + 1000], layout) == {}


def test_mains_beside_a_tone_and_pacing_spikes_bend_no_pose(step):
    samples, layout, beats, still = scan(4, 0.3)
    times, across = np.arange(4000) / 1000, np.linspace(0.8, 1.2, 64)[:, None]
    mains = 2e-8 * np.sin(2 * np.pi * 60 * times) + 2e-9 * np.sin(2 * np.pi * 180 * times)
    samples = samples + across * mains
    samples[:, (1000 * beats).astype(int) - 40] += 20 * np.abs(still).max(1, keepdims=True)
    header = clean(in_memory(samples, layout), step).settled().header
    assert header.annotations == () and len(header.poses) == 31
    assert header.poses[-1].motion[:2, 3] == pytest.approx([0.016, -0.012], abs=2e-4)
