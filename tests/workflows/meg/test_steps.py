"""`ica`, `amm`, `resample` and `ctf-gradient`."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import Channel, Layout
from isofield.recordings import from_mne, open_recording, to_mne
from isofield.recordings.header import JOIN, Annotation
from isofield.workflows import average, clean, fit_dipoles
from support import heads
from support.signals import cleaned, in_memory

SOURCE = np.array([0.045, 0.02, 0.07])


def notes(recording):
    return recording.header.metadata["history"][-1]["notes"][-1]


@pytest.fixture(scope="module")
def scene(data):
    info, random = heads.helmet(data), np.random.default_rng(1)
    brain = heads.brain_noise(info, 30, random)
    return info, brain, heads.heartbeats(info, 30, data, "100") + heads.blinks(info, 30, random)


def response(info, moment_nam, width_s=0.015):
    """Return a response every second, as regular and as sharp as a heartbeat, and its trigger."""
    lag = np.arange(7500) / 250 % 1
    pattern = heads.lead_field(info, SOURCE)[:, 0] @ (0, 1e-9 * moment_nam, 0)
    return np.outer(pattern, np.exp(-(((lag - 0.6) / width_s) ** 2))), 1.0 * (
        abs(lag - 0.52) < 0.021
    )


def test_ica_takes_blinks_and_a_real_heartbeat_down_15_db_unaided(scene):
    info, brain, added = scene
    result = clean(from_mne(heads.as_raw(info, brain + added)), "ica")
    assert 20 * np.log10(added.std() / (result.read() - brain).std()) > 15
    assert "heartbeats" in notes(result) and "blinks" in notes(result)


def test_ica_leaves_a_brain_alone_even_where_it_beats_like_a_heart(scene):
    info, brain, _ = scene
    samples = brain + response(info, 400)[0]
    result = clean(from_mne(heads.as_raw(info, samples)), "ica components=15")
    assert notes(result).endswith("removed none")
    np.testing.assert_array_equal(result.read(), samples)


def test_dipole_stays_right_after_ica(scene):
    info, brain, added = scene
    evoked, trigger = response(info, 300)
    recording = from_mne(heads.as_raw(info, brain + 3 * added + evoked, trigger))
    chosen = {"from_ms": 100, "to_ms": 100, "sphere_mm": (0, 0, 40), "step": "ica components=15"}
    [dipole] = fit_dipoles(recording, **chosen).dipoles
    assert np.linalg.norm(dipole.position_mm - 1e3 * SOURCE) < 2


def test_ica_uses_numbers_only_on_the_components_that_they_were_chosen_on(scene):
    recording = from_mne(heads.as_raw(scene[0], scene[1][:, :2000]))
    assert notes(clean(recording, "ica components=5 remove=2")).endswith("removed 2 (by choice)")
    assert "is not used" in notes(clean(recording, "ica components=5 remove=2 chosen_on=0a"))
    with pytest.raises(IsofieldError, match="no component 9"):
        clean(recording, "ica components=5 remove=9")


def test_amm_removes_the_nearby_interference_that_hfc_leaves(data):
    layout, parts = heads.fil_scene(data)
    hfc, amm = (
        heads.share_left(cleaned(sum(parts.values()), layout, step)[0], parts)
        for step in ("hfc order=2", "amm")
    )
    assert amm["near"] < hfc["near"] - 20 and amm["far"] < hfc["far"]
    assert amm["brain"] > hfc["brain"] - 1 and amm["noise"] < hfc["noise"]


def tones(rate_hz, count):
    times = np.arange(count) / rate_hz
    return 1e-12 * (np.sin(2 * np.pi * 31 * times) + 0.5 * np.cos(2 * np.pi * 7 * times))


@pytest.mark.parametrize("hz", [250, 333.3, 1500])
def test_resample_keeps_the_band_the_triggers_and_the_gaps(hz, tmp_path):
    signal, trigger = tones(1000, 9000), np.zeros(9000)
    signal += 1e-12 * np.sin(2 * np.pi * 0.19 * np.arange(9000)) * (hz < 1000)  # it would alias
    signal[6000:6500], trigger[[1001, 2002, 3003]] = np.nan, (1, 2, 4)
    layout = Layout(1000.0, (Channel("M", "mag", "T"), Channel("STI101", "trigger", "")), "head")
    recording = in_memory(np.array([signal, trigger]), layout)
    recording = recording.with_header(replace(recording.header, gaps=((6000, 6500),)))
    clean(recording, f"resample hz={hz}").save(tmp_path / "a.h5")
    with open_recording(tmp_path / "a.h5") as saved:
        assert (saved.sampling_rate_hz, saved.samples) == (hz, np.ceil(9 * hz))
        values, [gap] = saved.read()[0], saved.gaps
        np.testing.assert_allclose(np.divide(gap, hz), (6, 6.5), atol=1 / hz)
        assert np.isnan(values).sum() == gap[1] - gap[0]
        inside = slice(round(hz), round(5 * hz))
        np.testing.assert_allclose(values[inside], tones(hz, len(values))[inside], atol=2e-15)
        events = average(saved).events
    assert [event.name for event in events] == ["Event 1", "Event 2", "Event 4"]
    np.testing.assert_allclose([e.time_s for e in events], (1.001, 2.002, 3.003), atol=1 / hz)
    averages = average(recording, step=f"resample hz={hz}")
    assert averages.header.layout.sampling_rate_hz == hz
    np.testing.assert_allclose(np.diff(averages.responses[0].times_s), 1 / hz)


def test_resample_takes_nothing_across_a_join():
    layout = Layout(1000.0, (Channel("M", "mag", "T"),))
    recording = in_memory(np.where(np.arange(4000) < 2001, 1e-12, 9e-12)[None], layout)
    joined = replace(recording.header, annotations=(Annotation(2.001, 0, JOIN),))
    result = clean(recording.with_header(joined), "resample hz=300")
    [join] = result.header.joins
    np.testing.assert_allclose(result.read()[0], np.where(np.arange(1200) < join, 1e-12, 9e-12))


@pytest.mark.filterwarnings("ignore:the source")
def test_ctf_gradient_order_equals_mnes_and_is_kept(data, tmp_path):
    path = data / "meg/somMDYO-18av.ds"
    theirs = mne.io.read_raw_ctf(path, preload=True, verbose="error")
    rows, first = mne.pick_types(theirs.info, meg=True, exclude=()), theirs.compensation_grade
    with open_recording(path) as recording:
        clean(recording, "ctf-gradient order=1").save(tmp_path / "a.h5")
        with pytest.raises(IsofieldError, match="must come before"):
            clean(recording, ["reference", "ctf-gradient"])
    with open_recording(tmp_path / "a.h5") as stored:
        assert first != 1 and to_mne(stored).compensation_grade == 1
        for order in (1, 0, 2):
            ours = clean(stored, f"ctf-gradient order={order}").read()[rows]
            expected = theirs.apply_gradient_compensation(order, verbose="error").get_data(rows)
            np.testing.assert_allclose(ours, expected, atol=1e-5 * np.abs(expected).max())
