"""The side files of an earlier export under the same name, which may name its patient."""

import glob
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from isofield.processing.errors import IsofieldError
from isofield.recordings.disk.output import check_output, describe_os_error, version_of
from isofield.recordings.edits.side_file import side_files_of
from isofield.recordings.vendors.mne_raw import through_mne


def annotations_file_of(table: Path) -> Path:
    return table.with_name(f"{table.stem}-annotations.csv")


def _further_parts(path: Path) -> list[Path]:
    """Return the files that a long FIF file goes on in. A like name alone does not make one."""
    stem = re.sub(r"\.fif(\.gz)?$", "", path.name, flags=re.IGNORECASE)
    if stem == path.name or not any(path.parent.glob(f"{glob.escape(stem)}*-1.*")):
        return []
    try:
        with through_mne(path, "FIF") as mne:
            parts = mne.io.read_raw_fif(path, allow_maxshield="yes").filenames
    except IsofieldError:
        return []
    return [path.with_name(Path(part).name) for part in parts[1:]]


@contextmanager
def without_leftovers(path: Path, overwrite: bool, deidentified: bool) -> Iterator[None]:
    """Once `path` is exported, delete the old side files that the export did not write anew.

    Saved edits are a user's work, so they go only where no name may stay.
    """
    old = _further_parts(path)
    if path.suffix.lower() == ".csv":
        old.append(annotations_file_of(path))
    if deidentified:
        old += side_files_of(path)
    versions = {file: version_of(file) for file in old if file.is_file()}
    for file in versions:
        check_output(file, overwrite)
    yield
    for file, version in versions.items():
        try:
            if version_of(file) == version:
                file.unlink()
        except OSError as error:
            cause = describe_os_error(error)
            raise IsofieldError(f"{file}: cannot remove this old side file: {cause}") from None
