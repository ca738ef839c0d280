"""Analyse many recordings: in this process, in several, or on a Dask cluster."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from isofield.processing.errors import IsofieldError
from isofield.processing.settings import make_settings
from isofield.processing.types import Progress, no_progress
from isofield.recordings.formats import open_with, recordings_under
from isofield.recordings.options import ImportOptions
from isofield.workflows.cardiac.analysis import AnalyseSettings, analyse
from isofield.workflows.cardiac.result import HeartMeasures
from isofield.workflows.keywords import keywords_of
from isofield.workflows.results import Failure
from isofield.workflows.sources.placing import chosen_placement
from isofield.workflows.spreading import absolute, run_on_each


@dataclass(frozen=True, eq=False)
class _Job:
    """The analysis with all its side files read, so that it can run in any process."""

    reading: ImportOptions
    options: dict[str, Any]

    def run(self, path: Path, progress: Progress) -> HeartMeasures:
        with open_with(path, self.reading) as recording:
            return analyse(recording, progress=progress, **self.options).measures_only()

    def with_absolute_paths(self) -> "_Job":
        steps = self.options["step"] and list(map(absolute, self.options["step"]))
        reading = replace(self.reading, geometry=absolute(self.reading.geometry))
        return _Job(reading, self.options | {"step": steps})


def _is_table_of_measures(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return b"file,error,".startswith(file.read(len(b"file,error,")))
    return False


def files_in(paths: Iterable[Path], leave_out: Sequence[Path] = ()) -> list[Path]:
    """Return the files, with each folder replaced by the recordings in it.

    `leave_out` are tables to be written. One that is a recording stays, and so is not replaced.
    """
    found, unwanted = [], {path.resolve() for path in leave_out if _is_table_of_measures(path)}
    for path in paths:
        within = (
            [p for p in recordings_under(path) if p.resolve() not in unwanted]
            if path.is_dir()
            else [path]
        )
        if not within:
            raise IsofieldError(f"{path}: there is no recording in this folder")
        found += within
    return found


@keywords_of(AnalyseSettings)
def analyse_many(
    paths: Iterable[str | os.PathLike[str]],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    reading: Mapping[str, Any] | None = None,
    progress: Progress = no_progress,
    **options: Any,
) -> Iterator[HeartMeasures | Failure]:
    """Analyse files, and the recordings in folders, and yield the results in that order.

    Each has the measures of `analyse` without their arrays, or else just `file` and `error`.
    `reading` has the keywords of `open_recording`. `jobs` is the number of processes: by default
    one for each core, so a script needs `if __name__ == "__main__":`. `scheduler` is the address
    of a Dask cluster.
    """
    settings = make_settings(AnalyseSettings, options)
    read: dict[str, Any] = {
        "step": settings.specs,
        "pipeline": None,
        "ranges": settings.loaded_ranges(),
    }
    read["trans"] = chosen_placement(settings.trans)
    job = _Job(make_settings(ImportOptions, reading or {}), options | read)
    files = files_in(map(Path, [paths] if isinstance(paths, str) else paths))
    return run_on_each(job, files, jobs, scheduler, progress)
