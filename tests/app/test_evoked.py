import mne
import numpy as np
import pytest

from isofield.recordings import open_recording

mne.set_log_level("error")


def averages(path):
    with open_recording(path) as stored:
        return {
            c.name: (c.averaged, stored.read(c.start, c.stop)) for c in stored.header.conditions
        }


@pytest.mark.parametrize(
    ("limits", "reject"), [("", None), ("19pT,400fT/cm", {"mag": 19e-12, "grad": 4e-11})]
)
def test_events_and_averages_equal_mnes(data, cli, tmp_path, limits, reject):
    path = data / "meg/test_elekta_3ch_raw.fif"
    found = cli.json(
        "average", path, tmp_path / "a.h5", "--epoch-ms", "-100,400", "--reject", limits
    )
    raw = mne.io.read_raw(path)
    events = mne.find_events(raw)
    assert [(e["sample"] + raw.first_samp, e["name"]) for e in found["events"]] == [
        (at, f"Event {code}") for at, _, code in events
    ]
    epochs = mne.Epochs(raw, events, tmin=-0.1, tmax=0.4, reject=reject, preload=True)
    assert 20 < len(epochs) <= len(events) - 5 * bool(reject)
    ours = averages(tmp_path / "a.h5")
    assert set(ours) == {f"Event {code}" for code in epochs.events[:, 2]}
    for name, (count, values) in ours.items():
        theirs = epochs[name.split()[1]].average()
        assert count == theirs.nave
        np.testing.assert_allclose(values[:3], theirs.data, rtol=1e-6, atol=1e-20)


def test_annotations_are_events_and_a_bad_span_spoils_its_epochs(data, cli, tmp_path):
    raw = mne.io.read_raw(data / "meg/test_elekta_3ch_raw.fif").pick("meg")
    onsets = np.arange(2.0, 40, 1.3)
    texts = np.where(np.arange(len(onsets)) % 2, "left", "right")
    raw.set_annotations(mne.Annotations([*onsets, 10], [*0 * onsets, 3], [*texts, "BAD blink"]))
    raw.save(tmp_path / "marked_raw.fif")
    cli.json("average", tmp_path / "marked_raw.fif", tmp_path / "a.h5")
    epochs = mne.Epochs(raw, *mne.events_from_annotations(raw))
    for name, (count, values) in averages(tmp_path / "a.h5").items():
        assert count == epochs[name].average().nave < 15
        np.testing.assert_allclose(values, epochs[name].average().data, rtol=1e-4, atol=1e-17)
    assert "were rejected" in cli.error("average", tmp_path / "marked_raw.fif", "--reject", "1fT")


def test_ctf_dipole_agrees_with_mne_through_the_compensation(data, cli, tmp_path):
    path = data / "meg/somMDYO-18av.ds"
    [ours] = cli.json("fit", path, "--sphere-mm", "0,0,40", "--map", tmp_path / "a.png")["dipoles"]
    raw = mne.io.read_raw_ctf(path)
    evoked = mne.EvokedArray(raw.get_data(stop=313), raw.info, -62 / 1250, baseline=(None, 0))
    strength = np.linalg.norm(evoked.copy().pick("mag", exclude="bads").data, axis=0)
    peak_s = evoked.times[strength.argmax()]
    head = mne.make_sphere_model((0, 0, 0.04), None)
    theirs = mne.fit_dipole(evoked.crop(peak_s, peak_s), mne.make_ad_hoc_cov(raw.info), head)[0]
    distance = np.linalg.norm(ours["position_mm"] - 1e3 * theirs.pos[0])
    print(ours, theirs.pos, distance)
    assert ours["time_ms"] == pytest.approx(1e3 * peak_s) and distance < 3
    cli.json("import", path, tmp_path / "a.h5")
    assert cli.json("fit", tmp_path / "a.h5", "--sphere-mm", "0,0,40")["dipoles"] == [ours]


def test_noise_from_the_baseline_or_an_empty_room_finds_the_simulated_source(cli, tmp_path):
    words = ("--array", "opm192", "--rate", 250, "--seconds", 30)
    truth = cli.json("simulate", tmp_path / "a.h5", *words)["truth"]["evoked"]["Event 2"]
    cli.json("simulate", tmp_path / "room.h5", *words, "--subject", "none")
    span = ("--condition", 2, "--from-ms", 100, "--to-ms", 100, "--step", "bandpass low=1 high=40")
    for noise, source in (((), "baseline"), (("--noise", tmp_path / "room.h5"), "empty room")):
        found = cli.json("fit", tmp_path / "a.h5", *span, *noise)
        assert found["noise_from"] == source
        assert (
            np.linalg.norm(np.subtract(found["dipoles"][0]["position_mm"], truth["position_mm"]))
            < 3
        )
