"""Add a recording to a BIDS dataset, through MNE-BIDS.

Everything is written in a hidden folder first, so that a failure leaves the dataset as it was.
"""

import json
import os
import re
import shutil
from collections import Counter
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Progress, no_progress, part_of
from isofield.recordings.disk.output import describe_os_error, make_private, sync_file, sync_folder
from isofield.recordings.disk.partials import partial_folder
from isofield.recordings.edits.side_file import side_files_of
from isofield.recordings.exports.bids_subjects import check_label_is_free, note_subject
from isofield.recordings.exports.fif_files import is_evoked, save_fif
from isofield.recordings.header import Header
from isofield.recordings.recording import Recording
from isofield.recordings.subjects.session import Subject
from isofield.recordings.vendors.mne_raw import through_mne

_EMPTY_ROOM = "emptyroom"
_SHARED = ("README*", "dataset_description.json", "participants.*")
"""The files at the top of a dataset that MNE-BIDS adds to, or leaves alone if they are there."""
_MAKERS = {0: "Elekta", 30: "Elekta", 40: "4D Magnes", 50: "CTF", 60: "KIT/Yokogawa", 90: "KRISS"}
_MAKERS |= {70: "Tristan", 75: "Tristan", 80: "QuSpin", 81: "FieldLine", 82: "Kernel"}
_MAKERS |= {91: "Compumedics"}
"""By the hundreds of FIF's coil type."""
_NAMED_MAKERS = ("Cerca", "QuSpin", "FieldLine")


@dataclass(frozen=True)
class _Entry:
    subject: str
    task: str
    session: str | None = None

    @property
    def folder(self) -> Path:
        return Path(f"sub-{self.subject}", f"ses-{self.session}" if self.session else "", "meg")

    def files_in(self, root: Path) -> list[Path]:
        """Return this recording's own files, and not those of its task's other runs."""
        stem = "_".join([*self.folder.parent.parts, f"task-{self.task}"])
        own = re.compile(rf"{stem}_(split-\d+_)?(meg|events|channels)\.\w+")
        return sorted(path for path in (root / self.folder).glob("*") if own.fullmatch(path.name))


def check_labels(*labels: str) -> None:
    if wrong := [label for label in labels if not re.fullmatch("[A-Za-z0-9]+", label)]:
        raise IsofieldError(f"a BIDS label takes only letters and digits, not '{wrong[0]}'")


def _entry(header: Header, subject: str, task: str) -> _Entry:
    """BIDS files an empty room under the task `noise`, in a session that is named by its date."""
    if subject != _EMPTY_ROOM:
        return _Entry(subject, task)
    with suppress(KeyError, ValueError):
        started = datetime.fromisoformat(header.metadata["started"]).astimezone(UTC)
        return _Entry(subject, "noise", f"{started:%Y%m%d}")
    return _Entry(subject, "noise")


def _maker(header: Header) -> str:
    if header.is_simulated:
        return "n/a"
    device = (header.metadata.get("device") or {}).get("name", "").casefold()
    if named := next((name for name in _NAMED_MAKERS if name.casefold() in device), None):
        return named
    coils = (c.sensor.coil for c in header.layout.channels if c.sensor)
    makers = Counter(_MAKERS.get(int(c[4:]) // 100, "n/a") for c in coils if c.startswith("mne:"))
    return max(makers, key=makers.__getitem__, default="n/a")


def _in_single_lines(recording: Recording) -> tuple[Recording, list[str]]:
    """A tab or a line break would tear an event's row apart."""
    marks = recording.header.annotations
    plain = tuple(replace(a, text=re.sub(r"\s*[^\S ]\s*", " ", a.text)) for a in marks)
    warnings = [] if plain == marks else ["line breaks and tabs in annotations became spaces"]
    return recording.with_header(replace(recording.header, annotations=plain)), warnings


def _stage(
    recording: Recording, root: Path, entry: _Entry, work: Path, progress: Progress
) -> list[str]:
    """Write the dataset's new and changed files under `work/new`, and return warnings."""
    stage, fif = work / "new", work / "export_raw.fif"
    visit = entry.folder.parent
    (stage / entry.folder).mkdir(parents=True)
    for pattern in (*_SHARED, f"{visit.as_posix()}/*_scans.tsv"):
        for path in root.glob(pattern):
            shutil.copy(path, stage / path.relative_to(root))
    recording, warnings = _in_single_lines(recording)
    warnings += save_fif(recording, fif, part_of(progress, 0, 0.7))
    with through_mne(root, "BIDS", "write") as mne:
        import mne_bids

        raw = mne.io.read_raw_fif(fif, allow_maxshield="yes")
        where = mne_bids.BIDSPath(
            entry.subject, entry.session, entry.task, root=stage, datatype="meg"
        )
        written = Path(mne_bids.write_raw_bids(raw, where, overwrite=True, verbose="error").fpath)
    if len(raw.filenames) == 1 and "_split-" not in written.name:
        fif.replace(written)  # MNE's copy has lost the letters that Latin-1 lacks
    for sidecar in (stage / entry.folder).glob("*_meg.json"):
        content = json.loads(sidecar.read_text(encoding="utf-8-sig"))
        content["Manufacturer"] = _maker(recording.header)
        sidecar.write_text(json.dumps(content, indent=4) + "\n", encoding="utf-8")
    if recording.header.names_a_patient:
        for path in (*stage.glob("participants.tsv"), *stage.glob("sub-*/**/*.*")):
            make_private(path)
    return warnings


def _set_aside(path: Path, copy: Path) -> None:
    """Keep the old file under its name meanwhile, so that even a crash leaves one there."""
    try:
        os.link(path, copy)
    except OSError:  # not every file system can
        shutil.copy2(path, copy)


def _commit(work: Path, root: Path, entry: _Entry, is_anonymous: bool) -> None:
    """Move the staged files into the dataset. If one cannot be moved, all are taken back."""
    stage = work / "new"
    staged = [p for p in sorted(stage.rglob("*")) if p.is_file() and p.suffix != ".lock"]
    for path in staged:
        with path.open("r+b") as written:
            sync_file(written.fileno())
    moves = {root / path.relative_to(stage): path for path in staged}
    outdated = [path for path in entry.files_in(root) if path not in moves]
    if is_anonymous:  # edits that were saved beside the old file may name the patient
        outdated += [side for path in entry.files_in(root) for side in side_files_of(path)]
    with ExitStack() as undo:
        for folder in reversed([root / entry.folder, *(root / entry.folder).parents]):
            if not folder.is_dir():
                folder.mkdir()
                undo.callback(folder.rmdir)
        for number, target in enumerate([*moves, *outdated]):
            if existed := target.exists():
                _set_aside(target, work / f"old-{number}")
            if target in moves:
                moves[target].replace(target)
            else:
                target.unlink()
            if existed:
                undo.callback((work / f"old-{number}").replace, target)
            else:
                undo.callback(target.unlink)
        undo.pop_all()
    for folder in {target.parent for target in moves}:
        sync_folder(folder)


def write_bids(
    recording: Recording,
    patient: Subject,
    root: Path,
    labels: tuple[str, str],
    overwrite: bool,
    progress: Progress = no_progress,
) -> tuple[Path, list[str]]:
    """Add the recording to a dataset, which is made if need be. Return its file, and warnings.

    `labels` are the subject's and the task's. A de-identified recording has a `patient` too.
    """
    check_labels(*labels)
    if is_evoked(recording) or not any(c.unit in ("T", "T/m") for c in recording.channels):
        raise IsofieldError(
            f"{recording.path.name}: BIDS-MEG takes continuous recordings with channels in tesla"
        )
    if root.is_file() or not root.parent.is_dir():
        raise IsofieldError(f"{root}: the dataset must be a folder, within one that exists")
    entry, warnings = _entry(recording.header, *labels), []
    try:
        if entry.subject == _EMPTY_ROOM:
            recording = recording.with_header(recording.header.without_metadata("subject"))
            patient = Subject()
        else:
            warnings += check_label_is_free(root, entry.subject, patient)
        if (old := entry.files_in(root)) and not overwrite:
            raise IsofieldError(
                f"{root}: sub-{entry.subject} has the task {entry.task} already; "
                "use --overwrite to replace it"
            )
        if any(path.resolve() == recording.path.resolve() for path in old):
            raise IsofieldError(f"{recording.path}: the output must not replace its own input")
        beside = root if root.is_dir() else root.parent
        with partial_folder(beside / "bids") as work:
            warnings += _stage(recording, root, entry, work, progress)
            _commit(work, root, entry, bool(recording.header.metadata.get("deidentified")))
    except OSError as error:
        raise IsofieldError(f"{root}: cannot write it: {describe_os_error(error)}") from None
    written = next(path for path in entry.files_in(root) if path.suffix == ".fif")
    return written, warnings + note_subject(written, patient)
