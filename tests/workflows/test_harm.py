"""What a cleaning keeps is measured, and what it or a clipped signal spoils is withheld."""

from dataclasses import replace

import numpy as np
import pytest

from isofield.figures.responses.views import view_of
from isofield.processing.noise.faults.bad_channels import is_saturated
from isofield.recordings import open_recording
from isofield.recordings.header import Annotation
from isofield.workflows import analyse, average, clean, describe, fit_dipoles
from support import subjects
from support.bedside import bedside
from support.signals import cleaned, finding, in_memory, simulated


def effect_of(samples, layout, step):
    return describe(clean(in_memory(samples, layout), step)).history[-1].effect


@pytest.fixture(scope="module")
def scan(data):
    return bedside(data, "36 magnetometers", seconds=12)


def test_share_kept_is_what_the_projection_leaves_of_the_true_heart(scan):
    matrix = cleaned(scan.shielded, scan.layout, "hfc order=2")[1].layout.operator
    true = 100 * (matrix @ scan.heart * scan.heart).sum() / (scan.heart**2).sum()
    effect = effect_of(scan.samples, scan.layout, "hfc order=2")
    assert effect.subject == "averaged beat" and effect.kept_percent == pytest.approx(true, abs=5)
    assert true < 80 and "keeps only" in effect.warnings[0] and not effect.spoils


def test_harm_withholds_its_measures_also_from_the_cleaned_file(scan, cli, tmp_path):
    in_memory(scan.shielded, scan.layout).save(raw := tmp_path / "raw.h5")
    step = ("--step", "bandpass high=20")
    made = cli.json("clean", raw, tmp_path / "a.h5", *step)
    assert "qrs" in made["effect"]["spoils"] and "QRS complex" in made["warnings"][0]
    for result in (cli.json("analyse", raw, *step), cli.json("analyse", tmp_path / "a.h5")):
        assert result["intervals_ms"]["qrs"] is None and result["peaks"]["r"]["dipole"] is None
        assert result["heart_rate_bpm"] and any("QRS complex by" in w for w in result["warnings"])
    assert "Subject kept" in cli("analyse", raw, *step).out


def test_gentle_filter_spoils_nothing(scan):
    result = finding(scan.shielded, scan.layout, ["notch hz=50", "bandpass low=0.5 high=100"])
    assert result["effect"]["kept_percent"] > 97 and result["effect"]["warnings"] == []


def test_remnant_of_tsss_does_not_pass_for_abnormal_repolarisation():
    samples, layout, _ = simulated(30, array="flat64", environment="ward", rate=500)
    result = finding(samples, layout, ["tsss"])
    assert result["st_t_dynamics"]["ratio"] is None
    assert any(warning.startswith("No ST–T dynamics") for warning in result["warnings"])


def test_noise_that_sss_adds_is_reported(data):
    with open_recording(data / "meg/test.sqd") as recording:
        assert "raises the noise from sample to sample" in clean(recording, "sss").warnings[-1]


def test_rhythm_is_found_in_what_a_reference_removes():
    case = subjects.rhythm()
    effect = effect_of(case.samples[:, :2500], case.layout, "reference channels=P01X,P20Z")
    assert any("looks like the subject's" in warning for warning in effect.warnings)


def test_moment_that_subsets_would_shrink_is_withheld(data):
    case = subjects.dipole_in_real_noise(data, moment=100e-9)
    recording = in_memory(case.samples, case.layout)
    marks = tuple(Annotation(second + 0.4, 0, "tone") for second in range(10))
    recording = recording.with_header(replace(recording.header, annotations=marks))
    fit = fit_dipoles(recording, step=["subsets"], from_ms=100, to_ms=100)
    assert fit.dipoles[0].moment_nam is None and fit.effect.kept_percent < 85
    assert any("The cleaning leaves" in warning for warning in fit.warnings)


@pytest.mark.parametrize("share", [0.3, 0.8])
def test_clipped_channels_give_no_dipole(scan, share):
    limits = share * np.abs(scan.shielded).max(1, keepdims=True)
    clipped = np.clip(scan.shielded, -limits, limits)
    assert not is_saturated(scan.shielded).any()
    heart = analyse(in_memory(clipped, scan.layout), ranges={})
    assert heart.peaks.r.dipole is None and heart.average.instant(0).dipole is None
    assert heart.heart_rate_bpm and any("are clipped" in warning for warning in heart.warnings)


@pytest.mark.parametrize("subject", ["none", "healthy"])
def test_dipole_that_noise_would_fit_as_well_is_grey(subject):
    samples, layout, _ = simulated(15, array="opm192", subject=subject, rate=200)
    recording = in_memory(samples, layout)
    if subject == "none":
        marks = tuple(Annotation(second + 0.5, 0, "tone") for second in range(14))
        recording = recording.with_header(replace(recording.header, annotations=marks))
    fit = fit_dipoles(recording, condition=average(recording).conditions[0].name)
    is_noise, view = subject == "none", view_of(fit.response)
    assert fit.dipoles[0].like_noise == is_noise == view.at(view.start_s).drawing.is_doubtful
    assert any("noise alone" in warning for warning in fit.warnings) == is_noise
