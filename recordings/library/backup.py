"""Sessions in and out of a ZIP file."""

import shutil
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

import h5py

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.types import Progress, no_progress, part_of
from isofield.recordings.disk.home import private_folder
from isofield.recordings.disk.output import check_output, whole_file
from isofield.recordings.disk.partials import partial_folder
from isofield.recordings.disk.room import check_disk
from isofield.recordings.library.index import Index
from isofield.recordings.library.library import Library
from isofield.recordings.library.merging import continues, merge_folder
from isofield.recordings.library.trash import list_trash
from isofield.recordings.native.hdf5 import verify_hdf5
from isofield.recordings.native.journal import SUFFIX, is_being_written, unused_name
from isofield.recordings.options import ChecksumError
from isofield.recordings.subjects.session import SESSION_FILE, read_session, write_session

BACK_UP_ANYWAY = "To back it up as it is, use --ignore-checksums"
_VERIFYING = 0.3
"""The share of the time that verifying takes."""


class _Copier:
    def __init__(self, total: int, progress: Progress) -> None:
        self._total, self._done, self._progress = max(total, 1), 0, progress

    def copy(self, source: IO[bytes], target: IO[bytes]) -> None:
        while content := source.read(1 << 22):
            target.write(content)
            self._done += len(content)
            self._progress(min(1, self._done / self._total))


@dataclass(frozen=True)
class Carried:
    """The sessions that went into a backup, or came out of one."""

    session_ids: list[str]
    warnings: list[str]


def _damage_in(files: Sequence[Path], progress: Progress) -> list[str]:
    """Verify scans and session files, and return a line for each that fails."""
    found = []
    for n, file in enumerate(files):
        try:
            if file.suffix == ".h5":
                verify_hdf5(file, part_of(progress, n / len(files), (n + 1) / len(files)))
            elif file.name == SESSION_FILE:
                read_session(file.parent)
        except IsofieldError as error:
            found.append(f"session {file.parent.name}: {str(error).replace(str(file), file.name)}")
    return found


def _check_target(path: Path, overwrite: bool) -> None:
    check_output(path, overwrite)
    if path.exists() and h5py.is_hdf5(path):
        raise IsofieldError(f"{path}: this is a recording; no backup may replace it")


def back_up(
    library: Library,
    path: Path,
    session_ids: Sequence[str] = (),
    overwrite: bool = False,
    progress: Progress = no_progress,
    *,
    ignore_checksums: bool = False,
) -> Carried:
    """Write some sessions, or all, to a verified ZIP file.

    A damaged file stops it, since it might take the place of the last good copy.
    """
    folders = [library.folder(one) for one in dict.fromkeys(session_ids)] or sorted(
        library.sessions.glob("[!.]*/")
    )
    if not folders:
        raise IsofieldError("there is no session to back up")
    _check_target(path, overwrite)
    Index(library).catch_up(part_of(progress, 0, 0))
    with library.locked(to_read=True), whole_file(path, overwrite, private=True) as partial:
        files = [
            file
            for folder in folders
            for file in sorted(folder.glob("[!.]*"))
            if file.is_file() and not (file.suffix == SUFFIX and is_being_written(file))
        ]
        check_output(path, overwrite, *files)
        size = sum(file.stat().st_size for file in files)
        check_disk(path, size)
        damage = _damage_in(files, part_of(progress, 0, _VERIFYING))
        if damage and not ignore_checksums:
            raise ChecksumError(f"no backup was made: {name_some(damage, 3)}. {BACK_UP_ANYWAY}")
        copier = _Copier(size, part_of(progress, _VERIFYING, 1))
        with zipfile.ZipFile(partial, "w") as archive:
            for file in files:
                entry = zipfile.ZipInfo.from_file(
                    file, f"{file.parent.name}/{file.name}", strict_timestamps=False
                )
                with file.open("rb") as source, archive.open(entry, "w") as target:
                    copier.copy(source, target)
        with zipfile.ZipFile(partial) as archive:
            if archive.testzip():
                raise IsofieldError(f"{path}: the backup read back differs from what was written")
    return Carried([folder.name for folder in folders], damage)


def restore(library: Library, path: Path, progress: Progress = no_progress) -> Carried:
    """Add what a backup has and the library lacks. Replace nothing."""
    with library.locked(), partial_folder(library.root / "restore") as scratch:
        try:
            with zipfile.ZipFile(path) as archive:
                _unpack(archive, scratch, path, part_of(progress, 0, 1 - _VERIFYING))
        except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError):
            raise IsofieldError(f"{path.name}: not a backup, or a damaged one") from None
        damage = _damage_in(sorted(scratch.glob("*/*")), part_of(progress, 1 - _VERIFYING, 1))
        folders = sorted(scratch.iterdir())
        for folder in folders:
            _merge(library, folder)
    index, session_ids = Index(library), [folder.name for folder in folders]
    index.catch_up()
    return Carried(session_ids, damage + index.problems(session_ids))


def _unpack(archive: zipfile.ZipFile, scratch: Path, path: Path, progress: Progress) -> None:
    entries = [entry for entry in archive.infolist() if not entry.is_dir()]
    places = [PurePosixPath(entry.filename).parts for entry in entries]
    plain = all(
        len(parts) == 2
        and not any(p.startswith((".", "/")) or "\\" in p or ":" in p for p in parts)
        for parts in places
    )
    if not plain or not any(parts[1] == SESSION_FILE for parts in places):
        raise IsofieldError(f"{path.name}: not a backup of Isofield sessions")
    total = sum(entry.file_size for entry in entries)
    if total > shutil.disk_usage(scratch).free:
        raise IsofieldError(
            f"{path.name}: it needs {total / 1e9:.1f} GB, more than the disk has free"
        )
    copier = _Copier(total, progress)
    for entry, (session_id, name) in zip(entries, places, strict=True):
        with (
            whole_file(private_folder(scratch / session_id) / name, private=True) as partial,
            archive.open(entry) as source,
            partial.open("wb") as target,
        ):
            copier.copy(source, target)


def _merge(library: Library, folder: Path) -> None:
    place = library.sessions / folder.name
    if not place.exists():
        for deleted in reversed(list_trash(library)):  # it may have been corrected since
            if continues(kept := deleted.folder / folder.name, folder):
                write_session(folder, read_session(kept))
        folder.rename(place)
        return
    try:
        read_session(place)
    except IsofieldError:
        if (place / SESSION_FILE).exists():
            (place / SESSION_FILE).rename(unused_name(place / "session-damaged.json"))
    merge_folder(folder, place)
