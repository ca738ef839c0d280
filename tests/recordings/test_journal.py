import sys
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isofield.processing import IsofieldError
from isofield.recordings import open_recording
from isofield.recordings.header import Annotation, Header
from isofield.recordings.native.journal import Journal, journal_of
from isofield.recordings.native.recovery import finish, interrupted_recordings, recover
from support.signals import plain_layout

COUNTS = np.arange(1, 301, dtype=np.int32).reshape(100, 3)
HEADER = Header(plain_layout(3, 100), COUNTS.dtype, np.ones(3), metadata={"id": "one"})


def crashed(output):
    """Leave a journal of ten blocks, and return where each block ends in it."""
    journal, ends = Journal(output, HEADER), []
    for block in np.split(COUNTS, 10):
        journal.append(block)
        ends.append(journal.file.tell())
    journal.file.close()
    return ends


def samples_of(path):
    with open_recording(path) as recording:
        return recording.read().T, recording.gaps


def test_stop_builds_the_file_with_gaps_and_markers_and_removes_the_journal(tmp_path):
    journal = Journal(tmp_path / "a.h5", HEADER)
    journal.append(COUNTS[:40])
    journal.skip(20)
    journal.annotate(Annotation(0.5, 0, "cough"))
    journal.append(COUNTS[60:])
    saved = finish(journal)
    samples, gaps = samples_of(saved.path)
    assert gaps == [(40, 60)] and np.isnan(samples[40:60]).all()
    np.testing.assert_array_equal(samples[60:], COUNTS[60:])
    assert saved.header.annotations[0].text == "cough" and "recovered" not in saved.header.metadata
    assert list(tmp_path.iterdir()) == [saved.path] and interrupted_recordings() == []


@given(st.integers(0, 1200), st.sampled_from([b"", b"\0" * 300]))
def test_torn_end_costs_only_the_torn_block(tmp_path_factory, cut, padding):
    output = tmp_path_factory.mktemp("torn") / "a.h5"
    ends = crashed(output)
    content = journal_of(output).read_bytes()[: ends[-1] - cut]
    journal_of(output).write_bytes(content + padding)
    whole = sum((content + padding)[:end] != b"" and end <= len(content) for end in ends)
    assert recover(output).header.metadata["recovered"]
    samples = samples_of(output)[0]
    assert len(samples) - 10 * whole in (0, 10)  # zeros can happen to complete a block
    np.testing.assert_array_equal(samples, COUNTS[: len(samples)])


def test_damaged_block_in_the_middle_becomes_a_gap(tmp_path):
    ends = crashed(tmp_path / "a.h5")
    content = bytearray(journal_of(tmp_path / "a.h5").read_bytes())
    content[ends[3] + 14] ^= 0xFF
    journal_of(tmp_path / "a.h5").write_bytes(content)
    samples, gaps = samples_of(recover(tmp_path / "a.h5").path)
    assert gaps == [(40, 50)]
    np.testing.assert_array_equal(samples[50:], COUNTS[50:])


def test_crash_after_the_file_was_named_only_removes_the_journal(tmp_path):
    output = tmp_path / "a.h5"
    crashed(output)
    journal = journal_of(output).read_bytes()
    finished = recover(output).path.read_bytes()
    journal_of(output).write_bytes(journal)
    assert recover(output).path.read_bytes() == finished and not journal_of(output).exists()


def test_recovery_never_replaces_another_file(tmp_path):
    output = tmp_path / "a.h5"
    crashed(output)
    output.write_text("someone else's")
    with pytest.raises(IsofieldError, match="already exists"):
        recover(output)
    np.testing.assert_array_equal(samples_of(recover(output, to=tmp_path / "usb").path)[0], COUNTS)
    assert output.read_text() == "someone else's"


def test_file_that_takes_the_name_meanwhile_is_kept(tmp_path):
    journal = Journal(tmp_path / "a.h5", HEADER)
    journal.append(COUNTS)
    (tmp_path / "a.h5").write_text("someone else's")
    assert finish(journal).path.name == "a-2.h5"


def test_running_or_interrupted_recording_cannot_be_spoilt(tmp_path):
    output = tmp_path / "a.h5"
    journal = Journal(output, HEADER)
    journal.append(COUNTS)
    assert interrupted_recordings() == []
    with pytest.raises(IsofieldError, match="another Isofield is recording"):
        Journal(output, HEADER, overwrite=True)
    with pytest.raises(IsofieldError, match="still being recorded"):
        recover(output)
    journal.file.close()
    assert interrupted_recordings() == [output]
    with pytest.raises(IsofieldError, match="isofield recover"):
        Journal(output, HEADER, overwrite=True)


def test_cancelled_conversion_keeps_the_journal(tmp_path):
    def cancel(_share):
        raise KeyboardInterrupt

    crashed(tmp_path / "a.h5")
    with pytest.raises(KeyboardInterrupt):
        recover(tmp_path / "a.h5", progress=cancel)
    assert [path.name for path in tmp_path.iterdir()] == ["a.h5.journal"]


def test_every_byte_is_in_the_file_when_the_system_is_told_to_sync_it(tmp_path, monkeypatch):
    journal, durable = Journal(tmp_path / "a.h5", HEADER), []

    def note(descriptor, *_):
        if descriptor == journal.file.fileno():
            durable.append(journal.path.stat().st_size)

    monkeypatch.setattr("fcntl.fcntl" if sys.platform == "darwin" else "os.fsync", note)
    journal.append(COUNTS)
    time.sleep(0.25)
    journal.sync_if_due()
    assert durable == [journal.path.stat().st_size]
    journal.append(COUNTS)
    journal.end()
    assert durable[1:] == [journal.path.stat().st_size]
    journal.file.close()
