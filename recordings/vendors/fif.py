"""Read FIF files through MNE-Python: raw, epochs, evoked, covariance and transform."""

from pathlib import Path
from typing import Any

import numpy as np

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.layout import Layout
from isofield.processing.types import Array
from isofield.recordings.header import Condition, Header
from isofield.recordings.metadata import Metadata
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import Recording
from isofield.recordings.source import cut_off_warning
from isofield.recordings.vendors.fif_tags import FILE_ID, direct_reader, outline, samples_lost
from isofield.recordings.vendors.fif_text import unescaped, unescaped_metadata
from isofield.recordings.vendors.mne_info import layout_from_info, metadata_from_info
from isofield.recordings.vendors.mne_raw import from_raw, per_count, through_mne

_RAW_BLOCKS, _EVOKED_BLOCK, _EPOCHS_BLOCKS = {102, 112, 119}, 104, {373, 122}


def recognises(path: Path, start: bytes) -> bool:
    return start.startswith(FILE_ID) or path.name.lower().endswith((".fif", ".fif.gz"))


def open_fif(path: Path, _options: ImportOptions) -> Recording:
    found = outline(path)
    if found.blocks & _RAW_BLOCKS:
        with through_mne(path, "a recording") as mne:
            raw = mne.io.read_raw_fif(path, allow_maxshield="yes")
            # Of a recording in several files, it is the last that a crash cuts short.
            last = Path(raw.filenames[-1])
            ending = outline(last) if raw.filenames[1:] else found
            if ending.is_cut_off:
                whole = raw.n_times - samples_lost(last, ending, len(raw.ch_names))
                raw.crop(tmax=(whole - 1) / raw.info["sfreq"])
            recording = from_raw(path, raw, counts=True)
        if ending.is_cut_off:
            return recording.with_header(recording.header, [cut_off_warning(recording.duration_s)])
        if all(c["cal"] * c["range"] for c in raw.info["chs"]):
            source = recording.source
            source.read = direct_reader(path, found, recording.header) or source.read
        return recording
    if _EVOKED_BLOCK in found.blocks:
        with through_mne(path, "evoked responses") as mne:
            return _from_evoked(path, mne.read_evokeds(path, proj=False, allow_maxshield="yes"))
    if found.blocks & _EPOCHS_BLOCKS:
        with through_mne(path, "epochs") as mne:
            return _from_epochs(path, mne.read_epochs(path, proj=False, preload=False))
    raise IsofieldError(f"{path.name}: this FIF file holds neither raw data nor evoked responses")


def read_info(path: Path) -> tuple[Layout, Array]:
    """Return a FIF header's layout, and each channel's SI units for one stored count."""
    with through_mne(path, "a header") as mne:
        info = mne.io.read_info(path)
        return layout_from_info(info)[0], per_count(info)


def read_metadata(path: Path) -> Metadata:
    with through_mne(path, "a header") as mne:
        return unescaped_metadata(metadata_from_info(mne.io.read_info(path)))


def _from_evoked(path: Path, responses: list[Any]) -> Recording:
    responses = [r for r in responses if r.kind == "average"] or responses
    layout, notes = layout_from_info(responses[0].info)
    ends = np.cumsum([len(response.times) for response in responses]).tolist()
    conditions = tuple(
        Condition(r.comment or str(n), end - len(r.times), end, float(r.times[0]), int(r.nave))
        for n, (r, end) in enumerate(zip(responses, ends, strict=True), 1)
    )
    stored = np.concatenate([response.data.T for response in responses])
    metadata = metadata_from_info(responses[0].info)
    header = Header.in_si(layout, samples=len(stored), conditions=conditions, metadata=metadata)
    return Recording(
        path, unescaped(header), lambda start, stop: stored[start:stop], warnings=notes
    )


def _from_epochs(path: Path, epochs: Any) -> Recording:
    """Each epoch is a condition of one trial, under the name of its event."""
    names = {code: name for name, code in epochs.event_id.items()}
    length, first_s = len(epochs.times), float(epochs.times[0])
    conditions = tuple(
        Condition(names.get(code, str(code)), n * length, (n + 1) * length, first_s, 1)
        for n, code in enumerate(epochs.events[:, 2].tolist())
    )
    layout, notes = layout_from_info(epochs.info)
    metadata, samples = metadata_from_info(epochs.info), length * len(conditions)
    header = Header.in_si(layout, samples=samples, conditions=conditions, metadata=metadata)

    def read(start: int, stop: int) -> Array:
        first = start // length
        with through_mne(path, "epochs"):
            trials = epochs.get_data(item=slice(first, -(-stop // length)))
        return np.hstack(trials).T[start - first * length : stop - first * length]

    return Recording(path, unescaped(header), read, warnings=notes)


def holds_covariance(path: Path) -> bool:
    """Whether this is a FIF file with no samples, which can then only be meant as a covariance."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        is_fif = recognises(path, file.read(len(FILE_ID)))
    return is_fif and not outline(path).blocks & (_RAW_BLOCKS | _EPOCHS_BLOCKS)


def read_covariance(path: Path, names: list[str]) -> Array:
    """Return the noise covariance of these channels, or its diagonal if that is all there is."""
    outline(path)
    with through_mne(path, "a noise covariance") as mne:
        covariance = mne.read_cov(path)
    places = {name.replace(" ", ""): row for row, name in enumerate(covariance.ch_names)}
    if absent := [name for name in names if name.replace(" ", "") not in places]:
        raise IsofieldError(f"{path.name}: the covariance has no channel {name_some(absent)}")
    rows = [places[name.replace(" ", "")] for name in names]
    return (
        covariance.data[rows] if covariance.data.ndim == 1 else covariance.data[np.ix_(rows, rows)]
    )


def read_device_to_head(path: Path) -> Array:
    outline(path)
    with through_mne(path, "a transform") as mne:
        transform = mne.read_trans(path)
    frames = (int(transform["from"]), int(transform["to"]))
    if sorted(frames) != [1, 4]:
        raise IsofieldError(f"{path.name}: the transform is not between the device and the head")
    return transform["trans"] if frames == (1, 4) else np.linalg.inv(transform["trans"])
