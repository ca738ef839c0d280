"""Open a recording of any format. A new format is one new file and one line in `FORMATS`."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

from isofield.processing.errors import IsofieldError
from isofield.recordings.channels import check_limits, with_empty_channels_marked
from isofield.recordings.completion import complete
from isofield.recordings.containers import foreign_hdf5, matlab, numpy_files
from isofield.recordings.disk.output import describe_os_error, note_inputs
from isofield.recordings.edits import with_stored_edits
from isofield.recordings.edits.side_file import side_file_of
from isofield.recordings.labs import cerca, edf, lvm, tdms, xdf
from isofield.recordings.library.current import with_current_subject
from isofield.recordings.native import hdf5
from isofield.recordings.options import FolderError, GeometryOnlyError, ImportOptions
from isofield.recordings.recording import Recording
from isofield.recordings.subjects.patients import session_beside, with_session
from isofield.recordings.tables import samples
from isofield.recordings.tables.geometry import is_geometry
from isofield.recordings.vendors import bids, ctf, fif, physionet, systems

_SAME_RATE = 0.01
"""A clock that is measured from time stamps may differ this much from its nominal rate."""


@dataclass(frozen=True)
class Format:
    """`recognises` is given the path, which may be a folder, and a file's first bytes.

    A format that is `bare` often leaves out the rate, the unit or the geometry.
    """

    title: str
    patterns: str
    recognises: Callable[[Path, bytes], bool]
    open: Callable[[Path, ImportOptions], Recording]
    bare: bool = False


NATIVE = Format("Isofield recordings", "*.h5 *.hdf5", hdf5.recognises, hdf5.open_hdf5)
TABLE = Format("Sample tables", "*.csv *.tsv *.txt", lambda *_: True, samples.open_table, True)
_FOLDERS = (
    Format("BIDS", "dataset_description.json", bids.recognises, bids.open_bids),
    Format("CTF", "*.meg4", ctf.recognises, ctf.open_ctf),
    Format("4D/BTi", "c,* e,*", systems.is_bti, systems.open_bti),
)
FORMATS = (
    *_FOLDERS,
    Format(
        "Other HDF5 layouts",
        "*.h5 *.hdf5 *.hdf",
        foreign_hdf5.recognises,
        foreign_hdf5.open_foreign,
        True,
    ),
    NATIVE,
    Format("FIF", "*.fif *.fif.gz", fif.recognises, fif.open_fif),
    Format("KIT and Ricoh", "*.sqd *.con", systems.is_kit, systems.open_kit),
    Format("FIL OPM", "*_meg.bin", systems.is_fil, systems.open_fil),
    Format("Artemis123", "*.bin", systems.is_artemis, systems.open_artemis),
    Format("EDF", "*.edf *.bdf", edf.recognises, edf.open_edf),
    Format("WFDB", "*.hea", physionet.recognises, physionet.open_wfdb),
    Format("QuSpin and LabVIEW", "*.lvm", lvm.recognises, lvm.open_lvm),
    Format("Cerca", "*.cMEG", cerca.recognises, cerca.open_cerca),
    Format("TDMS", "*.tdms", tdms.recognises, tdms.open_tdms, True),
    Format("XDF", "*.xdf", xdf.recognises, xdf.open_xdf, True),
    Format("MATLAB", "*.mat", matlab.recognises, matlab.open_matlab, True),
    Format("NumPy", "*.npy *.npz", numpy_files.recognises, numpy_files.open_numpy, True),
    TABLE,
)


def format_of(path: Path) -> Format:
    if path.is_dir():
        if kind := next((kind for kind in _FOLDERS if kind.recognises(path, b"")), None):
            return kind
        raise FolderError(f"{path}: this is a folder, not a recording")
    start = b""
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(512)
        if not start:
            raise IsofieldError(f"{path.name}: the file is empty")
    elif physionet.header_of(path) is None:
        raise IsofieldError(f"{path}: no such file")
    return next(kind for kind in FORMATS if kind.recognises(path, start))


def _inputs(path: Path, options: ImportOptions) -> tuple[Path, ...]:
    """Return the files that a recording is read from. Not all of them need be there."""
    files = [path, side_file_of(path)]
    if options.geometry:
        files.append(Path(options.geometry))
    files += cerca.parts_of(path)
    if path.is_file() and path.suffix in (".hea", ".dat"):
        files += [path.with_suffix(".hea"), path.with_suffix(".dat")]
    # A BIDS dataset may be added to, but another folder is the recording itself.
    return tuple(file.absolute() for file in files if not bids.is_root(file))


def _with_rate_checked(recording: Recording, options: ImportOptions) -> Recording:
    own = recording.sampling_rate_hz
    if options.rate_hz is None or abs(options.rate_hz / own - 1) <= _SAME_RATE:
        return recording
    return recording.with_header(
        recording.header, [f"its own {own:g} Hz was used, not the rate given"]
    )


def open_with(path: Path, options: ImportOptions) -> Recording:
    try:
        if (kind := format_of(path)) is TABLE and is_geometry(path):
            raise GeometryOnlyError(
                f"{path.name}: this is a geometry table, with no samples; give it as --geometry"
            )
        recording = kind.open(path, options)
        try:
            if not recording.samples:
                raise IsofieldError(f"{path.name}: the recording holds no samples")
            check_limits(path, len(recording.channels), recording.sampling_rate_hz)
            if kind is not NATIVE or recording.gaps:  # which lists every missing value as a gap
                recording = with_empty_channels_marked(recording)
            recording = _with_rate_checked(recording, options)
            as_read, recording.opened_as = recording.header, path
            recording = recording.with_header(*complete(as_read, options, path.name))
            filed = with_session(recording.header, session_beside(path, as_read.metadata))
            recording = recording.with_header(filed)
            recording.find_subject = partial(with_current_subject, path.absolute())
            recording.inputs = _inputs(recording.path, options)
            note_inputs(*recording.inputs)
            return with_stored_edits(
                recording, as_read, partial(kind.open, path.absolute(), options)
            )
        except BaseException:
            recording.close()
            raise
    except OSError as error:
        name = Path(error.filename).name if error.filename else path.name
        raise IsofieldError(f"{name}: cannot read it: {describe_os_error(error)}") from None


def _is_companion(path: Path) -> bool:
    """Whether a file only describes a recording that lies beside it."""
    name = path.name.lower()
    if name.endswith(
        (
            "_sessioninfo.txt",
            "-annotations.csv",
            "-cov.fif",
            "-trans.fif",
            "dataset_description.json",
        )
    ):
        return True
    if path.suffix.lower() == ".cmeg":
        return path != cerca.parts_of(path)[0]
    if name.endswith(("_channels.tsv", "_helmconfig.tsv")):
        return True
    if path.suffix.lower() not in (".csv", ".tsv", ".txt"):
        return "_split-" in name and "_split-01" not in name
    in_bids = any(map(bids.is_root, path.absolute().parents[:4]))
    return in_bids or path.with_suffix(".bin").is_file() or is_geometry(path)


def recordings_under(folder: Path) -> Iterator[Path]:
    """Yield what looks like a recording in a folder and below it, in order. No link is followed."""
    if any(kind.recognises(folder, b"") for kind in _FOLDERS[1:]):
        yield folder
        return
    patterns = [pattern.lower() for kind in FORMATS for pattern in kind.patterns.split()]
    for path in sorted(folder.glob("[!.]*")):
        if path.is_dir():
            yield from () if path.is_symlink() else recordings_under(path)
        elif any(fnmatch(path.name.lower(), p) for p in patterns) and not _is_companion(path):
            yield path


def open_recording(
    path: str | os.PathLike[str],
    *,
    geometry: str | os.PathLike[str] | None = None,
    axes: str = "LSA",
    rate_hz: float | None = None,
    unit: str | None = None,
    ecg: Sequence[str] = (),
    mains_hz: float | None = None,
    dataset: str | None = None,
    ignore_checksums: bool = False,
    averaged: bool = False,
) -> Recording:
    """Open a recording in any supported format, with the [import options](using/importing.md)."""
    table = None if geometry is None else os.fspath(geometry)
    leads = tuple(ecg.split(",") if isinstance(ecg, str) else ecg)
    return open_with(
        Path(path),
        ImportOptions(
            table, axes, rate_hz, unit, leads, mains_hz, dataset, ignore_checksums, averaged
        ),
    )
