"""A cleaned recording is a recording like any other, and knows its pass band."""

import json
import tracemalloc
from pathlib import Path

import h5py
import mne
import numpy as np
import pytest

from isofield.processing import IsofieldError, Pipeline
from isofield.recordings import Recording, from_mne, open_recording, to_mne
from isofield.recordings.cleaning.lazy import cleaned
from isofield.recordings.header import Header
from isofield.recordings.native.journal import Journal
from isofield.recordings.native.recovery import recover
from isofield.workflows.files.exporting import export
from support.signals import in_memory, rms, simulated, through

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def scan():
    samples, layout, _ = simulated(6, rate=500.0)
    samples[7, 1500] += 1e-9
    return in_memory(samples, layout)


def clean(recording, *steps):
    return cleaned(recording, Pipeline(steps, recording.layout))


def band(layout):
    return layout.high_pass_hz, layout.low_pass_hz


def test_filters_only_ever_narrow_the_band(scan):
    assert band(scan.layout) == band(clean(scan, "notch hz=50").layout) == (None, None)
    assert band(clean(scan, "bandpass high=40").layout) == (None, 40)
    assert band(clean(scan, "bandpass low=2 high=40", "bandpass low=1 high=30").layout) == (2, 30)


def test_band_reaches_every_file_and_mne(scan, tmp_path):
    narrow = clean(scan, "bandpass low=2 high=40")
    narrow.save(tmp_path / "a.h5")
    export(narrow, tmp_path / "a_raw.fif", overwrite=False)
    journal = Journal(tmp_path / "b.h5", Header.in_si(narrow.layout))
    journal.append(narrow.read(0, 10).T)
    journal.file.close()
    recover(journal.path)
    for info in (to_mne(narrow).info, mne.io.read_info(tmp_path / "a_raw.fif", verbose="error")):
        assert (info["highpass"], info["lowpass"]) == (2, 40)
    for name in ("a.h5", "a_raw.fif", "b.h5"):
        with open_recording(tmp_path / name) as stored:
            assert band(stored.layout) == (2, 40)
    assert band(from_mne(to_mne(scan)).layout) == (None, None)


def test_vendors_headers_give_the_band(data):
    expected = {"test.sqd": (None, 200), "141027_cropped_90Hz_raw.fif": (0.1, None)}
    for name, edges in expected.items():
        with open_recording(data / "meg" / name) as recording:
            assert band(recording.layout) == edges


def test_file_that_states_no_band_has_it_from_its_history(scan, tmp_path):
    clean(scan, "bandpass low=8 high=45").save(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        del file.attrs["high_pass_hz"], file.attrs["low_pass_hz"], file.attrs["isofield_checksums"]
        metadata = json.loads(file["metadata"][()])
        del file["metadata"]
        file["metadata"] = json.dumps(metadata | {"vendor": {"highpass": 0.1, "lowpass": 30}})
    with open_recording(tmp_path / "a.h5") as stored:
        assert band(stored.layout) == (8, 30)


def test_every_reader_gets_the_pipelines_output(scan, tmp_path):
    pipeline = Pipeline(["artifacts", "bandpass low=2 high=40"], scan.layout)
    lazy = cleaned(scan, pipeline)
    pipeline.fit(scan.read())
    expected = through(pipeline, scan.read())[:36]
    lazy.save(tmp_path / "a.h5")
    twice = clean(clean(scan, "artifacts"), "bandpass low=2 high=40")
    with open_recording(tmp_path / "a.h5") as stored:
        found = [lazy.read(), np.hstack(list(lazy.blocks())), stored.read(), twice.read()]
    for samples in (*found, to_mne(lazy).get_data()):
        assert rms(samples[:36] - expected) < 1e-5 * rms(expected)
    np.testing.assert_array_equal(lazy.read(1000, 1010), lazy.read()[:, 1000:1010])


def test_repairs_are_annotated_once_in_whatever_is_made_of_it(scan, tmp_path):
    lazy = clean(clean(scan, "artifacts"), "notch hz=50")
    assert lazy.header.annotations == ()
    repairs = lazy.settled().header.annotations
    assert any(abs(repair.start_s - 3) < 0.01 for repair in repairs)
    assert lazy.settled().settled().header.annotations == repairs
    assert lazy.save(tmp_path / "a.h5").annotations == repairs
    assert lazy.settled().save(tmp_path / "b.h5").annotations == repairs
    assert len(to_mne(lazy).annotations) == len(repairs)


def test_cleaning_reads_only_what_is_asked_for_in_bounded_memory(scan):
    asked = []

    def read(start, stop):
        asked.append(stop - start)
        return np.zeros((stop - start, len(scan.channels)))

    day = Recording(Path("day"), Header.in_si(scan.layout, samples=500 * 86400), read)
    lazy = clean(day, "bandpass low=2 high=40")
    assert sum(asked) < 500 * 15  # what the effect is measured on
    tracemalloc.start()
    lazy.read(20_000_000, 20_000_100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sum(asked) < 500 * 300
    assert peak < 100e6


def test_save_refuses_another_format_an_existing_file_and_its_own_source(scan, tmp_path):
    with pytest.raises(IsofieldError, match="use export"):
        scan.save(tmp_path / "a.fif")
    scan.save(str(tmp_path / "a.h5"))
    with pytest.raises(IsofieldError, match="already exists"):
        scan.save(tmp_path / "a.h5")
    with open_recording(tmp_path / "a.h5") as stored, pytest.raises(IsofieldError, match="own in"):
        clean(stored, "notch hz=50").save(tmp_path / "a.h5", overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["a.h5"]


def test_a_repaired_jump_stays_repaired_wherever_a_read_starts(scan, monkeypatch):
    monkeypatch.setattr("isofield.recordings.cleaning.lazy._PIECE_VALUES", 37 * 500)
    samples = scan.read()
    samples[3, 700:] += 1e-9
    lazy = clean(in_memory(samples, scan.layout), "artifacts")
    whole = np.hstack(list(lazy.blocks()))
    for start in (2400, 900, 1600, 0):
        np.testing.assert_allclose(lazy.read(start, start + 300), whole[:, start : start + 300])
