import numpy as np
import pytest
import scipy.signal

from isofield.processing.cardiac.beats.tracker import BeatTracker
from isofield.workflows.cardiac.summary import beat_summary
from support.signals import analysed, angle_between, plain_layout, simulated, unmatched


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"environment": "ward"},
        {"array": "hex37", "environment": "light"},
        {"bpm": 38},
        {"bpm": 170},
        {"rate": 200},
        {"rate": 4000},
        {"subject": "abnormal"},
        {"faults": ("dead", "noisy", "saturated")},
    ],
    ids=str,
)
def test_simulated_heart_is_found_without_an_ecg(settings):
    samples, layout, truth = simulated(20, **settings)
    result, true = beat_summary(analysed(samples, layout)).to_dict(), truth["peaks"]["r"]
    assert unmatched(truth["beat_times_s"], result["beats"]["times_s"]) == (0, 0)
    assert result["heart_rate_bpm"] == pytest.approx(truth["heart_rate_bpm"], abs=0.2)
    assert angle_between(result["peaks"]["r"]["map_angle_deg"], true["map_angle_deg"]) < 6
    np.testing.assert_allclose(
        result["peaks"]["r"]["dipole"]["position_mm"], true["position_mm"], atol=2
    )


def test_ectopic_beats_are_counted_but_not_averaged():
    samples, layout, truth = simulated(60, subject="ectopic", rate=500, seed=1)
    result = analysed(samples, layout)
    beats, ectopic = truth["beat_times_s"], truth["ectopic_times_s"]
    assert len(ectopic) >= 3 and unmatched(beats, result.times_s) == (0, 0)
    assert 0 <= len(beats) - len(ectopic) - result.average.count <= 2


def noises(random, channels, count, rate):
    white, times = random.normal(size=(channels, count)), np.arange(count) / rate
    spikes = np.zeros_like(white)
    events = count // rate
    spikes[random.integers(channels, size=events), random.integers(count, size=events)] = 100
    resonance = [1, -1.99 * np.cos(2 * np.pi * 11 / rate), 0.995**2]
    return {
        "white": white,
        "drift": white.cumsum(1),
        "mains": white + 300 * np.sin(2 * np.pi * 50 * times),
        "alpha": white + scipy.signal.lfilter([1], resonance, random.normal(size=count)),
        "beating tones": white + 20 * np.sin(2 * np.pi * np.outer([20, 21.2], times)).sum(0),
        "spikes": white + spikes,
        "jumps": white + spikes.cumsum(1),
        "a relay's clicks": white + 100 * (np.arange(count) % 450 == 7),
        "a switched field": white + 30 * np.sign(np.sin(2 * np.pi * 0.55 * times)),
        "silence": 0 * white,
    }


@pytest.mark.parametrize(("channels", "seconds"), [(1, 4), (1, 60), (3, 10), (19, 40)])
def test_noise_alone_gives_no_beats(channels, seconds):
    for name, noise in noises(np.random.default_rng(0), channels, 500 * seconds, 500).items():
        result = analysed(1e-12 * noise, plain_layout(channels, 500))
        assert (len(result.times_s), result.average, result.heart_rate_bpm) == (0, None, None), name
        assert result.warnings[0].startswith("No heartbeat found")


@pytest.mark.parametrize(("start_s", "seconds"), [(30, 60), (34, 48), (41, 100)])
def test_heart_that_starts_late_gives_the_right_rate(start_s, seconds):
    samples, layout, truth = simulated(seconds, rate=500, bpm=64)
    beats = np.array(truth["beat_times_s"])
    cut = round(500 * (beats[beats > start_s][0] - 0.35))
    samples[:, :cut] = simulated(seconds, rate=500, subject="none")[0][:, :cut]
    result, beats = analysed(samples, layout), beats[beats > start_s]
    assert unmatched(beats, result.times_s) == (0, 0)
    assert result.heart_rate_bpm == pytest.approx(60 / np.diff(beats).mean(), abs=0.1)


def test_gap_neither_slows_the_rate_nor_enters_the_average():
    samples, layout, truth = simulated(30, rate=500)
    whole = analysed(samples, layout)
    samples[:, 5000:5700] = np.nan
    samples[:, 5700:] += 1e-9
    broken = analysed(samples, layout)
    outside = [t for t in truth["beat_times_s"] if not 10 < t < 11.4]
    assert unmatched(outside, broken.times_s) == (0, 0)
    assert broken.heart_rate_bpm == pytest.approx(whole.heart_rate_bpm, abs=0.4)
    peaks = [np.nanmax(np.abs(result.average.values)) for result in (whole, broken)]
    assert peaks[1] == pytest.approx(peaks[0], rel=0.01)


def test_noise_left_in_the_average_is_estimated():
    samples, layout, _ = simulated(40, rate=500, errors="none")
    noisy = samples + 3e-12 * np.random.default_rng(0).normal(size=samples.shape)
    beat = analysed(noisy, layout, steps=()).average
    assert np.nanstd(beat.noise) == pytest.approx(3e-12 / np.sqrt(beat.count), rel=0.25)


def test_live_tracking_finds_the_beats_of_the_file():
    samples, layout, truth = simulated(20, rate=500)
    tracker = BeatTracker(layout, window_s=16, hop_s=1)
    for block in np.array_split(samples, 333, axis=1):
        tracker.feed(block)
    tracker.finish()
    assert unmatched(truth["beat_times_s"], tracker.beats().times_s) == (0, 0)


def test_induction_coils_are_measured_on_the_rising_slopes():
    samples, layout, truth = simulated(15, array="hex37")
    result = beat_summary(analysed(samples, layout)).to_dict()
    assert result["domain"] == "dB/dt"
    assert "moment_nam_per_s" in result["peaks"]["r"]["dipole"]
    assert -0.015 < np.mean(np.subtract(result["beats"]["times_s"], truth["beat_times_s"])) < -0.005
    assert (
        angle_between(result["peaks"]["t"]["map_angle_deg"], truth["peaks"]["t"]["map_angle_deg"])
        < 10
    )
