"""The recordings of a study, and whose they are."""

import re
from dataclasses import dataclass
from pathlib import Path

from isofield.processing.errors import IsofieldError, name_some
from isofield.recordings.formats import recordings_under
from isofield.recordings.vendors import bids

GRAND_AVERAGE = "grand-ave.h5"
_ENDINGS = re.compile(r"(\.fif\.gz|\.\w+)$")
_RUN = re.compile(r"(?:(?<![a-z])run[-_ ]?\d+|[-_](?:raw|meg|ave)(?![a-z]))", re.IGNORECASE)
_EMPTY_ROOM = re.compile(r"empty[-_ ]?room|task-noise|(?<![a-z])erm(?![a-z])", re.IGNORECASE)


def _entity(name: str, key: str) -> str:
    found = re.search(rf"(?:^|[_/]){key}-([a-zA-Z0-9]+)", name)
    return found[1] if found else ""


@dataclass(frozen=True)
class Run:
    """`name` is the recording's place within the study, with slashes and without its ending."""

    path: Path
    name: str

    @property
    def subject(self) -> str:
        """The BIDS label, or else the name less its run number. Nothing else is taken for a run."""
        if label := _entity(self.name, "sub"):
            return f"sub-{label}"
        parts = (_RUN.sub("", part).strip("-_ ") for part in self.name.split("/"))
        return "_".join(filter(None, parts)) or "subject"

    @property
    def is_empty_room(self) -> bool:
        return bool(_EMPTY_ROOM.search(self.name))


def recordings_in(folder: Path) -> list[Path]:
    """Of a BIDS dataset, those of each subject's `meg` folders, in any format."""
    if not bids.is_root(folder):
        return list(recordings_under(folder))
    return bids.recordings_of(folder) or sorted(folder.glob("sub-*/**/meg/*_meg.bin"))


def is_study(path: Path) -> bool:
    """Whether this is a folder of recordings, and not one recording that is a folder."""
    return path.is_dir() and recordings_in(path) != [path]


def find_runs(folder: Path, out: Path | None, task: str = "") -> list[Run]:
    """Return the study's recordings, of one BIDS `task` if given. Those within `out` are not."""
    if not is_study(folder):
        raise IsofieldError(f"{folder}: expected a folder of recordings, or a BIDS dataset")
    if out is not None and (out.is_file() or folder.resolve().is_relative_to(out.resolve())):
        raise IsofieldError(f"{out}: a study's results need a folder of their own")
    runs = [
        Run(path, _ENDINGS.sub("", path.relative_to(folder).as_posix()))
        for path in recordings_in(folder)
        if path.name != GRAND_AVERAGE
        and not (out and path.resolve().is_relative_to(out.resolve()))
        and not _is_later_part(path)
    ]
    if not (runs := [run for run in runs if task in ("", _entity(run.name, "task"))]):
        of_task = f" of the task '{task}'" if task else ""
        raise IsofieldError(f"{folder}: there is no recording{of_task} in this folder")
    names = [run.name for run in runs]
    if twice := [run.path.name for run in runs if names.count(run.name) > 1]:
        raise IsofieldError(f"{folder}: {name_some(twice)} differ only in their endings; keep one")
    return runs


def _is_later_part(path: Path) -> bool:
    """A long FIF recording goes on in `NAME-1.fif`, which is read with `NAME.fif`."""
    first = re.sub(r"(?<=raw|meg|sss)-\d+\.fif$", ".fif", path.name)
    return first != path.name and path.with_name(first).exists()


def by_subject(folder: Path, runs: list[Run]) -> dict[str, list[Run]]:
    """Return the runs to join for each subject. An empty room is nobody's."""
    runs = [run for run in runs if not run.is_empty_room]
    if len(tasks := sorted({_entity(run.name, "task") for run in runs} - {""})) > 1:
        raise IsofieldError(f"{folder}: choose a --task; it has {name_some(tasks, 12)}")
    subjects: dict[str, list[Run]] = {}
    for run in runs:
        subjects.setdefault(run.subject, []).append(run)
    return subjects
