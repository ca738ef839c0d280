"""Two dipoles, time–frequency and source images, on real data and on a burst that MNE simulates."""

import csv

import mne
import numpy as np
import pytest

from isofield.figures.responses.kinds import sensor_kinds
from isofield.processing.errors import IsofieldError
from isofield.recordings import from_mne, open_recording
from isofield.workflows import average, fit_dipoles, image_sources, time_frequency
from support import heads

TRUE_MM = 1e3 * heads.BURST["position"]
IMAGE = {"step": [], "sphere_mm": (0, 0, 40), "from_ms": 200, "to_ms": 300}


@pytest.fixture(scope="module")
def raw(data):
    return heads.burst_scan(heads.helmet(data))


@pytest.fixture(scope="module")
def induced(data):
    return from_mne(heads.burst_scan(heads.helmet(data), locked=False))


def test_auditory_response_has_a_dipole_in_each_temporal_lobe(data, cli, tmp_path):
    words = "--condition", "Right Auditory", "--noise", data / "meg/test-cov.fif", "--dipoles", 2
    span = "--from-ms", 98, "--to-ms", 102, "--table", tmp_path / "a.csv"
    dipoles = cli.json("fit", data / "meg/test-ave.fif.gz", *words, *span)["dipoles"]
    assert len(dipoles) == 6 and dipoles[2]["time_ms"] == dipoles[3]["time_ms"]
    for dipole, side in zip(dipoles, [-1, 1] * 3, strict=True):
        assert np.linalg.norm(np.subtract(dipole["position_mm"], (55 * side, 10, 60))) < 22
        assert not dipole["like_noise"]
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [(row["dipole"], float(row["x_mm"])) for row in rows[:2]] == [
        (number, dipole["position_mm"][0]) for number, dipole in zip("12", dipoles, strict=False)
    ]


@pytest.mark.parametrize("second_nam", [30, 0])
def test_two_dipoles_are_recovered_and_a_needless_second_is_doubted(data, second_nam, tmp_path):
    info, places = heads.helmet(data), np.array([(-0.05, 0.01, 0.06), (0.04, -0.03, 0.08)])
    moments = np.array([(0, 50, -25), (0.6 * second_nam, 0.8 * second_nam, 0)])
    field = (heads.lead_field(info, places) * 1e-9 * moments).sum((1, 2))
    values = 3e-15 * np.random.default_rng(0).normal(size=(102, 60))
    values[:, 55] += field
    mne.EvokedArray(values, info, -0.2, verbose="error").save(tmp_path / "a-ave.fif")
    with open_recording(tmp_path / "a-ave.fif") as recording:
        left, right = fit_dipoles(recording, dipoles=2, sphere_mm=(0, 0, 40)).dipoles
    if not second_nam:
        [kept] = [one for one in (left, right) if not one.like_noise]
        assert np.linalg.norm(kept.position_mm - 1e3 * places[0]) < 4
        return
    np.testing.assert_allclose([left.position_mm, right.position_mm], 1e3 * places, atol=1.5)
    np.testing.assert_allclose(right.moment_nam, moments[1], atol=2)


def test_power_and_coherence_equal_mnes_and_find_the_burst(raw):
    found = time_frequency(from_mne(raw), step=[], baseline_ms=(-200, -100), cycles=5, hz=(10, 35))
    [burst] = found.conditions
    assert abs(burst.peak_ms - 250) < 10 and abs(burst.peak_hz - 22) < 1.5
    epochs = mne.Epochs(raw, mne.find_events(raw), None, -0.6, 0.9, preload=True, picks=range(9))
    hz = np.array(found.frequencies_hz)
    power, locking = epochs.compute_tfr("morlet", hz, n_cycles=5, average=True, return_itc=True)
    power, locking = (one.crop(-0.2, 0.5).decimate(2, offset=0) for one in (power, locking))
    np.testing.assert_allclose(1e3 * power.times, found.times_ms)
    np.testing.assert_allclose(burst.coherence[:9], locking.data, atol=0.02)
    np.testing.assert_allclose(
        burst.ratios[:9], power.apply_baseline((None, -0.1), "ratio").data, rtol=0.02
    )


def test_induced_burst_has_power_without_coherence(induced):
    [burst] = time_frequency(induced, step=[]).conditions
    assert abs(burst.peak_ms - 250) < 15 and abs(burst.peak_hz - 22) < 2.5
    assert burst.patch.change_db > 3 and burst.patch.coherence < 0.3
    image = image_sources(induced, method="lcmv", induced=True, **IMAGE)
    assert np.linalg.norm(image.peak_mm - TRUE_MM) < 7


def test_stored_epochs_give_no_power_where_their_ends_are_too_near(raw, data, tmp_path):
    epochs = mne.Epochs(raw, mne.find_events(raw), None, -0.2, 0.5, preload=True)
    epochs.save(tmp_path / "a-epo.fif")
    with open_recording(tmp_path / "a-epo.fif") as stored:
        found = time_frequency(stored, hz=(4, 40))
    [burst] = found.conditions
    assert abs(burst.peak_ms - 250) < 10 and np.isnan(burst.ratios[:, :, 0]).all()
    assert any("baseline is too short" in warning for warning in found.warnings)
    with (
        open_recording(data / "meg/test-ave.fif.gz") as stored,
        pytest.raises(IsofieldError, match="needs single trials"),
    ):
        time_frequency(stored)


@pytest.mark.parametrize(
    ("method", "within_mm"), [("lcmv", 7), ("sloreta", 7), ("dspm", 15), ("minimum-norm", 25)]
)
def test_image_peaks_at_the_source_and_gives_its_time_course(raw, method, within_mm):
    image = image_sources(from_mne(raw), method=method, **IMAGE | {"step": "hfc"})
    assert np.linalg.norm(image.peak_mm - TRUE_MM) < within_mm
    course = image.at(TRUE_MM)
    lag = np.array(course.times_ms) / 1e3 - 0.25
    wave = np.exp(-((lag / 0.06) ** 2)) * np.cos(2 * np.pi * 22 * lag)
    assert abs(np.corrcoef(course.values, wave)[0, 1]) > 0.85
    assert not any("may be noise" in warning for warning in image.warnings)


def test_image_of_noise_says_so(raw):
    image = image_sources(from_mne(raw), method="dspm", **IMAGE | {"from_ms": 440, "to_ms": 490})
    assert any("may be noise" in warning for warning in image.warnings)


def test_measured_maps_have_planar_pairs_as_rms_and_the_eeg(data):
    with open_recording(data / "meg/test-ave.fif.gz") as stored:
        found = average(stored, difference="Right Auditory,Left Auditory")
    left, right, *_, difference = found.responses
    np.testing.assert_allclose(difference.values, right.values - left.values)
    assert (difference.name, difference.count) == ("Right Auditory - Left Auditory", 2)
    magnetometers, planar, eeg = sensor_kinds(found.header)
    field = right.values[:, 180]
    assert planar.site_values(field)[0] == pytest.approx(1e13 * np.sqrt(np.mean(field[:2] ** 2)))
    assert magnetometers.site_values(field)[0] == pytest.approx(1e15 * field[2])
    assert eeg.power(right.values)[180] == pytest.approx(1e6 * field[eeg.rows].std())
    assert eeg.field_map(field).unit == "µV" and len(eeg.sites.xy) == len(eeg.rows) > 55


def test_commands_print_and_draw(raw, cli, tmp_path):
    raw.copy().crop(0, 6).save(tmp_path / "a_raw.fif")
    commands = {
        "average": (),
        "time-frequency": ("--pipeline", "None (raw)"),
        "sources": ("--pipeline", "None (raw)", "--grid-mm", 15),
        "components": ("--step", "ica components=2"),
    }
    for command, words in commands.items():
        picture = tmp_path / f"{command}.svg"
        found = cli.json(command, tmp_path / "a_raw.fif", *words, "--picture", picture)
        assert found["file"].endswith("a_raw.fif") and "a_raw.fif" in picture.read_text()
