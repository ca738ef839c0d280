"""Convert between a recording and MNE-Python's `Raw`."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.recordings.channels import with_empty_channels_marked
from isofield.recordings.disk.room import check_memory
from isofield.recordings.exports.to_mne import make_raw
from isofield.recordings.recording import Recording
from isofield.recordings.vendors.mne_raw import from_raw, through_mne


def to_mne(recording: Recording) -> Any:
    """Return an `mne.io.Raw` with its own copy of the samples, as a FIF export would hold them.

    Gaps become zeros under a bad annotation. A Python warning names whatever MNE cannot hold.
    """
    size = 8 * len(recording.channels) * recording.samples
    check_memory(f"{recording.path.name}: a Raw of it", size, "export it to FIF instead")
    samples = np.empty((len(recording.channels), recording.samples))
    filled = 0
    for block in recording.blocks():
        samples[:, filled : filled + block.shape[1]] = np.nan_to_num(block)
        filled += block.shape[1]
    recording = recording.settled()
    with through_mne(recording.path, "a Raw", "make") as mne:
        lazy, notes = make_raw(mne, recording)
        raw = mne.io.RawArray(samples, lazy.info, lazy.first_samp)
        marks = lazy.annotations
        raw.set_annotations(
            mne.Annotations(
                marks.onset - lazy.first_time,
                marks.duration,
                marks.description,
                ch_names=marks.ch_names,
            )
        )
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return raw


def from_mne(raw: Any) -> Recording:
    """Return a recording that reads from an `mne.io.Raw`, which must not change meanwhile."""
    with through_mne(Path("Raw"), "a recording") as mne:
        if not isinstance(raw, mne.io.BaseRaw):
            raise IsofieldError(f"expected an mne.io.Raw, found {type(raw).__name__}")
        recording = from_raw(Path("Raw"), raw)
    recording.source.release = lambda: None  # the Raw stays its owner's
    return with_empty_channels_marked(recording)
