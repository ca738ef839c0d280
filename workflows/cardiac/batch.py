"""Analyse many recordings: in this process, in several, or on a Dask cluster."""

import multiprocessing
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from isofield.processing.errors import IsofieldError
from isofield.processing.settings import make_settings
from isofield.processing.types import Progress, no_progress, part_of
from isofield.recordings.formats import open_with, recordings_under
from isofield.recordings.options import ImportOptions
from isofield.workflows.cardiac.analysis import AnalyseSettings, analyse
from isofield.workflows.cardiac.result import HeartMeasures
from isofield.workflows.keywords import keywords_of
from isofield.workflows.results import Failure
from isofield.workflows.sources.placing import chosen_placement

_POLL_S = 0.1
"""How soon a cancellation is noticed."""
_CONNECT_S = 10
"""A scheduler that is up answers well within this."""
_WORTH_PROCESSES = 4
"""Starting a process takes about as long as analysing two short files."""


Outcome = HeartMeasures | Failure


@dataclass(frozen=True, eq=False)
class _Job:
    """The analysis with all its side files read, so that it can run in any process."""

    reading: ImportOptions
    options: dict[str, Any]

    def run(self, path: Path, progress: Progress = no_progress) -> Outcome:
        """Return the result, or the error in its place: one file may not stop the others."""
        try:
            with open_with(path, self.reading) as recording:
                return analyse(recording, progress=progress, **self.options).measures_only()
        except IsofieldError as error:
            return _failure(path, str(error))
        except Exception as error:
            return _failure(path, f"{path.name}: unexpected {type(error).__name__}: {error}")

    def with_absolute_paths(self) -> "_Job":
        """Return the job for a machine that shares this one's disk, but not its working folder."""

        def whole(value: Any) -> Any:
            is_file = isinstance(value, str) and Path(value).is_file()
            return str(Path(value).absolute()) if is_file else value

        steps = self.options["step"] and [
            replace(s, parameters={k: whole(v) for k, v in s.parameters.items()})
            for s in self.options["step"]
        ]
        reading = replace(self.reading, geometry=whole(self.reading.geometry))
        return _Job(reading, self.options | {"step": steps})


def _failure(path: Path, message: str) -> Failure:
    return Failure(str(path), " ".join(message.splitlines()))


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


def _in_a_worker(job: _Job, path: Path) -> Outcome:
    with threadpool_limits(1):
        return job.run(path)


def _in_a_pool(
    job: _Job, paths: Sequence[Path], jobs: int, tick: Callable[[], object]
) -> Iterator[Outcome]:
    """Yield results until all are done, or a worker has died."""
    pool = ProcessPoolExecutor(min(jobs, len(paths)), multiprocessing.get_context("spawn"))
    try:
        with suppress(BrokenProcessPool):
            for future in [pool.submit(_in_a_worker, job, path) for path in paths]:
                while not wait([future], _POLL_S).done:
                    tick()
                yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _in_processes(
    job: _Job, paths: Sequence[Path], jobs: int, progress: Progress
) -> Iterator[Outcome]:
    done = 0

    def tick() -> None:
        progress(done / len(paths))

    while done < len(paths):
        for found in _in_a_pool(job, paths[done:], jobs, tick):
            done += 1
            yield found
        if done < len(paths):  # a worker died: run this file alone, to see whether it was the cause
            alone, path = list(_in_a_pool(job, paths[done : done + 1], 1, tick)), paths[done]
            done += 1
            yield alone[0] if alone else _failure(path, f"{path.name}: its process died")


def _on_dask(
    job: _Job, paths: Sequence[Path], address: str, progress: Progress
) -> Iterator[Outcome]:
    try:
        import distributed
    except ImportError:
        raise IsofieldError(
            '--scheduler needs an extra package: pip install "distributed"'
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise IsofieldError(
            f"no Dask scheduler answers at {address}: {str(error).splitlines()[0]}"
        ) from None
    with client:
        job = job.with_absolute_paths()
        futures = [client.submit(_in_a_worker, job, path.absolute(), pure=False) for path in paths]
        for index, (path, future) in enumerate(zip(paths, futures, strict=True)):
            progress(index / len(paths))
            try:
                yield replace(future.result(), file=str(path))
            except Exception as error:  # a lost worker, or one without Isofield
                yield _failure(
                    path, f"{path.name}: the cluster failed: {type(error).__name__}: {error}"
                )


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
    jobs = jobs or ((os.cpu_count() or 1) if len(files) >= _WORTH_PROCESSES else 1)
    if scheduler:
        return _on_dask(job, files, scheduler, progress)
    if jobs > 1 and len(files) > 1:
        return _in_processes(job, files, jobs, progress)
    return (
        job.run(path, part_of(progress, index / len(files), (index + 1) / len(files)))
        for index, path in enumerate(files)
    )
