"""Sessions in and out of a ZIP file."""

import filecmp
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import IO

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Progress, no_progress
from isofield.recordings.disk.home import private_folder
from isofield.recordings.disk.output import whole_file
from isofield.recordings.library.library import Library
from isofield.recordings.native.journal import SUFFIX, is_being_written, unused_name
from isofield.recordings.subjects.session import SESSION_FILE, read_session


class _Copier:
    def __init__(self, total: int, progress: Progress) -> None:
        self._total, self._done, self._progress = max(total, 1), 0, progress

    def copy(self, source: IO[bytes], target: IO[bytes]) -> None:
        while content := source.read(1 << 22):
            target.write(content)
            self._done += len(content)
            self._progress(min(1, self._done / self._total))


def back_up(
    library: Library,
    path: Path,
    session_ids: Sequence[str] = (),
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> int:
    """Write some sessions, or all, to a verified ZIP file. Return how many they were."""
    folders = [library.folder(one) for one in session_ids] or sorted(
        library.sessions.glob("[!.]*/")
    )
    if not folders:
        raise IsofieldError("there is no session to back up")
    with library.locked(), whole_file(path, overwrite, private=True) as partial:
        files = [
            file
            for folder in folders
            for file in sorted(folder.glob("[!.]*"))
            if file.is_file() and not (file.suffix == SUFFIX and is_being_written(file))
        ]
        copier = _Copier(sum(file.stat().st_size for file in files), progress)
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
    return len(folders)


def restore(library: Library, path: Path, progress: Progress = no_progress) -> list[str]:
    """Add what a backup has and the library lacks. Replace nothing. Return the sessions' ids."""
    with (
        library.locked(),
        tempfile.TemporaryDirectory(prefix=".restore-", dir=library.root) as scratch,
    ):
        try:
            with zipfile.ZipFile(path) as archive:
                _unpack(archive, Path(scratch), path, progress)
        except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError):
            raise IsofieldError(f"{path.name}: not a backup, or a damaged one") from None
        folders = sorted(Path(scratch).iterdir())
        for folder in folders:
            _merge(library, folder)
    return [folder.name for folder in folders]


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
        folder.rename(place)
        return
    try:
        read_session(place)
    except IsofieldError:
        if (place / SESSION_FILE).exists():
            (place / SESSION_FILE).rename(unused_name(place / "session-damaged.json"))
    for file in sorted(folder.iterdir()):
        twins = [
            other for other in place.glob("*" + file.suffix) if other.name.startswith(file.stem)
        ]
        if file.name == SESSION_FILE and (place / file.name).exists():
            continue  # the library's notes are the newer ones
        if not any(filecmp.cmp(file, twin, shallow=False) for twin in twins):
            file.rename(unused_name(place / file.name))
