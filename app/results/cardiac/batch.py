"""Analyse many recordings: in this process, in several, or on a Dask cluster."""

import multiprocessing
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from isofield.app.results.cardiac.job import Analysis
from isofield.app.results.cardiac.measures import MEASURES
from isofield.app.results.cardiac.views import beat_course
from isofield.processing.errors import IsofieldError
from isofield.processing.types import Progress, no_progress, part_of
from isofield.recordings.formats import recordings_under
from isofield.recordings.tables.named import write_table
from isofield.workflows.results import Json

_POLL_S = 0.1
_CONNECT_S = 10
_WORTH_PROCESSES = 4


def files_in(paths: Iterable[Path], leave_out: Sequence[Path] = ()) -> list[Path]:
    """Return the files, with each folder replaced by the recordings in it."""
    found, unwanted = [], {path.resolve() for path in leave_out}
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


def _failure(path: Path, message: str) -> Json:
    return {"file": str(path), "error": " ".join(message.splitlines())}


def analyse_file(analysis: Analysis, path: Path, progress: Progress = no_progress) -> Json:
    """Return the result, or the error in its place: nothing about one file may stop the others."""
    try:
        _, result, found = analysis.run([path], None, progress)
        return found | (
            {"course": (course := beat_course(result)) and course.json} if analysis.course else {}
        )
    except IsofieldError as error:
        return _failure(path, str(error))
    except Exception as error:
        return _failure(path, f"{path.name}: unexpected {type(error).__name__}: {error}")


def _in_a_worker(analysis: Analysis, path: Path) -> Json:
    with threadpool_limits(1):
        return analyse_file(analysis, path)


def _in_a_pool(
    analysis: Analysis, paths: Sequence[Path], jobs: int, tick: Callable[[], object]
) -> Iterator[Json]:
    """Yield results until all are done, or a worker has died."""
    pool = ProcessPoolExecutor(min(jobs, len(paths)), multiprocessing.get_context("spawn"))
    try:
        with suppress(BrokenProcessPool):
            for future in [pool.submit(_in_a_worker, analysis, path) for path in paths]:
                while not wait([future], _POLL_S).done:
                    tick()
                yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _in_processes(
    analysis: Analysis, paths: Sequence[Path], jobs: int, progress: Progress
) -> Iterator[Json]:
    done = 0

    def tick() -> None:
        progress(done / len(paths))

    while done < len(paths):
        for found in _in_a_pool(analysis, paths[done:], jobs, tick):
            done += 1
            yield found
        if done < len(paths):  # a worker died: run this file alone, to see whether it was the cause
            alone, path = list(_in_a_pool(analysis, paths[done : done + 1], 1, tick)), paths[done]
            done += 1
            yield alone[0] if alone else _failure(path, f"{path.name}: its process died")


def _on_dask(
    analysis: Analysis, paths: Sequence[Path], address: str, progress: Progress
) -> Iterator[Json]:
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
        job = analysis.with_absolute_paths()
        futures = [client.submit(_in_a_worker, job, path.absolute(), pure=False) for path in paths]
        for index, (path, future) in enumerate(zip(paths, futures, strict=True)):
            progress(index / len(paths))
            try:
                yield future.result() | {"file": str(path)}
            except Exception as error:  # a lost worker, or one without Isofield
                yield _failure(
                    path, f"{path.name}: the cluster failed: {type(error).__name__}: {error}"
                )


def analyse_many(
    analysis: Analysis,
    paths: Sequence[Path],
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Iterator[Json]:
    """Yield the results in the files' order.

    By default, a few files are not worth new processes.
    """
    jobs = jobs or ((os.cpu_count() or 1) if len(paths) >= _WORTH_PROCESSES else 1)
    if scheduler:
        yield from _on_dask(analysis, paths, scheduler, progress)
    elif jobs > 1 and len(paths) > 1:
        yield from _in_processes(analysis, paths, jobs, progress)
    else:
        for index, path in enumerate(paths):
            yield analyse_file(
                analysis, path, part_of(progress, index / len(paths), (index + 1) / len(paths))
            )


def save_table(path: Path, results: Iterable[Json], overwrite: bool) -> None:
    def cells(found: Json) -> list[Any]:
        if "error" in found:
            return [found["file"], found["error"], *[None] * (len(headings) - 2)]
        counts = (
            found["simulated"],
            found["domain"],
            found["beats"]["found"],
            found["beats"]["averaged"],
        )
        outside = [key for key, limits in found["ranges"].items() if limits["outside"]]
        texts = (
            found["st_shift"]["unit"],
            " ".join(outside),
            "; ".join(found["steps"]),
            " ".join(found["warnings"]),
        )
        return [found["file"], None, *counts, *(m.value(found) for m in MEASURES.values()), *texts]

    headings = ["file", "error", "simulated", "domain", "beats_found", "beats_averaged"]
    headings += [measure.heading(key) for key, measure in MEASURES.items()]
    headings += ["st_shift_unit", "outside_the_range", "steps", "warnings"]
    write_table(path, headings, map(cells, results), overwrite)
