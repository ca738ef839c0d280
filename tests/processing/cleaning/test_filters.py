from dataclasses import replace

import numpy as np
import pytest
import scipy.signal

from isofield.processing import Channel, Layout, Pipeline
from support.signals import plain_layout, rms, through

RATE = 1000
TIMES = np.arange(20 * RATE) / RATE
MIDDLE = slice(6 * RATE, -6 * RATE)


def filtered(step, signal, layout=None):
    pipeline = Pipeline([step], layout or plain_layout(1))
    if pipeline.learning_s:
        pipeline.fit(signal[None])
    return through(pipeline, signal[None])[0]


def tone(hz):
    return np.sin(2 * np.pi * hz * TIMES + 1)


@pytest.mark.parametrize(
    ("step", "passed", "stopped"),
    [
        ("bandpass low=1 high=40", [2.2, 10, 34], [0.02, 46, 50, 300]),
        ("bandpass low=0.5", [1.1, 50, 99.7, 400], [0.01]),
        ("bandpass high=150", [0.1, 125], [175, 490]),
        ("bandpass low=8", [12, 300], [1, 5]),
        ("notch hz=50", [1, 44, 56, 125], [50, 50.2, 100, 149.8, 450]),
        ("notch hz=60 harmonics=2", [50, 180], [60, 120]),
    ],
)
def test_filter_passes_without_delay_and_stops_by_46_db(step, passed, stopped):
    for hz in passed:
        assert rms((filtered(step, tone(hz)) - tone(hz))[MIDDLE]) < 0.005, hz
    for hz in stopped:
        assert rms(filtered(step, tone(hz))[MIDDLE]) < 0.005 * rms(tone(hz)), hz


def test_unshielded_filter_is_the_difference_of_two_one_second_blackman_sincs():
    noise = np.random.default_rng(0).normal(size=len(TIMES))
    high, low = (scipy.signal.firwin(RATE + 1, hz, window="blackman", fs=RATE) for hz in (45, 8))
    expected = np.convolve(noise, high - low, "same")
    np.testing.assert_allclose(
        filtered("bandpass low=8 high=45", noise)[MIDDLE], expected[MIDDLE], atol=1e-9
    )


def test_mains_and_drift_leave_no_transient_at_the_edges():
    signal = 5e-5 + 2e-8 * (tone(50.03) + 0.2 * tone(150.09)) + 1e-9 * TIMES
    cleaned = through(
        Pipeline(["notch hz=50", "bandpass low=0.5 high=150"], plain_layout(1)), signal[None]
    )
    assert np.abs(cleaned).max() < 2e-8 * 2e-3


def test_notch_finds_the_mains_frequency():
    signal = tone(60) + 0.01 * np.random.default_rng(0).normal(size=len(TIMES))
    assert rms(filtered("notch", signal)) < 0.012
    assert rms(filtered("notch", signal, replace(plain_layout(1), mains_hz=50))) > 0.7


def test_derivative_gives_the_slope_and_its_unit():
    slope = filtered("derivative", tone(20))
    expected = 40 * np.pi * np.cos(40 * np.pi * TIMES + 1)
    np.testing.assert_allclose(slope[MIDDLE], expected[MIDDLE], atol=0.01)
    assert Pipeline(["derivative"], plain_layout(1)).layout.channels[0].unit == "T/s"


def test_trigger_channel_passes_untouched_and_in_step():
    layout = Layout(RATE, (Channel("A", "mag", "T"), Channel("STI", "trigger", "")))
    samples = np.array([tone(3), 5.0 * (tone(1) > 0.9)])
    cleaned = through(Pipeline(["notch hz=50", "bandpass low=1 high=40"], layout), samples, 777)
    np.testing.assert_array_equal(cleaned[1], samples[1])


@pytest.mark.parametrize("count", [1, 2, 7, 40, 300])
def test_very_short_recording_keeps_its_length(count):
    pipeline = Pipeline(["notch hz=50", "bandpass", "derivative"], plain_layout(1))
    cleaned = through(pipeline, tone(5)[None, :count])
    assert cleaned.shape == (1, count)
    assert np.isfinite(cleaned).all()
