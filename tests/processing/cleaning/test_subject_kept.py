"""Steps remove their noise, and keep a subject that looks like it."""

import numpy as np
import pytest

from isofield.recordings import open_recording
from support import subjects
from support.bedside import RATE, bedside
from support.signals import cleaned, finding, rms, simulated


@pytest.mark.parametrize("case", [subjects.rhythm, subjects.tachycardia])
def test_auto_keeps_a_strong_steady_subject(case):
    assert case().through("auto")[0] > 0.98


@pytest.mark.parametrize("step", ["auto", "artifacts"])
def test_brain_spike_under_one_sensor_is_not_repaired(data, step):
    assert subjects.brain_spike(data, 2, seconds=4, at_s=(2,)).through(step)[0] > 0.98


def test_sensor_noise_keeps_a_beat_that_it_has_not_learnt(data):
    assert subjects.ectopic_beat(data).through("sensor-noise")[0] > 0.85


def test_sensor_noise_keeps_a_rare_brain_spike(data):
    assert subjects.brain_spike(data, 2, seconds=5, at_s=(2,)).through("sensor-noise")[0] > 0.85


def test_channel_that_drops_and_returns_is_left_with_no_step(data):
    with open_recording(data / "meg/141027_cropped_90Hz_raw.fif") as recording:
        real, layout = recording.read(), recording.layout
    [row] = layout.rows_named(["MEG1722"])
    mended = cleaned(real, layout, "artifacts")[0][row]
    drop = real[row, 760:790].mean() - real[row, 805:830].mean()
    for span in (np.s_[805:830], np.s_[840:]):
        assert abs(mended[span].mean() - mended[760:790].mean()) < 0.1 * abs(drop)


def test_two_level_noise_falls():
    layout, clean, flips = subjects.two_level_noise()
    left = cleaned(clean + flips, layout, "artifacts")[0] - clean
    assert left[17].std() < 0.5 * flips[17].std()


def test_notch_in_the_hearts_band_takes_the_line_and_leaves_the_qrs(data):
    scan = bedside(data, "16 magnetometers", seconds=12)
    times, step = np.arange(scan.heart.shape[1]) / RATE, "notch hz=16.7 harmonics=1"
    line = np.linspace(1, 2, 16)[:, None] * 1e-9 * np.sin(2 * np.pi * 16.72 * times)
    output = cleaned(scan.shielded + line, scan.layout, step)[0]
    assert rms(output - scan.shielded) < 1e-3 * rms(line)
    true, found = (finding(scan.shielded, scan.layout, s)["intervals_ms"] for s in ((), [step]))
    assert found["qrs"] == pytest.approx(true["qrs"], abs=8)
    assert found["qt"] == pytest.approx(true["qt"], abs=8)


def test_auto_keeps_a_beat_from_another_site_at_the_bedside(data):
    assert subjects.ectopic_beat(data, 1, at_bedside=True).through("auto")[0] > 0.85


def test_auto_keeps_a_rhythm_that_is_stronger_than_the_drift():
    room, layout, _ = simulated(4, array="opm192", rate=200)
    pattern = subjects.under_sensor(layout, 40, 0.03, np.random.default_rng(0))
    rhythm = 1e-6 * np.outer(pattern, np.sin(np.arange(800) / 2))
    assert subjects.Case(layout, rhythm, room).through("auto")[0] > 0.95
