"""Write FIF files, through MNE-Python."""

from pathlib import Path
from typing import Any

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Progress, no_progress
from isofield.recordings.disk.output import (
    check_output,
    describe_os_error,
    make_private,
    sync_file,
    sync_folder,
)
from isofield.recordings.disk.partials import partial_folder
from isofield.recordings.disk.room import check_disk
from isofield.recordings.exports.to_mne import make_info, make_raw
from isofield.recordings.metadata import Action
from isofield.recordings.recording import Recording
from isofield.recordings.vendors.fif_text import fitted_to_fif
from isofield.recordings.vendors.mne_raw import through_mne


def is_evoked(recording: Recording) -> bool:
    """An averaged CTF dataset has conditions too, but MNE knows it as a Raw."""
    header = recording.header
    actions = [entry.get("action") for entry in header.metadata.get("history", [])]
    return bool(header.conditions) and (
        Action.AVERAGE in actions or "first_sample" not in header.metadata.get("vendor", {})
    )


def _epochs(mne: Any, info: Any, recording: Recording) -> Any:
    trials = recording.header.conditions
    codes = {name: code for code, name in enumerate(dict.fromkeys(c.name for c in trials), 1)}
    events = np.array([[c.start, 0, codes[c.name]] for c in trials])
    values = np.array([recording.read(c.start, c.stop) for c in trials])
    return mne.EpochsArray(values, info, events, trials[0].first_time_s, codes, proj=False)


def save_fif(recording: Recording, path: Path, progress: Progress) -> list[str]:
    """Write straight to `path`, and return warnings."""
    header, renamed = fitted_to_fif(recording.header)
    recording = recording.with_header(header)
    is_single = header.dtype == np.float32 and (header.scale == 1).all()
    is_single = is_single and "vendor" not in header.metadata
    check_disk(path, header.samples * len(header.scale) * (4 if is_single else 8))
    with through_mne(path, "FIF", "write") as mne:
        if not is_evoked(recording):
            raw, warnings = make_raw(mne, recording, progress)
            raw.save(path, fmt="single" if is_single else "double")
            return renamed + warnings
        info, warnings = make_info(mne, header)
        if header.annotations:
            warnings.append("annotations are not written with epochs or evoked responses")
        if header.holds_epochs:
            _epochs(mne, info, recording).save(path, fmt="double")
            return renamed + warnings
        responses = []
        for c in header.conditions:
            kind = "average" if c.averaged else "standard_error"
            responses.append(
                mne.EvokedArray(
                    recording.read(c.start, c.stop),
                    info,
                    c.first_time_s,
                    c.name,
                    max(1, c.averaged),
                    kind,
                )
            )
            # MNE has applied the projectors again.
            responses[-1].data = recording.read(c.start, c.stop)
        mne.write_evokeds(path, responses)
        return renamed + warnings


def write_fif(
    recording: Recording, path: Path, overwrite: bool, progress: Progress = no_progress
) -> list[str]:
    """Over 2 GB, FIF goes on in further files, so all are written in a folder and then moved."""
    check_output(path, overwrite)
    try:
        with partial_folder(path) as folder:
            warnings = save_fif(recording, folder / path.name, progress)
            parts = sorted(folder.iterdir(), key=lambda part: part.name == path.name)
            for part in parts:
                check_output(path.with_name(part.name), overwrite)
                if recording.header.names_a_patient:
                    make_private(part)
                with part.open("r+b") as written:
                    sync_file(written.fileno())
            for part in parts:
                part.replace(path.with_name(part.name))
        sync_folder(path.parent)
    except OSError as error:
        raise IsofieldError(f"{path}: cannot write it: {describe_os_error(error)}") from None
    return warnings
