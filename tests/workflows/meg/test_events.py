"""Triggers as rigs send them, names, baselines and rejection."""

import numpy as np
import pytest

from isofield.processing.errors import IsofieldError
from isofield.processing.responses.triggers import LiveTriggers
from isofield.processing.sensors.layout import Channel, Layout
from isofield.recordings import open_recording
from isofield.workflows import average
from support.signals import in_memory

RATE, ONSETS = 500, np.arange(1, 11) * 500
NOISE = np.random.default_rng(0).normal(size=6000)


def pulses(codes, length=20, onsets=ONSETS):
    line = np.zeros(6000)
    for at, code in zip(onsets, np.resize(codes, len(onsets)), strict=True):
        line[at : at + length] = code
    return line


def scan(signals=None, **lines):
    signals = signals or {"M": ("mag", "T", 1e-13 * NOISE)}
    channels = [Channel(name, kind, unit) for name, (kind, unit, _) in signals.items()]
    channels += [Channel(name, "trigger", "") for name in lines]
    values = np.array([*(one[2] for one in signals.values()), *lines.values()], float)
    return in_memory(values, Layout(RATE, tuple(channels), "head"))


def events(options=None, **lines):
    return [(e.sample, e.name) for e in average(scan(**lines), **(options or {})).events]


def expected(names, shift=0):
    return list(zip((ONSETS + shift).tolist(), np.resize(names, 10).tolist(), strict=True))


RIGS = {
    "analogue": (np.convolve(pulses(5), [0.5, 0.5])[:6000] + 0.01 * NOISE, [5]),
    "analogue, overshoot": (pulses(3.3) + pulses(1.5, 1) + 0.02 * NOISE, [3]),
    "analogue, three heights": (pulses([1, 2, 4]) + 0.01 * NOISE, [1, 2, 4]),
    "analogue, in counts": (np.round(pulses(2000) + 512 + 3 * NOISE), None),
    "analogue, long pulses": (pulses(5, 380) + 0.01 * NOISE, [5]),
    "a photodiode": (0.1 + pulses(0.3) + 0.003 * NOISE, [1]),
    "active low": (3.3 - pulses(3.3, 100), [3]),
    "an active-low port": (255 - pulses([1, 6]), [1, 6]),
    "one bit late": (pulses(16) + pulses(1, 19, ONSETS + 1), [17]),
    "one sample long": (pulses([4, 2], 1), [4, 2]),
    "a held top bit": (pulses([1, 2]) - 32768 * (np.arange(6000) > 100), [1, 2]),
    "a bit held from late on": (pulses([1, 2]) + 256 * (np.arange(6000) > 3800), [1, 2]),
    "signed": (pulses([-32765, -32767]), [32771, 32769]),
    "each code until the next": (pulses([1, 2, 4, 2], 500), [1, 2, 4, 2]),
    "starting within a pulse": (pulses([1, 2]) + 7 * (np.arange(6000) < 9), [1, 2]),
}


@pytest.mark.parametrize("rig", RIGS)
def test_trigger_needs_no_options(rig):
    line, codes = RIGS[rig]
    found = events(T=line)
    assert found == expected([f"Event {code}" for code in codes] if codes else [found[0][1]])


def test_separate_lines_are_conditions_and_lines_that_fire_together_are_one():
    idle = 3.27 + 0.004 * NOISE
    found = events(A=pulses([5, 0, 5]), B=pulses([0, 5, 5]), C=idle)
    assert found == expected(["A", "B", "A + B"])
    assert events(C=idle) == []
    assert events(STI101=pulses([1, 2]), STI001=pulses([5, 0])) == expected(["Event 1", "Event 2"])


def test_pulse_that_starts_in_a_gap_is_no_event():
    line = pulses(1)
    line[990:1005] = np.nan
    assert [at for at, _ in events(T=line)] == [at for at in ONSETS if at != 1000]


@pytest.mark.parametrize(
    ("options", "line", "right"),
    [
        ({"trigger_mask": "0x0F"}, pulses([17, 34]), expected(["Event 1", "Event 2"])),
        ({"trigger_threshold": 3}, pulses(5) + pulses(2, 9, ONSETS + 99), expected(["Event 1"])),
        ({"trigger_edge": "falling"}, pulses(2), expected(["Event 2"], 20)),
        ({"trigger_edge": "rising"}, 3.3 - pulses(3.3), expected(["Event 3"], 20)),
        ({"trigger_min_ms": 10}, pulses(1) + pulses(8, 4, ONSETS + 99), expected(["Event 1"])),
        ({"trigger_delay_ms": 30}, pulses(1), expected(["Event 1"], 15)),
        ({"name": ["1,2=Left", "3=Right"]}, pulses([1, 2, 3]), expected(["Left", "Left", "Right"])),
        ({"name": {2: ""}}, pulses([1, 2]), expected(["Event 1"])[::2]),
    ],
)
def test_options_change_the_events(options, line, right):
    assert events(options, T=line) == right


@pytest.mark.parametrize("rig", ["analogue", "active low", "one bit late", "signed"])
def test_live_view_reads_the_same_events(rig):
    line, live = RIGS[rig][0], LiveTriggers(["T"], RATE)
    found = [event for block in np.split(line, 240) for event in live.feed(block[None])]
    assert found == events(T=line)


def test_baseline_can_be_set_and_is_kept_by_a_saved_average(tmp_path):
    ramp = {"M": ("mag", "T", 1e-15 * ((np.arange(6000) + 150) % 500 - 150.0))}
    recording = scan(ramp, T=pulses(1))
    for baseline, level in (("", -50), ((100, 200), 75), ("none", 0)):
        found = average(recording, baseline_ms=baseline)
        found.save(tmp_path / "a.h5", overwrite=True)
        with open_recording(tmp_path / "a.h5") as stored:
            for one in (*found.responses, *average(stored).responses):
                np.testing.assert_allclose(1e15 * one.values[0, 100], -level, atol=1e-6)
    with pytest.raises(IsofieldError, match="baseline from 600 to 700 ms has no sample"):
        average(recording, baseline_ms="600,700")


def test_each_kind_has_its_own_limit_and_the_channel_to_blame_is_named():
    signals = {
        "M": ("mag", "T", 1e-13 * NOISE),
        "Cz": ("eeg", "V", pulses([2e-4, 0])),
        "Heart": ("ecg", "V", pulses(1e-3)),
    }
    recording = scan(signals, T=pulses(1))
    found = average(recording, reject="4pT,eeg=150uV")
    assert found.conditions[0].averaged == 5
    assert "5 of 10 epochs were rejected: Cz exceeds 0.15 mV in 5" in found.warnings
    with pytest.raises(IsofieldError, match=r"all 10 epochs were rejected: Heart exceeds .* in 10"):
        average(recording, reject="150uV")
    with pytest.raises(IsofieldError, match="no channel or kind of channel is called Fz"):
        average(recording, reject="Fz=1uV")


def test_stored_averages_merge_by_their_trials(data):
    with open_recording(data / "meg/test-ave.fif.gz") as stored:
        left, right, *_ = average(stored).responses
        merged = average(stored, name=f"{left.name},{right.name}=Sound").responses
    [sound] = [one for one in merged if one.name == "Sound"]
    total = left.count * left.values + right.count * right.values
    np.testing.assert_allclose(sound.values * sound.count, total, rtol=1e-9, atol=1e-22)
