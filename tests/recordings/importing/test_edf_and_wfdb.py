import mne
import numpy as np
import pytest
import wfdb

from isofield.recordings import open_recording


def write_edf(path, signals, texts=None, variant="", width=2):
    """`signals` are a label, a unit and [records, samples]. A record is 1 s, a count 0.1."""
    records = len(signals[0][2])
    parts = [np.round(10 * values).astype("<i4") for *_, values in signals]
    parts = [p.view("u1").reshape(records, -1, 4)[..., :width].reshape(records, -1) for p in parts]
    listed = [(label, unit) for label, unit, _ in signals]
    if texts:
        listed.append(("EDF Annotations", ""))
        parts.append(np.array([list(text.encode().ljust(60, b"\0")) for text in texts], "u1"))
    count = len(listed)
    fields = [("X X X X", 80), ("X", 80), ("01.01.20", 8), ("00.00.00", 8), (256 * (count + 1), 8)]
    fields += [(variant, 44), (records, 8), (1, 8), (count, 4)]
    fields += [(label, 16) for label, _ in listed] + [("", 80)] * count
    fields += [(unit, 8) for _, unit in listed]
    for field in [(-3276.8, 8), (3276.7, 8), (-32768, 8), (32767, 8), ("", 80)]:
        fields += [field] * count
    fields += [(part.shape[1] // width, 8) for part in parts] + [("", 32)] * count
    version = b"0       " if width == 2 else b"\xffBIOSEMI"
    head = "".join(str(value).ljust(size) for value, size in fields).encode()
    path.write_bytes(version + head + np.hstack(parts).tobytes())
    return path


def pulses(rate_hz, seconds=40):
    times = np.arange(seconds * rate_hz) / rate_hz
    return 1000 * np.exp(-(((times % 0.8 - 0.4) / 0.015) ** 2)).reshape(seconds, -1)


def test_slower_signal_has_its_beats_at_the_same_instants(tmp_path):
    path = write_edf(tmp_path / "a.edf", [("MCG", "pT", pulses(1000)), ("ECG", "uV", pulses(250))])
    with open_recording(path) as recording:
        mcg, ecg = np.hstack([recording.read(at, at + 777) for at in range(0, 40_000, 777)])
        np.testing.assert_array_equal(recording.read()[1], ecg)
    np.testing.assert_allclose(1e6 * ecg, 1e12 * mcg, atol=2)


def test_discontinuous_file_has_its_gap_and_its_text_in_utf8(tmp_path, cli):
    texts = [f"+{at}\x14\x14\0" for at in (*range(5), *range(15, 20))]
    texts[1] += "+1.5\x14Augen geöffnet\x14\0"
    texts[7] += "+17.5\x152\x14after\x14\0"
    path = write_edf(tmp_path / "a.edf", [("MCG", "pT", pulses(200, 10))], texts, "EDF+D")
    found = cli.json("info", path)
    assert (found["duration_s"], found["gaps"]) == (20, [{"start_s": 5, "duration_s": 10}])
    assert [(a["start_s"], a["duration_s"], a["text"]) for a in found["annotations"]] == [
        (1.5, 0, "Augen geöffnet"),
        (17.5, 2, "after"),
    ]


def test_one_label_twice_keeps_each_unit(tmp_path):
    signals = [("MCG", unit, pulses(200, 2)) for unit in ("pT", "fT")]
    with open_recording(write_edf(tmp_path / "a.edf", signals)) as recording:
        np.testing.assert_allclose(recording.read().max(1), [1e-9, 1e-12])


@pytest.mark.parametrize(("name", "width"), [("a.edf", 2), ("a.bdf", 3)])
def test_samples_are_those_that_mne_reads(tmp_path, name, width):
    values = np.random.default_rng(0).normal(0, 500, (2, 3, 100))
    signals = [("Cz", "uV", values[0]), ("ECG", "mV", values[1])]
    path = write_edf(tmp_path / name, signals, width=width)
    with open_recording(path) as recording:
        assert [c.kind for c in recording.channels] == ["eeg", "ecg"]
        expected = mne.io.read_raw(path, verbose="error").get_data()
        np.testing.assert_allclose(recording.read(), expected, atol=1e-12)


def write_record(folder, name, names, units, samples=500):
    counts = np.random.default_rng(0).integers(-900, 900, (samples, len(names)))
    same = {"fmt": ["16"], "adc_gain": [200.0], "baseline": [0]}
    each = {key: value * len(names) for key, value in same.items()}
    wfdb.wrsamp(name, 125, units, names, d_signal=counts, write_dir=str(folder), **each)
    return counts.T / 200


def test_multi_segment_record_has_its_units_and_a_pressure_is_not_magnetic(tmp_path):
    values = write_record(tmp_path, "m_1", ["II", "ART"], ["mV", "mmHg"])
    (tmp_path / "m.hea").write_text("m/3 2 125 625\nm_layout 0\n~ 125\nm_1 500\n")
    lines = ["m_layout 2 125 0", "~ 0 200/mV 16 0 0 0 0 II", "~ 0 200/mmHg 16 0 0 0 0 ART"]
    (tmp_path / "m_layout.hea").write_text("\n".join(lines))
    with open_recording(tmp_path / "m.hea") as recording:
        assert [(c.kind, c.unit) for c in recording.channels] == [("ecg", "V"), ("misc", "")]
        assert recording.gaps == [(0, 125)]
        np.testing.assert_allclose(recording.read(200, 300), values[:, 75:175] * [[1e-3], [1]])


def test_cut_off_record_gives_its_whole_samples(tmp_path):
    values = write_record(tmp_path, "a", ["I", "II"], ["mV", "mV"])
    (tmp_path / "a.dat").write_bytes((tmp_path / "a.dat").read_bytes()[:1203])
    with open_recording(tmp_path / "a.hea") as recording:
        np.testing.assert_allclose(recording.read(), 1e-3 * values[:, :300])
        assert "cut off" in recording.warnings[0]


def test_record_of_differences_can_be_read_from_its_middle(tmp_path):
    steps = np.random.default_rng(0).integers(-5, 6, 400).astype("i1")
    steps.tofile(tmp_path / "a.dat")
    (tmp_path / "a.hea").write_text("a 1 125 400\na.dat 8 200/mV 10 0 7 0 0 II\n")
    with open_recording(tmp_path / "a.hea") as recording:
        np.testing.assert_allclose(recording.read(100, 400)[0], 5e-6 * (7 + steps.cumsum()[100:]))
