import numpy as np
import pytest

from isofield.processing import Channel, Layout
from isofield.recordings import open_recording
from isofield.recordings.header import Header
from isofield.recordings.storage.writing import write_hdf5
from support.signals import brain_and_noise, cleaned, plain_layout, rms, simulated, through


@pytest.mark.parametrize("settings", ["", "noise=band", "inverse=plain", "model=sss"])
def test_white_noise_on_306_channels_falls_four_times_with_little_distortion(settings):
    layout, signal, noise = brain_and_noise(20)
    pipeline = cleaned(signal + noise, layout, f"sensor-noise {settings}")[1]
    spread = layout.equal_noise(range(306))[:, None]
    gain = rms(noise / spread) / rms(through(pipeline, noise) / spread)
    distortion = rms((through(pipeline, signal) - signal) / spread) / rms(signal / spread)
    print(f"{gain:.1f} times, {distortion:.1%}")
    assert gain >= 4 and distortion <= 0.05


def test_statistical_basis_serves_eeg_without_geometry():
    random = np.random.default_rng(0)
    signal = random.normal(size=(64, 3)) @ random.normal(size=(3, 5000))
    noise = random.normal(size=(64, 5000))
    output = cleaned(signal + noise, plain_layout(64, kind="eeg"), "sensor-noise")[0]
    assert rms(output - signal) < rms(noise) / 3


def test_empty_room_extends_the_basis_by_a_pattern_that_sss_lacks(tmp_path):
    layout, signal, noise = brain_and_noise(4)
    spread, random = layout.equal_noise(range(306))[:, None], np.random.default_rng(1)
    room = 1e-12 * spread * random.normal(size=(306, 1)) * np.sin(np.arange(4000) / 9)
    write_hdf5(tmp_path / "room.h5", Header.in_si(layout), [(room + noise[:, ::-1]).T], False)
    steps = (
        "sensor-noise model=sss",
        f"sensor-noise model=sss empty_room='{tmp_path / 'room.h5'}'",
    )
    errors = [
        rms((cleaned(signal + room + noise, layout, s)[0] - signal - room) / spread) for s in steps
    ]
    assert errors[1] < errors[0] / 10


@pytest.mark.parametrize(
    "name", ["141027_cropped_90Hz_raw.fif", "maxfilter/test_move_anon_erm_raw.fif"]
)
def test_spikes_and_jumps_in_real_meg_fall_by_30_db_and_clean_data_stays(data, name):
    with open_recording(data / "meg" / name) as recording:
        real, layout = recording.read(), recording.layout
    spread, random = layout.equal_noise(range(306))[:, None], np.random.default_rng(2)
    faults, expected = np.zeros_like(real), set()
    for event, at in enumerate(np.linspace(30, real.shape[1] - 30, 12).astype(int)):
        for row in random.choice(306, 3 if event % 4 < 2 else 1, replace=False):
            length = None if event % 2 else at + random.integers(1, 4)
            faults[row, at:length] += (
                random.choice([-1, 1]) * random.uniform(10, 40) * real[row].std()
            )
            expected.add(
                (at, f"Repaired {'jump' if event % 2 else 'spike'} in {layout.names[row]}")
            )
    repaired, _, marks = cleaned(real + faults, layout, "artifacts")
    fall_db = 20 * np.log10(rms(faults[:306] / spread) / rms((repaired - real)[:306] / spread))
    centred = (real - real.mean(1, keepdims=True))[:306]
    change = rms((cleaned(real, layout, "artifacts")[0] - real)[:306] / spread) / rms(
        centred / spread
    )
    print(f"{fall_db:.1f} dB, {change:.1%}")
    assert fall_db >= 30 and change <= 0.05
    assert (
        expected <= {(start, text) for start, _, text in marks} and len(marks) <= len(expected) + 2
    )


@pytest.mark.parametrize("array", ["hex19", "chest36", "chest384"])
def test_heartbeats_are_not_taken_for_artifacts(array):
    samples, layout, _ = simulated(15, array=array, subject="ectopic", seed=1, rate=500)
    output, _, marks = cleaned(samples, layout, "artifacts")
    assert marks == []
    np.testing.assert_array_equal(output, samples)


def test_repairs_are_annotated_in_the_cleaned_file_also_after_a_gap(cli, tmp_path):
    samples, layout, _ = simulated(10, rate=500, ecg=True)
    samples[:, 1000:1200] = np.nan
    samples[7, 3000:] += 3e-10
    write_hdf5(tmp_path / "a.h5", Header.in_si(layout), [samples.T], False)
    marks = cli.json("clean", tmp_path / "a.h5", tmp_path / "b.h5")["annotations"]
    assert marks == [{"start_s": 6.0, "duration_s": 0.0, "text": "Repaired jump in B2"}]


@pytest.mark.parametrize("step", ["reference", "reference channels=r1,R2", "auto"])
def test_reference_sensors_take_out_what_they_see(step):
    random = np.random.default_rng(0)
    room, signal = 1e-8 * random.normal(size=(2, 4000)), 1e-11 * np.sin(np.arange(4000) / 20)
    samples = np.vstack([signal + [0.9, -0.4] @ room, room])
    layout = Layout(
        250, (Channel("M", "mag", "T"), Channel("R1", "ref", "T"), Channel("R2", "ref", "T"))
    )
    output, pipeline, _ = cleaned(samples, layout, step)
    assert rms(output[0] - signal) < 0.05 * rms(signal)
    np.testing.assert_allclose(pipeline.layout.operator[0], [1, -0.9, 0.4], atol=1e-4)


def test_noisy_channel_is_found_before_a_projection_spreads_it():
    samples, layout, truth = simulated(4, array="opm192", faults=("noisy",))
    output, pipeline, _ = cleaned(samples, layout, "hfc order=2")
    assert [c.name for c in pipeline.layout.channels if c.bad] == [truth["faults"]["noisy"]]
    good, sound = pipeline.layout.pick(("mag",)), simulated(4, array="opm192")[0]
    np.testing.assert_allclose(output[good], through(pipeline, sound)[good], atol=1e-18)


@pytest.mark.parametrize(
    "step",
    [
        "artifacts",
        "reference channels=P01X,P09Y",
        "ssp learn=yes",
        "sss",
        "tsss window_s=2",
        "sensor-noise",
        "subsets window_s=2 method=common+difference",
        "auto",
    ],
)
def test_fitted_step_gives_the_same_for_any_block_size(step):
    samples, layout, _ = simulated(
        9, array="opm192", environment="light", faults=("spikes", "jumps"), rate=300
    )
    samples[:, 1500:1600] = np.nan
    whole, pipeline, marks = cleaned(samples, layout, step)
    for size in (1 if step == "artifacts" else 7, 433):
        again = pipeline.fork()
        assert np.nanmax(np.abs(through(again, samples, size) - whole)[:192]) < 1e-5 * np.nanstd(
            whole[:192]
        )
        assert again.take_marks() == marks
