"""No damage goes unnoticed, and what can be saved is saved."""

import shutil
import struct
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from isofield.processing import IsofieldError
from isofield.processing.sensors.presets import preset_layout
from isofield.recordings import open_recording
from isofield.recordings.header import Annotation, Header
from isofield.recordings.native.journal import Journal, journal_of
from isofield.recordings.native.recovery import recover
from isofield.recordings.storage.writing import write_hdf5
from isofield.workflows import annotate, verify

FIXTURES = Path(__file__).parents[2] / "fixtures"
COUNTS = np.random.default_rng(0).integers(-30_000, 30_000, (200_000, 7)).astype(np.int16)
HEADER = Header(
    preset_layout("hex7", 1017.25),
    COUNTS.dtype,
    np.full(7, 1.234e-13),
    annotations=(Annotation(1.5, 0, "coughed"),),
    metadata={"id": "one", "subject": {"name": "Subject A", "code": "MRN-48213"}},
)


@pytest.fixture
def scan(tmp_path):
    write_hdf5(tmp_path / "scan.h5", HEADER, [COUNTS], overwrite=False)
    return tmp_path / "scan.h5"


def flip(path, stored):
    content = bytearray(path.read_bytes())
    content[content.index(stored) + len(stored) - 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("stored", "part"),
    [
        (struct.pack("<d", 1017.25), "sampling rate"),
        (struct.pack("<d", 1.234e-13), "scales"),
        (HEADER.layout.channels[3].sensor.points.tobytes(), "geometry"),
        (b"MRN-48213", "subject"),
        (b"coughed", "annotations"),
    ],
)
def test_one_flipped_bit_is_refused_by_name_and_can_be_opened_anyway(scan, cli, stored, part):
    assert cli.json("verify", scan)["checked"] == ["samples", "header"]
    flip(scan, stored)
    assert part in cli.error("verify", scan)
    assert part in (refusal := cli.error("info", scan)) and "--ignore-checksums" in refusal
    assert part in cli.json("info", scan, "--ignore-checksums")["warnings"][0]


def test_damaged_samples_become_a_gap_and_the_warning_stays_with_a_copy(scan, cli, tmp_path):
    flip(scan, COUNTS[100_000].tobytes())
    assert "the samples within" in cli.error("verify", scan)
    with open_recording(scan, ignore_checksums=True) as recording:
        recording.save(tmp_path / "copy.h5")
        with pytest.raises(IsofieldError, match="never rewritten"):
            annotate(recording, bad=["C1"])
    with open_recording(tmp_path / "copy.h5") as copy:
        [(start, stop)], samples = copy.gaps, copy.read().T
        assert "opened despite damage" in copy.warnings[0]
    assert start <= 100_000 < stop < start + 100_000
    expected = COUNTS * 1.234e-13
    expected[start:stop] = np.nan
    np.testing.assert_array_equal(samples, expected)


def test_samples_that_another_program_rewrote_fail_verify(scan):
    with h5py.File(scan, "r+") as file:
        file["data"][5, 0] += 1
    with pytest.raises(IsofieldError, match="the checksum fails for the samples"):
        verify(scan)


def test_released_file_opens_as_before_and_gains_checksums_with_an_edit(tmp_path):
    path = Path(shutil.copy(FIXTURES / "version-1" / "recording.h5", tmp_path))
    assert verify(path).checked == ("samples",)
    with open_recording(path) as recording:
        assert recording.warnings == []
        before = recording.read()
        annotate(recording, good=["ECG"])
        np.testing.assert_array_equal(recording.read(), before)
    assert verify(path).checked == ("samples", "header")


def test_verify_goes_on_after_a_damaged_file(scan, cli):
    whole = shutil.copy(scan, scan.with_name("whole.h5"))
    flip(scan, b"MRN-48213")
    outcome = cli("verify", scan, whole, FIXTURES / "version-1" / "table.csv")
    assert outcome.status == 2 and "scan.h5: damaged" in outcome.err
    assert "whole.h5 is whole" in outcome.out and "has no checksums" in outcome.out


@pytest.mark.parametrize(
    ("start", "length"), [(0, 1), (17, 1), (22, 30), (5000, 1), (0, 4096), (0, 65_536)]
)
def test_journal_survives_damage_to_its_header(tmp_path, start, length):
    journal = Journal(tmp_path / "a.h5", replace(HEADER, annotations=()))
    for block in np.split(COUNTS[:40_000], 40):
        journal.append(block)
    journal.file.close()
    content = bytearray(journal_of(tmp_path / "a.h5").read_bytes())
    content[start : start + length] = bytes(byte ^ 0xFF for byte in content[start : start + length])
    journal_of(tmp_path / "a.h5").write_bytes(content)
    with open_recording(recover(tmp_path / "a.h5").path) as recording:
        assert recording.header.metadata["subject"]["code"] == "MRN-48213"
        kept = 40_000 if length <= 4096 else 35_000  # 64 kB reach into the samples
        np.testing.assert_array_equal(
            recording.read().T[-kept:], COUNTS[:40_000][-kept:] * 1.234e-13
        )
