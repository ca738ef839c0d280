"""Open a recording of any format. A new format is one new file and one line in `FORMATS`."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from isofield.processing.errors import IsofieldError
from isofield.recordings.completion import complete
from isofield.recordings.edits import with_stored_edits
from isofield.recordings.native import hdf5
from isofield.recordings.options import ImportOptions
from isofield.recordings.output import describe_os_error
from isofield.recordings.recording import Recording
from isofield.recordings.tables import samples
from isofield.recordings.vendors import ctf, fif, physionet


@dataclass(frozen=True)
class Format:
    """`recognises` is given the path and the file's first bytes."""

    title: str
    patterns: str
    recognises: Callable[[Path, bytes], bool]
    open: Callable[[Path, ImportOptions], Recording]


TABLE = Format("Sample tables", "*.csv *.tsv *.txt", lambda *_: True, samples.open_table)
FORMATS = (
    Format("Isofield recordings", "*.h5 *.hdf5", hdf5.recognises, hdf5.open_hdf5),
    Format("FIF", "*.fif *.fif.gz", fif.recognises, fif.open_fif),
    Format("CTF", "*.meg4", ctf.recognises, ctf.open_ctf),
    Format("WFDB", "*.hea", physionet.recognises, physionet.open_wfdb),
    TABLE,
)


def format_of(path: Path) -> Format:
    start = b""
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(512)
        if not start:
            raise IsofieldError(f"{path.name}: the file is empty")
    elif physionet.header_of(path) is None and not (path.is_dir() and ctf.recognises(path, b"")):
        cause = "this is a folder, not a recording" if path.is_dir() else "no such file"
        raise IsofieldError(f"{path}: {cause}")
    return next(kind for kind in FORMATS if kind.recognises(path, start))


def open_with(path: Path, options: ImportOptions) -> Recording:
    try:
        recording = format_of(path).open(path, options)
        try:
            if not recording.samples:
                raise IsofieldError(f"{path.name}: the recording holds no samples")
            as_read = recording._header
            recording._header, warnings = complete(as_read, options, path.name)
            recording._header = with_stored_edits(recording, as_read)
        except BaseException:
            recording.close()
            raise
    except OSError as error:
        name = Path(error.filename).name if error.filename else path.name
        raise IsofieldError(f"{name}: cannot read it: {describe_os_error(error)}") from None
    recording._warnings += warnings
    return recording


def open_recording(
    path: str | os.PathLike[str],
    *,
    geometry: str | os.PathLike[str] | None = None,
    axes: str = "LSA",
    rate_hz: float | None = None,
    unit: str | None = None,
    ecg: Sequence[str] = (),
    mains_hz: float | None = None,
) -> Recording:
    """Open a recording in any supported format. The options are those of the command line."""
    table = None if geometry is None else os.fspath(geometry)
    leads = tuple(ecg.split(",") if isinstance(ecg, str) else ecg)
    return open_with(Path(path), ImportOptions(table, axes, rate_hz, unit, leads, mains_hz))
