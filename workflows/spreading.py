"""Run one job on many files: in this process, in several, or on a Dask cluster."""

import multiprocessing
import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol, Self

from threadpoolctl import threadpool_limits

from isofield.processing.errors import IsofieldError
from isofield.processing.steps.spec import StepSpec
from isofield.processing.types import Progress, no_progress, part_of
from isofield.workflows.results import Failure

_POLL_S = 0.1
"""How soon a cancellation is noticed."""
CONNECT_S = 10.0
"""A scheduler that is up answers well within this, and so does a worker that is starting."""
_WORTH_PROCESSES = 4
"""Starting a process takes about as long as working on two short files."""


class Job(Protocol):
    """Work with all its settings read, so that it can run in any process."""

    def run(self, path: Path, progress: Progress) -> Any:
        """Return a result that has a `file`."""

    def with_absolute_paths(self) -> Self:
        """Return the job for a machine that shares this one's disk, but not its working folder."""


def absolute(value: Any) -> Any:
    """Return a file's whole name, a step with those of its files, or any other value as it is."""
    if isinstance(value, StepSpec):
        return replace(value, parameters={k: absolute(v) for k, v in value.parameters.items()})
    is_file = isinstance(value, str) and os.path.isfile(value)  # noqa: PTH113 - any text may come
    return str(Path(value).absolute()) if is_file else value


def failure(path: Path, message: str) -> Failure:
    return Failure(str(path), " ".join(message.splitlines()))


def _attempt(job: Job, path: Path, progress: Progress = no_progress) -> Any:
    """Return the result, or the error in its place: one file may not stop the others."""
    try:
        return job.run(path, progress)
    except IsofieldError as error:
        return failure(path, str(error))
    except Exception as error:
        return failure(path, f"{path.name}: unexpected {type(error).__name__}: {error}")


def _in_a_worker(job: Job, path: Path) -> Any:
    with threadpool_limits(1):
        return _attempt(job, path)


def _in_a_pool(
    job: Job, paths: Sequence[Path], jobs: int, tick: Callable[[], object]
) -> Iterator[Any]:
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


def _in_processes(job: Job, paths: Sequence[Path], jobs: int, progress: Progress) -> Iterator[Any]:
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
            yield alone[0] if alone else failure(path, f"{path.name}: its process died")


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise IsofieldError(
            '--scheduler needs an extra package: pip install "distributed"'
        ) from None
    try:
        return distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        cause = str(error).splitlines()[0]
        raise IsofieldError(f"no Dask scheduler answers at {address}: {cause}") from None


def _on_dask(job: Job, paths: Sequence[Path], address: str, progress: Progress) -> Iterator[Any]:
    with _connect(address) as client:
        job, manned_at = job.with_absolute_paths(), time.monotonic()
        futures = [client.submit(_in_a_worker, job, path.absolute(), pure=False) for path in paths]
        for index, (path, future) in enumerate(zip(paths, futures, strict=True)):
            while not future.done():
                progress(index / len(paths))
                if client.nthreads():
                    manned_at = time.monotonic()
                elif time.monotonic() - manned_at > CONNECT_S:
                    raise IsofieldError(
                        f"the Dask scheduler at {address} has no workers; "
                        f"start some with: dask worker {address}"
                    )
                time.sleep(_POLL_S)
            try:
                found = replace(future.result(), file=str(path))
            except Exception as error:  # a lost worker, or one without Isofield
                cause = f"{type(error).__name__}: {error}"
                found = failure(path, f"{path.name}: the cluster failed: {cause}")
            yield found


def run_on_each(
    job: Job, paths: Sequence[Path], jobs: int | None, scheduler: str | None, progress: Progress
) -> Iterator[Any]:
    """Yield each file's result or `Failure`, in order."""
    jobs = jobs or ((os.cpu_count() or 1) if len(paths) >= _WORTH_PROCESSES else 1)
    if scheduler and paths:
        return _on_dask(job, paths, scheduler, progress)
    if jobs > 1 and len(paths) > 1:
        return _in_processes(job, paths, jobs, progress)
    return (
        _attempt(job, path, part_of(progress, index / len(paths), (index + 1) / len(paths)))
        for index, path in enumerate(paths)
    )
