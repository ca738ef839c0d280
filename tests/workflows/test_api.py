"""The Python API does what the command line does."""

import dataclasses
import json

import mne
import numpy as np
import pypdf
import pytest

from isofield import workflows
from isofield.figures import plot, save_report
from isofield.processing import IsofieldError, Pipeline
from isofield.recordings import open_recording, to_mne
from isofield.workflows import analyse, annotate, average, clean, export, fit_dipoles, simulate
from isofield.workflows.results import Result
from support.signals import beating, in_memory, plain_layout, under

mne.set_log_level("error")


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scans")
    simulate(folder / "heart.h5", seconds=14, rate=500)
    made = simulate(folder / "head.h5", array="opm192", environment="light", seconds=24, rate=250)
    return folder / "heart.h5", folder / "head.h5", made.truth["evoked"]["Event 2"]["position_mm"]


def assert_attributes_are_the_json(value, printed):
    if isinstance(value, Result):
        for key, part in printed.items():
            assert_attributes_are_the_json(getattr(value, key), part)
    elif isinstance(value, tuple):
        for one, other in zip(value, printed, strict=True):
            assert_attributes_are_the_json(one, other)
    elif isinstance(value, dict):
        for key, part in printed.items():
            assert_attributes_are_the_json(value[key], part)
    else:
        assert value == printed


@pytest.mark.parametrize(
    ("command", "function", "which", "options"),
    [
        ("analyse", "analyse", 0, {"derivative": True, "chest_mm": -20}),
        ("quality", "quality", 0, {}),
        ("info", "describe", 0, {}),
        ("spectrum", "spectrum", 0, {"channels": "left", "window_s": 1, "step": "notch"}),
        ("average", "average", 1, {"epoch_ms": "-100,200"}),
        ("fit", "fit_dipoles", 1, {"condition": "2", "from_ms": 96, "to_ms": 104, "step": "hfc"}),
    ],
)
def test_result_is_what_its_command_prints(scans, cli, command, function, which, options):
    words = [
        word
        for key, value in options.items()
        for word in ("--" + key.replace("_", "-"), value)
        if word is not True
    ]
    printed = cli.json(command, scans[which], *words)
    with open_recording(scans[which]) as recording:
        result = getattr(workflows, function)(recording, **options)
    assert json.loads(json.dumps(result.to_dict())) == printed
    assert_attributes_are_the_json(result, printed)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.warnings = ()
    if command not in ("quality", "info"):
        assert plot(result).axes


def test_mistaken_keywords_are_named(scans):
    with open_recording(scans[0]) as recording:
        for options, cause in (
            ({"chest": 3}, "no parameter is called 'chest'"),
            ({"trigger": "eeg"}, "'eeg' is none of"),
            ({"step": "notch", "pipeline": "SSS"}, "not both"),
            ({"pipeline": Pipeline([], plain_layout(3))}, "other channels"),
        ):
            with pytest.raises(IsofieldError, match=cause):
                analyse(recording, **options)
    with pytest.raises(IsofieldError, match="open_recording"):
        analyse("scan.h5")


def test_annotations_add_up_and_reach_the_open_recording(scans, tmp_path):
    with open_recording(scans[0]) as original:
        original.save(tmp_path / "a.h5")
    with open_recording(tmp_path / "a.h5") as recording:
        before = analyse(recording)
        annotate(recording, annotate=[(1, 3, "bad, a cough")])
        annotate(recording, bad=[recording.layout.names[0]])
        after = analyse(recording)
        with pytest.raises(IsofieldError, match="save this recording"):
            annotate(clean(recording, []), bad="ECG")
    assert after.beats.averaged <= before.beats.averaged - 3 and len(after.bad_channels) == 1
    with open_recording(tmp_path / "a.h5") as reopened:
        assert analyse(reopened).to_dict() == after.to_dict()
    assert save_report(after, tmp_path / "a.pdf") == []
    assert (
        f"{after.beats.averaged} of" in pypdf.PdfReader(tmp_path / "a.pdf").pages[0].extract_text()
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_band_reaches_mne_and_the_export(scans, tmp_path):
    with open_recording(scans[0]) as recording:
        cleaned = clean(recording, "bandpass low=2 high=40")
        export(cleaned, tmp_path / "a_raw.fif")
        infos = to_mne(cleaned).info, mne.io.read_info(tmp_path / "a_raw.fif")
    assert [(info["highpass"], info["lowpass"]) for info in infos] == [(2, 40)] * 2


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_fif_that_was_high_passed_has_no_slow_waves_and_no_qrs_duration(scans, tmp_path):
    with open_recording(scans[0]) as recording:
        to_mne(recording).filter(8, None, picks="all").save(tmp_path / "a_raw.fif")
    with open_recording(tmp_path / "a_raw.fif") as recording:
        heart = analyse(recording)
    assert heart.beats.averaged > 10 and "high-passed at 8 Hz" in " ".join(heart.warnings)
    assert set(heart.intervals_ms.to_dict().values()) == {None}
    assert heart.st_t_dynamics.angle_deg is heart.st_shift.value is heart.peaks.t.time_ms is None


def test_fit_cleans_by_default_and_average_warns(scans):
    span = {"condition": "2", "from_ms": 100, "to_ms": 100}
    with open_recording(scans[1]) as recording:
        cleaned, raw = (fit_dipoles(recording, **span, pipeline=p) for p in (None, "None (raw)"))
        warnings = [average(recording, step=step).warnings for step in (None, ["auto"])]
    errors = [
        np.linalg.norm(np.subtract(f.dipoles[0].position_mm, scans[2])) for f in (cleaned, raw)
    ]
    assert errors[0] < 3 and cleaned.steps and cleaned.dipoles[0].gof_percent > 95
    assert not raw.steps and "strong interference" in raw.warnings[0]
    assert "strong interference" in warnings[0][0] and not warnings[1]


def test_given_covariance_goes_through_the_operator(tmp_path):
    from isofield.workflows.evoked.noise import given_noise

    random, layout = np.random.default_rng(0), plain_layout(6)
    operator, mixing = random.normal(size=(2, 6, 6))
    noise = 1e-12 * mixing @ random.normal(size=(6, 4000))
    mne.Covariance(np.cov(noise), layout.names, [], [], 3999).save(tmp_path / "a-cov.fif")
    in_memory(noise, layout).save(tmp_path / "room.h5")
    expected = np.cov(operator @ noise)
    for name, tolerance in (("a-cov.fif", 1e-5), ("room.h5", 0.06)):  # a room's is shrunk by 5 %
        found, _ = given_noise(tmp_path / name, layout.after(operator), np.arange(6), [])
        np.testing.assert_allclose(found, expected, rtol=tolerance)


def test_spectrum_of_white_noise_and_a_tone_is_what_theory_gives():
    times = np.arange(40_000) / 1000
    samples = 2e-12 * np.random.default_rng(0).normal(size=(3, len(times)))
    samples += 30e-12 * np.sin(2 * np.pi * 20 * times)
    found = workflows.spectrum(in_memory(samples, plain_layout(3)))
    hertz, density = np.array(found.frequencies_hz), np.array(found.median_density)
    assert found.unit == "pT/√Hz" and hertz[density.argmax()] == 20
    assert density[hertz > 40].mean() == pytest.approx(2 / np.sqrt(500), rel=0.02)
    near = np.abs(hertz - 20) < 3
    assert np.sqrt((density[near] ** 2).sum() * 0.5) == pytest.approx(30 / np.sqrt(2), rel=0.01)


def test_comparison_is_the_second_less_the_first():
    times, hearts = np.arange(6000) / 500, []
    for interval_s, size in ((1.0, 1), (0.8, 1.5)):
        moment = size * beating(times, np.arange(0.6, 11.5, interval_s))
        hearts.append(in_memory(*under("chest36", moment, 5e-14)[:2]))
    found = workflows.compare(*hearts, step=[])
    assert found.difference["heart_rate"] == pytest.approx(15, abs=0.1)
    assert found.difference["r_moment"] == pytest.approx(0.5 * np.hypot(8000, 8000), rel=0.02)
    assert found.difference["r_map_angle"] == pytest.approx(0, abs=0.5)
