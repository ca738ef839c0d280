"""Write FIF files and BIDS datasets, through MNE-Python."""

import re
import shutil
import tempfile
from pathlib import Path

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Progress, no_progress, part_of
from isofield.recordings.disk.output import check_output, describe_os_error, sync_file, sync_folder
from isofield.recordings.exports.to_mne import make_info, make_raw
from isofield.recordings.metadata import Action
from isofield.recordings.recording import Recording
from isofield.recordings.vendors.mne_raw import through_mne


def _is_evoked(recording: Recording) -> bool:
    """An averaged CTF dataset has conditions too, but MNE knows it as a Raw."""
    header = recording.header
    actions = [entry.get("action") for entry in header.metadata.get("history", [])]
    return bool(header.conditions) and (
        Action.AVERAGE in actions or "first_sample" not in header.metadata.get("vendor", {})
    )


def _write(recording: Recording, path: Path, progress: Progress) -> list[str]:
    header = recording.header
    with through_mne(path, "FIF", "write") as mne:
        if not _is_evoked(recording):
            raw, warnings = make_raw(mne, recording, progress)
            exact = (
                header.dtype.itemsize == 4
                and header.dtype.kind == "f"
                and (header.scale == 1).all()
            )
            raw.save(path, fmt="single" if exact and "vendor" not in header.metadata else "double")
            return warnings
        info, warnings = make_info(mne, header)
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
        return warnings


def write_fif(
    recording: Recording, path: Path, overwrite: bool, progress: Progress = no_progress
) -> list[str]:
    """Over 2 GB, FIF goes on in further files, so all are written in a folder and then moved."""
    check_output(path, overwrite)
    try:
        with tempfile.TemporaryDirectory(".partial", f".{path.name}.", path.parent) as folder:
            warnings = _write(recording, Path(folder, path.name), progress)
            parts = sorted(Path(folder).iterdir(), key=lambda part: part.name == path.name)
            for part in parts:
                check_output(path.with_name(part.name), overwrite)
                with part.open("r+b") as written:
                    sync_file(written.fileno())
            for part in parts:
                part.replace(path.with_name(part.name))
        sync_folder(path.parent)
    except OSError as error:
        raise IsofieldError(f"{path}: cannot write it: {describe_os_error(error)}") from None
    return warnings


def check_labels(*labels: str) -> None:
    if wrong := [label for label in labels if not re.fullmatch("[A-Za-z0-9]+", label)]:
        raise IsofieldError(f"a BIDS label takes only letters and digits, not '{wrong[0]}'")


def write_bids(
    recording: Recording,
    root: Path,
    subject: str,
    task: str,
    overwrite: bool,
    progress: Progress = no_progress,
) -> tuple[Path, list[str]]:
    """Add the recording to a dataset, which is made if need be. Return its file, and warnings."""
    check_labels(subject, task)
    if _is_evoked(recording) or not any(c.unit in ("T", "T/m") for c in recording.channels):
        raise IsofieldError(
            f"{recording.path.name}: BIDS-MEG takes continuous recordings with channels in tesla"
        )
    if root.is_file() or not root.parent.is_dir():
        raise IsofieldError(f"{root}: the dataset must be a folder, within one that exists")
    if not overwrite and any(root.glob(f"sub-{subject}/meg/sub-{subject}_task-{task}_[ms]*")):
        raise IsofieldError(
            f"{root}: sub-{subject} has the task {task} already; use --overwrite to replace it"
        )
    is_new = not root.exists()
    try:
        with (
            through_mne(root, "BIDS", "write") as mne,
            tempfile.TemporaryDirectory(dir=root.parent, prefix=".") as folder,
        ):
            import mne_bids

            warnings = _write(recording, Path(folder, "export_raw.fif"), part_of(progress, 0, 0.7))
            raw = mne.io.read_raw_fif(Path(folder, "export_raw.fif"))
            where = mne_bids.BIDSPath(subject=subject, task=task, datatype="meg", root=root)
            written = mne_bids.write_raw_bids(raw, where, overwrite=True, verbose="error")
            return Path(written.fpath), warnings
    except BaseException:
        if is_new:
            shutil.rmtree(root, ignore_errors=True)
        raise
